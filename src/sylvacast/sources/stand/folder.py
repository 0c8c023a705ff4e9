"""Finds the tables of a stand, and holds their rows to what is expected of them."""

import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.files import filesystem, open_packed, zip_members
from sylvacast.sources.tables import Column, read_table

# Each table's tidy name, and MASTIF's.
TABLES = {
    "census": "treeData",
    "trees": "xytree",
    "seeds": "seedData",
    "traps": "xytrap",
    "species": "seedTraits",
}
MOST_COUNTED = 1_000_000
_FIRST_YEAR, _LAST_YEAR = 1800, 2200
_TABLE_FILE = re.compile(r"(\w+)\.(csv|tsv|txt)(\.gz|\.zip)?", re.IGNORECASE)


@dataclass
class Sheet:
    """The rows of one file, indexed by line, and the account of those set aside."""

    location: str
    rows: pd.DataFrame
    counts: Counter[str]

    def refuse(self, wrong: pd.Series, column: str, expected: str) -> None:
        """Raise an error at the first `wrong` row, if there is one."""
        wrong = wrong.fillna(False).to_numpy(bool)
        if wrong.any():
            value = self.rows[column].iloc[wrong.argmax()]
            found = "nothing" if pd.isna(value) else repr(value) if isinstance(value, str) else f"{value:g}"
            place = f"{self.location}, line {self.rows.index[wrong.argmax()]}, column {column}"
            raise InputError(f"{place}: found {found}; expected {expected}.")

    def within(self, column: str, least: float, most: float, what: str) -> None:
        values = self.rows[column]
        self.refuse((values < least) | (values > most), column, f"{what} from {least:.10g} to {most:.10g}")

    def set_aside(self, unusable: pd.Series, item: str) -> None:
        unusable = unusable.fillna(False).to_numpy(bool)
        self.counts[f"set_aside_{item}"] += int(unusable.sum())
        self.rows = self.rows[~unusable]

    def key_on(self, keys: list[str], what: str) -> None:
        """Require `keys` in every row, and one row for each. A row that is repeated whole counts once."""
        for key in keys:
            self.refuse(self.rows[key].isna(), key, "a value in every row")
        if "year" in keys:
            self.within("year", _FIRST_YEAR, _LAST_YEAR, "a year")
        self.set_aside(self.rows.duplicated(), f"{what}_repeated")
        repeated = self.rows.duplicated(keys)
        if repeated.any():
            key = self.rows.loc[repeated, keys].iloc[0]
            first, second = self.rows.index[(self.rows[keys] == key).all(axis=1)][:2]
            named = ", ".join(f"{name} {value}" for name, value in key.items())
            raise InputError(
                f"{self.location}, lines {first} and {second}: found two rows for {named}; expected one."
            )

    def interval(self, exact: str, least: str, most: str) -> tuple[pd.Series, pd.Series]:
        """The bounds of a count that is given exactly or as a pair. `most` is text, since it may be `Inf`."""
        text = self.rows[most]
        upper = pd.to_numeric(text.str.replace(",", ".").astype(object), errors="coerce").astype(float)
        self.refuse(text.notna() & ~(upper >= 0), most, "a count, or Inf")
        self.refuse(upper < self.rows[least], most, f"no less than {least}")
        self.refuse(upper.between(MOST_COUNTED, np.inf, "neither"), most, f"at most {MOST_COUNTED}, or Inf")
        for column in exact, least:
            self.within(column, 0, MOST_COUNTED, "a count")
        count, lower = self.rows[exact], self.rows[least]
        bounded = count.isna() & (lower.notna() | upper.notna())
        return count.mask(bounded, lower.fillna(0)), count.mask(bounded, upper.fillna(np.inf))


@dataclass
class Folder:
    """A folder or zip of tables, which are known by their tidy names."""

    location: str
    counts: Counter[str]
    notes: list[str]
    files: dict[str, str] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        tables = {spelling.casefold(): name for name in TABLES for spelling in (name, TABLES[name])}
        for file in _list_files(self.location):
            match = _TABLE_FILE.fullmatch(file.rpartition("/")[2])
            if name := match and tables.get(match[1].casefold().replace("_", "")):
                location = f"{self.location.rstrip('/')}/{file}"
                if self.files.setdefault(name, location) != location:
                    raise InputError(f"{location}: found {self.files[name]} too; expected one such table.")

    def file(self, table: str) -> str:
        if table not in self.files:
            found = ", ".join(file.rpartition("/")[2] for file in self.files.values()) or "no stand tables"
            raise InputError(f"{self.location}: expected {table}.csv or {TABLES[table]}.csv; found {found}.")
        return self.files[table]

    def read(self, table: str, columns: Sequence[Column]) -> Sheet:
        """A table with all of `columns`, those that it lacks being empty. Without plots, it is one plot."""
        location = self.file(table)
        rows = read_table(location, columns)
        if PLOT in columns and "plot" not in rows:
            rows["plot"] = pd.Series("plot", rows.index, "string")
        for name in {"plot", "tree", "trap", "species", "genus"} & set(rows):
            rows[name] = rows[name].str.normalize("NFC").astype("string")
        absent = {
            column.name: pd.Series(index=rows.index, dtype="string" if column.kind == "text" else float)
            for column in columns
            if column.name not in rows
        }
        numbers = {column.name: float for column in columns if column.kind == "int" and not column.required}
        return Sheet(location, rows.assign(**absent).astype(numbers), self.counts)


PLOT = Column("plot", "text", required=False)


def _list_files(location: str) -> list[str]:
    system, path = filesystem(location)
    try:
        if system.isdir(path):
            return sorted(name.rstrip("/").rpartition("/")[2] for name in system.ls(path, detail=False))
        exists = system.exists(path)
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error.strerror or error}).") from None
    if not exists or not location.casefold().endswith(".zip"):
        raise InputError(
            f"{location}: found {'a file' if exists else 'nothing'}; expected a folder or a zip."
        )
    with open_packed(location) as stream:
        return zip_members(zipfile.ZipFile(stream))
