"""Finds the tables of a stand, and holds their rows to what is expected of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from sylvacast.errors import InputError
from sylvacast.sources.cells import BadCell, Kind, convert, recode
from sylvacast.sources.entries import seen
from sylvacast.sources.spellings import as_spelt_in, plain_key
from sylvacast.sources.stand.filenames import TABLES, is_census, kind_of, list_files
from sylvacast.sources.stand.options import StandInput
from sylvacast.sources.tables import Column, read_header, read_table
from sylvacast.sources.units import NO_DATA_CODES, blank_codes

UNNAMED = "plot"  # the name of a plot that has none
_MOST_EXAMPLES = 5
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
            place = f"{self.place(wrong.argmax())}, column {column}"
            raise InputError(f"{place}: found {found}; expected {expected}.")

    def place(self, position: int) -> str:
        """The file and line of a row. Rows that were gathered from several files carry their own."""
        if "file" in self.rows:
            return place_of(self.rows.iloc[position])
        return f"{self.location}, line {self.rows.index[position]}"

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
class StandFolder:
    """A folder or zip of tables, which are known by their tidy names."""

    options: StandInput
    counts: Counter[str]
    notes: list[str]
    files: dict[str, str] = field(init=False, default_factory=dict)
    named_plots: bool = field(init=False, default=False)  # whether the census says which plot it is of
    plots: list[str] = field(init=False, default_factory=list)  # as the census spells them, once it is read
    _series: dict[str, list[str]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        files = list_files(self.location)
        # In a zip, the stand is wherever its census is.
        roots = [file[: file.rfind("/") + 1] for file in files if is_census(file)]
        root = min(roots, key=lambda path: path.count("/"), default="")
        for file, path in files.items():
            kind = kind_of(file.removeprefix(root)) if file.startswith(root) else None
            location = f"{self.location.rstrip('/')}/{path}"
            if kind in TABLES and self.files.setdefault(kind, location) != location:
                raise InputError(f"{location}: found {self.files[kind]} too; expected one such table.")
            if kind:
                self._series.setdefault(kind, []).append(location)

    @property
    def location(self) -> str:
        return self.options.path

    def implausible(self, finding: str) -> None:
        """Refuse data that are very unlikely to be right, unless their owner vouches for them."""
        if self.options.check_plausibility:
            raise InputError(
                f"{finding} If the data are right, set check_plausibility = false on this input."
            )
        self.notes.append(finding)

    def file(self, table: str) -> str:
        if table not in self.files:
            found = ", ".join(file.rpartition("/")[2] for file in self.files.values()) or "no stand tables"
            expected = " or ".join(f"{name}.csv" for name in TABLES[table][:2])
            expected += ", or ForestGEO's SITE.stem1.csv" * (table == "census")
            raise InputError(f"{self.location}: expected {expected}; found {found}.")
        return self.files[table]

    def many(self, kind: str) -> list[str]:
        return self._series.get(kind, [])

    def header(self, location: str) -> list[str]:
        """A table's headings, with our names in place of those that `columns` gives."""
        return read_header(location, self.options)

    def recode(self, name: str, cells: pd.Series) -> pd.Series:
        """Apply the `codes` for `name` to values that are not the cells of a column."""
        if name not in self.options.codes:
            return cells
        values, found = recode(pa.array(cells.astype(object), pa.string()), self.options.codes[name])
        seen().codes.setdefault(name, set()).update(found)
        return pd.Series(values.to_pylist(), cells.index, "string").where(cells.notna())

    def read(self, table: str, columns: Sequence[Column]) -> Sheet:
        return self.read_file(self.file(table), columns)

    def read_file(self, location: str, columns: Sequence[Column]) -> Sheet:
        """A table with all of `columns`, those that it lacks being empty. Without plots, it is one plot."""
        rows = read_table(location, columns, self.options)
        if PLOT in columns and "plot" not in rows:
            rows["plot"] = pd.Series(self.plots[0] if len(self.plots) == 1 else UNNAMED, rows.index, "string")
        for name in {"plot", "in_plot", "tree", "trap", "species", "genus", "core"} & set(rows):
            rows[name] = rows[name].str.normalize("NFC").astype("string")
        for name in {"plot", "in_plot"} & set(rows) if self.plots else ():
            rows[name] = as_spelt_in(pd.DataFrame({name: self.plots}, dtype="string"), rows[[name]])
        for name in {"stem", "StemTag", "stemID", "treeID"} & set(rows):
            keys = rows[name].dropna().unique().tolist()
            rows[name] = rows[name].map({key: plain_key(key) for key in keys}).astype("string")
        sheet = Sheet(location, with_all(rows, columns), self.counts)
        sheet.blank_codes([name for name in rows if name != "year"])
        return sheet


PLOT = Column("plot", "text", required=False)


def place_of(row: pd.Series) -> str:
    return f"{row['file']}, line {row['line']}"


def some(examples: Sequence[str], separator: str = ", ") -> str:
    """The first few of `examples`, for a note."""
    return separator.join([*examples[:_MOST_EXAMPLES], *["…"] * (len(examples) > _MOST_EXAMPLES)])


def number_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def with_all(rows: pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """`rows` with an empty column for each that they lack."""
    absent = {
        column.name: pd.Series(index=rows.index, dtype="string" if column.kind == "text" else float)
        for column in columns
        if column.name not in rows
    }
    numbers = {column.name: float for column in columns if column.kind == "int" and not column.required}
    return rows.assign(**absent).astype(numbers)


def optional(*columns: Column) -> tuple[Column, ...]:
    return tuple(replace(column, required=False) for column in columns)


def needing_one(names: Sequence[str], columns: Sequence[Column], header: Sequence[str]) -> list[Column]:
    """`columns`, with the first of `names` required if `header` has none of them."""
    if any(column.is_named(name) for column in columns if column.name in names for name in header):
        return list(columns)
    return [replace(column, required=True) if column.name == names[0] else column for column in columns]
