"""One taxon's trees and all the evidence on them, as labelled tables that index one another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import NotEnoughData
from sylvacast.models.base import Taxon
from sylvacast.models.shared.covariates import covariates_at, is_yearly
from sylvacast.models.shared.taxa import named_species, table
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING, divide, with_diameters
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.series import comparable, resolution
from sylvacast.models.stand.shade import chance_alive, recorded_shade
from sylvacast.models.stand.trapping import Trapping, select_trapping
from sylvacast.store.variables.stand import Sex

LEAST_TREES, LEAST_DEATHS, LEAST_SIGHTINGS = 10, 5, 10
MOST_TREE_YEARS = 2_000_000
_TREES_PER_HELD_OUT = 2
_MOST_MISSED_CM, _INNERMOST = 8.0, 10
_LEAST_CM_BOUNDS = 1.0, 5.0
_MOST_BACK_CALCULATED = 0.6  # of a tree's first diameter, by its earlier rings


@dataclass(frozen=True)
class StandStudy:
    """A column named after a table holds positions in it; `tree_year` those in `years`.

    `years` and `intervals` are in order of tree and year. A period is a year of a plot. `weather` is by
    period, and `covariates` by tree-year. `parts` names the parts of the model that there is evidence for.
    """

    plots: pd.DataFrame
    species: pd.DataFrame
    trees: pd.DataFrame
    years: pd.DataFrame
    intervals: pd.DataFrame
    periods: pd.DataFrame
    weather: pd.DataFrame
    covariates: pd.DataFrame
    censuses: pd.DataFrame
    rings: pd.DataFrame
    held_out: pd.DataFrame
    increments: pd.DataFrame
    classes: pd.DataFrame
    areas: pd.DataFrame
    trapping: Trapping
    least_cm: float
    parts: frozenset[str]
    notes: list[str]


def select_study(inputs: xr.DataTree, taxon: Taxon, options: StandOptions) -> StandStudy:
    species, everyone, records = (table(inputs, group) for group in ("species", "trees", "tree_years"))
    notes: list[str] = []
    members = species.index[species["name"].isin(taxon.members)]
    measured = _of(inputs, "censuses", everyone[everyone["species_index"].isin(members)])
    censuses = comparable(measured, notes)
    trees = everyone.loc[censuses["tree_index"].unique()]
    rings = _of(inputs, "rings", trees if "cores" not in options.without else trees[:0])
    trees = trees.assign(origin=_origins(rings, censuses))
    rings, held_out = _hold_out(rings, censuses, taxon.part)
    trees = _with_spans(trees, records, censuses, rings, options.ring_years)
    trees["entered"] = measured.groupby("tree_index")["year"].min()  # at risk from then, in any series
    _require_enough(trees, censuses, rings)

    dioecious = {*named_species(species, options.dioecious, "dioecious").index}
    dioecious.update(trees.loc[trees["sex"] == Sex.MALE, "species_index"])
    trees["species"], kinds = pd.factorize(trees["species_index"], sort=True)
    trees["plot"], places = pd.factorize(trees["plot_index"], sort=True)
    species = species.assign(dioecious=species.index.isin(dioecious)).loc[kinds].reset_index(drop=True)
    years = _years(trees, records, options)
    years["period"] = years.groupby(["plot", "year"]).ngroup()
    periods = years.groupby("period")[["plot", "year"]].first()
    shade = recorded_shade(everyone, records, years) if "shade" not in options.without else np.nan
    years["shade"] = pd.Series(shade, years.index).pipe(lambda index: index - index.mean()).fillna(0.0)

    def placed(rows: pd.DataFrame) -> pd.DataFrame:
        keys = ["tree_index", "year"]
        return years[[*keys, "tree"]].reset_index(names="tree_year").merge(rows, on=keys)

    crowns, estimates = _of(inputs, "crowns", trees), _of(inputs, "estimates", trees)
    classes, areas = (placed(rows) for rows in _sightings(crowns, estimates))
    if "crowns" in options.without or len(classes) + len(areas) < LEAST_SIGHTINGS:
        classes, areas = classes[:0], areas[:0]
    trees = trees.reset_index(names="tree_index")
    censuses = placed(censuses.assign(resolution=resolution(censuses)))
    rings = placed(rings).assign(core=lambda rows: pd.factorize(rows["core_index"])[0])
    increments = placed(estimates.dropna(subset=["increment", "increment_sd"]))
    years["alive"] = chance_alive(trees.loc[years["tree"]], years["year"].to_numpy())
    years, intervals = divide(
        with_diameters(years, censuses, rings), censuses, pd.concat([rings, increments])
    )
    covariates = covariates_at(inputs, options.covariates, years["tree_index"], years["year"], notes)
    yearly = [name for name in covariates if is_yearly(inputs, str(name))]
    trapping = select_trapping(
        inputs, members if "traps" not in options.without else members[:0], trees, years, notes
    )
    evidence = {
        "cores": len(rings),
        "crowns": len(classes) + len(areas),
        "shade": years["shade"].any(),
        "reproduction": (years["reproductive"] == 1).any(),
        "traps": len(trapping.cells),
        "deaths": "deaths" not in options.without and (trees["first_dead"] >= 0).sum() >= LEAST_DEATHS,
    }
    return StandStudy(
        plots=table(inputs, "plots").loc[places].reset_index(drop=True),
        species=species,
        trees=trees,
        years=years,
        intervals=intervals,
        periods=periods,
        weather=covariates[yearly].groupby(years["period"]).first().reindex(periods.index),
        covariates=covariates.drop(columns=yearly),
        censuses=censuses,
        rings=rings,
        held_out=placed(held_out),
        increments=increments,
        classes=classes,
        areas=areas,
        trapping=trapping,
        least_cm=_least_diameter(inputs),
        parts=frozenset(name for name, found in evidence.items() if found),
        notes=notes,
    )


def _least_diameter(inputs: xr.DataTree) -> float:
    """About the smallest diameter censused. Size has no effect below it, which limits outliers' leverage."""
    smallest = table(inputs, "censuses")["diameter"].quantile(0.01)
    return float(np.clip(round(smallest), *_LEAST_CM_BOUNDS))


