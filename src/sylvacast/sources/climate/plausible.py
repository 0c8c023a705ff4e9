"""Finds values of a climate table that are possible somewhere, but are in other units than their column.

A value is judged against the other years of its plot, and a plot's median against what its state allows. The
limits lie beyond the weather on record, so that droughts and deserts pass.

- A plot is in inches or centimetres if its median annual precipitation is below 180 mm from the Dakotas and
  Oklahoma eastwards, 45 mm in Nevada and between 119° and 113° W in California and Arizona, or 100 mm
  elsewhere. In the plains and the west, the limit is halved for a plot with under 5 years.
- One year is in inches or centimetres if it differs from the median 6-fold. In those three states, and for a
  median below 400 mm, the limit is 15-fold. Below 250 mm there is none.
- Three years running are so if they differ from the median 6-fold, or 15-fold for a median below 100 mm. East
  of the plains this also holds for a season of three months or more.
- A year is in Fahrenheit if it differs from the median by 13 °C, or by 20 °C for a variable of one or two
  months. In a long series the limit grows by 0.1 °C for each year beyond 20 from its middle.
- A plot is in Fahrenheit if its median `tmean_jfm_c` is above 12 in 19 cold states, or above 22 in the rest
  of the 48 but Arizona, California, Florida and Texas. From the plains eastwards, it also is if any
  temperature's median differs from the state's by 15 °C.

Centimetres can still pass for a dry climate in a single year of a dry place, or at a wet plot in the west.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.climate.options import RANGES, ClimateInput, ClimateVariable
from sylvacast.sources.fia.states import STATE_CODES


def _states(postal_codes: str) -> list[int]:
    return [STATE_CODES[state] for state in postal_codes.split()]


_HUMID = _states(
    "AL AR CT DE FL GA IA IL IN KY LA MA MD ME MI MN MO MS NC NH NJ NY OH PA RI SC TN VA VT WI WV"
)
_PLAINS = _states("KS ND NE OK SD")
_DESERT = _states("AZ CA NV")
_COLD = _states("AK CO CT IA ID MA ME MI MN MT ND NE NH NY RI SD VT WI WY")
_TEMPERATE = [*_HUMID, *_PLAINS, *_states("NM NV OR UT WA")]

_DESERT_WEST, _DESERT_EAST = -119.0, -113.0
_DRIEST_EAST_MM, _DRIEST_DESERT_MM, _DRIEST_ELSEWHERE_MM = 180.0, 45.0, 100.0
_WARMEST_COLD_WINTER_C, _WARMEST_TEMPERATE_WINTER_C = 12.0, 22.0
_MOST_SPREAD_IN_STATE_C = 15.0
_MOST_ANOMALY_C = 13.0
_MOST_MONTHLY_ANOMALY_C = 20.0
_MOST_WARMING_C_PER_YEAR = 0.1
_YEARS_OF_A_NORMAL = 5
_PLOTS_JUDGED = 1000
_RAIN_UNITS = "If the whole column is in inches or centimetres, add (in) or (cm) to its heading."
_TEMPERATURE_UNITS = "If the whole column is in Fahrenheit, add (F) to its heading."

# Which rows are wrong, the number that each is judged by, and a reason with a place for that number.
Doubt = tuple[pd.Series, pd.Series, str]


def doubts(rows: pd.DataFrame, name: str, variable: ClimateVariable, units_stated: bool) -> Iterator[Doubt]:
    """`rows` has `plot`, `state` (0 if unknown), `lon`, `year`, and a `value` of the variable `name`."""
    rows = rows.sort_values(["plot", "year"])
    units = variable.declaration(name).units
    if units == "mm" and variable.is_sum and len(variable.months) == 12:
        yield from _annual_precipitation(rows, units_stated)
    elif units == "mm" and len(variable.months) >= 3:
        rows = rows[rows["state"].isin(_HUMID)]  # elsewhere a season may be rainless for years on end
        yield _unlike_other_years(rows, single=np.inf, lasting=6)
    elif units == "degC" and not variable.is_sum:
        yield from _temperature(rows, len(variable.months))
        if name == "tmean_jfm_c":
            yield from _winter(rows)


def check_years(
    options: ClimateInput, plots: xr.Dataset, years: range, name: str, values: np.ndarray, units_stated: bool
) -> None:
    """Refuse a variable, by plot and year, that was made from a series or a grid in other units.

    Units are then wrong for all plots alike, so some plots are enough. A temperature that states its units is
    not judged by its place, since a model may be far too warm.
    """
    variable = options.variables[name]
    units, chosen = variable.declaration(name).units, slice(None, None, max(len(values) // _PLOTS_JUDGED, 1))
    plot, column = np.nonzero(np.isfinite(values[chosen]))
    rows = pd.DataFrame({"plot": plot, "year": years.start + column, "value": values[chosen][plot, column]})
    for key, unknown in ("state", 0), ("lon", np.nan):
        rows[key] = plots[key].to_numpy()[chosen][plot] if key in plots else unknown
    found: list[Doubt] = []
    if units in RANGES and (units == "mm" or not variable.is_sum):
        low, high = RANGES[units]
        found.append(
            (
                ~rows["value"].between(low, high),
                rows["value"],
                f"but expected {units} from {low:g} to {high:g}.",
            )
        )
    if len(rows) and not (units_stated and units == "degC"):
        found += doubts(rows, name, variable, units_stated)
    for is_wrong, judged_by, reason in found:
        if is_wrong.any():
            first = is_wrong.idxmax()
            why = reason.format(judged_by[first])
            why = why.replace(_RAIN_UNITS, "Are its units right, and is a rate stated as one?")
            raise InputError(
                f"{options.path}: {name} of {rows['year'][first]} comes to {rows['value'][first]:g}, {why}"
            )


def _median(rows: pd.DataFrame) -> pd.Series:
    """Each row's median over its plot. It is one of the values, even if half of them are in other units."""
    return rows["plot"].map(rows.groupby("plot")["value"].quantile(0.5, interpolation="lower"))


