"""How much of a forecast's variance comes from parameters, chance, climate models and the sample of plots.

It takes one replicate of the scenario, with the same parameters and climate models in every draw, and fresh
chance. Three draws in four leave out the bootstrap of plots. Within a climate model, their covariance with
the forecast is then due to the parameters alone (Sobol's pick-freeze estimator). The fourth draw has only the
bootstrap's departure from the plots' own weights, and so gives the error of the sample apart from the rest.
"""

import numpy as np

from sylvacast.models.ipm.forecast import member_of_draw
from sylvacast.numerics.jit import Bools, Floats, Ints

SOURCES = ("parameters", "chance", "climate", "sample")
ROUNDING = 1e-13  # relative differences below this come from the order of sums


def replicate_weights(weights: Floats, members: int) -> Floats:
    """From the bootstrap's `weights`, (plot, draw)."""
    return np.where(_of_sample(members, weights.shape[1]), weights - 1, 1.0)


def as_density(total: Floats, area: Floats, plots: Ints, members: int) -> Floats:
    """A replicate's `total` per hectare of its `area`, each (cell, year, draw), from the cells' `plots`.

    A departure is that of the ratio, to first order. The weight of a lone plot does not move its density.
    """
    departs = _of_sample(members, total.shape[-1])
    density, change = total[..., ~departs] / area[..., ~departs], area[..., departs]
    mean_area = area[..., ~departs].mean(axis=-1, keepdims=True)
    departure = (total[..., departs] - density.mean(axis=-1, keepdims=True) * change) / mean_area
    # The mean density stands in for each draw's own, which adds a known variance.
    added = density.var(axis=-1, keepdims=True) * _mean_square(change / mean_area)
    departure[plots == 1] = 0
    found = _mean_square(departure)
    result = np.empty_like(total)
    result[..., ~departs] = density
    result[..., departs] = departure * np.sqrt(np.maximum(found - added, 0) / np.where(found > 0, found, 1))
    return result


def variance_shares(forecast: Floats, replicate: Floats, members: int) -> dict[str, Floats]:
    """The forecast's `sd`, and the share of each of `SOURCES`; NaN without variance. Draws come last."""
    departs = _of_sample(members, forecast.shape[-1])
    member = member_of_draw(members, departs.size)[~departs]
    averaging = (member[:, None] == np.arange(members)) / np.bincount(member)
    first, second = forecast[..., ~departs], replicate[..., ~departs]
    means, freedom = second @ averaging, member.size - members
    first, second = first - (first @ averaging)[..., member], second - means[..., member]
    within = (second**2).sum(axis=-1) / freedom
    parameters = np.clip((first * second).sum(axis=-1) / freedom, 0, within)
    # The members' means also differ by Monte Carlo error.
    climate = np.maximum(means.var(axis=-1) - within * (members - 1) / member.size, 0)
    sample = _mean_square(replicate[..., departs])[..., 0]
    parts, sd = np.array([parameters, within - parameters, climate, sample]), forecast.std(axis=-1)
    varies = (sd > ROUNDING * np.abs(forecast).max(axis=-1)) & parts.any(axis=0)
    shares = parts / np.where(varies, parts.sum(axis=0), np.nan)
    return {"sd": sd * varies, **dict(zip(SOURCES, shares, strict=True))}


def _of_sample(members: int, draws: int) -> Bools:
    """Every fourth draw of each member."""
    return np.arange(draws) // members % 4 == 3


def _mean_square(values: Floats) -> Floats:
    return (values**2).mean(axis=-1, keepdims=True)
