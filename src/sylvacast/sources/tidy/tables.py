"""Finds the tables of an inventory, and keeps the account of what is read from them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.archives import zip_members
from sylvacast.sources.files import filesystem, frames_of, open_zip, sheets_of
from sylvacast.sources.headers import fold
from sylvacast.sources.r_files import is_r_file, without_r_copies
from sylvacast.sources.spellings import plain_key
from sylvacast.sources.stand.folder import Sheet, optional, with_all
from sylvacast.sources.tables import Column, locate, read_header, read_table
from sylvacast.sources.tidy.options import InventoryInput

_TABLE = re.compile(
    r"(?P<folder>.*/)?(?![.~])([^/]*[._ -])?(?P<name>tree|plot|visit|sapling|specie)s?"
    r"(?P<ending>\.(csv|tsv|txt|xlsx|rda|rdata|rds)(\.gz|\.zip)?)?",
    re.IGNORECASE,
)
OTHER = "other:"
ONLY_PLOT = "plot"  # the name of a plot that has none
PLOT = Column("plot", "text", required=False, aliases=("plot_id",))
YEAR = Column("year", "int", required=False)
SPECIES = Column("species", "text", aliases=("SPCD",))
DIAMETER = Column("diameter_cm", "float", aliases=("dbh_cm", "diameter", "dbh"), units="cm")


@dataclass
class Tables:
    """The tables of one input, by their names: `trees`, `plots`, `visits`, `saplings` and `species`."""

    options: InventoryInput
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    files: dict[str, str] = field(init=False)
    found: dict[str, set[str]] = field(init=False, default_factory=dict)  # the columns of each table read

    def __post_init__(self) -> None:
        self.files = _find(self.options.path.rstrip("/"))

    def read(self, table: str, columns: Sequence[Column]) -> Sheet:
        """A table with all of `columns`, those that it lacks being empty."""
        rows = read_table(self.files[table], columns, self.options)
        self.found[table] = set(rows)
        if PLOT in columns and "plot" not in rows:
            rows["plot"] = pd.Series(ONLY_PLOT, rows.index, "string")
        for name in {"plot", "tree", "stem", "species"} & set(rows):
            rows[name] = _tidy_labels(rows[name])
        sheet = Sheet(self.files[table], with_all(rows, columns), self.counts)
        if PLOT in columns:
            sheet.refuse(rows["plot"].isna(), "plot", "a value in every row")
        sheet.blank_codes([name for name in rows if name != "year"])
        return sheet

    def others(self, table: str, known: Sequence[Column]) -> list[Column]:
        """A column of text for each heading that is not `known`. Its name starts with `OTHER`."""
        header = read_header(self.files[table], self.options)
        taken = locate(optional(*known), header, self.files[table]).values()
        ignored = set(map(fold, self.options.ignore))
        names = [name for at, name in enumerate(header) if at not in taken and fold(name) not in ignored]
        return [
            Column(OTHER + name, "text", required=False, aliases=(name,)) for name in dict.fromkeys(names)
        ]

    def implausible(self, finding: str) -> None:
        """Refuse data that are very unlikely to be right, unless their owner vouches for them."""
        if self.options.check_plausibility:
            raise InputError(
                f"{finding} If the data are right, set check_plausibility = false on this input."
            )
        self.notes.append(finding)

    def flag(self, item: str, lines: pd.Series | pd.Index, sentence: str, table: str = "trees") -> None:
        """Count some rows, and tell the user where to find one of them."""
        self.counts[item] += len(lines)
        if len(lines):
            file = self.files[table]
            self.notes.append(f"{sentence} Rows: {len(lines):,}, such as {file}, line {lines.min()}.")


def _tidy_labels(labels: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(labels)
    plain = [plain_key(label) if label[0].isdigit() else label for label in distinct.str.normalize("NFC")]
    return pd.Series(pd.array(plain, labels.dtype).take(codes, allow_fill=True), labels.index)


def numbered(labels: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """The number of each label, and the labels in an order in which 9 comes before 10."""
    codes, distinct = pd.factorize(labels, sort=True)
    order = np.argsort(distinct.str.len().to_numpy(), kind="stable")
    return np.argsort(order)[codes], distinct[order]


def holds_trees(folder: str) -> bool:
    found = filter(None, map(_TABLE.fullmatch, _parts(folder)[0]))
    return any(each["ending"] and each["name"].lower() == "tree" for each in found)


def _find(location: str) -> dict[str, str]:
    parts, are_files = _parts(location)
    parts = without_r_copies(parts, lambda part: (_TABLE.fullmatch(part) or {"name": ""})["name"].lower())
    named = [
        found for part in parts if (found := _TABLE.fullmatch(part)) and (found["ending"] or not are_files)
    ]
    # In a zip, the inventory is wherever its trees are.
    folders = [found["folder"] or "" for found in named if found["name"].lower() == "tree"]
    if not folders:
        if len(parts) <= 1 and not _is_folder(location):
            return {"trees": location}
        if not are_files and not named:
            return {"trees": location}  # the table reader picks the sheet
        listed = ", ".join(parts[:20]) or "nothing"
        raise InputError(f"{location}: expected a table `trees`, such as trees.csv; found {listed}.")
    root = min(folders, key=len)
    files: dict[str, str] = {}
    for each in named:
        table, file = f"{each['name'].lower()}s", f"{location}/{each[0]}"
        if (each["folder"] or "") == root and files.setdefault(table, file) != file:
            raise InputError(f"{file}: found {files[table]} too; expected one table of {table}.")
    return files


def _is_folder(location: str) -> bool:
    system, path = filesystem(location)
    return not location.startswith(("http:", "https:")) and system.isdir(path)


def _parts(location: str) -> tuple[list[str], bool]:
    """The files of a folder or zip, or the tables of a workbook or of R; and whether they are files."""
    system, path = filesystem(location)
    try:
        if _is_folder(location):
            return sorted(name.rstrip("/").rpartition("/")[2] for name in system.ls(path, detail=False)), True
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error.strerror or error}).") from None
    if is_r_file(location):
        return frames_of(location), False
    if location.lower().endswith((".xlsx", ".xlsm")):
        return sheets_of(location), False
    if location.lower().endswith(".zip"):
        with open_zip(location) as archive:
            return zip_members(archive), True
    return [], True
