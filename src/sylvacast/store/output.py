"""The output folder: where each thing goes in it, and how a new run replaces an old one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import fsspec
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.store.results import Results, group_name
from sylvacast.store.trees import open_tree

STORES = ("inputs", "posterior", "projection")
_PRODUCTS = (*(f"{store}.zarr" for store in STORES), "tables", "catalog.yaml", "report.html")
_MARKER = ".sylvacast"
_FORMULA_START = r"^(?='*[=+\-@\t\r])"
_TEXT_COLUMNS = ("fit", "taxon", "scenario", "region", "parameter", "reason")


@dataclass(frozen=True)
class Output:
    """A run's folder, or its fsspec URL."""

    url: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Output":
        text = os.fspath(location)
        return cls(text.rstrip("/") if "://" in text else Path(text).expanduser().resolve().as_posix())

    def store(self, name: str, *groups: str) -> str:
        """The URL of a store, or of the group in it that belongs to a fit or to a fit's taxon."""
        return "/".join([self.url, f"{name}.zarr", *map(group_name, groups)])

    def write_text(self, name: str, text: str) -> None:
        filesystem, path = fsspec.url_to_fs(f"{self.url}/{name}")
        filesystem.makedirs(str(PurePosixPath(path).parent), exist_ok=True)
        filesystem.pipe_file(path, text.encode())

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write tidy CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        table = _replace_text(table, _FORMULA_START, "'")
        self.write_text(f"tables/{name}.csv", table.to_csv(index=False, lineterminator="\n"))

    def read_tables(self) -> dict[str, pd.DataFrame]:
        filesystem, folder = fsspec.url_to_fs(f"{self.url}/tables")
        tables = {}
        for path in sorted(filesystem.ls(folder, detail=False)):
            with filesystem.open(path) as file:
                table = pd.read_csv(
                    file, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""]
                )
            table = table.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))
            tables[PurePosixPath(path).stem] = _replace_text(table, r"^'(?='*[=+\-@\t\r])", "")
        return tables

    def holds(self, name: str) -> bool:
        filesystem, path = fsspec.url_to_fs(f"{self.url}/{name}")
        return bool(filesystem.exists(path))

    def check_usable(self) -> None:
        """Refuse a place that holds anything but an earlier run."""
        try:
            filesystem, path = fsspec.url_to_fs(self.url)
        except (ImportError, ValueError) as error:
            raise InputError(f"{self.url}: cannot be written: {error}") from None
        taken = filesystem.exists(path) and (filesystem.isfile(path) or filesystem.ls(path))
        if taken and not self.holds(_MARKER):
            raise InputError(f"{self.url} holds something other than a run; expected a new or empty folder.")

    def claim(self) -> None:
        """Mark the folder as a run's own."""
        self.check_usable()
        try:
            self.write_text(
                _MARKER, "This folder belongs to a sylvacast run. A new run replaces its results.\n"
            )
        except OSError as error:
            raise InputError(f"{self.url}: cannot be written: {error.strerror or error}.") from None

    @contextmanager
    def replaced(self) -> Iterator["Output"]:
        """A place to build a run. Earlier results stay as they are until the block has ended well."""
        self.claim()
        filesystem, path = fsspec.url_to_fs(self.url)
        partial = f"{path}/.partial"
        if filesystem.exists(partial):
            filesystem.rm(partial, recursive=True)
        yield Output(f"{self.url}/.partial")
        for name in _PRODUCTS:
            if filesystem.exists(f"{path}/{name}"):
                filesystem.rm(f"{path}/{name}", recursive=True)
            if filesystem.exists(f"{partial}/{name}"):
                filesystem.mv(f"{partial}/{name}", f"{path}/{name}", recursive=True)
        if filesystem.exists(partial):
            filesystem.rm(partial, recursive=True)


def _replace_text(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    text = [name for name in table if pd.api.types.infer_dtype(table[name]) == "string"]
    return table.assign(
        **{name: table[name].astype(object).str.replace(pattern, replacement, regex=True) for name in text}
    )


def open_results(out: str | os.PathLike[str]) -> Results:
    """The stores and tables that a run wrote to `out`."""
    output = Output.at(out)
    if not output.holds("tables/fits.csv"):
        raise InputError(f"{output.url} has no tables/fits.csv; expected the folder of a finished run.")
    posterior = open_tree(output.store("posterior"))
    return Results(
        title=posterior.attrs["title"],
        inputs=open_tree(output.store("inputs")),
        posterior=posterior,
        projection=open_tree(output.store("projection")) if output.holds("projection.zarr") else None,
        tables=output.read_tables(),
    )
