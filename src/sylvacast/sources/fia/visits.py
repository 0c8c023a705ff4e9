"""The PLOT table: which visits count, when they were made, and which remeasure which.

Visits that `PREV_PLT_CN` links are of one plot, even if its unit or county was recoded. The plot has its
latest codes, which a climate table must use. Impossible coordinates are taken as missing.

A visit remeasures the one that `PREV_PLT_CN` names, if that visit is kept and its own `KINDCD` is not 1 or 3.
Without the column, or with a blank and `KINDCD` 2, it remeasures the plot's previous visit, unless that visit
had living trees and none of them is recorded again.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from sylvacast.errors import InputError
from sylvacast.inventory.attributes import OF_VISITS
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.dates import OFF_PANEL, dated, intervals, refuse_stray_years
from sylvacast.sources.fia.designs import of_other_design, on_base_grid
from sylvacast.sources.fia.land import ConditionTables
from sylvacast.sources.fia.ledger import count, flag, set_aside
from sylvacast.sources.fia.rows import NONE, Rows, declare, find, first_claims, pick, with_further
from sylvacast.sources.reading import Reading
from sylvacast.store.schema import Variable, dataset
from sylvacast.store.variables.fia import PLOTS, VISITS
from sylvacast.store.variables.inventory import Status

PLOT_KEY = {"STATECD": "state", "UNITCD": "unit", "COUNTYCD": "county", "PLOT": "number"}  # and as stored
VISIT_KEY = (*PLOT_KEY, "INVYR")
NO_FOREST, _NOT_SAMPLED = 2, 3  # PLOT_STATUS_CD
_INSTALLED, _REMEASURED, _REPLACEMENT = 1, 2, 3  # KINDCD

_COLUMNS = [
    *declare("int", " ".join(VISIT_KEY)),
    *declare("int", "CN PREV_PLT_CN DESIGNCD KINDCD PLOT_STATUS_CD MEASYEAR MEASMON", required=False),
    *declare("int", "INTENSITY SUBCYCLE", required=False),
    *declare("text", "MICROPLOT_LOC ECOSUBCD", required=False),
    *declare("float", "REMPER LAT LON MACRO_BREAKPOINT_DIA", required=False),
]


def read_visits(database: Database, columns: Sequence[str], reading: Reading) -> Rows:
    """Every distinct visit, in order of plot and time."""
    rows = database.read("PLOT", with_further(_COLUMNS, columns))
    if not len(rows):
        raise InputError(f"{database.location}: the plot table has a header and no rows.")
    for name in VISIT_KEY:
        rows.expect(name, rows[name] >= 0, "a whole number in every row")
    for name in list(PLOT_KEY)[:3]:
        rows.expect(name, rows[name] < 2**31, "a code of a few digits")
    visits = rows.add(**{f"_{name}": np.where(rows["CN"] < 0, rows[name], 0) for name in VISIT_KEY})
    visits = dated(visits.distinct("CN", *(f"_{name}" for name in VISIT_KEY)))
    visits = visits.take(np.lexsort([visits["INVYR"], visits["time"]]))
    visits = visits.add(plot=_plot_numbers(visits))
    reading.counts.update(plots=len(np.unique(visits["plot"])), visits=len(rows))
    count(reading, "set_aside_visits_duplicate", len(rows) - len(visits))
    return visits.take(np.argsort(visits["plot"], kind="stable"))


def _plot_numbers(visits: Rows) -> NDArray[np.intp]:
    """For visits in order of time, a number for each place, in the order of the places' latest keys.

    PREV_PLT_CN joins the keys of a plot whose unit or county was recoded. It joins two plot numbers only if
    the one ends where the other begins.
    """
    key = pd.DataFrame({name: visits[name] for name in PLOT_KEY}).groupby(list(PLOT_KEY)).ngroup()
    is_first, is_last = (~key.duplicated(keep).to_numpy() for keep in ("first", "last"))
    before = find([visits["PREV_PLT_CN"]], [visits["CN"]])
    same_place = (
        (before >= 0)
        & ~pd.Index(before).duplicated(keep=False)
        & (visits["STATECD"] == visits["STATECD"][before])
        & ((visits["PLOT"] == visits["PLOT"][before]) | (is_first & is_last[before]))
        & (visits["KINDCD"] != _REPLACEMENT)
    )
    ends = key.to_numpy()[same_place], key.to_numpy()[before[same_place]]
    links = coo_matrix((np.ones(same_place.sum()), ends), shape=(key.max() + 1,) * 2)
    place = connected_components(links, directed=False)[1][key]
    return key.groupby(place).transform("last").to_numpy()


def reasons_to_set_aside(
    visits: Rows, records: Rows, land: ConditionTables, states: Collection[int]
) -> dict[str, NDArray[np.bool_]]:
    """Where no table gives a plot's status, one whose trees have all left the sample was not sampled."""
    left = records["STATUSCD"] == Status.LEFT_SAMPLE
    gone, stayed = (np.bincount(records["visit"][which], minlength=len(visits)) for which in (left, ~left))
    all_trees_left = (gone > 0) & (stayed == 0)
    no_status = (visits["PLOT_STATUS_CD"] < 0) & np.isnan(land.forest_share(visits["CN"]))
    return {
        "other_state": ~np.isin(visits["STATECD"], list(states)) & bool(states),
        "other_design": of_other_design(visits, records),
        "off_panel": visits["INVYR"] == OFF_PANEL,
        "not_sampled": (visits["PLOT_STATUS_CD"] == _NOT_SAMPLED)
        | land.not_sampled(visits["CN"])
        | (no_status & all_trees_left),
    }


