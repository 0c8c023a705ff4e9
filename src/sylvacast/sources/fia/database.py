"""Finds FIADB's tables in folders, zips and SQLite files, and reads each as one frame."""

import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa

from sylvacast.errors import InputError
from sylvacast.options import TableInput
from sylvacast.sources.archives import zip_members
from sylvacast.sources.fia.rows import Rows
from sylvacast.sources.fia.states import STATE_CODES
from sylvacast.sources.files import filesystem, first_bytes, open_bytes, open_packed, open_zip, sheets_of
from sylvacast.sources.headers import locate, renamed, stated_units
from sylvacast.sources.tables import Column, in_declared_units, read_header, read_pieces, typed_frame
from sylvacast.sources.units import blank_codes

_TABLES = (
    "PLOT|PLOTGEOM|TREE|COND|SUBP_COND_CHNG_MTRX|REF_SPECIES"
    "|POP_EVAL|POP_EVAL_TYP|POP_ESTN_UNIT|POP_STRATUM|POP_PLOT_STRATUM_ASSGN"
)
_TABLE_NAME = re.compile(rf"(?:[A-Z]{{2}}_|ENTIRE_)?({_TABLES})S?")
# Workbooks that cannot be read are found too, so that the error names them.
_TEXT_FILE = re.compile(r"(.+?)\.((CSV|TSV|TXT)(\.GZ)?|GZ|XLS[XMB]?|ODS)")
_WORKBOOK = (".XLSX", ".XLSM")
_SQLITE_FILE = re.compile(r".+\.(DB|SQLITE3?)(\.GZ)?")
_STATE_OF_FILE = re.compile(r"(?:SQLITE_)?(?:FIADB_)?([A-Z]{2})[_.].*")
_SPECIES_LISTS = ("REF_SPECIES.", "FIADB_REFERENCE.")
_SQLITE_MAGIC = b"SQLite format 3\0"
_ROWS_PER_PIECE = 20_000


@dataclass(frozen=True)
class _TextTable:
    location: str

    def headings(self, options: TableInput) -> list[str]:
        return read_header(self.location, options)

    def pieces(self, columns: Sequence[Column], options: TableInput) -> Iterator[pd.DataFrame]:
        return read_pieces(self.location, columns, options)


@dataclass(frozen=True)
class _SqliteTable:
    location: str
    connection: sqlite3.Connection
    name: str

    def headings(self, options: TableInput) -> list[str]:
        return renamed(self._names(), options)

    def _names(self) -> list[str]:
        with _sqlite_errors(self.location):
            return [row[1] for row in self.connection.execute(f"PRAGMA table_info({_quoted(self.name)})")]

    def pieces(self, columns: Sequence[Column], options: TableInput) -> Iterator[pd.DataFrame]:
        with _sqlite_errors(self.location):
            names = self._names()
            positions = locate(columns, names, self.location, options)
            units, _ = stated_units(names, [], positions)
            wanted = ", ".join(_as_text(names[at], column) for column, at in positions.items())
            cursor = self.connection.execute(f"SELECT {wanted} FROM {_quoted(self.name)}")
            start, full = 1, True
            while full:
                rows = cursor.fetchmany(_ROWS_PER_PIECE)
                cells = {c: pa.array([row[i] for row in rows], pa.string()) for i, c in enumerate(positions)}
                index = pd.RangeIndex(start, start + len(rows), name="row")
                frame = typed_frame(cells, index, self.location, options=options)
                yield in_declared_units(frame, units, self.location)
                start, full = start + len(rows), len(rows) == _ROWS_PER_PIECE


class NoTable(InputError):
    pass


