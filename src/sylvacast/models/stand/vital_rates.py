"""The vital rates of any tree under posterior draws of the parameters. Analyses of a fit use these."""

from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sylvacast.inference.draws import thin, total_draws
from sylvacast.models.stand.gibbs import probability_mature
from sylvacast.models.stand.parameters import (
    DIAMETER_KNOTS_CM,
    GROWTH_KNOTS_CM,
    LARGE_DIAMETER,
    LIGHT_DIAMETER,
    MATURITY,
    RISKLESS_KNOTS,
    Reference,
)
from sylvacast.models.stand.survival import halvings, hazard_spline
from sylvacast.numerics.jit import Floats


class VitalRates:
    """Growth, fecundity, maturation and mortality as functions of size and light.

    Arguments broadcast against (draw, 1), and results are (draw, ...). Light and growth are logarithms.
    `vital_rates[name]` is a parameter as (draw, 1), or (draw, species). It is 0 if that part was not fitted.
    """

    def __init__(self, posterior: xr.Dataset, reference: Reference, most: int | None = None) -> None:
        total = total_draws(posterior)
        self.draws, self.reference = min(most or total, total), reference
        self._values = {
            name: draws.to_numpy().reshape(self.draws, -1)
            for name, draws in thin(posterior, self.draws).items()
        }

    @classmethod
    def of(cls, fit: xr.DataTree, most: int = 1000) -> Self:
        """The vital rates of a stored fit, in at most `most` of its draws."""
        posterior, constants = fit.children["posterior"].to_dataset(), fit.children["constant_data"]
        stored = {name: f"reference_{name}" for name in Reference._fields if f"reference_{name}" in constants}
        reference = Reference(**{name: float(constants[key].item()) for name, key in stored.items()})
        return cls(posterior.compute(), reference, most)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __getitem__(self, name: str) -> Floats:
        return self._values.get(name, np.zeros((self.draws, 1)))

    @property
    def stationary_sd(self) -> Floats:
        """The stationary standard deviation of the AR(1) residual of ln increment."""
        return self["growth_sd"] / np.sqrt(1 - self["growth_lag"] ** 2)

    def spread(self, diameter: Floats) -> Floats:
        """The factor that size puts on a tree's vigour and residual."""
        return np.exp(self["growth_spread"] * (self._size(diameter) - np.log(self.reference.spread_cm)))

    def light(self, diameter: Floats) -> Floats:
        """The ln exposed crown of the median tree of this size, in average shade."""
        return self["light_intercept"] + self["light_size"] * (self._size(diameter) - LIGHT_DIAMETER)

    def growth(self, species: ArrayLike, diameter: Floats, light: Floats, immature: Floats | float) -> Floats:
        """The linear predictor of ln increment, without tree effects, year effects or residuals."""
        variance = (self.spread(diameter) * self.stationary_sd) ** 2
        offset = self["growth_juvenile"] * immature - self.reference.means * variance / 2
        large = self["growth_large"] * np.maximum(self._size(diameter) - LARGE_DIAMETER, 0.0) ** 2
        return self._regression("growth", species, diameter, light) + large + offset

    def seeds(self, species: ArrayLike, diameter: Floats, light: Floats, growth: Floats) -> Floats:
        """The median ln crop of a tree that bears, given last year's `growth`."""
        variance = self["seed_sd"] ** 2 + self["seed_tree_sd"] ** 2
        offset = self["seed_lag"] * (growth - self.reference.increment) - self.reference.means * variance / 2
        return self._regression("seed", species, diameter, light) + offset

    def mature(self, diameter: Floats, light: Floats) -> Floats:
        """The probability of being mature."""
        return probability_mature(np.array([self[name] for name in MATURITY]), diameter, light)

    def risk(self, diameter: Floats, growth: Floats) -> Floats:
        """The probability of dying in the next year, in an average census interval and plot."""
        by_growth, by_size = (-np.log1p(-self[f"risk_by_{name}"]) for name in ("growth", "size"))
        by_size = np.pad(by_size, ((0, 0), (RISKLESS_KNOTS, 0)))
        hazard = hazard_spline(by_growth, GROWTH_KNOTS_CM, growth) + hazard_spline(
            by_size, DIAMETER_KNOTS_CM, self._size(diameter)
        )
        if "small_risk" in self:
            slopes, below = self["small_risk"].T[..., None], halvings(self._size(diameter))
            hazard = hazard * np.exp(sum(slope * each for slope, each in zip(slopes, below, strict=True)))
        return -np.expm1(-hazard)

    def _regression(self, of: str, species: ArrayLike, diameter: Floats, light: Floats) -> Floats:
        x = self._size(diameter) - self.reference.diameter
        intercept = self[f"{of}_intercept"][:, np.ravel(species)]
        by_light = self[f"{of}_light"] * (light - self.reference.light)
        return intercept + self[f"{of}_size"] * x + self[f"{of}_size2"] * x**2 + by_light

    def _size(self, diameter: Floats) -> Floats:
        return np.log(np.maximum(diameter, self.reference.least_cm))
