"""The model's equations for any tree, under draws of the parameters. Analyses of a stored fit use these."""

from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sylvacast.models.stand.gibbs import chance_mature
from sylvacast.models.stand.growth import counted
from sylvacast.models.stand.parameters import (
    DIAMETER_KNOTS_CM,
    GROWTH_KNOTS_CM,
    LARGE_DIAMETER,
    LIGHT_DIAMETER,
    MATURITY,
    RISKLESS_KNOTS,
    Reference,
)
from sylvacast.models.stand.survival import between
from sylvacast.numerics.jit import Floats


class Laws:
    """Arguments broadcast against (draw, 1), and results are (draw, ...). Light and growth are logarithms.

    `laws[name]` is a parameter as (draw, 1), or (draw, species); it is 0 where that part was not fitted.
    """

    def __init__(self, posterior: xr.Dataset, reference: Reference) -> None:
        self.draws, self.reference = posterior.sizes["chain"] * posterior.sizes["draw"], reference
        self._values = {name: draws.to_numpy().reshape(self.draws, -1) for name, draws in posterior.items()}

    @classmethod
    def of(cls, fit: xr.DataTree, most: int = 1000) -> Self:
        """From a stored fit, thinned to about `most` draws."""
        posterior, constants = fit.children["posterior"].to_dataset(), fit.children["constant_data"]
        every = max(posterior.sizes["chain"] * posterior.sizes["draw"] // most, 1)
        reference = Reference(*(float(constants[f"reference_{name}"].item()) for name in Reference._fields))
        return cls(posterior.isel(draw=slice(None, None, every)), reference)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __getitem__(self, name: str) -> Floats:
        return self._values.get(name, np.zeros((self.draws, 1)))

    @property
    def stationary_sd(self) -> Floats:
        """Of a tree's own ln increment among years."""
        return self["growth_sd"] / np.sqrt(1 - self["growth_lag"] ** 2)

    def light(self, diameter: Floats) -> Floats:
        """Of the median tree of this size, in the usual shade."""
        return self["light_intercept"] + self["light_size"] * (self._size(diameter) - LIGHT_DIAMETER)

    def growth(self, species: ArrayLike, diameter: Floats, light: Floats, immature: Floats | float) -> Floats:
        """The level about which ln increment varies, before tree and year effects."""
        offset = self["growth_juvenile"] * immature - self.reference.means * self.stationary_sd**2 / 2
        large = self["growth_large"] * np.maximum(self._size(diameter) - LARGE_DIAMETER, 0.0) ** 2
        return self._regression("growth", species, diameter, light) + large + offset

    def seeds(self, species: ArrayLike, diameter: Floats, light: Floats, growth: Floats) -> Floats:
        """The median ln crop of a tree that bears, given last year's `growth`."""
        variance = self["seed_sd"] ** 2 + self["seed_tree_sd"] ** 2
        offset = self["seed_lag"] * (growth - self.reference.increment) - self.reference.means * variance / 2
        return self._regression("seed", species, diameter, light) + offset

    def mature(self, diameter: Floats, light: Floats) -> Floats:
        return chance_mature(np.array([self[name] for name in MATURITY]), diameter, light)

    def risk(self, diameter: Floats, growth: Floats) -> Floats:
        """The chance of dying in the next year."""
        by_growth, by_size = (-np.log1p(-self[f"risk_by_{name}"]) for name in ("growth", "size"))
        by_size = np.pad(by_size, ((0, 0), (RISKLESS_KNOTS, 0)))
        hazard = between(by_growth, GROWTH_KNOTS_CM, growth) + between(
            by_size, DIAMETER_KNOTS_CM, self._size(diameter)
        )
        return -np.expm1(-hazard)

    def _regression(self, of: str, species: ArrayLike, diameter: Floats, light: Floats) -> Floats:
        x, intercept = (
            self._size(diameter) - self.reference.diameter,
            self[f"{of}_intercept"][:, np.ravel(species)],
        )
        by_light = self[f"{of}_light"] * (light - self.reference.light)
        return intercept + self[f"{of}_size"] * x + self[f"{of}_size2"] * x**2 + by_light

    def _size(self, diameter: Floats) -> Floats:
        return np.log(counted(np.asarray(diameter, float), self.reference.least_cm))