class Database(ExitStack):
    """The tables at a location. Files that are named for a state outside `states` are not opened."""

    def __init__(self, options: TableInput, states: Collection[int] = ()) -> None:
        super().__init__()
        self.location = options.path.rstrip("/") or options.path
        self._options = options
        self._states = states
        self._tables: dict[str, list[_TextTable | _SqliteTable]] = {}
        self.codes: Counter[str] = Counter()  # for no data, by table

    def __enter__(self) -> "Database":
        try:
            self._find_tables()
        except BaseException:
            self.close()
            raise
        return self

    def __contains__(self, table: str) -> bool:
        return table in self._tables

    def read(self, table: str, columns: Sequence[Column]) -> Rows:
        """A table's rows from all the files that hold it; no rows if none does."""
        parts = self._tables.get(table, [])
        return Rows.gather(
            columns,
            ((part.location, self._blanked(table, part.pieces(columns, self._options))) for part in parts),
        )

    def headings(self, table: str) -> list[str]:
        return list(
            dict.fromkeys(
                name for part in self._tables.get(table, []) for name in part.headings(self._options)
            )
        )

    def _blanked(self, table: str, pieces: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for piece, count in map(blank_codes, pieces):
            self.codes[table] += count
            yield piece

    def _find_tables(self) -> None:
        system, path = filesystem(self.location)
        if is_folder := system.isdir(path):
            for name in _names_in(self.location):
                self._add(f"{self.location}/{name}")
        else:
            self._add_single_file()
        for table in "PLOT", "TREE":
            if table not in self:
                chosen = f" for states {sorted(self._states)}" if self._states else ""
                raise NoTable(
                    f"{self.location}: found no {table} table{chosen}; expected a file such as "
                    f"MN_{table}.csv or {table.lower()}s.csv, or a zip or SQLite file that holds it."
                )
        folder = self.location if is_folder else _parent(self.location)
        for place in folder, _parent(folder):
            if "REF_SPECIES" not in self:
                self._add_species_list(place)
        if "REF_SPECIES" not in self:
            raise InputError(
                f"{self.location}: found no REF_SPECIES table; expected FIA's REF_SPECIES.csv "
                "with the other tables or one folder up."
            )

    def _add_single_file(self) -> None:
        with open_packed(self.location) as stream:
            start = first_bytes(stream)
        if start == _SQLITE_MAGIC or _SQLITE_FILE.fullmatch(self.location.upper()):
            self._add_sqlite(self.location)
        elif self.location.upper().endswith(_WORKBOOK):
            self._add_workbook(self.location)
        elif start.startswith(b"PK") or self.location.lower().endswith(".zip"):
            self._add_zip(self.location)
        else:
            raise InputError(
                f"{self.location}: found one file; expected a folder, zip, workbook or SQLite file."
            )

    def _add_species_list(self, folder: str) -> None:
        for name in _names_in(folder):
            if name.upper().startswith(_SPECIES_LISTS):
                self._add(f"{folder}/{name}")

    def _add(self, location: str) -> None:
        name = PurePosixPath(location).name.upper()
        state = _state_of(name)
        if self._states and state and state not in self._states:
            return
        text_file = _TEXT_FILE.fullmatch(name)
        if text_file and (table := _TABLE_NAME.fullmatch(text_file[1])):
            self._tables.setdefault(table[1], []).append(_TextTable(location))
        elif _SQLITE_FILE.fullmatch(name) and name != "THUMBS.DB":
            self._add_sqlite(location)
        elif name.endswith(".ZIP"):
            self._add_zip(location)

    def _add_zip(self, location: str) -> None:
        with open_zip(location) as archive:
            members = zip_members(archive)
        for member in members:
            self._add(f"{location}/{member}")

    def _add_workbook(self, location: str) -> None:
        for sheet in sheets_of(location):
            if table := _TABLE_NAME.fullmatch(sheet.upper()):
                self._tables.setdefault(table[1], []).append(_TextTable(f"{location}/{sheet}"))

    def _add_sqlite(self, location: str) -> None:
        uri = f"{self._on_disk(location).absolute().as_uri()}?mode=ro"
        with _sqlite_errors(location):
            connection = self.enter_context(closing(sqlite3.connect(uri, uri=True)))
            encoding = self._options.encoding
            if not encoding.startswith("utf"):  # SQLite gives any Unicode as UTF-8
                connection.text_factory = lambda text: text.decode(encoding)
            connection.execute("PRAGMA trusted_schema = OFF")
            names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        for (name,) in sorted(names):
            if table := _TABLE_NAME.fullmatch(name.upper()):
                part = _SqliteTable(f"{location}, table {name}", connection, name)
                self._tables.setdefault(table[1], []).append(part)

    def _on_disk(self, location: str) -> Path:
        """SQLite reads only a plain local file, so any other is copied to a temporary one."""
        if Path(location).is_file() and not location.lower().endswith(".gz"):
            return Path(location)
        path = Path(self.enter_context(tempfile.TemporaryDirectory())) / "fia.db"
        with open_bytes(location) as stream, path.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        return path


def states_of_files(location: str) -> set[int]:
    """The states that a folder's files are named for; none if some file may hold the tables of any."""
    states = set()
    for name in map(str.upper, _names_in(location)):
        text_file = _TEXT_FILE.fullmatch(name)
        is_table = text_file and _TABLE_NAME.fullmatch(text_file[1])
        holds_tables = name.endswith(".ZIP") or (_SQLITE_FILE.fullmatch(name) and name != "THUMBS.DB")
        if (is_table or holds_tables) and not name.startswith(_SPECIES_LISTS):
            if not (state := _state_of(name)):
                return set()
            states.add(state)
    return states


def _state_of(name: str) -> int | None:
    named_for = _STATE_OF_FILE.fullmatch(name)
    return STATE_CODES.get(named_for[1]) if named_for else None


def _parent(location: str) -> str:
    return location.rpartition("/")[0] if "://" in location else str(Path(location).absolute().parent)


def _names_in(folder: str) -> list[str]:
    if folder.endswith((":", ":/")):  # above the root of a URL
        return []
    system, path = filesystem(folder)
    try:
        entries = system.ls(path, detail=True)
    except OSError:
        return []
    names = (PurePosixPath(entry["name"]).name for entry in entries if entry["type"] != "directory")
    return sorted(name for name in names if not name.startswith("."))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _as_text(name: str, column: Column) -> str:
    """SQL for a column's cells as text. A cast alone would round floats to 15 digits."""
    cell = _quoted(name)
    exact = "quote" if column.kind == "float" else ""
    return f"CAST(CASE typeof({cell}) WHEN 'real' THEN {exact}({cell}) ELSE {cell} END AS TEXT)"


@contextmanager
def _sqlite_errors(location: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeError) as error:
        advice = " Name its text's `encoding`, such as cp1252." if "decode" in str(error) else ""
        raise InputError(f"{location}: cannot be read as SQLite ({error}).{advice}") from None
