"""Converts a study's tables to the plain arrays that the kernels read."""

import numpy as np
import pandas as pd

from sylvacast.models.shared.columns import floats, ints, log_exposures, starts
from sylvacast.models.shared.rain import PlotShapes
from sylvacast.models.stand.layout import (
    RING_FLOOR_CM,
    USUAL_TREE_SD,
    Measurements,
    Periods,
    Readings,
    Traps,
    TreeYearRows,
)
from sylvacast.models.stand.study import CM_PER_MM_OF_RING, StandStudy
from sylvacast.numerics.jit import Floats, Ints

CROWN_FLOOR_M2 = 0.1  # the least crown area
_SEASON_DAYS = (120, 240)
# These tune the sampler's parameterisation, and are no part of the model.
_START_ERROR_CM, _TAPE_ERROR_CM = 0.3, 0.2


def tape_share(diameter: Floats) -> Floats:
    """The scale of a census's measurement error, relative to that at 20 cm."""
    return (1 + diameter / 20) / 2


def region_years(study: StandStudy, periods: pd.DataFrame) -> tuple[Ints, pd.MultiIndex]:
    """Which year effect each of `periods` has, and their regions and years."""
    pairs = pd.MultiIndex.from_arrays([study.plots["region"].to_numpy()[periods["plot"]], periods["year"]])
    distinct = pairs.unique().sort_values()
    return ints(distinct.get_indexer(pairs)), distinct


def rough_growth(study: StandStudy) -> Floats:
    """A starting value for each tree-year's increment (cm), from its rings or else its censuses."""
    years, steps = study.years, study.censuses.groupby("tree")
    rate = (steps["diameter"].diff() / steps["year"].diff()).set_axis(study.censuses["tree_year"])
    rate = rate.reindex(years.index).groupby(years["tree"]).bfill().groupby(years["tree"]).ffill()
    ringed = study.rings.groupby("tree_year")["width"].mean().reindex(years.index) * CM_PER_MM_OF_RING
    rate = ringed.fillna(rate).clip(0.02, 2.0)
    return floats(rate.fillna(rate.median()))


def lay_out_rows(study: StandStudy) -> TreeYearRows:
    years, entry = study.years, study.censuses.groupby("tree").first()
    cored = study.trees.index.isin(study.rings["tree"])
    ringed = years[cored[years["tree"]]]
    earlier = ringed[(ringed["step"] > 0) & (ringed["year"] <= entry["year"].to_numpy()[ringed["tree"]])]
    grown = pd.Series(rough_growth(study) * (years["step"] > 0)).groupby(years["tree"]).cumsum()
    start = np.maximum(
        entry["diameter"] - grown[entry["tree_year"]].to_numpy() * ~cored, 0.3 * entry["diameter"]
    )
    taped = (cored | (entry["year"] == study.trees["first"])) & entry["diameter_sd"].isna()
    error = np.where(taped, tape_share(entry["diameter"]), entry["diameter_sd"].fillna(_START_ERROR_CM))
    middle = years.groupby("tree")["year"].transform("mean")
    weight, centred = _census_weights(study)
    classed, measured = (
        np.bincount(seen["tree"], minlength=len(entry)) for seen in (study.classes, study.areas)
    )
    rows = years.assign(
        decades=(years["year"] - middle) / 10, weight=weight * ~cored[years["tree"]]
    ).sort_values("row")
    return TreeYearRows(
        step_start=starts(rows["step"], rows["step"].max() + 1),
        period=ints(rows["period"]),
        shade=floats(rows["shade"]),
        decades=floats(rows["decades"]),
        weight=floats(rows["weight"]),
        cored_row=ints(ringed["row"]),
        cored_previous=ints(ringed["row"].shift(fill_value=0)),
        earlier_row=ints(earlier["row"]),
        earlier_tree=ints(earlier["tree"]),
        back_calculated=floats(study.trees.index.isin(earlier["tree"])),
        tree_species=ints(study.trees["species"]),
        cored=floats(cored),
        centred=centred * ~cored,
        crown_unknown=floats(classed + 2 * measured < 2),
        start_guess=floats(np.log(start)),
        start_width=floats(error / start),
        start_taped=floats(taped),
    )


def _census_weights(study: StandStudy) -> tuple[Floats, Floats]:
    """Each tree-year's share of the growth between censuses, and each tree's partial centring weight."""
    tree, year, taped = study.years["tree"], study.years["year"], study.censuses.groupby("tree")
    first, last = (taped["year"].agg(end).to_numpy()[tree] for end in ("min", "max"))
    spanned = rough_growth(study) * year.between(first + 1, last).to_numpy()
    grown = np.bincount(tree, spanned)
    known = (USUAL_TREE_SD * grown / (_TAPE_ERROR_CM * tape_share(floats(taped["diameter"].mean())))) ** 2
    return spanned / np.maximum(grown, 1e-9)[tree], known / (1 + known)


