"""Stored draws as plain coefficients over all the terms, with the centring folded into the level."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from sylvacast.models.ipm.remeasured import cutting, terms
from sylvacast.models.ipm.remeasured.likelihood import normal_nodes
from sylvacast.numerics.jit import Floats

MULTIPLIERS = 64


class Coefficients(NamedTuple):
    """log rate = level[size] + x · effect + relative size · (x · by_size), for the uncentred terms x."""

    level: Floats  # (draw, size)
    effect: Floats  # (draw, term)
    by_size: Floats

    def log_rate(self, covariates: Floats, diameter: Floats) -> Floats:
        """(draw, size), for one vector of terms."""
        slope = (self.by_size @ covariates)[:, None]
        return self.level + (self.effect @ covariates)[:, None] + slope * terms.relative_size(diameter)


def thin(posterior: xr.Dataset, draws: int) -> xr.Dataset:
    """Evenly spaced draws from all the chains, along `draw`. Some repeat if there are too few."""
    chains, each = posterior.sizes["chain"], posterior.sizes["draw"]
    chain, draw = np.divmod(np.arange(draws) * chains * each // draws, each)
    return posterior.drop_vars(["chain", "draw"]).isel(
        chain=xr.Variable("draw", chain), draw=xr.Variable("draw", draw)
    )


def coefficients(name: str, draws: xr.Dataset, constants: xr.Dataset, diameter: Floats) -> Coefficients:
    centre = constants["term_mean"].sel(rate=name)

    def over_all_terms(array: xr.DataArray) -> Floats:
        return array.rename({array.dims[1]: "term"}).reindex(term=centre["term"], fill_value=0.0).to_numpy()

    effect = over_all_terms(draws[f"{name}_effect"])
    if terms.RATES[name].by_size:
        level = draws[f"{name}_level"].to_numpy() @ terms.size_basis(diameter).T
        by_size = over_all_terms(draws[f"{name}_by_size"])
    else:
        level, by_size = np.outer(draws[f"{name}_level"], np.ones(diameter.size)), np.zeros_like(effect)
    return Coefficients(
        Coefficients(level, effect, by_size).log_rate(-centre.to_numpy(), diameter), effect, by_size
    )


def multipliers(interval_sd: Floats, count: int = MULTIPLIERS) -> Floats:
    """Equally likely values of an interval's gamma effect, on a new last axis: the means of its slices."""
    shape = interval_sd[..., None] ** -2
    edges = special.gammaincinv(shape, np.arange(count + 1) / count)
    return np.maximum(count * np.diff(special.gammainc(shape + 1, edges)), 1e-12)


def mean_survival(hazard: Floats, draws: xr.Dataset, years: float) -> Floats:
    """The yearly survival, (draw, size), whose power `years` is the mean over plots of an interval's."""
    nodes, weights = normal_nodes(9)
    sd = draws["mortality_plot_sd"].to_numpy()[:, None, None]
    shape = draws["mortality_interval_sd"].to_numpy()[:, None, None] ** -2
    on_plots = years * hazard[..., None] * np.exp(sd * nodes - sd**2 / 2)
    return ((1 + on_plots / shape) ** -shape @ weights) ** (1 / years)


def mean_cut_share(draws: xr.Dataset, own_share: float, diameter: Floats) -> Floats:
    """The chance, (draw, size), that a stem is cut when its plot is logged."""
    logit = (draws["cut_level"] + draws["cut_own_share"] * own_share).to_numpy()
    severity = np.outer(draws["cut_spread"], cutting.SEVERITIES)
    return special.expit(logit[..., None] + severity[:, None]).mean(axis=-1)[:, terms.cut_class(diameter)]
