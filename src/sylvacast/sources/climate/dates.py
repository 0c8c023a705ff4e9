"""The dates of an Explorer export, as PRISM writes them and as spreadsheets rewrite them.

A month may be spelled `2005-11`, `200511`, `11/2005` or `Nov 2005`, or as its first day. `1/11/2005` is read
only if the other dates show which number is the day. A year of two digits, as in `Nov-05`, is refused.
"""

import re
import unicodedata

import pandas as pd

from sylvacast.errors import InputError

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = re.compile(r"[ t]\d\d?:\d\d.*")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?)?|(\d{4})(\d\d)(\d\d)?")
_YEAR_LAST = re.compile(r"(?:(\d\d?)[-/.])?(\d\d?)[-/.](\d{4})")
_NAMED = re.compile(r"(?:(\d\d?)\W*)?([a-z]{3,9})\W*(?:(\d\d?)\W+)?(\d{4})")
_Date = tuple[str | None, str | None, str | None]  # year, month, day


def read_dates(texts: pd.Series, location: str) -> pd.DataFrame:
    """The `year`, `month` and `day` of each text, NaN where it states none."""
    plain = {text: _TIME.sub("", unicodedata.normalize("NFKC", text).casefold()) for text in texts.unique()}
    day_first = _is_day_first(list(plain.values()))
    dates = {}
    for text in plain:
        year, month, day = dates[text] = _parts(plain[text], day_first)
        if not (year and 1 <= int(month or 1) <= 12 and 1 <= int(day or 1) <= 31):
            raise InputError(
                f"{location}, line {(texts == text).idxmax()}, column Date: found {text[:40]!r}; expected a "
                "month as 2005-11, or a year. A spreadsheet may have dropped the century, or left the order "
                "of day and month in doubt: use the original."
            )
    rows = [[float(part or "nan") for part in dates[text]] for text in texts]
    return pd.DataFrame(rows, texts.index, ["year", "month", "day"], float)


def _is_day_first(texts: list[str]) -> bool | None:
    """What the dates themselves show. Over several years, a number that is always 1 must be the day."""
    found = [match for match in map(_YEAR_LAST.fullmatch, texts) if match and match[1]]
    first, second, years = ({int(match[part]) for match in found} for part in (1, 2, 3))
    if max(first | second, default=0) > 12:
        return max(first) > 12
    return first == {1} if len(years) > 1 and {1} in (first, second) else None


def _parts(text: str, day_first: bool | None) -> _Date:
    if found := _YEAR_FIRST.fullmatch(text):
        return found[1] or found[4], found[2] or found[5], found[3] or found[6]
    if (found := _YEAR_LAST.fullmatch(text)) and (not found[1] or day_first is not None):
        return (found[3], found[2], found[1]) if day_first or not found[1] else (found[3], found[1], found[2])
    if found := _NAMED.fullmatch(text):
        for number, name in enumerate(MONTHS, 1):
            if name.startswith(found[2]):
                return found[4], str(number), found[1] or found[3]
    return None, None, None
