"""What field crews write about a tree: its status, its crown and the date.

Words match in any case, and any other status needs `codes`.

- Alive: `alive`, `live`, `living`, `A`, `AU`, `L`, `Li`; or 1 in a column `alive`.
- Dead: `dead`, `snag`, `standing dead`, `dead standing`, `stem dead`, `D`, `DS`, `DC`, `DT`, `DN`, `PD`.
- Cut: `cut`, `harvested`, `removed`.
- Not known: `missing`, `missed`, `unknown`, `prior`, `M`, `P`. Such a row is set aside
  (`set_aside_tree_records_of_unknown_status`).

A remark may follow a comma, as in NEON's `Live, insect damaged`. An empty status means alive if the row
records anything of the tree.

`crown_class` (`crown`, `crown_position`, `canopy_class`) is `S`, `suppressed`, `overtopped` or `understory`;
`I` or `intermediate`; `C`, `CD` or `codominant`; or `D`, `dominant`, `emergent`, `OG` or `open grown`.
Numbers there are not used, since surveys number the classes in opposite directions
(`set_aside_crown_classes_not_known`). `canopy_status` also takes those of Clark et al. (2010): 1 suppressed,
2 intermediate and 3 codominant.
"""

from enum import IntEnum

import numpy as np
import pandas as pd

from sylvacast.sources.stand.folder import Sheet, StandFolder
from sylvacast.sources.tables import Column
from sylvacast.store.variables.stand import CrownClass


class CensusStatus(IntEnum):
    DEAD = 0
    ALIVE = 1
    STEM_GONE = 2  # but the tree lives
    CUT = 3


def _words(meanings: dict) -> dict:
    return {word: meaning for meaning, words in meanings.items() for word in words.split(", ")}


STATUS = (
    Column("status", "text", required=False, aliases=("current_year_status",)),
    Column("alive", "text", required=False),
)
CROWN = (
    Column("crown_class", "text", False, ("crown", "crown_position", "crown.position", "canopy_class")),
    Column("canopy_status", "text", required=False),
    Column("crown_area", "float", required=False, aliases=("crown_area_m2", "exposed_crown_area")),
)
YES_OR_NO = _words({1: "1, true, t, yes, y", 0: "0, false, f, no, n"})
STATUSES = _words(
    {
        CensusStatus.ALIVE: "alive, a, au, live, living, l, li",
        CensusStatus.DEAD: "dead, d, ds, dc, dt, dn, pd, snag, stem dead, standing dead, dead standing",
        CensusStatus.CUT: "cut, harvested, removed",
        np.nan: "missing, missed, m, unknown, prior, p",
    }
)
_CROWNS = _words(
    {
        CrownClass.SUPPRESSED: "suppressed, s, overtopped, understory, understorey",
        CrownClass.INTERMEDIATE: "intermediate, i",
        CrownClass.CODOMINANT: "codominant, co-dominant, c, cd",
        CrownClass.DOMINANT: "dominant, d, emergent, open grown, open-grown, og",
    }
)
_CANOPY_STATUSES = _CROWNS | {"1": 0, "2": 1, "3": 2}  # Clark et al. (2010)
_MOST_CROWN_M2 = 5000


def words_of(cells: pd.Series) -> pd.Series:
    return cells.str.normalize("NFKC").str.lower().str.replace(r"[.,]0*$", "", regex=True)


def decode(sheet: Sheet, column: str, meanings: dict, expected: str) -> pd.Series:
    words = words_of(sheet.rows[column])
    sheet.refuse(words.notna() & ~words.isin(meanings), column, expected)
    return words.map(meanings).astype(float)


def decode_status(sheet: Sheet, folder: StandFolder, meanings: dict, expected: str) -> pd.Series:
    """The column `status`, in which a cell may also hold a remark or several of the user's codes."""
    cells = sheet.rows["status"]
    # NEON writes "Live, insect damaged".
    cells = cells.str.replace(r"(?i)^(live|alive|dead),.*", r"\1", regex=True)
    if "status" in folder.options.codes and (listed := cells.str.contains(";", na=False)).any():
        words = folder.recode("status", cells[listed].str.split(";").explode())
        for word in "alive", "cut", "dead":
            cells[words.index[words == word]] = word
    sheet.rows["status"] = cells
    advice = 'Say what your own values mean, as in codes = { status = { alive = ["1"], dead = ["2"] } }'
    return decode(sheet, "status", meanings, f"{expected}. {advice}")


def read_status(sheet: Sheet, observed: pd.Series, folder: StandFolder) -> None:
    """Turn `status` into a `Status`, or NaN. Where it is blank, a tree that was `observed` is alive."""
    rows = sheet.rows
    status = decode_status(sheet, folder, STATUSES, "alive, dead, cut or missing")
    status = status.fillna(decode(sheet, "alive", YES_OR_NO, "1, 0 or nothing"))
    blank = rows["status"].isna() & rows["alive"].isna()
    rows["status"] = status.mask(blank & (observed | blank.all()), float(CensusStatus.ALIVE))


def read_crowns(sheet: Sheet, notes: list[str]) -> None:
    """Turn `crown_class` into a `CrownClass`, or NaN."""
    rows, classes = sheet.rows, []
    sheet.within("crown_area", 0, _MOST_CROWN_M2, "square metres")
    for column, meanings in ("crown_class", _CROWNS), ("canopy_status", _CANOPY_STATUSES):
        classes.append(words_of(rows[column]).map(meanings).astype(float))
        strange = rows.loc[classes[-1].isna(), column].dropna()
        sheet.counts["set_aside_crown_classes_not_known"] += len(strange)
        if len(strange):
            notes.append(
                f"{sheet.location}: {len(strange):,} crown classes are not known and not used, such as "
                f"{strange.iloc[0][:40]!r} on line {strange.index[0]}. Known are S, I, C and D, and in a "
                "column canopy_status 1, 2 and 3."
            )
    rows["crown_class"] = classes[0].fillna(classes[1])
