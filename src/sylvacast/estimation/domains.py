"""Domains: the parts of the land that share the values of some columns."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from sylvacast.errors import InputError, suggest
from sylvacast.estimation.land import Land
from sylvacast.inventory import Inventory, attributes
from sylvacast.numerics.jit import Bools, Ints
from sylvacast.options import Name, Options

ALL = "all"
UNKNOWN = "unknown"


def _as_texts(values: Any) -> Any:
    values = values if isinstance(values, list | tuple) else [values]
    return [f"{each:.15g}" if isinstance(each, int | float) else each for each in values]


Columns = Annotated[tuple[Name, ...], BeforeValidator(_as_texts), Field(min_length=1, max_length=10)]
Where = dict[Name, Annotated[tuple[str, ...], BeforeValidator(_as_texts), Field(min_length=1)]]


@dataclass(frozen=True)
class Partition:
    """The domains of some land. Each grouping puts every part in one domain, and the first is `all`."""

    land: Land
    names: tuple[str, ...]
    index: Ints  # (part, grouping): a position in `names`
    counted: Bools  # of each part: whether it meets `where`


class Domains(Options):
    """The table `[domains]`. Each entry of `by` is a column, or a list of columns to cross."""

    by: tuple[Columns, ...] = Field(default=(), max_length=50)
    where: Where = Field(default={}, max_length=50)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*(name for names in self.by for name in names), *self.where]))

    def of(self, inventory: Inventory, land: Land) -> Partition:
        counted = selected(inventory, land, self.where)
        names, index = [ALL], [np.zeros(counted.size, np.int64)]
        for columns in dict.fromkeys(self.by):
            texts = [_prefixed(*_labels(inventory, land, name)) for name in columns]
            labels = pd.Series(texts[0], dtype=object)
            for further in texts[1:]:
                labels = labels + "&" + further
            found = sorted(set(labels[counted]) - set(names), key=_natural_order)
            if found:
                index.append(pd.Index(found).get_indexer(labels) + len(names))
                names += found
        return Partition(land, tuple(names), np.column_stack(index), counted)


def selected(inventory: Inventory, land: Land, where: Where) -> Bools:
    """The parts that have, in every column of `where`, one of its values."""
    kept = np.ones(len(land.parts), bool)
    for name, values in where.items():
        _, labels = _labels(inventory, land, name)
        known = sorted(set(labels), key=_natural_order)
        matched = {value: [each for each in known if _is_called(each, value)] for value in values}
        if missing := [value for value, found in matched.items() if not found]:
            hint = suggest(missing[0], known) if not missing[0].isdecimal() else ""
            raise InputError(
                f"where: no forest has {name} = {missing[0]!r:.80}.{hint} "
                f"Its values are: {', '.join(known[:40])}."
            )
        kept &= np.isin(labels, [each for found in matched.values() for each in found])
    if where and not kept.any():
        raise InputError(f"where: no forest has all of these values of {', '.join(where)}.")
    return kept


def _is_called(label: str, value: str) -> bool:
    return label.casefold() == value.strip().casefold()


def _labels(inventory: Inventory, land: Land, name: str) -> tuple[str, np.ndarray]:
    """A column's own spelling of its name, and its value on each part."""
    spelt, dimension, text = attributes.labels(inventory, name)
    values = text[land.of_parts("plot_index") if dimension == "plot" else land.parts["condition_index"]]
    return spelt, np.where(values == "", UNKNOWN, values)


def _prefixed(spelt: str, values: np.ndarray) -> np.ndarray:
    return f"{spelt}=" + values.astype(object)


def _natural_order(text: str) -> list[tuple[int, str]]:
    """So that 9 comes before 10."""
    return [(len(step) * step.isdecimal(), step) for step in re.split(r"(\d+)", text)]
