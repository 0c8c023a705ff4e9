"""Reads an FIA input from start to end."""

from collections.abc import Sequence
from itertools import chain
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from sylvacast.errors import InputError, suggest
from sylvacast.options import TableInput
from sylvacast.sources.entries import checking_entries
from sylvacast.sources.fia import completeness, trees
from sylvacast.sources.fia.conditions import condition_of_records, conditions_of
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.ecoregions import divisions_of
from sylvacast.sources.fia.inventory import as_inventory
from sylvacast.sources.fia.land import ConditionTables
from sylvacast.sources.fia.ledger import count, set_aside
from sylvacast.sources.fia.population import add_population
from sylvacast.sources.fia.rows import Rows, pick
from sylvacast.sources.fia.species import species_of
from sylvacast.sources.fia.states import state_code
from sylvacast.sources.fia.stocking import require_stocked_forest
from sylvacast.sources.fia.units import refuse_changed_units
from sylvacast.sources.fia.visits import (
    keep_visits,
    plots_of,
    read_visits,
    reasons_to_set_aside,
    settle_links,
    visits_of,
)
from sylvacast.sources.reading import Reading
from sylvacast.store.variables.fia import BASE_GRID_ACRES, CONDITIONS, PLOTS

_COSTS = {
    "COND": "a plot with any forest counts as wholly forest, so densities are low on partly forested plots, "
    "and land that changes use can pass for deaths or recruits",
    "PLOT_STATUS_CD": "results describe the plots given, which need not stand for the whole area, "
    "and a visit at which every tree has left the sample is taken as not sampled",
    "DESIGNCD": "every visit is taken to follow the national design",
    "MEASYEAR": "visits are dated to the middle of INVYR, which can be a year or more off",
    "LAT and LON": "plots are matched to climate and regions only by the plot table's columns",
    "TPA_UNADJ": "stems are expanded by the areas of the national design",
    "AGENTCD": "a tree that was cut and left lying counts as a natural death",
    "RECONCILECD": "a sapling that was missed before counts as a recruit",
}


class FiaInput(TableInput):
    """FIADB tables. `states` are postal codes or STATECDs; `evalids` replace their states' latest."""

    states: tuple[Annotated[int, BeforeValidator(state_code)], ...] = ()
    evalids: tuple[int, ...] = ()


def read_fia(options: FiaInput, *, columns: Sequence[str] = ()) -> Reading:
    """The groups of `sylvacast.store.variables.fia`, with further `columns` as text.

    Each goes to `plots` if the plot table has it, and otherwise from COND to `conditions`.
    """
    with Database(options, options.states) as database:
        return note_overall(read_tables(database, options, columns))


def plot_headings(options: FiaInput) -> set[str]:
    with Database(options, options.states) as database:
        return {name.strip().upper() for name in database.headings("PLOT")}


def read_tables(database: Database, options: FiaInput, columns: Sequence[str]) -> Reading:
    reading = Reading({})
    with checking_entries(options, reading.notes):
        _read_into(reading, database, options, columns)
    count(reading, "values_no_data_code", database.codes.total())
    if tables := ", ".join(+database.codes):
        reading.notes.append(f"Codes for no data, such as -9999, are taken as empty cells in {tables}.")
    return reading


def _read_into(reading: Reading, database: Database, options: FiaInput, columns: Sequence[str]) -> None:
    every_visit = read_visits(database, columns, reading)
    if absent := set(options.states) - set(every_visit["STATECD"].tolist()):
        found = np.unique(every_visit["STATECD"]).tolist()
        raise InputError(f"{options.path}: expected plots of state {min(absent)}; found STATECD {found}.")
    of_plots = [name for name in columns if every_visit.has(name.upper()).any()]
    of_conditions = [name for name in columns if name not in of_plots]
    land = ConditionTables.read(database, of_conditions)
    _check_columns(database, columns, of_conditions, land)
    records = trees.read_records(database, every_visit, reading)

    reasons = reasons_to_set_aside(every_visit, records, land, options.states)
    visits = keep_visits(every_visit, reasons, land, reading)
    if "COND" in database:
        completeness.require_conditions(visits, land)
    by_record = {reason: applies[records["visit"]] for reason, applies in reasons.items()}
    records = trees.link_records(records.take(set_aside(reading, "tree_records", by_record)), visits, land)
    _refuse_empty(options.path, visits, records, reading)
    refuse_changed_units(records, visits)
    replaced = trees.on_other_ground(records, visits)
    completeness.require_followed_trees(records, visits, replaced, land, reading)
    require_stocked_forest(records, visits, land, reading)
    visits = settle_links(visits, replaced, land, reading)

    conditions = conditions_of(visits, land, of_conditions)
    records = records.add(condition_index=condition_of_records(records, conditions))
    stems = trees.trees_of(records, visits, land, reading)
    reading.groups |= {
        "plots": plots_of(visits, of_plots, reading).assign(divisions_of(database, visits)),
        "visits": visits_of(visits, of_plots),
        "conditions": conditions,
        "trees": stems,
        "species": species_of(database, stems.species.values, reading),
    }
    _count_kept(visits, land, reading)
    _note_what_is_missing(visits, records, land, reading)
    add_population(database, options.evalids, every_visit, visits, land, reading)
    _note_even_sample(visits, reading)
    reading.groups = as_inventory(reading.groups)


