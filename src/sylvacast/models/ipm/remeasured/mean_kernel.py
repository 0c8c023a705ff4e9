"""The yearly rates averaged over plots, with competition and climate held at the means of some stems."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sylvacast.models.ipm.remeasured.census import Census
from sylvacast.models.ipm.remeasured.likelihood import normal_nodes
from sylvacast.models.ipm.remeasured.mesh import Mesh
from sylvacast.models.ipm.remeasured.vital_rates import (
    RATES,
    SEVERITIES,
    IpmRates,
    Terms,
    cut_class,
    size_basis,
)
from sylvacast.numerics.jit import Bools, Floats


class MeanRates(NamedTuple):
    """Each is (draw, size)."""

    growth: Floats
    survival: Floats
    harvest: Floats


def mean_rates(
    draws: xr.Dataset, constants: xr.Dataset, terms: Terms, periods: Terms, diameter: Floats
) -> MeanRates:
    """The rates at these `terms` and period effects, averaged over plot and interval effects.

    Survival is the yearly chance whose power k is the mean survival over an interval of k years.
    """
    rates, years = IpmRates.of(draws, constants), float(constants["interval_years"])
    basis = size_basis(diameter, rates.knots)
    hazard = np.exp(basis @ rates.log_hazard(terms, periods["mortality"])).T
    nodes, weights = normal_nodes(9)
    sd = draws["mortality_plot_sd"].to_numpy()[:, None, None]
    shape = draws["mortality_interval_sd"].to_numpy()[:, None, None] ** -2
    on_plots = years * hazard[..., None] * np.exp(sd * nodes - sd**2 / 2)
    share_cut = rates.share_cut(terms["own_share"], SEVERITIES[:, None, None]).mean(axis=0)
    return MeanRates(
        np.exp(basis @ rates.log_growth(terms, periods["growth"])).T,
        ((1 + on_plots / shape) ** -shape @ weights) ** (1 / years),
        (-np.expm1(-rates.logging(terms, periods["logging"])) * share_cut[cut_class(diameter)]).T,
    )


class Kernel(NamedTuple):
    """The arrays are (draw, node)."""

    growth: Floats
    survival: Floats  # of harvest too
    linear: float  # with `square`, the scatter of growth, as `Mesh.moves` takes it
    square: float
    recruits: Floats  # a year, for each m² of the taxon's basal area


class Kernels:
    def __init__(self, census: Census, draws: xr.Dataset, constants: xr.Dataset, mesh: Mesh) -> None:
        self.census, self.draws, self.constants, self.mesh = census, draws, constants, mesh
        cell = census.intervals["period"].to_numpy(), census.intervals["area"].to_numpy()
        self._periods = {name: draws[f"{name}_period"].to_numpy()[:, *cell].T for name in RATES}
        self._stems = np.bincount(census.stems["interval"], minlength=len(census.intervals))
        self._rates = IpmRates.of(draws, constants)

    def weights(self, inside: Bools) -> Floats:
        """The share of the stems in each of these intervals."""
        return self._stems[inside] / self._stems[inside].sum()

    def of(self, inside: Bools) -> Kernel:
        """At the mean conditions of the stems of these intervals."""
        census, constants, diameter = self.census, self.constants, self.mesh.diameter
        weight, terms = self.weights(inside), census.terms[inside]
        periods = {name: weight @ effects[inside] for name, effects in self._periods.items()}
        rates = mean_rates(self.draws, constants, dict(weight @ terms), periods, diameter)
        # With no end to size, a dwindling taxon's λ would be the survival of giants that nobody has seen.
        attainable = diameter <= census.stems["diameter"].max()
        on_plots = {name: terms[name].to_numpy()[None, :, None] for name in terms}
        recruits = self._rates.ingrowth(on_plots, self._periods["ingrowth"][inside]).sum(axis=0)
        per_area = recruits / census.intervals["own_basal_area"][inside].sum()
        return Kernel(
            rates.growth,
            rates.survival * (1 - rates.harvest) * attainable,
            float(constants["linear"]),
            float(constants["square"]) * float(constants["interval_years"]),
            np.outer(per_area, self.mesh.recruit_sizes(float(constants["recruit_excess"]))),
        )
