"""The global parameters under their public names, from the sampler's coordinates."""

import numpy as np
import xarray as xr
from scipy import special

from sylvacast.models.fecundity.design import REFERENCE_DIAMETER_CM, Block, Scalar, block_starts
from sylvacast.models.fecundity.gibbs import FecundityArrays
from sylvacast.models.fecundity.study import FecundityStudy
from sylvacast.models.fecundity.user_priors import Normal
from sylvacast.models.shared.maturation_sampler import CURVE, DETECTION, FEMALE_SHARE
from sylvacast.models.shared.rain import mean_distance
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout, Variable, dataset


def _number(units: str, description: str, *dims: str) -> Variable:
    return Variable(dims, "float64", units, description)


PARAMETERS: Layout = {
    "mean_crop": _number("yr-1", "seeds of a 30 cm bearing tree, averaged over the plots and years observed"),
    "reference_crop": _number("yr-1", "mean seeds of a 30 cm bearing tree in a median plot and year"),
    "size_effect": _number("1", "power of diameter to which the crop is proportional"),
    "covariate_effect": _number("1", "change in ln crop for one standard deviation", "covariate"),
    "species_effect": _number("1", "ln crop relative to the average tree's", "species"),
    "u": _number("m2", "scale of the 2Dt kernel: the square of the median distance"),
    "mean_distance": _number("m", "mean distance that a seed travels"),
    "tree_sd": _number("1", "sd of tree effects on ln crop"),
    "tree_year_sd": _number("1", "stationary sd of the AR(1) residual of ln crop"),
    "autocorrelation": _number("1", "correlation of a tree's residuals in successive years"),
    "plot_sd": _number("1", "sd of plot effects on ln crop"),
    "year_sd": _number("1", "sd of year effects on ln crop, shared by all plots"),
    "plot_year_sd": _number("1", "sd of plot-year effects on ln crop"),
    "off_map_density": _number("1", "density of seed sources beyond the map, relative to on it", "channel"),
    "background_sd": _number("1", "sd of ln background among years"),
    "trap_sd": _number("1", "sd of trap effects on ln catch"),
    "count_sd": _number("1", "overdispersion of counts, as a coefficient of variation"),
    "identified": _number("1", "share of a species' seed that is identified to species", "split"),
    "mature_diameter": _number("cm", "diameter by which half of trees are mature"),
    "mature_steepness": _number("1", "power of diameter to which the odds of being mature are proportional"),
    "detection": _number("1", "chance that a mature tree is recorded as reproductive in a year"),
    "female_share": _number("1", "share of dioecious trees that are female"),
    "alpha0": _number("1", "the paper's α0: log10 seeds of a median tree at 1 cm"),
    "sigma2": _number("1", "the paper's σ²: stationary variance of log10 crop among years"),
    "tau2": _number("1", "the paper's τ²: variance of log10 crop among trees"),
    "a": _number("1", "shape of the gamma curve of maturation"),
    "b": _number("cm-1", "rate of the gamma curve of maturation"),
}


def name_parameters(
    study: FecundityStudy,
    arrays: FecundityArrays,
    global_draws: Floats,
    maturation_parameters: Floats,
    mean_crop: Floats | None,
) -> xr.Dataset:
    """The named parameters by draw, from the coordinates before `Block.PLOT` and those of maturation."""
    design = arrays.design
    scalars, slopes, species, background, identified = np.split(
        global_draws, block_starts(design, arrays.trees)[1 : Block.PLOT], axis=1
    )
    u, (size, shape) = np.exp(scalars[:, Scalar.LOG_U]), np.exp(maturation_parameters[:, CURVE].T)
    values = {
        "mean_crop": mean_crop,
        "reference_crop": np.exp(scalars[:, Scalar.LOG_CROP]),
        "size_effect": slopes[:, 0],
        "covariate_effect": slopes[:, 1:],
        "species_effect": species - species @ design.species_weight[:, None]
        if len(study.species) > 1
        else None,
        "u": u,
        "mean_distance": mean_distance(u),
        "autocorrelation": np.tanh(scalars[:, Scalar.ATANH_RHO]),
        "identified": special.expit(identified),
        "detection": maturation_parameters[:, DETECTION],
        "female_share": maturation_parameters[:, FEMALE_SHARE] if arrays.maturation.dioecious.any() else None,
    }
    values |= {
        sd.name.lower(): abs(scalars[:, sd]) for sd in Scalar if sd >= Scalar.TREE_SD and design.used[sd]
    }
    if design.published:
        variances = scalars[:, [Scalar.TREE_SD, Scalar.TREE_YEAR_SD]] ** 2
        at_one_cm = scalars[:, Scalar.LOG_CROP] - slopes[:, 0] * np.log(REFERENCE_DIAMETER_CM)
        values["alpha0"] = at_one_cm / np.log(10)
        for name in "mean_crop", "reference_crop":  # the sampled crop is the median
            values[name] = values[name] * np.exp(variances.sum(axis=1) / 2)
        values["tau2"], values["sigma2"] = variances.T / np.log(10) ** 2
        values |= {
            "a": shape,
            "b": shape / size,
            "mature_diameter": special.gammaincinv(shape, 0.5) * size / shape,
        }
    else:
        values |= {
            "off_map_density": np.exp(background),
            "mature_diameter": size,
            "mature_steepness": shape,
        }
    given = {name for name, draws in values.items() if draws is not None and draws.size}
    layout = {name: variable for name, variable in PARAMETERS.items() if name in given}
    named = dataset(layout, values, ("draw",))
    channels = np.array(study.channel_names(), object)
    labels = {
        "covariate": list(study.covariates),
        "species": list(study.species["name"]),
        "channel": channels,
        "split": channels[design.splits[:, 1]],
    }
    return named.assign_coords({dim: np.array(labels[dim], object) for dim in labels if dim in named.dims})


def draw_prior(
    study: FecundityStudy, arrays: FecundityArrays, rng: np.random.Generator, draws: int
) -> xr.Dataset:
    """Draws from the default model's priors."""
    at = block_starts(arrays.design, arrays.trees)
    global_draws = np.column_stack(
        [
            Normal(mean, (precision or 1.0) ** -0.5, *ends).draw(rng, draws)
            for mean, precision, *ends in arrays.priors.T
        ]
    )
    global_draws[:, Scalar.ATANH_RHO] = np.arctanh(rng.uniform(-1, 1, draws))
    global_draws[:, at[Block.IDENTIFIED] :] = rng.logistic(size=(draws, len(arrays.design.splits)))
    curve = [prior.draw(rng, draws) for prior in arrays.curve_priors]
    maturation_parameters = np.column_stack([*curve, arrays.maturation.draw_prior_shares(rng, draws)])
    return name_parameters(study, arrays, global_draws, maturation_parameters, None).expand_dims(chain=[0])
