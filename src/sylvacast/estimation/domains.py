"""Domains: the parts of the land that share the values of some columns.

A column of FIA's `PLOT` has its value at the visit that is estimated, but a plot keeps its latest unit and
county. A blank is `unknown`, and `40.0` is `40`. Among several states, a county is written with its state, as
in `COUNTYCD=44-7`. `where` refuses a value that no forest has, unless that is a valid code in a list with one
that is found.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from sylvacast.errors import InputError, suggest
from sylvacast.estimation.land import Land
from sylvacast.estimation.names import names_of
from sylvacast.inventory import Inventory, attributes
from sylvacast.numerics.jit import Bools, Ints
from sylvacast.options import Name, Options

ALL = "all"
UNKNOWN = "unknown"


def _as_texts(values: Any) -> Any:
    values = values if isinstance(values, list | tuple) else [values]
    values = [str(each) if isinstance(each, bool) else each for each in values]
    return [f"{each:.15g}" if isinstance(each, int | float) else each for each in values]


Columns = Annotated[tuple[Name, ...], BeforeValidator(_as_texts), Field(min_length=1, max_length=10)]
Where = dict[Name, Annotated[tuple[str, ...], BeforeValidator(_as_texts), Field(min_length=1)]]


@dataclass(frozen=True)
class Partition:
    """The domains of some land. Each grouping puts every part in one domain, and the first is `all`."""

    land: Land
    names: tuple[str, ...]  # such as "OWNGRPCD=40"
    meanings: tuple[str, ...]  # of each name, such as "Private"
    index: Ints  # (part, grouping): a position in `names`
    counted: Bools  # of each part: whether it meets `where`


class Domains(Options):
    """The table `[domains]`. Each entry of `by` is a column, or a list of columns to cross."""

    by: tuple[Columns, ...] = Field(default=(), max_length=50)
    where: Where = Field(default={}, max_length=50)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*(name for names in self.by for name in names), *self.where]))

    def check(self, inventory: Inventory) -> None:
        """Refuse an unknown column, or a value that none of the current forest has."""
        if self.columns and not (land := Land.current(inventory)).parts.empty:
            self.of(inventory, land)

    def of(self, inventory: Inventory, land: Land, *, strict: bool = True) -> Partition:
        counted = selected(inventory, land, self.where, strict=strict)
        shown, index = {ALL: ALL}, [np.zeros(counted.size, np.int64)]
        for columns in dict.fromkeys(self.by):
            spelt, values = zip(*(_labels(inventory, land, name) for name in columns), strict=True)
            crossed, combinations = pd.MultiIndex.from_arrays(values).factorize()
            meanings = [names_of(inventory, each) for each in spelt]
            called = [_called(spelt, each, meanings) for each in combinations]
            labels, present = [label for label, _ in called], dict(called[at] for at in set(crossed[counted]))
            if found := sorted(present.keys() - shown, key=_natural_order):
                index.append(pd.Index(found).get_indexer(labels)[crossed] + len(shown))
                shown |= {label: present[label] for label in found}
        return Partition(land, tuple(shown), tuple(shown.values()), np.column_stack(index), counted)


def selected(inventory: Inventory, land: Land, where: Where, *, strict: bool = True) -> Bools:
    """The parts that have, in every column of `where`, one of its values, given by code or by name.

    If `strict`, values that no part has are refused, unless they are valid codes beside one that is found.
    """
    kept = np.ones(len(land.parts), bool)
    for name, values in where.items():
        spelt, labels = _labels(inventory, land, name)
        known = sorted(set(labels), key=_natural_order)
        names = names_of(inventory, spelt)
        matched = {value: _matching(value, known, names) for value in values}
        missing = [value for value, found in matched.items() if not found]
        if len(missing) < len(matched):  # a class such as timberland lists codes that a state may lack
            missing = [each for each in missing if not _is_code(each, names)]
        if strict and missing:
            hint = suggest(missing[0], [*known, *names.values()]) if not missing[0].isdecimal() else ""
            listed = [f"{each} ({names[each]})" if each in names else each for each in known[:40]]
            raise InputError(
                f"where: no forest has {name} = {missing[0]!r:.80}.{hint} "
                f"Its values are: {', '.join(listed)}."
            )
        kept &= np.isin(labels, [each for found in matched.values() for each in found])
    if strict and where and not kept.any():
        raise InputError(f"where: no forest has all of these values of {', '.join(where)}.")
    return kept


def _matching(value: str, labels: Sequence[str], names: Mapping[str, str]) -> list[str]:
    wanted = attributes.plain(value.strip()).casefold()
    return [each for each in labels if wanted in (each.casefold(), names.get(each, each).casefold())]


def _is_code(value: str, names: Mapping[str, str]) -> bool:
    return bool(_matching(value, list(names), names)) if names else value.isdecimal()


def _labels(inventory: Inventory, land: Land, name: str) -> tuple[str, np.ndarray]:
    """A column's own spelling of its name, and its value on each part."""
    spelt, dimension, text = attributes.labels(inventory, name)
    values = text[land.of_parts("plot_index") if dimension == "plot" else land.parts["condition_index"]]
    return spelt, np.where(values == "", UNKNOWN, values)


def _called(
    columns: Sequence[str], values: Sequence[str], meanings: Sequence[Mapping[str, str]]
) -> tuple[str, str]:
    """A domain's label, such as "OWNGRPCD=40&STDAGE=70", and its name: "Private & STDAGE=70"."""
    labels = [f"{column}={value}" for column, value in zip(columns, values, strict=True)]
    names = [known.get(value, label) for known, value, label in zip(meanings, values, labels, strict=True)]
    return "&".join(labels), "&".join(labels) if names == labels else " & ".join(names)


def _natural_order(text: str) -> list[tuple[int, str]]:
    """So that 9 comes before 10."""
    return [(len(step) * step.isdecimal(), step) for step in re.split(r"(\d+)", text)]
