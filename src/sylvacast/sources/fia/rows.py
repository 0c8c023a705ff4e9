"""The rows of one FIADB table, from any number of files, and the account of what becomes of them.

A record that comes twice counts once, and two different versions of it are an error. In `inputs.csv`, each of
`plots`, `visits` and `tree_records` is its `kept_` item plus its `set_aside_` items, which have these
reasons:

- `duplicate`: a repeat of a visit or a tree record.
- `other_state`: a state outside `states`.
- `other_design`: a periodic inventory, or another visit that is not of the national design.
- `off_panel`: an `INVYR` of 9999.
- `not_sampled`: a `PLOT_STATUS_CD` of 3, or no sampled condition. With neither to go by, it is a visit whose
  trees all have `STATUSCD` 0.
- `no_such_visit`, `no_status`, `no_species`: a tree record without a known visit, `STATUSCD` or `SPCD`.
- `not_on_forest_land`, `alive_without_diameter`, `alive_without_expansion`: such a tree record, if it follows
  no earlier one.
- `no_visit_kept`: a plot whose visits were all set aside.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sylvacast.errors import InputError
from sylvacast.sources.cells import Kind
from sylvacast.sources.tables import Column

NONE = -1  # a missing integer: FIA's keys and codes are never negative
_BLANK: Mapping[Kind, tuple[Any, Any]] = {
    "int": (np.int64, NONE),
    "float": (np.float64, np.nan),
    "text": (object, ""),
}


def declare(kind: Kind, names: str, *, required: bool = True) -> list[Column]:
    return [Column(name, kind, required) for name in names.split()]


def with_further(columns: Sequence[Column], names: Iterable[str]) -> list[Column]:
    """`columns`, and as optional text those of `names` that are not among them."""
    further = {name.upper() for name in names} - {column.name for column in columns}
    return [*columns, *(Column(name, "text", required=False) for name in sorted(further))]


@dataclass(frozen=True)
class Rows:
    """Plain arrays by column name. A cell that is empty, or whose column is absent, is -1, NaN or ""."""

    arrays: dict[str, NDArray[Any]]
    declared: list[str]
    files: list[tuple[str, set[str]]]  # how to name a row of each, and the columns that it has

    @classmethod
    def gather(cls, columns: Sequence[Column], files: Iterable[tuple[str, Iterable[pd.DataFrame]]]) -> "Rows":
        parts = {column.name: [np.empty(0, _BLANK[column.kind][0])] for column in columns}
        parts |= {"_file": [np.empty(0, np.int16)], "_line": [np.empty(0, np.int32)]}
        found = {}
        for number, (location, pieces) in enumerate(files):
            for piece in pieces:
                found[number] = (f"{location}, {piece.index.name}", set(piece.columns))
                parts["_file"].append(np.full(len(piece), number, np.int16))
                parts["_line"].append(piece.index.to_numpy(np.int32))
                for column in columns:
                    dtype, blank = _BLANK[column.kind]
                    parts[column.name].append(
                        piece[column.name].to_numpy(dtype, na_value=blank)
                        if column.name in piece
                        else np.full(len(piece), blank, dtype)
                    )
        arrays = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        return cls(arrays, [column.name for column in columns], list(found.values()))

    def __len__(self) -> int:
        return len(self["_line"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name]

    def take(self, which: NDArray[Any]) -> "Rows":
        return replace(self, arrays={name: array[which] for name, array in self.arrays.items()})

    def add(self, **arrays: NDArray[Any]) -> "Rows":
        return replace(self, arrays=self.arrays | arrays)

    def without(self, *names: str) -> "Rows":
        arrays = {name: array for name, array in self.arrays.items() if name not in names}
        return replace(self, arrays=arrays, declared=[name for name in self.declared if name in arrays])

    def has(self, *names: str) -> NDArray[np.bool_]:
        """For each row, whether its file has all these columns."""
        return np.array([present.issuperset(names) for _, present in self.files], bool)[self["_file"]]

    def texts(self, name: str) -> pd.Series:
        """A column of any kind as text, with its blanks missing."""
        cells = pd.Series(self[name])
        return cells.map(str).mask(cells.isna() | cells.isin([NONE, ""]))

    def place(self, row: int | np.integer) -> str:
        return f"{self.files[self['_file'][row]][0]} {self['_line'][row]}"

    def expect(self, name: str, valid: NDArray[np.bool_], expected: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not valid.all():
            row = valid.argmin()
            value = self[name][row]
            found = "nothing" if pd.isna(value) or value == NONE else value
            raise InputError(f"{self.place(row)}, column {name}: found {found}; expected {expected}.")

    def distinct(self, *key: str) -> "Rows":
        """One row for each key, in the keys' order. Rows that share a key must be the same."""
        order = np.lexsort([self[name] for name in reversed(key)])
        repeats = np.ones(max(len(self) - 1, 0), bool)
        for name in key:
            repeats &= np.diff(self[name][order]) == 0
        first, second = order[:-1][repeats], order[1:][repeats]
        for name in self.declared:
            a, b = self[name][first], self[name][second]
            if (differs := (a != b) & ~(pd.isna(a) & pd.isna(b))).any():
                at = differs.argmax()
                raise InputError(
                    f"{self.place(second[at])}, column {name}: found {b[at]}, but {self.place(first[at])} "
                    f"is the same record and has {a[at]}. Keep one of them."
                )
        return self.take(np.delete(order, np.flatnonzero(repeats) + 1))


def find(wanted: Sequence[ArrayLike], among: Sequence[ArrayLike]) -> NDArray[np.intp]:
    """For each key in `wanted`, the first row of `among` that has it; -1 if none does, or it is blank."""
    keys, targets = (
        pd.MultiIndex.from_arrays(parts) if len(parts) > 1 else pd.Index(parts[0])
        for parts in (wanted, among)
    )
    first = np.flatnonzero(~targets.duplicated())
    blank = np.any([np.asarray(part) < 0 for part in wanted], axis=0)
    return np.where(blank, NONE, pick(first, targets[first].get_indexer(keys)))


def pick(values: NDArray[Any], index: NDArray[Any], default: Any = NONE) -> NDArray[Any]:
    """`values[index]`, and `default` where the index is -1."""
    return np.append(values, default)[index]


def first_claims(links: NDArray[np.intp]) -> NDArray[np.intp]:
    """`links`, without any that points where an earlier one does."""
    return np.where(pd.Index(links).duplicated(), NONE, links)
