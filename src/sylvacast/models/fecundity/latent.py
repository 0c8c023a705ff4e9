"""Each draw's latent states by tree, trap and year, and its forecast of next year's crops."""

import numpy as np

from sylvacast.models.fecundity.background import add_background, off_map_crops, trap_shares
from sylvacast.models.fecundity.crops import block, log_crops, seed_shares
from sylvacast.models.fecundity.design import Block, Scalar
from sylvacast.models.fecundity.gibbs import DiscreteStates
from sylvacast.models.fecundity.study import FecundityStudy
from sylvacast.models.shared.counts import POISSON
from sylvacast.models.shared.maturation import is_mature
from sylvacast.models.shared.maturation_sampler import CURVE
from sylvacast.numerics.jit import Bools, Floats, Ints


def observed_rows(study: FecundityStudy) -> Bools:
    """By tree-year, whether any seeds or fruits of that plot and year were counted."""
    years = study.tree_years
    counted = [study.cells.query("exposure > 0 and not held_out"), years.dropna(subset="effort")]
    return np.isin(years["plot_year"], np.concatenate([rows["plot_year"] for rows in counted]))


def mean_crop(discrete: DiscreteStates, position: Floats, observed: Bools) -> float:
    """The expected crop at the reference size, averaged over the bearing trees of the years observed."""
    design, trees, _, at = discrete.full_data[:4]
    species = block(position, at, Block.SPECIES)
    effect = np.repeat(
        (species - species @ design.species_weight)[trees.tree_species], np.diff(trees.tree_row)
    )
    effect += block(position, at, Block.SLOPES)[1:] @ trees.predictors[1:]
    rows = observed & discrete.bearing()
    rows |= not rows.any()
    return float(np.exp(discrete.full_data.work.level[trees.row_plot_year[rows]] + effect[rows]).mean())


def snapshot(
    study: FecundityStudy, discrete: DiscreteStates, position: Floats, rng: np.random.Generator
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The latent states' dimensions and values, by name. `position` must be the last one evaluated."""
    design, at = discrete.full_data.design, discrete.full_data.at
    work, scalars = discrete.full_data.work, position[: len(Scalar)] * design.used
    density = np.exp(work.log_mean - design.log_exposure)
    beyond = off_map_crops(
        position, at, design, seed_shares(position, at, design), discrete.full_data.mature_share
    )
    background = np.zeros(density.size)
    add_background(design, beyond, trap_shares(design, np.exp(scalars[Scalar.LOG_U]))[0], background)
    caught = np.exp(work.log_mean)
    cell_starts = design.column_cell[design.plot_column]
    off_map, total = (
        np.diff(np.append(0, seeds.cumsum())[cell_starts])
        for seeds in (caught * background / work.rain, caught)
    )
    mature = is_mature(discrete.arrays.maturation.records, discrete.status)
    return {
        "seeds": (("tree_year",), discrete.seeds(position).astype(np.float32)),
        "mature": (("tree_year",), mature),
        "next_seeds": (("standing",), _next_year(study, discrete, position, rng).astype(np.float32)),
        "density": (("cell",), density.astype(np.float32)),
        "background_share": (("plot",), off_map / np.where(total > 0, total, np.nan)),
        "omega": ((), np.array(POISSON + scalars[Scalar.COUNT_SD] ** 2)),
    }


def standing_rows(study: FecundityStudy) -> Ints:
    """The rows of the trees that stand in their plot's last year."""
    years = study.tree_years
    return np.flatnonzero(years["year"] == years.groupby("plot")["year"].transform("max"))


def _next_year(
    study: FecundityStudy, discrete: DiscreteStates, position: Floats, rng: np.random.Generator
) -> Floats:
    """Each standing tree's next crop, if it lives, grows as it has, and keeps its own covariates.

    Those of the year, such as weather, are those of one of its plot's years, chosen at random.
    """
    arrays, (design, trees, _, at) = discrete.arrays, discrete.full_data[:4]
    scalars, rows = position[: len(Scalar)] * design.used, standing_rows(study)
    tree, plot, year = study.tree_years[["tree", "plot", "year"]].to_numpy()[rows].T
    diameter, first = arrays.diameters[arrays.row_diameter], trees.tree_row[tree]
    grown = diameter[rows] + (diameter[rows] - diameter[first]) / np.maximum(rows - first, 1)

    log_crop, noise = (values[rows] for values in log_crops(position, at, design, trees))
    rho = np.tanh(scalars[Scalar.ATANH_RHO])
    log_crop += scalars[Scalar.TREE_YEAR_SD] * rng.normal((rho - 1) * noise, np.sqrt(1 - rho**2))
    log_crop += position[at[Block.SLOPES]] * np.log(grown / diameter[rows])
    if any(study.yearly):
        yearly = (block(position, at, Block.SLOPES)[1:] * study.yearly) @ trees.predictors[1:]
        by_year = study.tree_years[["plot", "year"]].assign(effect=yearly).drop_duplicates(["plot", "year"])
        log_crop += by_year.groupby("plot")["effect"].sample(random_state=rng).to_numpy()[plot] - yearly[rows]

    # One plot's next year may be another's past, whose shared effect is then known.
    years = np.unique(study.plot_years["year"])
    effects = dict(zip(years + 1, rng.standard_normal(years.size), strict=True))
    effects.update(zip(years, block(position, at, Block.YEAR), strict=True))
    level = (
        scalars[Scalar.LOG_CROP]
        + scalars[Scalar.PLOT_SD] * block(position, at, Block.PLOT)[plot]
        + scalars[Scalar.YEAR_SD] * np.array([effects[last + 1] for last in year])
        + scalars[Scalar.PLOT_YEAR_SD] * rng.standard_normal(len(study.plots))[plot]
    )
    now, then = (
        arrays.mature(size, discrete.maturation_parameters[CURVE]) for size in (diameter[rows], grown)
    )
    mature = (discrete.status.onset[tree] <= rows) | (rng.random(rows.size) * (1 - now) < then - now)
    return np.exp(level + log_crop) * (mature & discrete.status.female[tree])