def keep_visits(
    visits: Rows, reasons: dict[str, NDArray[np.bool_]], land: ConditionTables, reading: Reading
) -> Rows:
    """The visits that count, each with its `row` in `visits` and the `previous` that it claims."""
    kept = set_aside(reading, "visits", reasons)
    on_panel = np.where(reasons["off_panel"], NONE, np.arange(len(visits)))
    row_before = np.append(NONE, np.maximum.accumulate(on_panel))[:-1]
    linked = visits.has("CN") & visits.has("PREV_PLT_CN")
    linked &= (visits["PREV_PLT_CN"] >= 0) | (visits["KINDCD"] != _REMEASURED)
    claimed = np.where(linked, find([visits["PREV_PLT_CN"]], [visits["CN"]]), row_before)
    visits = visits.add(row=np.arange(len(visits)), claimed=claimed, linked=linked).take(kept)
    refuse_stray_years(visits)

    previous = find([visits["claimed"]], [visits["row"]])
    revisits = pick(visits["plot"], previous) == visits["plot"]
    previous = np.where(revisits & ~np.isin(visits["KINDCD"], [_INSTALLED, _REPLACEMENT]), previous, NONE)
    interval = intervals(visits, previous, reading)
    backward = (previous >= 0) & ((previous >= np.arange(len(visits))) | (interval <= 0))
    sentence = "Visits that are dated no later than the visit before them remeasure nothing."
    flag(reading, "visits_unlinked_out_of_order", visits, backward, sentence)
    previous = first_claims(np.where(backward, NONE, previous))
    share = land.forest_share(visits["CN"])
    microplot, earlier_microplot = visits["MICROPLOT_LOC"], pick(visits["MICROPLOT_LOC"], previous, "")
    return visits.add(
        plot_index=np.unique(visits["plot"], return_inverse=True)[1],
        previous=previous,
        interval=interval,
        forest_share=np.where(np.isnan(share), visits["PLOT_STATUS_CD"] != NO_FOREST, share.clip(max=1)),
        base_grid=on_base_grid(visits),
        microplot_moved=(microplot != earlier_microplot) & (microplot != "") & (earlier_microplot != ""),
    )


def settle_links(visits: Rows, replaced: NDArray[np.bool_], land: ConditionTables, reading: Reading) -> Rows:
    """Unlink the visits that the trees show to be on other ground, and find the land that stayed forest."""
    count(reading, "visits_unlinked_no_tree_in_common", replaced.sum())
    previous = np.where(replaced, NONE, visits["previous"])
    at_most = np.minimum(visits["forest_share"], pick(visits["forest_share"], previous, 0))
    return visits.add(
        previous=previous,
        interval=np.where(previous >= 0, visits["interval"], np.nan),
        kept_share=np.fmin(at_most, land.share_that_stayed_forest(visits["CN"]).clip(min=0)),
    )


def visits_of(visits: Rows, columns: Sequence[str]) -> xr.Dataset:
    """With the further `columns` of the plot table as they were at each visit."""
    stored = dataset(VISITS, visits.arrays)
    for name in [name for name in columns if name.upper() not in PLOT_KEY]:
        variable = Variable(("visit",), "str", "", f"{name} of the plot table")
        stored[OF_VISITS + name] = variable.label(visits.texts(name.upper()).fillna(""))
    return stored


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