def lay_out_periods(study: StandStudy) -> Periods:
    growth_year, _ = region_years(study, study.periods)
    seed_year, _ = region_years(study, study.trapping.columns)
    growth_weight = np.bincount(growth_year[study.years["period"]]) / len(study.years)
    seed_weight = np.bincount(seed_year) / max(seed_year.size, 1)
    return Periods(growth_year, growth_weight, seed_year, floats(seed_weight), floats(study.weather))


def lay_out_measurements(study: StandStudy) -> Measurements:
    row = study.years["row"].to_numpy()

    def readings(rows: pd.DataFrame, value: pd.Series, own_sd: pd.Series, share: Floats | float) -> Readings:
        shares = np.where(own_sd > 0, 0.0, share)
        return Readings(ints(row[rows["tree_year"]]), floats(value), shares, floats(own_sd.fillna(0.0)))

    tape, rings, increments, areas = study.censuses, study.rings, study.increments, study.areas
    ungrown = np.where(tape["day"] > 0, np.interp(tape["day"], _SEASON_DAYS, (1.0, 0.0)), 0.0)
    ringed = np.log(CM_PER_MM_OF_RING * rings["width"] + RING_FLOOR_CM)
    exposed = exposure(study)
    return Measurements(
        tape=readings(tape, tape["diameter"], tape["diameter_sd"], tape_share(floats(tape["diameter"]))),
        ungrown=ungrown,
        rings=readings(rings, ringed, 0 * ringed, 1.0),
        ring_core=ints(rings["core"]),
        increments=readings(increments, increments["increment"], increments["increment_sd"].clip(1e-3), 0.0),
        areas=readings(areas, np.log(areas["crown_area"].clip(CROWN_FLOOR_M2)), areas["log_sd"], 1.0),
        class_row=ints(row[study.classes["tree_year"]]),
        crown_class=ints(study.classes["crown_class"]),
        exposed_row=ints(exposed["row"]),
        exposed_death=ints(pd.factorize(exposed.loc[exposed["dying"], "tree"])[0]),
    )


def exposure(study: StandStudy) -> pd.DataFrame:
    """The tree-years at risk of a recorded death. `dying` marks those in the interval of a tree's death."""
    years = study.years.join(study.trees[["entered", "last_alive", "first_dead"]], on="tree")
    at_risk = years["year"].between(years["entered"], years[["last_alive", "first_dead"]].max(axis=1) - 1)
    years = years.assign(dying=years["year"] >= years["last_alive"])
    return years[at_risk & ("deaths" in study.parts)].sort_values(["dying", "row"])


def lay_out_traps(study: StandStudy) -> Traps:
    traps, columns, cells, sources, basal_area = study.trapping
    plots = len(study.plots)
    trees = study.trees.loc[np.unique(sources["tree"])].sort_values("plot", kind="stable")
    tree_start, trap_start, column_start = (starts(rows["plot"], plots) for rows in (trees, traps, columns))
    blocks = PlotShapes.of(np.diff(tree_start), np.diff(trap_start), np.diff(column_start))
    distances = [np.empty(0)]
    for plot, here in trees.groupby("plot"):
        gaps = here[["x", "y"]].to_numpy()[:, None] - traps.loc[traps["plot"] == plot, ["x", "y"]].to_numpy()
        distances.append((gaps**2).sum(axis=-1).ravel())
    tree_pair, tree_slot = np.zeros((2, len(study.trees)), np.int64)
    for first, each in (tree_pair, blocks.traps), (tree_slot, blocks.columns):
        first[trees.index] = each[trees["plot"]].cumsum() - each[trees["plot"]]
    previous = sources["tree_year"] - (sources["step"] > 0)
    return Traps(
        blocks=blocks,
        squared_distance=np.concatenate(distances).astype(np.float32),
        tree_pair=tree_pair,
        source_slot=ints(tree_slot[sources["tree"]] + sources["column"] - column_start[sources["plot"]]),
        source_row=ints(sources["row"]),
        source_previous=ints(study.years["row"].to_numpy()[previous]),
        source_tree=ints(sources["tree"]),
        source_column=ints(sources["column"]),
        column_period=ints(columns["period"]),
        column_cell=starts(cells["column"], len(columns)),
        basal_area=floats(columns["plot"].map(basal_area)),
        log_exposure=log_exposures(cells["exposure"]),
    )


def local_starts(study: StandStudy) -> Ints:
    """The offset of each segment of `Local`, followed by the total."""
    trees, sources = len(study.trees), len(study.trapping.sources)
    sizes = (study.rings["core"].nunique(), *[trees] * 5, len(study.years), trees * bool(sources), sources)
    return np.cumsum((0, *sizes))


def owners(study: StandStudy) -> Ints:
    """The tree to which each local parameter before `Local.SEED` belongs."""
    cores, rows = study.rings.groupby("core")["tree"].first(), study.years.sort_values("row")["tree"]
    return ints(np.concatenate([cores, np.tile(study.trees.index, 5), rows]))
