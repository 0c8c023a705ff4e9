"""The output folder: where each thing goes in it, and how a new run replaces an old one."""

import io
import json
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import PurePosixPath

import pandas as pd

from sylvacast.errors import InputError, RunStopped
from sylvacast.store.datatrees import open_tree
from sylvacast.store.folder import Folder
from sylvacast.store.results import Results, group_name

_STORES = ("inputs.zarr", "posterior.zarr", "projection.zarr", "analysis.zarr")
_PRODUCTS = (*_STORES, "tables", "catalog.yaml", "report.html")
_MARKER = ".sylvacast"
_MANIFEST = ".work/published.json"
_HARMLESS = {".DS_Store", "Thumbs.db", "lost+found"}
_FORMULA_START = r"^(?='*[=+\-@\t\r])"
_TEXT_COLUMNS = ("fit", "taxon", "scenario", "region", "parameter", "reason", "species", "other")


class Output(Folder):
    """A run's folder. Beside the results, `.work` holds what a later run needs to carry on."""

    @property
    def runs(self) -> Folder:
        """The journals."""
        return self / ".work/runs"

    @property
    def saved(self) -> Folder:
        """A folder of checkpoints for each key."""
        return self / ".work/saved"

    @property
    def _drafts(self) -> Folder:
        return self / ".work/drafts"

    def store(self, name: str, *groups: str) -> str:
        """The URL of a store, or of the group in it that belongs to a fit or to a fit's taxon."""
        return "/".join([self.url, f"{name}.zarr", *map(group_name, groups)])

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write tidy CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        table = _replace_text(table, _FORMULA_START, "'")
        self.write(f"tables/{name}.csv", table.to_csv(index=False, lineterminator="\n").encode())

    def read_tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        for name in (self / "tables").names():
            if name.endswith(".csv") and not name.startswith("."):
                content = io.BytesIO(self.read(f"tables/{name}") or b"")
                table = pd.read_csv(
                    content, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""]
                )
                table = table.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))
                tables[PurePosixPath(name).stem] = _replace_text(table, r"^'(?='*[=+\-@\t\r])", "")
        return tables

    def check_usable(self) -> None:
        """Refuse a place that cannot be reached, or that holds anything but an earlier run."""
        try:
            names = set(self.names()) - _HARMLESS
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
        self._clear(self._drafts)
        return Output((self._drafts / str(number)).url)

    def publish(self, draft: "Output") -> None:
        """Replace the results by those of a whole `draft`."""
        sizes = {name: size for name, size in draft.sizes().items() if name.startswith(_STORES)}
        # Both manifests are written first, so that a full disk stops this before anything has moved.
        draft.write(PurePosixPath(_MANIFEST).name, json.dumps(sizes).encode())
        self.write(_MANIFEST, b"null")
        for name in _PRODUCTS:
            self.take(name, draft, draft / "replaced")
        (self / ".work").take(PurePosixPath(_MANIFEST).name, draft, draft / "replaced")
        self._clear(self._drafts)

    def damage(self) -> str:
        """A sentence on the first file of the stores that is not as it was published, if there is one."""
        try:
            published = json.loads(self.read(_MANIFEST) or b"{}")
        except ValueError:
            return f"{self.url}/{_MANIFEST} is damaged."
        if published is None:
            return f"{self.url} holds parts of two runs, as one has not finished replacing the other."
        found = {
            f"{store}/{name}": size for store in _STORES for name, size in (self / store).sizes().items()
        }
        for name, size in published.items():
            if found.get(name) != size:
                fault = f"has {found[name]:,} bytes, not {size:,}" if name in found else "is missing"
                return f"{self.url}/{name} {fault}."
        return ""

    def keep_only(self, kept: Mapping[str, Collection[str] | None]) -> None:
        """Drop all saved work but these files of these keys. None stands for all of a key's files."""
        self._clear(self.saved, kept)
        for key, files in kept.items():
            if files is not None:
                self._clear(self.saved / key, files)

    @staticmethod
    def _clear(folder: Folder, but: Collection[str] = ()) -> None:
        for name in folder.names():
            if name not in but:
                with suppress(RunStopped):  # a killed run's task may still be writing there
                    folder.remove(name)


def _replace_text(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    text = [name for name in table if pd.api.types.infer_dtype(table[name]) == "string"]
    return table.assign(
        **{name: table[name].astype(object).str.replace(pattern, replacement, regex=True) for name in text}
    )


def open_results(out: str | os.PathLike[str]) -> Results:
    """The stores and tables that a run wrote to `out`."""
    output = Output.at(out)
    if damage := output.damage():
        raise InputError(f"{damage} Run the pipeline again: it mends the results from its saved work.")
    if not output.holds("tables/fits.csv"):
        raise InputError(f"{output.url} has no tables/fits.csv; expected the folder of a finished run.")
    posterior = open_tree(output.store("posterior"))
    return Results(
        title=posterior.attrs["title"],
        inputs=open_tree(output.store("inputs")),
        posterior=posterior,
        projection=open_tree(output.store("projection")) if output.holds("projection.zarr") else None,
        tables=output.read_tables(),
        analysis=open_tree(output.store("analysis")) if output.holds("analysis.zarr") else None,
    )
