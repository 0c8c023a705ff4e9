"""Signs that a table of trees is in the wrong units or years, or was cut short.

Each is refused, or is read with a note under `check_plausibility = false`.

- The stems of a visit or a year all change by a factor, as after a change of units.
- A basal area is over 1,500 m²/ha, or the median is over 400, as with millimetres or a wrong area.
- The diameters start at the least diameter divided by 2.54, as with inches.
- The median height is over 200 times the diameter, as with feet or inches.
- Over 15% of remeasured stems lose a fifth of their diameter, as when tags were given afresh.
- A year is far from the others, or a visit lacks most of the plot's trees, as with a mistyped year.
- A plot of one visit has nearly the name and the trees of another, as with a mistyped plot.
- The last 20 or more plots of `visits`, or else of `plots`, have no trees, as when a table was cut short.
"""

from datetime import date

import numpy as np
import pandas as pd

from sylvacast.inventory import PlotDesign
from sylvacast.measures import basal_area
from sylvacast.sources.stand.dates import stray_years
from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.stand.units import rescaled
from sylvacast.sources.tidy.histories import follows
from sylvacast.sources.tidy.tables import Tables
from sylvacast.store.variables.inventory import Status

_STRAY_ROWS, _FEW, _MANY = 2, 5, 20
_LONGEST_INTERVAL, _LONGEST_INTO_THE_FUTURE = 80, 15  # years
_MOST_BASAL_AREA, _MOST_USUAL_BASAL_AREA = 1500, 400  # m² per ha
_MOST_SLENDERNESS = 2.0  # metres of height for each centimetre of diameter
_MOST_SHARE_SHRUNK = 0.15
_STATE_THE_UNIT = "State the unit in the heading, as in diameter_mm or diameter_in."


def _place(row: pd.Series, tables: Tables) -> str:
    return f"{tables.files['trees']}, line {row['line']}"


def check_years(stems: pd.DataFrame, visits: pd.DataFrame, tables: Tables) -> None:
    """A mistyped year makes a visit of its own, far from the others or without most of the plot's trees."""
    gap = visits["year"].diff().where(visits["previous"] >= 0)
    late = gap > np.where(visits["year"] > date.today().year, _LONGEST_INTO_THE_FUTURE, _LONGEST_INTERVAL)
    if late.any():
        visit, file = visits[late].iloc[0], tables.files.get("visits", tables.files["trees"])
        tables.implausible(
            f"{file}: plot {visit['plot']} has a visit in {visit['year']}, and none between that and "
            f"{visit['year'] - gap[late].iloc[0]:g}. Is one of these years mistyped?"
        )
    elif (stray := stray_years(stems["year"])).any():
        row, others = stems[stray].iloc[0], stems["year"][~stray]
        tables.implausible(
            f"{_place(row, tables)}: found the year {row['year']}, far from the others, which span "
            f"{others.min()} to {others.max()}. Is it mistyped?"
        )
    elif (partial := _partial_visits(stems, visits, listed="visits" in tables.files)).any():
        own = stems[stems["visit"] == partial.argmax()]
        row = own.iloc[0]
        tables.implausible(
            f"{_place(row, tables)}: the visit of plot {row['plot']} in {row['year']} has {len(own)} of the "
            "plot's trees, and lacks most of those of its other visits. Is this year mistyped, or was only "
            "part of the plot measured?"
        )


def _partial_visits(stems: pd.DataFrame, visits: pd.DataFrame, listed: bool) -> np.ndarray:
    """The visits that pass over most of the trees known to have stood, or are only a stray row or two."""
    visit, step = stems["visit"].to_numpy(), stems["visit"].diff().where(follows(stems)).to_numpy()
    skips = np.flatnonzero((step > 1) & (stems["status"].shift() == Status.ALIVE))
    size, passed_over, beside_gap = (
        np.bincount(each, minlength=len(visits))
        for each in (visit, visit[skips - 1] + 1, visit[np.append(skips - 1, skips)])
    )
    partial = (passed_over > size) & (passed_over >= _FEW)
    if not listed:
        # A row with the wrong year is also missing from the visit that it belongs to.
        fullest = pd.Series(size).groupby(visits["plot_index"]).transform("max").to_numpy()
        partial |= (size <= _STRAY_ROWS) & ((passed_over > size) | (beside_gap >= size) & (fullest >= _FEW))
    return partial & (size > 0)


