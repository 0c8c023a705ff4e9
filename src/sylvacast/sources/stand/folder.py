"""Finds the tables of a stand, and holds their rows to what is expected of them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from sylvacast.errors import InputError
from sylvacast.sources.archives import zip_members
from sylvacast.sources.cells import BadCell, Kind, convert
from sylvacast.sources.files import filesystem, open_zip
from sylvacast.sources.tables import Column, locate, read_header, read_table
from sylvacast.sources.units import NO_DATA_CODES, blank_codes

# The tables of which a stand has one: each one's own name, and the others that it goes by.
TABLES = {
    "census": ("census", "treeData", "censuses"),
    "trees": ("trees", "xytree"),
    "seeds": ("seeds", "seedData"),
    "traps": ("traps", "xytrap"),
    "species": ("species", "seedTraits", "spptable"),
    "plots": ("plots",),
    "weather": ("weather", "years"),
    "links": ("core_trees", "cored_trees"),
}
# Those of which it may have many, as patterns of their paths without the ending.
_SERIES = {
    "stem": r"([^/]*[._ -])?stem[._ -]?\d+",
    "full": r"([^/]*[._ -])?full[._ -]?\d+",
    "cores": r"(rwl|cores|rings)/[^/]+|([^/]*[._ -])?(cores|rings|chronologies)([._ -]?\d+)?",
    "crowns": r"crowns?([._ -]?\d+)?|dendro_cored_full",
    "surveys": r"(mortality|surveys)/[^/]+|([^/]*[._ -])?(mortality|surveys?)([._ -]?\d+)?",
}
_SUBFOLDERS = ("rwl", "cores", "rings", "mortality", "surveys")
_TABLE_FILE = re.compile(r"(.+)\.(csv|tsv|txt|xlsx)(\.gz|\.zip)?")
_TUCSON_FILE = re.compile(rf"(({'|'.join(_SUBFOLDERS)})/)?[^/]+\.(rwl|tuc)(\.txt)?(\.gz|\.zip)?")
COVARIATE = "covariate:"  # marks these columns, whatever their names
MOST_COUNTED = 1_000_000
FIRST_YEAR, LAST_YEAR = 1800, 2200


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

    def blank_codes(self, columns: list[str]) -> None:
        """Take -9999 and its like as empty cells."""
        blanked, count = blank_codes(self.rows[columns])
        self.counts["set_aside_values_no_data"] += count
        if count:
            self.rows[columns] = blanked

    def key_on(self, keys: list[str], what: str, first_year: int = FIRST_YEAR) -> None:
        """Require `keys` in every row, and one row for each. A row that is repeated whole counts once."""
        for key in keys:
            self.refuse(self.rows[key].isna(), key, "a value in every row")
        if "year" in keys:
            self.within("year", first_year, LAST_YEAR, "a year")
        self.set_aside(self.rows.duplicated(), f"{what}_repeated")
        repeated = self.rows.duplicated(keys)
        if repeated.any():
            key = self.rows.loc[repeated, keys].iloc[0]
            first, second = self.rows.index[(self.rows[keys] == key).all(axis=1)][:2]
            named = ", ".join(f"{name} {value}" for name, value in key.items())
            raise InputError(
                f"{self.location}, lines {first} and {second}: found two rows for {named}; expected one."
            )

    def interval(self, exact: str, least: str, most: str, kind: Kind = "int") -> tuple[pd.Series, pd.Series]:
        """The bounds of a count that is given exactly or as a pair. `most` is text, since it may be `Inf`."""
        text = self.rows[most]
        endless = text.str.fullmatch(r"\+?inf(inity)?", case=False, na=False).to_numpy(bool)
        try:
            upper = pd.Series(convert(pa.array(text.mask(endless), pa.string()), kind), text.index).astype(
                float
            )
        except BadCell as bad:
            self.refuse(text == text.iloc[bad.row], most, "a count, or Inf")
        upper = upper.mask(upper.isin(NO_DATA_CODES)).mask(endless, np.inf)
        self.refuse(upper < 0, most, "a count, or Inf")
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
    named_plots: bool = field(init=False, default=False)  # whether the census says which plot it is of
    only_plot: str = field(init=False, default="plot")  # the plot of a table that names none
    _series: dict[str, list[str]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        files = _list_files(self.location)
        # In a zip, the stand is wherever its census is.
        roots = [file[: file.rfind("/") + 1] for file in files if _is_census(file)]
        root = min(roots, key=lambda path: path.count("/"), default="")
        for file in files:
            kind = _kind(file.removeprefix(root)) if file.startswith(root) else None
            location = f"{self.location.rstrip('/')}/{file}"
            if kind in TABLES and self.files.setdefault(kind, location) != location:
                raise InputError(f"{location}: found {self.files[kind]} too; expected one such table.")
            if kind:
                self._series.setdefault(kind, []).append(location)

    def file(self, table: str) -> str:
        if table not in self.files:
            found = ", ".join(file.rpartition("/")[2] for file in self.files.values()) or "no stand tables"
            expected = " or ".join(f"{name}.csv" for name in TABLES[table][:2])
            expected += ", or ForestGEO's SITE.stem1.csv" * (table == "census")
            raise InputError(f"{self.location}: expected {expected}; found {found}.")
        return self.files[table]

    def many(self, kind: str) -> list[str]:
        return self._series.get(kind, [])

    def read(self, table: str, columns: Sequence[Column]) -> Sheet:
        return self.read_file(self.file(table), columns)

    def read_file(self, location: str, columns: Sequence[Column]) -> Sheet:
        """A table with all of `columns`, those that it lacks being empty. Without plots, it is one plot."""
        rows = read_table(location, columns)
        if location == self.files.get("census"):
            self.named_plots = "plot" in rows
            if self.named_plots and rows["plot"].nunique() == 1:
                self.only_plot = unicodedata.normalize("NFC", rows["plot"].dropna().iloc[0])
        if PLOT in columns and "plot" not in rows:
            rows["plot"] = pd.Series(self.only_plot, rows.index, "string")
        for name in {"plot", "in_plot", "tree", "trap", "species", "genus", "core"} & set(rows):
            rows[name] = rows[name].str.normalize("NFC").astype("string")
        for name in {"stem", "StemTag", "stemID", "treeID"} & set(rows):
            keys = rows[name].dropna().unique().tolist()
            rows[name] = rows[name].map({key: plain_key(key) for key in keys}).astype("string")
        sheet = Sheet(location, with_all(rows, columns), self.counts)
        sheet.blank_codes([name for name in rows if name != "year"])
        return sheet


PLOT = Column("plot", "text", required=False)


def with_all(rows: pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """`rows` with an empty column for each that they lack."""
    absent = {
        column.name: pd.Series(index=rows.index, dtype="string" if column.kind == "text" else float)
        for column in columns
        if column.name not in rows
    }
    numbers = {column.name: float for column in columns if column.kind == "int" and not column.required}
    return rows.assign(**absent).astype(numbers)


def plain_key(key: str) -> str:
    """A whole number as its digits, although a program may have saved it as 7.0 or 1.2e+03."""
    if key.isascii() and key.isdigit():
        return key
    key = unicodedata.normalize("NFKC", key)
    if re.fullmatch(r"\d{1,15}(\.0+|(\.\d+)?[eE]\+\d\d?)", key, re.ASCII) and float(key).is_integer():
        return str(int(float(key)))
    return key


def optional(*columns: Column) -> tuple[Column, ...]:
    return tuple(replace(column, required=False) for column in columns)


def other_columns(location: str, known: Sequence[Column]) -> list[Column]:
    """A covariate, as text, for each column of a table that is not `known`."""
    header = read_header(location)
    taken = set(locate(optional(*known), header, location).values())
    others = [name for place, name in enumerate(header) if place not in taken and header.count(name) == 1]
    return [Column(COVARIATE + name, "text", required=False, aliases=(name,)) for name in others]


def to_numbers(sheet: Sheet, columns: Sequence[Column], notes: list[str]) -> None:
    """Convert the columns that hold numbers and drop the rest, with a note where a few cells are to blame."""
    for column in columns:
        cells = sheet.rows[column.name]
        try:
            sheet.rows[column.name] = convert(pa.array(cells, pa.string()), "float")
            sheet.blank_codes([column.name])
        except BadCell as bad:
            del sheet.rows[column.name]
            if cells.dropna().str.fullmatch(r"[-+]?\d*[.,]?\d+").mean() > 0.5:
                place = f"{sheet.location}, line {cells.index[bad.row]}, column {column.aliases[0]}"
                notes.append(f"{place}: {bad}. The column is not used as a covariate.")


def _kind(path: str) -> str | None:
    """What a file is, by its path within the stand."""
    path = path.casefold()
    if path.rpartition("/")[2].startswith((".", "~", "readme", "licen")):
        return None
    if _TUCSON_FILE.fullmatch(path):
        return "tucson"
    if not (table := _TABLE_FILE.fullmatch(path)):
        return None
    plain = re.sub(r".*[._-](?=spptable$)|_", "", table[1].rpartition("/")[2])
    named = next(
        (kind for kind in TABLES if plain in (n.casefold().replace("_", "") for n in TABLES[kind])), None
    )
    folder = path.rpartition("/")[0]
    if named and (not folder or (named == "links" and folder in _SUBFOLDERS)):
        return named
    return next((kind for kind, pattern in _SERIES.items() if re.fullmatch(pattern, table[1])), None)


def _is_census(file: str) -> bool:
    return _kind(file.rpartition("/")[2]) in ("census", "stem", "full")


def _list_files(location: str) -> list[str]:
    system, path = filesystem(location)

    def names(folder: str) -> list[str]:
        return [name.rstrip("/").rpartition("/")[2] for name in system.ls(folder, detail=False)]

    try:
        if system.isdir(path):
            top = names(path)
            folders = [name for name in top if name.casefold() in _SUBFOLDERS]
            return sorted(top + [f"{name}/{file}" for name in folders for file in names(f"{path}/{name}")])
        exists = system.exists(path)
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error.strerror or error}).") from None
    if not exists or not location.casefold().endswith(".zip"):
        raise InputError(
            f"{location}: found {'a file' if exists else 'nothing'}; expected a folder or a zip."
        )
    with open_zip(location) as archive:
        return zip_members(archive)
