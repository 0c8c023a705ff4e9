"""The priors that a fit's key `prior` can change."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from sylvacast.errors import InputError, suggest
from sylvacast.models.base import Taxon
from sylvacast.models.fecundity.options import FecundityOptions
from sylvacast.numerics.jit import Floats


class Normal(NamedTuple):
    """A truncated normal prior. It is that of the logarithm, for every parameter but `size_effect`."""

    mean: float
    sd: float
    lower: float = -math.inf
    upper: float = math.inf

    def draw(self, rng: np.random.Generator, draws: int) -> Floats:
        ends = (self.lower - self.mean) / self.sd, (self.upper - self.mean) / self.sd
        return scipy.stats.truncnorm.rvs(*ends, self.mean, self.sd, size=draws, random_state=rng)


DEFAULTS = {
    "reference_crop": Normal(math.log(3000.0), 3.0),
    "size_effect": Normal(2.0, 1.5),
    "u": Normal(math.log(250.0), 2.0),  # a mean distance of 25 m, within a factor of 7
    "off_map_density": Normal(0.0, math.nan),  # its sd depends on the plot
    "mature_diameter": Normal(math.log(20.0), 1.0),
    "mature_steepness": Normal(math.log(5.0), 1.0),
}
_NAMES = [*DEFAULTS, "mean_distance"]


def settle_priors(taxon: Taxon, options: FecundityOptions) -> dict[str, Normal]:
    """The priors of one taxon. What is given under its own name overrides what is given under `all`."""
    priors, tables = dict(DEFAULTS), {owner.casefold(): table for owner, table in options.prior.items()}
    for owner in _owners(taxon):
        for name, changes in tables.get(owner.casefold(), {}).items():
            place, given = f"prior.{owner}.{name}", changes.model_dump(exclude_none=True)
            if name not in _NAMES:
                hint = suggest(name, _NAMES) or f" Expected one of {', '.join(_NAMES)}."
                raise InputError(f"prior.{owner}: there is no prior to set on {name!r}.{hint}")
            scaled = {key: _rescale(place, name, key, value) for key, value in given.items()}
            parameter = "u" if name == "mean_distance" else name
            priors[parameter] = priors[parameter]._replace(**scaled)
            if not priors[parameter].lower < priors[parameter].upper:
                raise InputError(f"{place}: the bounds leave no possible value; expected lower < upper.")
    return priors


def check_priors(taxa: Sequence[Taxon], options: FecundityOptions) -> None:
    known = list(dict.fromkeys(owner for taxon in taxa for owner in _owners(taxon)))
    for owner in options.prior:
        if owner.casefold() not in map(str.casefold, ["all", *known]):
            raise InputError(f"prior: {owner!r} is no taxon of this fit; expected one of {', '.join(known)}.")
    for taxon in taxa:
        settle_priors(taxon, options)


def _owners(taxon: Taxon) -> list[str]:
    return ["all", taxon.name, *(taxon.members if len(taxon.members) == 1 else ())]


def _rescale(place: str, name: str, key: str, value: float) -> float:
    """A given number, on the scale on which its parameter is sampled."""
    if key == "lower" and name != "size_effect" and value <= 0:
        return -math.inf
    if key == "sd" and not 0 < value < math.inf:
        raise InputError(f"{place}: `sd` is {value:g}; expected a finite number above 0.")
    if name == "size_effect":
        return value
    if not value > 0:
        raise InputError(f"{place}: `{key}` is {value:g}; expected a number above 0.")
    if name == "mean_distance":  # u = (2 · distance / π)²
        return 2 * value if key == "sd" else 2 * math.log(2 * value / math.pi)
    return value if key == "sd" else math.log(value)
