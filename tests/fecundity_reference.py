"""The fecundity model in plain NumPy, from its equations and a study's tables."""

import numpy as np
from scipy import special, stats

from sylvacast.models.fecundity import MODEL, FecundityOptions, Survey, Truth, simulate
from sylvacast.models.fecundity.design import Block, block_starts
from sylvacast.models.fecundity.gibbs import DiscreteStates
from sylvacast.models.fecundity.problem import start_position

CURVE = np.log([20, 5])
EVERYTHING = Truth(species_effect=(-0.3, 0.3), female_share=0.6, covariate_effect=0.3)
SMALL = Survey(plots=2, trees=8, traps=5, years=4, side_m=40, crop_share=0.2)


def problem_of(inputs, part=0, **options):
    options = FecundityOptions(**options)
    return MODEL.prepare(inputs, MODEL.taxa(inputs, options)[part], options)


def awkward_inputs():
    """Two dioecious species with crop counts, serotinous years, an unmapped tree and missing counts."""
    inputs = simulate(EVERYTHING, SMALL, np.random.default_rng(3)).inputs.copy(deep=True)
    inputs["stand/tree_years"]["serotinous"][::7] = True
    inputs["stand/trees"]["x"][3] = np.nan
    seeds = inputs["stand/seeds"].to_dataset()
    inputs["stand/seeds"] = seeds.isel(
        record=(np.arange(seeds.sizes["record"]) % 11 > 0) & (seeds["year"] != 2012)
    )
    return inputs


def split(problem, position):
    return np.split(position, block_starts(problem.arrays.design, problem.arrays.trees)[1:-1])


def relative_crops(problem, position):
    study, parts = problem.study, split(problem, position)
    years, (rho, tau, sigma) = study.tree_years, (np.tanh(position[2]), *position[3:5])
    noise = np.empty(len(years))
    for _, rows in years.groupby("tree"):
        lags = np.abs(np.subtract.outer(rows.index, rows.index))
        noise[rows.index[::-1]] = np.linalg.cholesky(rho**lags) @ parts[Block.TREE_YEAR][rows.index[::-1]]
    species = parts[Block.SPECIES][years["species"]]
    predictors = np.column_stack([np.log(years["diameter"] / 30), study.covariates])
    by_tree = species - species.mean() + tau * parts[Block.TREE][years["tree"]]
    centre = 0 if problem.arrays.design.published else (tau**2 + sigma**2) / 2
    return np.exp(by_tree + predictors @ parts[Block.SLOPES] + sigma * noise - centre)


def relative_rain(problem, position, crops):
    study, parts, u = problem.study, split(problem, position), np.exp(position[1])
    years, cells = study.tree_years, study.cells
    trees, traps = study.trees.iloc[years["tree"]], study.traps.iloc[cells["trap"]]
    squared = sum(np.subtract.outer(traps[axis].to_numpy(), trees[axis].to_numpy()) ** 2 for axis in "xy")
    kernel = np.nan_to_num(1 / (np.pi * u * (1 + squared / u) ** 2))
    together = np.equal.outer(cells["plot_year"].to_numpy(), years["plot_year"].to_numpy())
    identified = np.ones((len(study.plots), len(study.species)))
    if parts[Block.IDENTIFIED].size:
        identified = special.expit(parts[Block.IDENTIFIED]).reshape(identified.shape)
    own, kind = identified[years["plot"], years["species"]], cells["species"].to_numpy()[:, None]
    share = np.where(kind < 0, 1 - own, own * (kind == years["species"].to_numpy()))
    rain = (kernel * together * share) @ (crops * ~years["serotinous"].to_numpy())
    if problem.arrays.design.published:
        return rain + 1e-12
    return rain + 1e-12 + background(problem, position, together, share)


def background(problem, position, together, share):
    """`together` and `share` are by cell and tree-year."""
    study, parts, u = problem.study, split(problem, position), np.exp(position[1])
    years, cells, trees = study.tree_years, study.cells, study.trees
    size = np.log(years["diameter"].to_numpy() / 30)
    basal = np.exp(2 * size) * np.where(study.species["dioecious"], 0.5, 1)[years["species"]]
    basal *= ~years["serotinous"].to_numpy()
    on_plot, standing = np.equal.outer(cells["plot"].to_numpy(), years["plot"].to_numpy()), together * basal
    # The one further tree, of 30 cm and mature, has the species of the plot's trees.
    further = on_plot * ~years["tree"].duplicated().to_numpy()
    further = further / further.sum(axis=1, keepdims=True)
    mean_size = standing @ size / (standing.sum(axis=1) + 1)
    covariates = standing @ study.covariates.to_numpy() / standing.sum(axis=1, keepdims=True)
    species = parts[Block.SPECIES][years["species"]]
    like = ((standing + further) * share) @ np.exp(species - species.mean())
    like *= np.exp((parts[Block.SLOPES][0] - 2) * mean_size + covariates @ parts[Block.SLOPES][1:])
    usual = on_plot * basal / years["year"].nunique()
    mature = 1 / (1 + (np.exp(CURVE[0]) / years["diameter"].to_numpy()) ** np.exp(CURVE[1]))
    like *= (usual @ mature + 1) / (usual.sum(axis=1) + 1) / study.edges.area[cells["trap"]]
    placed = usual @ trees["x"].notna().to_numpy()[years["tree"]] / usual.sum(axis=1)
    off_map = (u / (u + study.edges.squared_distance.astype(float))).mean(axis=1)[cells["trap"]]
    departure = position[8] * parts[Block.BACKGROUND_YEAR][cells["plot_year"]]
    return (
        like * np.exp(parts[Block.BACKGROUND][cells["channel"]] + departure) * (1 - placed + placed * off_map)
    )