def _of(inputs: xr.DataTree, group: str, trees: pd.DataFrame) -> pd.DataFrame:
    rows = table(inputs, group)
    return rows[rows["tree_index"].isin(trees.index)]


def _origins(rings: pd.DataFrame, censuses: pd.DataFrame) -> pd.Series:
    """The year in which each tree was 1 cm across, if its cores come near enough to the pith to tell.

    The wood that a core misses is taken to have grown as fast as its innermost rings.
    """
    entry = censuses.groupby("tree_index")[["year", "diameter"]].first()
    widths = rings.groupby(["tree_index", "year"], as_index=False)["width"].mean()
    widths = widths[widths["year"] <= entry["year"][widths["tree_index"]].to_numpy()]
    grown = (CM_PER_MM_OF_RING * widths["width"]).groupby(widths["tree_index"])
    missed, early = entry["diameter"] - grown.sum(), grown.apply(lambda rates: rates[:_INNERMOST].mean())
    origin = (
        widths.groupby("tree_index")["year"].min() - 1 - (missed - 1).clip(lower=0) / early.clip(lower=0.05)
    )
    return origin.where(missed < _MOST_MISSED_CM).astype(float)


def _hold_out(rings: pd.DataFrame, censuses: pd.DataFrame, part: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rings to fit, and those of every second cored tree that lie between its censuses."""
    withheld = rings["tree_index"].isin(rings["tree_index"].unique()[1::_TREES_PER_HELD_OUT]) & bool(part)
    span = censuses.groupby("tree_index")["year"].agg(["min", "max"]).loc[rings["tree_index"]].to_numpy()
    held_out = rings[withheld & rings["year"].between(span[:, 0] + 1, span[:, 1])]
    if part and held_out.empty:
        raise NotEnoughData("too few rings between censuses to hold some out")
    return rings[~withheld], held_out


def _with_spans(
    trees: pd.DataFrame, records: pd.DataFrame, censuses: pd.DataFrame, rings: pd.DataFrame, ring_years: int
) -> pd.DataFrame:
    """Add the year in which each tree `entered`, and the `first` and `last` that the model follows."""
    recorded, entry = records.groupby("tree_index")["year"], censuses.groupby("tree_index").first()
    widths = rings.groupby(["tree_index", "year"], as_index=False)["width"].mean()
    widths = widths.join(entry[["year", "diameter"]].rename(columns={"year": "entered"}), on="tree_index")
    earlier = widths[(widths["entered"] - widths["year"]).between(0, ring_years)][::-1]
    back_calculated = CM_PER_MM_OF_RING * earlier.groupby("tree_index")["width"].cumsum()
    earliest = (
        earlier[back_calculated < _MOST_BACK_CALCULATED * earlier["diameter"]]
        .groupby("tree_index")["year"]
        .min()
    )
    trees = trees.assign(entered=entry["year"], first=recorded.min(), last=recorded.max())
    first = np.fmin(trees[["first", "entered"]].min(axis=1), earliest.reindex(trees.index))
    latest = widths.groupby("tree_index")["year"].max().reindex(trees.index)
    last = np.fmax(trees[["last", "last_alive", "entered"]].max(axis=1), latest)
    last = last.where(trees["first_dead"] < 0, np.maximum(trees["first_dead"] - 1, trees["last_alive"]))
    return trees.assign(first=first.astype(int), last=last.astype(int))


def _require_enough(trees: pd.DataFrame, censuses: pd.DataFrame, rings: pd.DataFrame) -> None:
    grown = {*censuses.loc[censuses["tree_index"].duplicated(), "tree_index"], *rings["tree_index"]}
    if len(grown) < LEAST_TREES:
        raise NotEnoughData(f"{len(grown)} trees measured twice or cored; at least {LEAST_TREES} are needed")
    if (size := (trees["last"] - trees["first"] + 1).sum()) > MOST_TREE_YEARS:
        raise NotEnoughData(f"{size:,} tree-years; the limit is {MOST_TREE_YEARS:,}")


def _years(trees: pd.DataFrame, records: pd.DataFrame, options: StandOptions) -> pd.DataFrame:
    """Every year of every tree."""
    lengths = (trees["last"] - trees["first"] + 1).to_numpy()
    years = trees[["plot"]].assign(tree=np.arange(len(trees))).iloc[np.arange(len(trees)).repeat(lengths)]
    years = years.reset_index(names="tree_index")
    years["step"] = years.groupby("tree").cumcount()
    years["year"] = trees["first"].to_numpy()[years["tree"]] + years["step"]
    years = years.merge(records[["tree_index", "year", "reproductive", "crop_min", "serotinous"]], how="left")
    seen = years["reproductive"].fillna(-1).astype(int) if "reproduction" not in options.without else -1
    return years.assign(reproductive=seen, serotinous=years["serotinous"].eq(True))


def _sightings(crowns: pd.DataFrame, estimates: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Crown classes; and areas, with the standard deviation of their logarithm where the user gave one."""
    given = estimates[(estimates["light"] > 0) & (estimates["light_sd"] > 0)]
    variance = np.log1p((given["light_sd"] / given["light"]) ** 2)
    given = given.assign(crown_area=given["light"] * np.exp(-variance / 2), log_sd=np.sqrt(variance))
    areas = pd.concat([crowns.dropna(subset="crown_area"), given])
    return crowns[crowns["crown_class"] >= 0], areas[["tree_index", "year", "crown_area", "log_sd"]]