def check_remeasurements(stems: pd.DataFrame, tables: Tables) -> None:
    """Refuse tags that do not follow the same stems, and visits at which the unit of diameters changes."""
    living = stems[(stems["status"] == Status.ALIVE) & stems["diameter_cm"].notna()]
    before = living[["diameter_cm", "year"]].shift()
    links = living.assign(
        earlier_diameter_cm=before["diameter_cm"],
        earlier_year=before["year"],
        ratio=living["diameter_cm"] / before["diameter_cm"],
        gain=living["diameter_cm"] - before["diameter_cm"],
        growth=(living["diameter_cm"] - before["diameter_cm"]) / (living["year"] - before["year"]),
    )[follows(living)]
    # Only groups that could fail are looked into, since there may be a million visits.
    odd, tenfold = ~links["ratio"].between(0.93, 2.4), ~links["ratio"].between(0.125, 9.5)
    for key, least in ("year", 2), ("visit", _FEW):
        suspect = odd.groupby(links[key]).transform("mean") >= 0.5
        suspect |= tenfold.groupby(links[key]).transform("sum") >= 3
        for _, group in links[suspect].groupby(key):
            if len(group) >= least and (changed := rescaled(group)).any():
                row = group[changed].sort_values("ratio").iloc[changed.sum() // 2]
                tables.implausible(
                    f"{_change(row, tables)} Of {len(group):,} remeasured stems, {changed.sum():,} change in "
                    "that way. Is one of these visits in another unit, or under the wrong year?"
                )
                return
    shrank = links["ratio"] < 0.8
    if shrank.sum() >= _FEW and shrank.mean() > _MOST_SHARE_SHRUNK:
        tables.implausible(
            f"{_change(links[shrank].iloc[0], tables)} Of {len(links):,} remeasured stems, {shrank.sum():,} "
            "lose over a fifth of their diameter. Were the trees numbered afresh at each visit?"
        )


def _change(row: pd.Series, tables: Tables) -> str:
    return (
        f"{_place(row, tables)}: tree {row['tree']} of plot {row['plot']} is {row['diameter_cm']:g} cm in "
        f"{row['year']}, and was {row['earlier_diameter_cm']:g} cm in {row['earlier_year']:g}."
    )


def check_sizes(records: Sheet, design: PlotDesign, tables: Tables) -> None:
    """Refuse diameters and heights that are in another unit throughout."""
    living = records.rows[records.rows["status"] == Status.ALIVE]
    diameter = living["diameter_cm"].dropna()
    if len(diameter) >= _MANY and abs(2.54 * diameter.min() / design.least_cm - 1) < 0.01:
        tables.implausible(
            f"{records.location}: the diameters start at {diameter.min():g}, and the design at "
            f"{design.least_cm:g} cm. Are they in inches? {_STATE_THE_UNIT}"
        )
    slenderness = (living["height_m"] / living["diameter_cm"])[living["diameter_cm"] >= 10].dropna()
    if len(slenderness) >= _FEW and slenderness.median() > _MOST_SLENDERNESS:
        tables.implausible(
            f"{records.location}: the median tree is {100 * slenderness.median():.0f} times as tall as it is "
            "thick. Are the heights in feet, or the diameters in inches? State the units in the headings, as "
            "in height_ft and diameter_in."
        )


def check_basal_area(stems: pd.DataFrame, tables: Tables) -> None:
    living = stems[stems["status"] == Status.ALIVE]
    stock = (living["per_ha"] * basal_area(living["diameter_cm"].to_numpy())).groupby(living["visit"]).sum()
    if stock.max() > _MOST_BASAL_AREA or stock.median() > _MOST_USUAL_BASAL_AREA:
        row = living[living["visit"] == stock.idxmax()].nlargest(1, "diameter_cm").iloc[0]
        tables.implausible(
            f"{_place(row, tables)}: plot {row['plot']} has a basal area of {stock.max():,.0f} m² per ha in "
            f"{row['year']}, and a tree of {row['diameter_cm']:g} cm. Are the diameters in centimetres, and "
            f"the areas of the design in square metres? {_STATE_THE_UNIT}"
        )


def check_last_plots(records: Sheet, listed: Sheet, tables: Tables) -> None:
    """If the trees were cut short, the last plots that are `listed` pass for empty or unvisited."""
    plots = listed.rows["plot"].drop_duplicates()
    stocked = plots.isin(records.rows["plot"].unique()).to_numpy()
    last = int(stocked[::-1].argmax()) if stocked.any() else 0
    chance = ((~stocked).sum() - last + 1) / (len(plots) - last + 2)
    if last >= _MANY and chance**last < 1e-6:
        tables.implausible(
            f"{records.location}: found no tree of the last {last:,} plots of {listed.location}, from plot "
            f"{plots.iloc[-last]} on. Was the table of trees cut short?"
        )
