"""The yearly rates on the mesh, with competition and climate held at the means of some of a taxon's stems."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sylvacast.models.ipm.remeasured import terms
from sylvacast.models.ipm.remeasured.census import Census
from sylvacast.models.ipm.remeasured.coefficients import coefficients, mean_cut_share, mean_survival
from sylvacast.models.ipm.remeasured.mesh import Mesh, recruit_sizes
from sylvacast.numerics.jit import Bools, Floats


class Kernel(NamedTuple):
    """The arrays are (draw, node)."""

    growth: Floats
    survival: Floats  # of harvest too
    linear: float  # with `square`, the scatter of growth, as `set_moves` takes it
    square: float
    recruits: Floats  # a year, for each m² of the taxon's basal area


class Kernels:
    def __init__(self, census: Census, draws: xr.Dataset, constants: xr.Dataset, mesh: Mesh) -> None:
        self.census, self.draws, self.constants, self.mesh = census, draws, constants, mesh
        self._rates = {name: coefficients(name, draws, constants, mesh.diameter) for name in terms.RATES}
        cell = census.intervals["period"].to_numpy(), census.intervals["area"].to_numpy()
        self._periods = {name: draws[f"{name}_period"].to_numpy()[:, *cell] for name in terms.RATES}
        self._stems = np.bincount(census.stems["interval"], minlength=len(census.intervals))

    def weights(self, inside: Bools) -> Floats:
        """The share of the stems in each of these intervals."""
        return self._stems[inside] / self._stems[inside].sum()

    def of(self, inside: Bools) -> Kernel:
        """At the mean conditions of the stems of these intervals."""
        census, draws, constants, diameter = self.census, self.draws, self.constants, self.mesh.diameter
        weight, covariates = self.weights(inside), census.terms.to_numpy()[inside]
        periods = {name: effects[:, inside] for name, effects in self._periods.items()}
        conditions, years = weight @ covariates, float(constants["interval_years"])
        growth, hazard, logging = (
            np.exp(self._rates[name].log_rate(conditions, diameter) + (periods[name] @ weight)[:, None])
            for name in ("growth", "mortality", "logging")
        )
        cut = -np.expm1(-logging) * mean_cut_share(draws, conditions[terms.OWN_SHARE], diameter)
        # With no end to size, a dwindling taxon's λ would be the survival of giants that nobody has seen.
        attainable = diameter <= census.stems["diameter"].max()
        ingrowth = self._rates["ingrowth"]
        log_recruits = ingrowth.level[:, :1] + ingrowth.effect @ covariates.T + periods["ingrowth"]
        per_area = np.exp(log_recruits).sum(axis=1) / census.intervals["own_basal_area"][inside].sum()
        return Kernel(
            growth,
            mean_survival(hazard, draws, years) * (1 - cut) * attainable,
            float(constants["linear"]),
            float(constants["square"]) * years,
            np.outer(per_area, recruit_sizes(self.mesh, float(constants["recruit_excess"]))),
        )