def _annual_precipitation(rows: pd.DataFrame, units_stated: bool) -> Iterator[Doubt]:
    state, median = rows["state"], _median(rows)
    east, desert = state.isin(_HUMID + _PLAINS), state.isin(_DESERT)
    # Coastal California in inches, or Arizona's mountains in centimetres, must not pass for desert.
    beyond = (rows["lon"] > _DESERT_EAST) | ((rows["lon"] < _DESERT_WEST) & (state != STATE_CODES["NV"]))
    least = np.select([east, desert & ~beyond], [_DRIEST_EAST_MM, _DRIEST_DESERT_MM], _DRIEST_ELSEWHERE_MM)
    is_brief = rows.groupby("plot")["value"].transform("size") < _YEARS_OF_A_NORMAL
    least = least * np.where(is_brief & ~state.isin(_HUMID), 0.5, 1)
    if units_stated:  # beyond the known states, a heading that says mm is the only evidence of a desert
        least = np.where(state == 0, 0, least)
    reason = f"and the plot's median is {{:g}}, too dry for its region; expected mm a year. {_RAIN_UNITS}"
    yield (median < least) & (rows["value"] < least), median, reason

    # The drier a climate, the more its years differ.
    single = np.select([~desert & (median >= 400), median >= 250], [6, 15], np.inf)
    yield _unlike_other_years(rows, single, lasting=np.where(median >= 100, 6, 15))


def _unlike_other_years(rows: pd.DataFrame, single: float | np.ndarray, lasting: float | np.ndarray) -> Doubt:
    """Values that differ from the median by the factor `single`, or by `lasting` for three years running."""
    median = _median(rows)
    ratio = rows["value"] / median.where(median > 0)
    factor = np.maximum(ratio, 1 / ratio)
    off = factor > lasting
    spell = (~off | rows["plot"].diff().ne(0)).cumsum()
    wrong = (factor > single) | (off & (off.groupby(spell).transform("sum") >= 3))
    reason = "but the plot's median is {:g}; expected mm in every year. Are some in inches or centimetres?"
    return wrong, median, reason


def _temperature(rows: pd.DataFrame, months: int) -> Iterator[Doubt]:
    median = _median(rows)
    years_away = (rows["year"] - rows.groupby("plot")["year"].transform("median")).abs()
    most = _MOST_ANOMALY_C if months >= 3 else _MOST_MONTHLY_ANOMALY_C
    most = most + _MOST_WARMING_C_PER_YEAR * (years_away - 20).clip(lower=0)
    reason = "but the plot's median is {:g}; expected degC in every year. Are some years in Fahrenheit?"
    yield (rows["value"] - median).abs() > most, median, reason

    # These states have no high mountains to explain such a difference.
    of_state = median.groupby(rows["state"]).transform("quantile", 0.5, interpolation="lower")
    reason = "but the state's median is {:g}; expected degC at every plot. Are some plots in Fahrenheit?"
    apart = (median - of_state).abs() > _MOST_SPREAD_IN_STATE_C
    yield apart & rows["state"].isin(_HUMID + _PLAINS), of_state, reason


def _winter(rows: pd.DataFrame) -> Iterator[Doubt]:
    """A northern winter in Fahrenheit could pass for Florida's in Celsius."""
    state, median = rows["state"], _median(rows)
    temperate = state.isin(_TEMPERATE) & (state != STATE_CODES["FL"])
    most = np.select(
        [state.isin(_COLD), temperate], [_WARMEST_COLD_WINTER_C, _WARMEST_TEMPERATE_WINTER_C], np.inf
    )
    reason = f"and the plot's median is {{:g}}, too warm for its state; expected degC. {_TEMPERATURE_UNITS}"
    yield (median > most) & (rows["value"] > most), median, reason
