"""The keys of `inputs.inventory`."""

from typing import Literal

from pydantic import Field, field_validator

from sylvacast.inventory import NestedPlot
from sylvacast.options import Name, TableInput


class InventoryInput(TableInput):
    """A folder, zip or workbook of tidy tables, or one table of trees.

    `design` lists the nested plots. `absent` says what became of a living tree that the next visit does not
    list. `ignore` lists headings of the trees that are not to be read. Without `check_plausibility`, data
    that seem to be cut short, or in the wrong unit or year, are read with a note.
    """

    design: tuple[NestedPlot, ...] = Field(default=(), max_length=20)
    saplings_area_m2: float | None = Field(default=None, ge=0.1, le=1e7)
    absent: Literal["dead", "unknown"] | None = None
    ignore: tuple[Name, ...] = ()
    check_plausibility: bool = True

    @field_validator("design")
    @classmethod
    def _in_order_of_size(cls, design: tuple[NestedPlot, ...]) -> tuple[NestedPlot, ...]:
        if len({each.from_cm for each in design}) < len(design):
            raise ValueError("found two nested plots with the same `from_cm`; expected one for each size.")
        return tuple(sorted(design, key=lambda each: each.from_cm))
