"""The PLOT table: which visits count, when they were made, and which remeasure which."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.land import Land
from sylvacast.sources.fia.ledger import count, flag, set_aside
from sylvacast.sources.fia.rows import NONE, Rows, declare, find, first_claims, pick, with_further
from sylvacast.sources.reading import Reading
from sylvacast.store.schema import Variable, dataset
from sylvacast.store.variables.fia import PLOTS

PLOT_KEY = {"STATECD": "state", "UNITCD": "unit", "COUNTYCD": "county", "PLOT": "number"}  # and as stored
VISIT_KEY = (*PLOT_KEY, "INVYR")
NATIONAL_DESIGNS = (1, 501, 502, 503, 504, 505)  # from 501 on, the Pacific states' forms of it, as in rFIA
_OFF_PANEL = 9999  # INVYR
_NO_FOREST, _NOT_SAMPLED = 2, 3  # PLOT_STATUS_CD
_REPLACEMENT = 3  # KINDCD: a new plot, where the old one could not be found
_YEARS = range(1900, 2200)
_LONGEST_INTERVAL = 100

_COLUMNS = [
    *declare("int", " ".join(VISIT_KEY)),
    *declare("int", "CN PREV_PLT_CN DESIGNCD KINDCD PLOT_STATUS_CD MEASYEAR MEASMON", required=False),
    *declare("float", "REMPER LAT LON MACRO_BREAKPOINT_DIA", required=False),
]


def read_visits(database: Database, columns: Sequence[str], reading: Reading) -> Rows:
    """Every distinct visit, in order of plot and time."""
    rows = database.read("PLOT", with_further(_COLUMNS, columns))
    if not len(rows):
        raise InputError(f"{database.location}: the plot table has a header and no rows.")
    for name in VISIT_KEY:
        rows.expect(name, rows[name] >= 0, "a whole number in every row")
    rows.expect("INVYR", np.isin(rows["INVYR"], [*_YEARS, _OFF_PANEL]), "a year of four digits")
    rows.expect("MEASYEAR", np.isin(rows["MEASYEAR"], _YEARS) | (rows["MEASYEAR"] <= 0), "a year")
    for name in list(PLOT_KEY)[:3]:
        rows.expect(name, rows[name] < 2**31, "a code of a few digits")
    reading.counts.update(plots=len(np.unique(_plot_numbers(rows))), visits=len(rows))
    visits = rows.add(**{f"_{name}": np.where(rows["CN"] < 0, rows[name], 0) for name in VISIT_KEY})
    visits = visits.distinct("CN", *(f"_{name}" for name in VISIT_KEY))
    count(reading, "set_aside_visits_duplicate", len(rows) - len(visits))

    dated = visits["MEASYEAR"] > 0
    year = np.where(dated, visits["MEASYEAR"], visits["INVYR"])
    has_month = dated & (visits["MEASMON"] >= 1) & (visits["MEASMON"] <= 12)
    time = year + np.where(has_month, (visits["MEASMON"] - 0.5) / 12, 0.5)
    visits = visits.add(year=year, time=time, plot=_plot_numbers(visits))
    return visits.take(np.lexsort([visits["INVYR"], time, visits["plot"]]))


def _plot_numbers(visits: Rows) -> NDArray[np.intp]:
    return pd.DataFrame({name: visits[name] for name in PLOT_KEY}).groupby(list(PLOT_KEY)).ngroup().to_numpy()


def reasons_to_set_aside(
    visits: Rows, land: Land, states: Collection[int], all_trees_left: NDArray[np.bool_]
) -> dict[str, NDArray[np.bool_]]:
    """`all_trees_left` is the only sign of a plot that was not sampled, where no table gives its status."""
    no_status = (visits["PLOT_STATUS_CD"] < 0) & np.isnan(land.forest_share(visits["CN"]))
    return {
        "other_state": ~np.isin(visits["STATECD"], list(states)) & bool(states),
        "other_design": (visits["DESIGNCD"] >= 0) & ~np.isin(visits["DESIGNCD"], NATIONAL_DESIGNS),
        "off_panel": visits["INVYR"] == _OFF_PANEL,
        "not_sampled": (visits["PLOT_STATUS_CD"] == _NOT_SAMPLED)
        | land.not_sampled(visits["CN"])
        | (no_status & all_trees_left),
    }


def keep_visits(visits: Rows, reasons: dict[str, NDArray[np.bool_]], land: Land, reading: Reading) -> Rows:
    """The visits that count, each with its `row` in `visits` and the `previous` that it claims."""
    kept = set_aside(reading, "visits", reasons)
    on_panel = np.where(reasons["off_panel"], NONE, np.arange(len(visits)))
    row_before = np.append(NONE, np.maximum.accumulate(on_panel))[:-1]
    claimed = np.where(
        visits.has("CN", "PREV_PLT_CN"), find([visits["PREV_PLT_CN"]], [visits["CN"]]), row_before
    )
    visits = visits.add(row=np.arange(len(visits)), claimed=claimed).take(kept)

    previous = find([visits["claimed"]], [visits["row"]])
    elapsed = visits["time"] - pick(visits["time"], previous, np.nan)
    stated = (visits["REMPER"] > 0) & (visits["REMPER"] < _LONGEST_INTERVAL)
    interval = np.where(stated, visits["REMPER"], elapsed)
    remeasures = (
        (pick(visits["plot"], previous) == visits["plot"])
        & (previous < np.arange(len(visits)))
        & (interval > 0)
        & (visits["KINDCD"] != _REPLACEMENT)
    )
    share = land.forest_share(visits["CN"])
    if len(land.conditions):
        unknown = np.isnan(share) & (visits["PLOT_STATUS_CD"] != _NO_FOREST)
        sentence = "Visits with no forest share in COND are taken to be wholly forest."
        flag(reading, "visits_without_conditions", visits, unknown, sentence)
    return visits.add(
        plot_index=np.unique(visits["plot"], return_inverse=True)[1],
        previous=first_claims(np.where(remeasures, previous, NONE)),
        interval=interval,
        forest_share=np.where(np.isnan(share), visits["PLOT_STATUS_CD"] != _NO_FOREST, share.clip(max=1)),
    )


def settle_links(visits: Rows, replaced: NDArray[np.bool_], land: Land, reading: Reading) -> Rows:
    """Unlink the visits that the trees show to be on other ground, and find the land that stayed forest."""
    count(reading, "visits_unlinked_no_tree_in_common", replaced.sum())
    previous = np.where(replaced, NONE, visits["previous"])
    at_most = np.minimum(visits["forest_share"], pick(visits["forest_share"], previous, 0))
    return visits.add(
        previous=previous,
        interval=np.where(previous >= 0, visits["interval"], np.nan),
        kept_share=np.fmin(at_most, land.share_that_stayed_forest(visits["CN"]).clip(min=0)),
    )


def plots_of(visits: Rows, columns: Sequence[str], reading: Reading) -> xr.Dataset:
    """Each plot as of its latest visit; a value that is blank there comes from an earlier one."""
    lat, lon = visits["LAT"], visits["LON"]
    impossible = (np.abs(lat) > 90) | (np.abs(lon) > 180) | ((lat == 0) & (lon == 0))
    flag(
        reading, "visits_impossible_place", visits, impossible, "Impossible coordinates are taken as missing."
    )
    placed = np.isfinite(lat + lon) & ~impossible
    frame = pd.DataFrame(
        {stored: visits[name] for name, stored in PLOT_KEY.items()}
        | {"lat": np.where(placed, lat, np.nan), "lon": np.where(placed, lon, np.nan)}
    )
    plots = dataset(PLOTS, frame.groupby(visits["plot_index"]).last())
    for name in columns:
        variable = Variable(("plot",), "str", "", f"{name} of the plot table")
        plots[name] = variable.label(
            visits.texts(name.upper()).groupby(visits["plot_index"]).last().fillna("")
        )
    return plots
