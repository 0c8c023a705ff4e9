"""When each visit was made, and years in which none can have been.

A date such as 3/4/2010 gives only the year, unless others in its column show which is the day; 3.4.2010 is in
April. A spreadsheet's serial numbers are read. 7/15/69 is in the last hundred years, unless `year` says
otherwise, and 01-02-03 needs `year`. A date that is unclear, or not in its row's year, gives no day
(`set_aside_dates_unclear_or_in_another_year`).

A stray year is one of up to 3 rows, or 1% of a table, that are in the future, or further from all the others
than 15 years and twice the longest usual interval. These rows are set aside and named
(`set_aside_*_in_stray_years`). A gap of over 80 years between visits is refused, as is one of over 15 that
ends in the future.
"""

import itertools
from datetime import date

import numpy as np
import pandas as pd

from sylvacast.sources.stand.folder import Sheet, StandFolder, number_of, some
from sylvacast.sources.tables import Column

DATE = Column("date", "text", required=False, aliases=("ExactDate",))
# A smaller number could also count days from 1960 or 1970, as ForestGEO and R do.
LEAST_SERIAL = 30_000
_SHORT_DATE = r"^(\d\d?)-(\d\d?|[A-Za-z]{3,9})-(\d\d)$"
_LEAST_GAP, _IMPOSSIBLE_GAP = 15, 80  # years
_MOST_STRAY_ROWS, _MOST_STRAY_SHARE = 3, 0.01


def read_dates(sheet: Sheet, notes: list[str]) -> None:
    """Add the `day` of the year, and fill in `year`. A date such as 3/4/2010 gives only its year."""
    rows = sheet.rows
    year, day = split_dates(rows["date"], rows["year"])
    rows["year"] = rows["year"].fillna(year)
    expected = "a date whose year is clear, such as 2010-04-03, or a column `year` beside it"
    sheet.refuse(rows["year"].isna() & rows["date"].notna(), "date", expected)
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

    The `expected` year settles the century of a date such as 7/15/69, and vouches for a spreadsheet's count
    of days that could be another program's.
    """
    expected = pd.Series(expected, cells.index, float)
    cells = _with_centuries(cells, expected)
    texts = pd.Series(cells.dropna().unique(), dtype="string")
    plain = _plain(texts)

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
    named = map(parsed, ("%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%Y-%b-%d", "%d%b%Y"))
    dotted = day_first.where(
        texts.str.match(r"\d+\.\s?\d+\.") & ~(month_first.notna() & day_first.isna()).any()
    )
    for other in *proven, dotted, *named, parsed("%Y%m%d").where(plain.str.len() == len("YYYYMMDD")):
        dates = dates.fillna(other)
    written = plain.mask(texts.str.fullmatch(r"\d{5}\.\d+")).str.extract(r"\b((?:18|19|20|21)\d\d)\b")[0]
    years = dates.dt.year.fillna(written.astype(float))
    year, day = (cells.map(part.set_axis(texts)).astype(float) for part in (years, dates.dt.day_of_year))
    serials = texts.str.extract(r"^(\d{5})(?:[.,]\d*)?$")[0].astype(float).set_axis(texts)
    counted = pd.Timestamp("1899-12-30") + pd.to_timedelta(cells.map(serials).astype(float), unit="D")
    evident = expected.isna() & bool((serials >= LEAST_SERIAL).any()) & (counted.dt.year <= date.today().year)
    counted = counted.where((counted.dt.year == expected) | evident)
    return year.fillna(counted.dt.year), day.fillna(counted.dt.day_of_year)


def _plain(texts: pd.Series) -> pd.Series:
    return texts.str.replace(r"[T ]\d+:.*", "", regex=True).str.replace(r"[-/., ]+", "-", regex=True)


def _with_centuries(cells: pd.Series, expected: pd.Series) -> pd.Series:
    """Dates with years of two digits written out, where the year is known to come last."""
    texts = pd.Series(cells.dropna().unique(), dtype="string")
    parts = _plain(texts).str.extract(_SHORT_DATE).set_axis(texts).dropna()
    if parts.empty:
        return cells
    first, middle, last = (pd.to_numeric(parts[at], errors="coerce").astype(float) for at in range(3))
    cannot_be_first = (parts[0].str.len() == 1) | (middle > 12) | middle.isna() | ~last.between(1, 31)
    digits, now = cells.map(last).astype(float), date.today().year
    latest = now - (now - digits) % 100
    known = expected.isna() & bool(cannot_be_first.any() and (first <= 31).all())
    year = expected.where(expected % 100 == digits).fillna(latest.where(known)).dropna()
    start = cells[year.index].str.replace(r"\d\d([T ]\d+:.*)?$", "", regex=True)
    return (start + year.astype(int).astype("string")).reindex(cells.index).fillna(cells)


def stray_years(years: pd.Series) -> pd.Series:
    """Whether each year is one of a few that lie far from all the others, or in the future."""
    tally = years.value_counts().sort_index()
    few = min(max(_MOST_STRAY_ROWS, _MOST_STRAY_SHARE * tally.sum()), tally.max() / 2)
    usual = np.diff(tally.index[tally > few].to_numpy(float))
    apart = tally.index.to_series().diff() > max(_LEAST_GAP, 2 * usual.max(initial=0))
    apart |= (tally.index > date.today().year).cumsum() == 1
    stray = tally.groupby(apart.cumsum()).transform("sum") <= few
    return years.isin(tally.index[stray])


def report_stray_years(sheet: Sheet, stray: pd.Series, outcome: str, notes: list[str]) -> None:
    if stray.any():
        years = sheet.rows["year"]
        found = [f"{year:g} on line {line}" for line, year in years[stray].items()]
        notes.append(
            f"{sheet.location}: found {number_of(len(found), 'row')} dated far from the others, which span "
            f"{years[~stray].min():g} to {years[~stray].max():g}: {some(found)}. Such rows {outcome}."
        )


def set_aside_stray_years(sheet: Sheet, item: str, folder: StandFolder) -> None:
    """Set aside the few rows whose year is mistyped, and refuse a table in which many are."""
    if not folder.options.check_plausibility or sheet.rows["year"].isna().all():
        return
    stray = stray_years(sheet.rows["year"].astype(float))
    report_stray_years(sheet, stray, "are not used", folder.notes)
    sheet.set_aside(stray, f"{item}_in_stray_years")
    check_gaps(sheet, folder)


def check_gaps(sheet: Sheet, folder: StandFolder) -> None:
    """Refuse visits that are a lifetime apart, or that leap into the future."""
    years = sheet.rows["year"].to_numpy(float)
    distinct = np.unique(years)
    for earlier, later in itertools.pairwise(distinct):
        if later - earlier > (_LEAST_GAP if later > date.today().year else _IMPOSSIBLE_GAP):
            before, after = (sheet.place(int((years == year).argmax())) for year in (earlier, later))
            folder.implausible(
                f"{after}: found the year {later:g}, and no visit between it and {earlier:g} ({before}). "
                "Is one of these years mistyped?"
            )
