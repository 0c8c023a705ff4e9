"""A time axis in any calendar, as days, months or years.

The axis may have any name, or be whole numbers named `year`. A step belongs to the month or year in which the
middle of its bounds falls, or else its stamp. Steps of a year give only variables of all twelve months, and
steps of hours give no daily extremes.

A month's precipitation is the sum over its own calendar's days, so a 360-day year has 360 days of it. A month
that lacks a day is an error, except in a leap year without 29 February or, as in Daymet, 31 December.
"""

import re
from collections.abc import Sequence

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.climate.form import WHOLE_YEAR

DAY, MONTH, YEAR = "day", "month", "year"
_EPOCH = "days since 1900-01-01"
_ROUNDING_DAYS = 1e-3  # so that 23:59:59.9 on the last of a month is the first of the next
_SAME_CALENDAR = {"proleptic_gregorian": "standard"}


def time_of(data: xr.Dataset, array: xr.DataArray) -> xr.DataArray:
    """The coordinate of time, whatever its name. It may be a scalar, or whole numbers named `year`."""
    found = [
        each
        for name, each in data.variables.items()
        if (" since " in str(each.attrs.get("units")) or (name == YEAR and each.dtype.kind in "iu"))
        and each.ndim <= 1
        and set(each.dims) <= set(array.dims)
        and "reference" not in str(name)
    ]
    if not found:
        raise InputError('found no axis of time; expected one with units such as "days since 1950-01-01".')
    time = max(found, key=lambda each: (each.ndim, "units" in each.attrs))
    return xr.DataArray(time)


def stamps(data: xr.Dataset, array: xr.DataArray) -> pd.DataFrame:
    """For each step, its middle: `at` in days, `year`, `month` and `day`; and its `width` in days, or NaN.

    Bounds go first, since some models stamp a month's mean with the start of the next.
    """
    time = time_of(data, array)
    numbers, units = np.atleast_1d(time.to_numpy()).astype(float), str(time.attrs.get("units"))
    calendar = str(time.attrs.get("calendar", "standard")).lower()
    if not numbers.size or not np.isfinite(numbers).all():
        raise InputError("the axis of time is empty, or has blanks.")
    if " since " not in units:
        middle = np.array([cftime.datetime(int(year), 7, 1, calendar=calendar) for year in numbers])
        at, width = cftime.date2num(middle, _EPOCH, calendar), np.full(numbers.size, 365.0)
    else:
        bounds = data.get(time.attrs.get("bounds"))
        has_bounds = bounds is not None and bounds.size == 2 * numbers.size and bounds.notnull().all()
        ends = bounds.to_numpy().reshape(-1, 2) if bounds is not None and has_bounds else numbers[:, None]
        try:
            days = cftime.date2num(cftime.num2date(ends, units, calendar), _EPOCH, calendar).astype(float)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"cannot read times in {units!r:.60}, calendar {calendar!r:.40}: {error}."
            ) from None
        at, width = days.mean(axis=1), np.ptp(days, axis=1)
    dates = cftime.num2date(at + _ROUNDING_DAYS, _EPOCH, calendar)
    table = pd.DataFrame(
        [(each.year, each.month, each.day, each.daysinmonth) for each in dates],
        columns=["year", "month", "day", "month_days"],
    )
    if not (width > 0).all():
        width = np.full(at.size, _usual_gap(at) if at.size > 1 else _named_width(array))
    return table.assign(at=at, width=width, calendar=_SAME_CALENDAR.get(dates[0].calendar, dates[0].calendar))


def _usual_gap(at: np.ndarray) -> float:
    gaps = np.diff(np.unique(at))
    return float(np.quantile(gaps, 0.5, method="lower")) if gaps.size else np.nan


def _named_width(array: xr.DataArray) -> float:
    """Of a lone step without bounds, as in Daymet's "annual total precipitation"."""
    found = re.match(r"annual|monthly", str(array.attrs.get("long_name")).lower())
    return {"annual": 365.0, "monthly": 30.0}[found[0]] if found else np.nan


def with_periods(tables: Sequence[pd.DataFrame], files: Sequence[str]) -> tuple[str, pd.DataFrame]:
    """The kind of step of one variable, and the `stamps` of all its files, by (file, position).

    Each gains its length in `days`, and its `share` of its month. A year's `month` is `WHOLE_YEAR`.
    """
    steps = pd.concat(tables, keys=files, names=["file", "position"])
    usual = steps["width"].median() if steps["width"].notna().any() else _usual_gap(steps["at"].to_numpy())
    width = steps["width"].fillna(usual).fillna(1.0)
    kind = pd.Series(
        np.select([width < 1.01, width.between(27, 32), width.between(359, 367)], [DAY, MONTH, YEAR], ""),
        steps.index,
    )
    if (kind == "").any():
        odd = (kind == "").argmax()
        raise InputError(
            f"{steps.index[odd][0]}: found steps of {width.iloc[odd]:g} days; "
            "expected hours, days, months or years."
        )
    for what, values in ("calendars", steps["calendar"]), ("steps", kind):
        if len(distinct := values.drop_duplicates()) > 1:
            found = " and ".join(f"{value} in {file}" for (file, _), value in distinct.items())
            raise InputError(
                f"found the {what} {found}; expected one series. Keep each in a folder of its own."
            )
    step = kind.iloc[0]
    if step == DAY:
        steps["days"] = 1 / np.round(1 / width)
        steps["share"] = steps["days"] / steps["month_days"]
        slot = np.floor((steps["at"] + _ROUNDING_DAYS) / steps["days"])
    else:
        steps["days"] = steps["month_days"] if step == MONTH else width
        steps["month"], steps["share"] = steps["month"] if step == MONTH else WHOLE_YEAR, 1.0
        slot = steps["year"] * 13 + steps["month"]
    if slot.duplicated().any():
        same = steps[slot == slot[slot.duplicated()].iloc[0]]
        (first, _), (second, _), *_ = same.index
        raise InputError(
            f"{' and '.join(dict.fromkeys([first, second]))}: found two values for one {step} of "
            f"{same['year'].iloc[0]}; expected one series. "
            "Give each model and scenario a folder or pattern of its own."
        )
    return step, _without_leap_days(steps) if step == DAY else steps


def _without_leap_days(steps: pd.DataFrame) -> pd.DataFrame:
    """Some data have 365 days in a leap year, and lack 29 February or, as Daymet's, 31 December."""
    if steps["calendar"].iloc[0] != "standard":
        return steps
    months = steps.groupby(["year", "month"])
    days, last = months["days"].transform("sum").round(6), months["day"].transform("max")
    is_short = (steps["year"] % 4 == 0) & (days == last) & (last == steps["month_days"] - 1)
    is_short &= (steps["month"] == 12) | (steps["month_days"] == 29)
    return steps.assign(share=steps["share"].mask(is_short, steps["days"] / days))