def started(problem, seed=0):
    """A chain's states under the maturation curve `CURVE`, its position and its generator."""
    rng = np.random.default_rng(seed)
    state = DiscreteStates.start(problem.arrays, rng).state | {"maturation": np.array([*CURVE, 0.4, 0.5])}
    discrete = DiscreteStates(problem.arrays, state)
    return discrete, start_position(discrete, rng), rng


def log_likelihood(problem, position, bearing, level, trap):
    study, crops = problem.study, relative_crops(problem, position) * bearing
    cells, years = study.cells, study.tree_years
    mean = cells["exposure"] * np.exp(level[cells["plot_year"]] + trap[cells["trap"]])
    mean = mean.to_numpy() * relative_rain(problem, position, crops)
    if problem.arrays.design.published:
        total = stats.poisson.logpmf(cells["count_min"], mean).sum()
    else:
        total = _negative_binomial(cells["count_min"], mean, position[10])
    counted = years["crop_min"].notna().to_numpy()
    fruits = (crops * np.exp(level[years["plot_year"]]) * years["crop_fraction"].to_numpy() / 80)[counted]
    return total + _negative_binomial(years["crop_min"][counted], fruits, 0.2)


def _negative_binomial(counts, mean, sd):
    return stats.nbinom.logpmf(counts, sd**-2, 1 / (1 + sd**2 * mean)).sum()


def log_posterior(problem, position, bearing):
    """In the sampler's coordinates, up to a constant."""
    study, parts = problem.study, split(problem, position)
    standard = [Block.SPECIES, Block.PLOT, Block.YEAR, Block.BACKGROUND_YEAR, Block.TREE, Block.TREE_YEAR]
    total = stats.norm.logpdf(np.concatenate([parts[b] for b in standard] + [parts[Block.SLOPES][1:]])).sum()
    total += np.log(1 - np.tanh(position[2]) ** 2) + stats.logistic.logpdf(parts[Block.IDENTIFIED]).sum()
    total += stats.norm.logpdf(parts[Block.BACKGROUND], 0, off_map_sd(problem)).sum()
    total += stats.norm.logpdf(position[5:11], 0, [1, 1, 1, 1, 0.5, 1]).sum()
    size = parts[Block.SLOPES][0]
    if problem.arrays.design.published:
        level, trap = np.full(len(study.plot_years), position[0]), np.zeros(len(study.traps))
        total += (
            _paper_prior(position, size)
            + stats.norm.logpdf([*parts[Block.PLOT_YEAR], *parts[Block.TRAP]]).sum()
        )
    else:
        total += stats.norm.logpdf(
            [*position[:2], *position[3:5], size], [*np.log([3000, 250]), 0, 0, 2], [3, 2, 1, 1, 1.5]
        ).sum()
        year = np.unique(study.plot_years["year"], return_inverse=True)[1]
        means = (
            position[0]
            + position[5] * parts[Block.PLOT][study.plot_years["plot"]]
            + position[6] * parts[Block.YEAR][year]
        )
        on_levels, on_traps = _pseudo_observations(problem, position, bearing)
        level, of_levels = _pool(parts[Block.PLOT_YEAR], means, position[7], *on_levels)
        trap, of_traps = _pool(parts[Block.TRAP], 0.0, position[9], *on_traps)
        total += of_levels + of_traps
    return total + log_likelihood(problem, position, bearing, level, trap)


def off_map_sd(problem):
    years, dioecious = problem.study.tree_years, problem.study.species["dioecious"].to_numpy()
    basal = years["diameter"] ** 2 * ~years["serotinous"] / (1 + dioecious[years["species"]])
    by_tree = basal.groupby([years["plot"], years["tree"]]).sum()
    trees = by_tree.groupby("plot").sum() ** 2 / (by_tree**2).groupby("plot").sum()
    return np.sqrt(0.6**2 + 1.5**2 / trees[problem.study.channels["plot"]].to_numpy())


def _paper_prior(position, size):
    variances = position[3:5] ** 2 / np.log(10) ** 2
    alpha0 = position[0] / np.log(10) - size * np.log10(30)
    total = stats.norm.logpdf([alpha0, size], [2, 0.5], np.sqrt([1000, 1])).sum()
    total += stats.gamma.logpdf(np.exp(position[1]), 1, scale=100) + position[1]
    return total + (stats.invgamma.logpdf(variances, 0.01, scale=0.01) + np.log(abs(position[3:5]))).sum()


def _pseudo_observations(problem, position, bearing):
    study, design, counted = problem.study, problem.arrays.design, problem.arrays.crops
    crops, cells = relative_crops(problem, position), study.cells
    excess = design.guess - np.log(relative_rain(problem, position, crops * bearing))
    weights = np.append(design.weight, counted.weight)
    owners = np.append(cells["plot_year"], study.tree_years["plot_year"][counted.row])
    both = np.append(excess, counted.guess - np.log(crops[counted.row]))
    column_mean = np.bincount(cells["column"], design.weight * excess) / (design.column_weight + 1e-300)
    on_traps = np.bincount(cells["trap"], design.weight * (excess - column_mean[cells["column"]]))
    on_levels = [np.bincount(owners, values, len(study.plot_years)) for values in (weights * both, weights)]
    return on_levels, (on_traps, np.bincount(cells["trap"], design.weight))


def _pool(z, mean, sd, weighted_sum, weight):
    """The effects, and their log prior with the Jacobian. It is diagonal, as no sum depends on them."""
    precision = sd**-2 + weight
    effect = (mean / sd**2 + weighted_sum) / precision + np.sign(sd) * z / np.sqrt(precision)
    return effect, (stats.norm.logpdf(effect, mean, abs(sd)) - 0.5 * np.log(precision)).sum()
