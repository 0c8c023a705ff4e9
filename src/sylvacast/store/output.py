"""The output folder: where each thing goes in it, and how its results are opened."""

import io
import json
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from sylvacast.errors import InputError, RunStopped
from sylvacast.store.catalog import tables_in
from sylvacast.store.datatrees import open_tree
from sylvacast.store.folder import Folder
from sylvacast.store.manifest import Manifest, stamps
from sylvacast.store.results import Results, group_name

_STORES = ("inputs.zarr", "posterior.zarr", "projection.zarr", "analysis.zarr")
_MARKER = ".sylvacast"
HARMLESS = {".DS_Store", "Thumbs.db", "lost+found"}
_MEND = "Run the pipeline again: it mends the results from its saved work."
_FORMULA_START = r"^(?='*[=+\-@\t\r])"
_TEXT_COLUMNS = (
    *("fit", "table", "taxon", "scenario", "against", "region", "domain", "domain_name"),
    *("parameter", "reason", "species", "other", "note", "plot", "tree"),
)


class Output(Folder):
    """A run's folder. Beside the results, `.work` holds what a later run needs to carry on."""

    # In place of a manifest, release 0.1.0 listed the sizes of its stores' files here.
    FORMAT_1_SIZES = ".work/published.json"

    @property
    def runs(self) -> Folder:
        """The journals."""
        return self / ".work/runs"

    @property
    def saved(self) -> Folder:
        """A folder of checkpoints for each key."""
        return self / ".work/saved"

    @property
    def labels(self) -> Folder:
        """For each key, the job that its work does and the last run that used it."""
        return self / ".work/labels"

    @property
    def drafts(self) -> Folder:
        return self / ".work/drafts"

    def store(self, name: str, *groups: str) -> str:
        """The URL of a store, or of the group in it that belongs to a fit or to a fit's taxon."""
        return "/".join([self.url, f"{name}.zarr", *map(group_name, groups)])

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write tidy CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        table = _replace_text(table, _FORMULA_START, "'")
        table = table.astype({column: "string" for column in table if table[column].dtype == object})
        table.head(0).to_csv(content := io.BytesIO(), index=False, lineterminator="\n")
        # Arrow is several times as fast as pandas, but quotes all text or none.
        quoted = any(_holds(table[column], r'[",\r\n]') for column in table.select_dtypes(exclude="number"))
        options = csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
        csv.write_csv(pa.Table.from_pandas(table, preserve_index=False, nthreads=1), content, options)
        self.write(f"tables/{name}.csv", content.getvalue())

    def read_table(self, name: str) -> pd.DataFrame:
        content = io.BytesIO(self.read(f"tables/{name}.csv") or b"")
        text = dict.fromkeys(_TEXT_COLUMNS, str)
        try:
            table = pd.read_csv(content, dtype=text, keep_default_na=False, na_values=[""])
        except ValueError as error:
            cause = str(error).strip().rstrip(".")
            raise InputError(f"{self.url}/tables/{name}.csv cannot be read: {cause}. {_MEND}") from None
        table = table.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))
        return _replace_text(table, r"^'(?='*[=+\-@\t\r])", "")

    def check_usable(self) -> None:
        """Refuse a place that cannot be reached, or that holds anything but an earlier run."""
        try:
            names = set(self.names()) - HARMLESS
        except (ImportError, ValueError) as error:
            raise InputError(f"{self.url} cannot be opened: {error}") from None
        except RunStopped as error:
            raise InputError(str(error)) from None
        if names and _MARKER not in names:
            raise InputError(f"{self.url} holds something other than a run; expected a new or empty folder.")

    def claim(self) -> None:
        """Mark the folder as a run's own."""
        self.check_usable()
        try:
            if not self.holds(_MARKER):
                self.create(
                    _MARKER, b"This folder belongs to a sylvacast run. A new run replaces its results.\n"
                )
        except RunStopped as error:
            raise InputError(str(error)) from None

    def draft(self, number: int) -> "Output":
        """Where run `number` builds its results. No two runs share one, so a stray task harms nothing."""
        self.drafts.clear()
        return Output((self.drafts / str(number)).url)

    def manifest(self) -> Manifest:
        """The files that a run wrote here. If the folder has no list of them, they are read to make one."""
        if listed := Manifest.read(self):
            return listed
        if not self.holds("posterior.zarr"):
            return Manifest({})
        found, published = self._store_sizes(), self._published_sizes()
        tables = tables_in(self.read("catalog.yaml") or b"")
        others = [*tables, "catalog.yaml", "report.html"] if tables else ["tables/fits.csv"]
        names = [name for name in found if not published or name in published]
        return Manifest(stamps(self, [*names, *filter(self.holds, others)]))

    def is_half_replaced(self) -> bool:
        return self._published_sizes() is None

    def damage(self) -> str:
        """A sentence on the first file of the stores that is not as it was published, if there is one."""
        if (published := self._published_sizes()) is None:
            return f"{self.url} holds parts of two runs, as one has not finished replacing the other."
        found = self._store_sizes()
        for name, size in published.items():
            if found.get(name) != size:
                fault = f"has {found[name]:,} bytes, not {size:,}" if name in found else "is missing"
                return f"{self.url}/{name} {fault}."
        return ""

    def _store_sizes(self) -> dict[str, int]:
        return {f"{store}/{name}": size for store in _STORES for name, size in (self / store).sizes().items()}

    def _published_sizes(self) -> dict[str, int] | None:
        """The sizes that the stores' files should have, as far as known. None while they are replaced."""
        if listed := Manifest.read(self):
            sizes = {name: stamp.size for name, stamp in listed.files.items() if name.startswith(_STORES)}
            return sizes if listed.replacing is None else None
        try:
            return json.loads(self.read(self.FORMAT_1_SIZES) or b"{}")  # type: ignore[no-any-return]
        except ValueError:
            return {}

    def stores(self, listed: Manifest | None = None) -> Results:
        """Those that are `listed`; or all that are here, unchecked, as suits a draft. It reads no tables."""
        trees = {
            store: open_tree(f"{self.url}/{store}", listed.within(store) if listed else None)
            for store in _STORES
            if store in _STORES[:2] or (listed.within(store) if listed else self.holds(store))
        }
        return Results(
            title=trees["posterior.zarr"].attrs["title"],
            inputs=trees["inputs.zarr"],
            posterior=trees["posterior.zarr"],
            projection=trees.get("projection.zarr"),
            tables={},
            analysis=trees.get("analysis.zarr"),
            url=self.url,
        )

    def results(self, listed: Manifest | None = None) -> Results:
        """The `stores`, with their tables."""
        files = [f"tables/{name}" for name in (self / "tables").names()]
        if listed and "catalog.yaml" in listed.files:  # without it, the run's tables are not known
            files = [name for name in files if name in listed.files]
        stores = self.stores(listed)
        return replace(stores, tables={name: self.read_table(name) for name in _table_names(files)})


def _table_names(files: Iterable[str]) -> list[str]:
    paths = map(PurePosixPath, files)
    return [path.stem for path in paths if path.suffix == ".csv" and not path.name.startswith(".")]


def _holds(column: pd.Series, pattern: str) -> bool:
    values = pd.Series(column.unique(), dtype=object)
    return pd.api.types.infer_dtype(values) == "string" and values.str.contains(pattern).any()


def _replace_text(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    changed = {
        name: column.astype(object).str.replace(pattern, replacement, regex=True)
        for name, column in table.select_dtypes(exclude="number").items()
        if _holds(column, pattern)
    }
    return table.assign(**changed)


def read_results(out: str | os.PathLike[str]) -> Results:
    """The stores and tables that a run wrote to `out`, in whichever format it wrote them."""
    output = Output.at(out)
    listed = Manifest.read(output)
    if damage := output.damage():
        raise InputError(f"{damage} {_MEND}")
    if not output.holds("tables/fits.csv"):
        raise InputError(f"{output.url} has no tables/fits.csv; expected the folder of a finished run.")
    results = output.results(listed or output.manifest())
    # A run may have replaced the tables while they were read.
    return results if Manifest.read(output) == listed else read_results(out)