def _check_columns(
    database: Database, columns: Sequence[str], of_conditions: list[str], land: ConditionTables
) -> None:
    for name in columns:
        if name in of_conditions and not land.conditions.has(name.upper()).any():
            choices = {table: database.headings(table) for table in ("PLOT", "COND") if table in database}
            hint = suggest(name, chain(*choices.values()))
            listed = " ".join(f"{table} has: {', '.join(names)}." for table, names in choices.items())
            raise InputError(f"{database.location}: found no column {name!r} in PLOT or COND.{hint} {listed}")
        if name in (CONDITIONS if name in of_conditions else (*PLOTS, "name", "survey_unit", "identity")):
            raise InputError(f"The column {name!r} clashes with a stored name. Write {name.upper()!r}.")


def _refuse_empty(location: str, visits: Rows, records: Rows, reading: Reading) -> None:
    """A state whose TREE file is missing must not pass for a forest without trees."""
    if not len(visits):
        counts = ", ".join(f"{item} {number}" for item, number in reading.counts.items() if "visits" in item)
        raise InputError(f"{location}: found no sampled visit of the national design ({counts}).")
    forested = visits["STATECD"][visits["forest_share"] > 0]
    if len(bare := np.setdiff1d(forested, visits["STATECD"][np.unique(records["visit_index"])])):
        raise InputError(
            f"{location}: found forest plots of state {bare[0]}, but no tree record that belongs to them. "
            "Add the state's TREE table, or choose others with `states`."
        )


def _count_kept(visits: Rows, land: ConditionTables, reading: Reading) -> None:
    plot_count = reading.groups["plots"].sizes["plot"]
    count(reading, "set_aside_plots_no_visit_kept", reading.counts["plots"] - plot_count)
    later = np.flatnonzero(visits["previous"] >= 0)
    reading.counts.update(
        kept_plots=plot_count,
        kept_visits=len(visits),
        kept_tree_records=reading.groups["trees"].sizes["record"],
        remeasurements=len(later),
    )
    # Forest that a crew could not reach at one of two visits has not changed its use.
    forest, unseen = visits["forest_share"], np.nan_to_num(land.share_not_sampled(visits["CN"]))
    earlier = visits["previous"][later]
    for how, with_forest, without in ("no_longer", earlier, later), ("newly", later, earlier):
        gone = (forest[with_forest] > 0) & (forest[without] == 0)
        hidden = (unseen[without] > 0) & (forest[with_forest] <= unseen[without] + 0.01)
        count(reading, f"remeasurements_{how}_forest", (gone & ~hidden).sum())
        count(reading, "remeasurements_forest_not_sampled", (gone & hidden).sum())


def _note_even_sample(visits: Rows, reading: Reading) -> None:
    """Say what stands for the area of a state without an evaluation."""
    sampled = np.asarray(reading.groups["sample"]["visit_index"] if "sample" in reading.groups else [], int)
    unweighted = ~np.isin(visits["STATECD"], pick(visits["STATECD"], sampled))
    count(reading, "visits_off_base_grid", (~visits["base_grid"]).sum())
    if (unweighted & ~visits["base_grid"]).any():
        reading.notes.append(
            "Without an evaluation, only plots of FIA's base grid stand for the area. Intensified plots, and "
            "those of SUBCYCLE 99, inform the rates and are not projected."
        )


def note_overall(reading: Reading) -> Reading:
    """Add the notes that speak of all the states together."""
    cleared, new = (reading.counts[f"remeasurements_{how}_forest"] for how in ("no_longer", "newly"))
    if cleared or new:
        reading.notes.append(
            "Deaths and recruits are counted on land that was forest at both visits. That leaves out "
            f"{cleared:,} remeasurements of plots that ceased to be forest, and {new:,} of new forest."
        )
    if "strata" in reading.groups:
        years = (
            reading.groups["strata"]["end_year"]
            .to_series()
            .groupby(reading.groups["strata"]["evalid"].values)
        )
        listed = ", ".join(f"{evalid} (to {year})" for evalid, year in years.first().items())
        reading.notes.append(f"Totals follow FIA's EVALID {listed}.")
        plot = reading.groups["visits"]["plot_index"].to_numpy()
        state = reading.groups["plots"]["state"].to_numpy()[plot]
        if len(
            others := np.setdiff1d(state, pick(state, reading.groups["sample"]["visit_index"].to_numpy()))
        ):
            reading.notes.append(
                f"Projected totals also include STATECD {', '.join(map(str, others))}, where each plot of "
                f"FIA's base grid is taken to stand for {BASE_GRID_ACRES:,.0f} acres."
            )
    return reading


def _note_what_is_missing(visits: Rows, records: Rows, land: ConditionTables, reading: Reading) -> None:
    present = {
        "COND": len(land.conditions),
        "PLOT_STATUS_CD": len(land.conditions) or visits.has("PLOT_STATUS_CD").all(),
        "DESIGNCD": (visits.has("DESIGNCD") | visits.has("KINDCD")).all(),
        "MEASYEAR": (visits["MEASYEAR"] > 0).all(),
        "LAT and LON": np.isfinite(reading.groups["plots"].lat.values).any(),
    } | {name: records.has(name).all() for name in ("TPA_UNADJ", "AGENTCD", "RECONCILECD")}
    reading.notes += [f"Without {name}, {cost}." for name, cost in _COSTS.items() if not present[name]]
