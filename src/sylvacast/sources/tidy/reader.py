"""Reads an inventory of tidy tables from start to end."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.inventory import PlotDesign
from sylvacast.inventory.indexing import indexed
from sylvacast.sources.entries import checking_entries
from sylvacast.sources.reading import Reading
from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.tidy import histories, plausibility
from sylvacast.sources.tidy.absences import settle_absences
from sylvacast.sources.tidy.design import design_of, expand
from sylvacast.sources.tidy.labels import check_misspelt_plots, unify_labels
from sylvacast.sources.tidy.options import InventoryInput
from sylvacast.sources.tidy.plots import plots_of, read_listed_plots
from sylvacast.sources.tidy.records import read_records
from sylvacast.sources.tidy.recruits import find_recruits
from sylvacast.sources.tidy.saplings import read_saplings, saplings_of
from sylvacast.sources.tidy.species import UNKNOWN, code_species
from sylvacast.sources.tidy.tables import Tables
from sylvacast.sources.tidy.visits import find_visits, read_listed_visits, visit_groups, with_intervals
from sylvacast.store.schema import dataset
from sylvacast.store.variables.inventory import HEIGHT, RECRUITS_PER_HA, SAPLINGS_COUNTED, TREES, Status


def read_tidy(options: InventoryInput) -> Reading:
    """The groups of `sylvacast.store.variables.inventory`."""
    tables = Tables(options)
    with checking_entries(options, tables.notes):
        records, saplings = read_records(tables), read_saplings(tables)
        listed_plots, listed_visits = read_listed_plots(tables), read_listed_visits(tables)
        unify_labels(records, [each for each in (listed_plots, listed_visits, saplings) if each], tables)
        species = _code_species(records, saplings, tables)
    if listed := listed_visits or listed_plots:
        plausibility.check_last_plots(records, listed, tables)
    else:
        check_misspelt_plots(records, tables)
    visits = find_visits(records, listed_visits, tables)
    plots = plots_of(pd.Index(visits["plot"].unique()), listed_plots, tables)
    design = design_of(records, tables)
    stems, visits = _follow_stems(records, visits, design, tables)
    plausibility.check_sizes(records, design, tables)
    plausibility.check_basal_area(stems, tables)

    groups = {"plots": plots, **visit_groups(visits), "trees": _trees(stems), "species": species}
    if saplings is not None:
        groups["saplings"], counted = saplings_of(saplings, visits, design.least_cm, tables)
        groups["visits"]["saplings_counted"] = SAPLINGS_COUNTED.label(counted)
    tables.counts.update(
        kept_plots=plots.sizes["plot"],
        kept_visits=len(visits),
        kept_tree_records=len(stems),
        remeasurements=int((visits["previous"] >= 0).sum()),
        visits_without_trees=len(visits) - stems["visit"].nunique(),
        deaths=int((stems["status"] == Status.DEAD).sum()),
        cuts=int((stems["status"] == Status.CUT).sum()),
        heights=int(stems["height_m"].count()),
    )
    return Reading(indexed(groups, design), +tables.counts, tables.notes)


def _code_species(records: Sheet, saplings: Sheet | None, tables: Tables) -> xr.Dataset:
    """Put codes in place of the species' labels. A record may leave its species to the tree's others."""
    rows = records.rows
    if rows["species"].isna().any():
        by_tree = rows.sort_values("year").groupby(["plot", "tree"])["species"]
        rows["species"] = by_tree.ffill().fillna(by_tree.bfill())
        unnamed = rows["species"].isna()
        sentence = f"Trees without a species are of the species {UNKNOWN}."
        tables.flag("tree_records_unknown_species", rows.index[unnamed], sentence)
        rows["species"] = rows["species"].mask(unnamed, UNKNOWN)
    if saplings is not None:
        saplings.rows["species"] = saplings.rows["species"].fillna(UNKNOWN)
    sheets = [sheet for sheet in (records, saplings) if sheet is not None]
    codes, species = code_species(pd.concat([sheet.rows["species"] for sheet in sheets]), tables)
    for sheet in sheets:
        number, labels = pd.factorize(sheet.rows["species"])
        sheet.rows["species"] = np.array([codes[label] for label in labels], int)[number]
    return species


def _follow_stems(
    records: Sheet, visits: pd.DataFrame, design: PlotDesign, tables: Tables
) -> tuple[pd.DataFrame, pd.DataFrame]:
    stems = histories.in_order_of_stem(records, visits, tables)
    plausibility.check_years(stems, visits, tables)
    plausibility.check_remeasurements(stems, tables)
    stems = histories.settle_species(histories.settle_revivals(stems, tables), tables)
    stems = histories.fill_diameters(histories.settle_jumps(stems, tables), tables)
    last_alive = stems[stems["status"] == Status.ALIVE].groupby("stem")["visit"].max()
    stems = histories.keep_sampled(stems, design.least_cm, tables)
    if stems.empty:
        raise InputError(
            f"{records.location}: the largest diameter is {records.rows['diameter_cm'].max():g} cm; expected "
            f"living trees from {design.least_cm:g} cm, as in `design`. Are the diameters in centimetres?"
        )
    stems, visits = settle_absences(stems, last_alive, visits, tables)
    visits = with_intervals(visits)
    stems = expand(histories.link(stems, visits), design)
    return stems.assign(recruit=find_recruits(stems, visits, design, tables)), visits


def _trees(stems: pd.DataFrame) -> xr.Dataset:
    arrays = stems.assign(
        visit_index=stems["visit"], condition_index=stems["visit"], diameter=stems["diameter_cm"]
    )
    trees = dataset(TREES, arrays)
    trees["recruits_per_ha"] = RECRUITS_PER_HA.label(stems["per_ha"] * stems["recruit"])
    if stems["height_m"].notna().any():
        trees["height"] = HEIGHT.label(stems["height_m"])
    return trees
