"""The keys of `inputs.stand`."""

from typing import Literal

from sylvacast.options import Name, TableInput


class StandInput(TableInput):
    """A folder or zip of a stand's tables.

    `absent` says what became of a live tree that a later census does not list. `ignore` lists headings of
    the census that are not to be read. Without `check_plausibility`, data that seem to be in the wrong unit,
    year or plot are read with a note.
    """

    absent: Literal["dead", "unknown"] | None = None
    ignore: tuple[Name, ...] = ()
    check_plausibility: bool = True
