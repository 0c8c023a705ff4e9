"""What field crews write about a tree: its status, its crown and the date."""

from enum import IntEnum

import numpy as np
import pandas as pd

from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.tables import Column
from sylvacast.store.variables.stand import CrownClass


class Status(IntEnum):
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
DATE = Column("date", "text", required=False, aliases=("ExactDate",))
YES_OR_NO = _words({1: "1, true, t, yes, y", 0: "0, false, f, no, n"})
_STATUSES = _words(
    {
        Status.ALIVE: "alive, a, au, live, living, l, li",
        Status.DEAD: "dead, d, ds, dc, dt, dn, pd, snag, stem dead, standing dead, dead standing",
        Status.CUT: "cut, harvested, removed",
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


def read_status(sheet: Sheet, observed: pd.Series) -> None:
    """Turn `status` into a `Status`, or NaN. Where it is blank, a tree that was `observed` is alive."""
    rows = sheet.rows
    status = decode(
        sheet, "status", _STATUSES, "alive, dead, cut or missing. For 1 and 0, name the column `alive`"
    )
    status = status.fillna(decode(sheet, "alive", YES_OR_NO, "1, 0 or nothing"))
    blank = rows["status"].isna() & rows["alive"].isna()
    rows["status"] = status.mask(blank & (observed | blank.all()), float(Status.ALIVE))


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


def read_dates(sheet: Sheet, notes: list[str]) -> None:
    """Add the `day` of the year, and fill in `year`. A date such as 3/4/2010 gives only its year."""
    rows = sheet.rows
    year, day = split_dates(rows["date"], rows["year"])
    rows["year"] = rows["year"].fillna(year)
    rows["day"] = day.where(year == rows["year"])
    unclear = rows.loc[rows["day"].isna(), "date"].dropna()
    sheet.counts["set_aside_dates_unclear_or_in_another_year"] += len(unclear)
    if len(unclear):
        notes.append(
            f"{sheet.location}: {len(unclear):,} dates are unclear or not in their row's year, such as "
            f"{unclear.iloc[0][:40]!r} on line {unclear.index[0]}, so only the year is used. Write them as "
            "2010-04-03."
        )


def split_dates(cells: pd.Series, expected: pd.Series | float = np.nan) -> tuple[pd.Series, pd.Series]:
    """The year and the day of the year. Day and month may come first if the column proves their order.

    A spreadsheet's count of days is believed only where it falls in the `expected` year.
    """
    texts = pd.Series(cells.dropna().unique(), dtype="string")
    plain = texts.str.replace(r"[T ]\d+:.*", "", regex=True).str.replace(r"[-/., ]+", "-", regex=True)

    def parsed(form: str) -> pd.Series:
        return pd.to_datetime(plain, format=form, errors="coerce")

    day_first, month_first = parsed("%d-%m-%Y"), parsed("%m-%d-%Y")
    proven = [
        one.where(
            one.eq(other) | ((one.notna() & other.isna()).any() and one.notna().ge(other.notna()).all())
        )
        for one, other in ((day_first, month_first), (month_first, day_first))
    ]
    dates = parsed("%Y-%m-%d")
    named = map(parsed, ("%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y"))
    dotted = day_first.where(
        texts.str.match(r"\d+\.\s?\d+\.") & ~(month_first.notna() & day_first.isna()).any()
    )
    for other in *proven, dotted, *named, parsed("%Y%m%d").where(plain.str.len() == len("YYYYMMDD")):
        dates = dates.fillna(other)
    years = dates.dt.year.fillna(plain.str.extract(r"\b((?:18|19|20|21)\d\d)\b")[0].astype(float))
    year, day = (cells.map(part.set_axis(texts)).astype(float) for part in (years, dates.dt.day_of_year))
    serials = texts.str.extract(r"^(\d{5})(?:\.0*)?$")[0].astype(float).set_axis(texts)
    counted = pd.Timestamp("1899-12-30") + pd.to_timedelta(cells.map(serials).astype(float), unit="D")
    counted = counted.where(counted.dt.year == expected)
    return year.fillna(counted.dt.year), day.fillna(counted.dt.day_of_year)
