"""Finds columns of a census that seem to hold what we need, under a heading that we do not know.

A census without `plot` or `status` is refused if an unused column seems to hold it, by a heading such as
`stand_id` or by values such as `dead`. Name that column in `columns`, or else in `ignore`. One that seems to
hold `x`, `y`, `height_m` or `reproductive` gets a note.
"""

import re
from collections.abc import Sequence

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.headers import fold
from sylvacast.sources.stand.folder import Sheet, StandFolder
from sylvacast.sources.tables import Column

# Headings without their separators, for each column of ours.
_HEADINGS = {
    "plot": r"(plot|stand|site|parcelle|parcela|placette)(id|name|code|no|nr|num|number)?",
    "status": r"(tree|plant|stem|vital|life|live|df)?(status|state|fate|condition|cond)(cd|code)?"
    r"|(is|tree)?(alive|dead|died|live|living|mort|mortality|surv|survival|survived)(status|code)?"
    r"|(year|yr)(of)?(died|dead|death)|(death|dead|mort|mortality)(year|yr|date)",
    "x": r"x(coord|coordinate|pos|position|utm)|(coord|pos|utm|local|tree|p)x|(utm)?easting",
    "y": r"y(coord|coordinate|pos|position|utm)|(coord|pos|utm|local|tree|p)y|(utm)?northing",
    "height_m": r"pom|(measurement|dbh)height|heightofmeasurement",
    "reproductive": r"repro(ductive)?(status|state)?|mature|flowering|fruiting",
}
# To leave these out gives a wrong result. To leave out the others only loses information.
_NEEDED = ("plot", "status")
_DEAD = {"dead", "standing dead", "dead standing", "snag"}


def check_unused(sheet: Sheet, covariates: Sequence[Column], folder: StandFolder) -> None:
    """Refuse a census whose plots or deaths would be overlooked, and note other columns that would."""
    rows = sheet.rows
    present = {name for name in _HEADINGS if rows[name].notna().any()} - {"plot"}
    present |= {"plot"} if folder.named_plots else set()
    present |= {"status"} if rows["alive"].notna().any() else set()
    guesses: dict[str, str] = {}
    for column in covariates:
        if (ours := guess(column.aliases[0], rows[column.name], present)) is not None:
            guesses.setdefault(ours, column.aliases[0])
    if not guesses:
        return
    entries = ", ".join(f'{ours} = "{theirs}"' for ours, theirs in guesses.items())
    finding = (
        f"{sheet.location} has no column {' or '.join(guesses)}, and its unused headings are "
        f"{', '.join(column.aliases[0] for column in covariates)}. To use them, write "
        f"columns = {{ {entries} }}."
    )
    if needed := [guesses[name] for name in _NEEDED if name in guesses]:
        raise InputError(f"{finding} If they mean something else, write ignore = {needed}.")
    folder.notes.append(finding)


def guess(heading: str, cells: pd.Series, present: set[str]) -> str | None:
    """The absent column of ours that a column seems to be. One value throughout says nothing."""
    if cells.nunique(dropna=False) < 2:
        return None
    words = set(cells.dropna().str.casefold().unique())
    if "status" not in present and (words & _DEAD or words in ({"a", "d"}, {"l", "d"})):
        return "status"
    plain = re.sub(r"[\W_]", "", fold(heading))
    return next(
        (ours for ours, form in _HEADINGS.items() if ours not in present and re.fullmatch(form, plain)), None
    )
