"""What is stored beside a remeasured posterior."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from sylvacast.inference.draws import thin
from sylvacast.models.ipm.remeasured import regeneration
from sylvacast.models.ipm.remeasured.census import MOST_GROWTH_CM_A_YEAR, MOST_SHRINKAGE_CM, Census
from sylvacast.models.ipm.remeasured.fitting import Fitted
from sylvacast.models.ipm.remeasured.mean_kernel import mean_rates
from sylvacast.models.ipm.remeasured.periods import Process
from sylvacast.models.ipm.remeasured.regression import Regression
from sylvacast.models.ipm.statistics import STATISTICS
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout, Variable, dataset
from sylvacast.store.variables.inventory import IDENTITY

_DRAWS_FOR_PLOTS = 100
_KEPT_FOR_PLOTS = 10
_USUAL_RECRUIT_EXCESS_CM = 0.7

OBSERVED: Layout = {
    "diameter": Variable(("stem",), "float32", "cm", "diameter at the start of an interval"),
    "change": Variable(("stem",), "float32", "cm", "change in diameter; NaN if not seen"),
    "per_ha": Variable(("stem",), "float32", "ha-1", "stems that it stands for, per hectare of forest"),
    "fate": Variable(("stem",), "int8", "", "1 alive, 2 dead, 3 cut"),
    "species": Variable(("stem",), "int32", "", "code of the species"),
    "interval_index": Variable(("stem",), "int32", "", "the stem's interval"),
    "plot_index": Variable(("interval",), "int32", "", "the interval's plot"),
    "years": Variable(("interval",), "float32", "yr", "length of the interval"),
    "recruits": Variable(("interval",), "float32", "1", "new stems on the smallest plot"),
}
CONSTANTS: Layout = {
    "term_mean": Variable(("rate", "term"), "float64", "1", "the mean conditions of each rate's records"),
    "period_end": Variable(("period",), "float64", "yr", "the latest midpoint of an interval in the period"),
    "in_range": Variable(
        ("area",), "bool", "", "whether the taxon is on record, and so recruits, in the area"
    ),
    "process": Variable(("rate", "parameter"), "float64", "1", "how period effects vary and persist"),
    "uses_history": Variable((), "bool", "", "whether ingrowth follows the cut of the interval before"),
    "most_basal_area": Variable((), "float64", "m2 ha-1", "beyond which a stand is overstocked"),
    "interval_years": Variable((), "float64", "yr", "mean interval between visits"),
    "recruit_excess": Variable((), "float64", "cm", "mean size of a recruit above the least, when found"),
    "recruit_dispersion": Variable((), "float64", "1", "variance of a count of recruits, over its mean"),
    "record_variance": Variable(
        ("measure",), "float64", "", "from stems renamed or missed, per unit measured"
    ),
    "measurement": Variable((), "float64", "cm2", "variance of a measured increment that is error"),
    "linear": Variable((), "float64", "cm", "variance of an increment, per cm of its mean"),
    "square": Variable((), "float64", "1", "variance of an increment, per square cm of its mean"),
    "persistence": Variable((), "float64", "1", "correlation of one tree's growth between intervals"),
}
PLOT_EFFECTS: Layout = {
    "plot_effect_mean": Variable(
        ("rate", "plot"), "float32", "1", "mean of the plot's effect on the log rate"
    ),
    "plot_effect_sd": Variable(("rate", "plot"), "float32", "1", "its standard deviation"),
    "plot_area": Variable(("plot",), "int32", "", "the plot's area"),
    "plot_effect": Variable(("draw", "rate", "plot"), "float32", "1", "thinned draws of it"),
}
SPECIES_GROUPS: Layout = {
    "group": Variable(("code",), "int32", "", "the species' group within the taxon; -1 if it is no member"),
    "growth_effect": Variable(("code",), "float64", "1", "its log growth, less that of its group"),
    "mortality_effect": Variable(("code",), "float64", "1", "its log mortality, less that of its group"),
}
RATES_BY_SIZE: Layout = {
    "growth": Variable(("diameter_cm",), "float64", "cm yr-1", "mean diameter growth"),
    "survival": Variable(("diameter_cm",), "float64", "1", "yearly survival, harvest aside"),
    "harvest": Variable(("diameter_cm",), "float64", "1", "yearly chance of being cut"),
}


def observed_data(census: Census) -> xr.Dataset:
    arrays = {**census.intervals, **census.stems}
    arrays |= {"interval_index": census.stems["interval"], "plot_index": census.intervals["plot"]}
    note = (
        f"{census.implausible_changes:,} changes in diameter were left out of the growth fit as implausible: "
        f"a loss of over {MOST_SHRINKAGE_CM} cm, or a gain of over {MOST_GROWTH_CM_A_YEAR:g} cm a year."
    )
    return dataset(OBSERVED, arrays).assign_attrs(notes=[note] if census.implausible_changes else [])


def constant_data(census: Census, fitted: Fitted) -> xr.Dataset:
    regressions, scatter, dispersion = fitted
    excess = np.append(census.recruit_diameters - census.design.least_cm, _USUAL_RECRUIT_EXCESS_CM)
    arrays = {
        "term_mean": [regression.centre for regression in regressions.values()],
        "period_end": census.period_ends,
        "in_range": census.in_range,
        "process": [regression.process for regression in regressions.values()],
        "uses_history": census.uses_history,
        "most_basal_area": census.most_basal_area,
        "interval_years": census.intervals["years"].mean(),
        "recruit_excess": excess.mean(),
        "recruit_dispersion": dispersion,
        "record_variance": census.record_variance,
        **scatter._asdict(),
    }
    labels = {"rate": list(regressions), "term": list(census.terms.columns), "measure": list(STATISTICS)}
    labels |= {"area": census.areas, "parameter": list(Process._fields)}
    intervals, ingrowth = census.intervals, regressions["ingrowth"]
    recruits = np.zeros(len(intervals))
    recruits[ingrowth.intervals] = ingrowth.fitted_rates()[0] * ingrowth.exposure * dispersion
    young = regeneration.constants(intervals, census.stems, census.design, recruits)
    stored = dataset(CONSTANTS, arrays).assign_coords(labels)
    return stored.assign(census.climate_scale).assign(census.places).assign(young)


def plot_effects(
    census: Census, regressions: Mapping[str, Regression], posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Normal approximations that keep the mean of exp(effect). A plot without data has the prior."""
    draws = thin(posterior, _DRAWS_FOR_PLOTS)
    mean, variance = np.empty((2, _DRAWS_FOR_PLOTS, len(regressions), census.plots))
    for r, (name, regression) in enumerate(regressions.items()):
        variance[:, r] = draws[f"{name}_plot_sd"].to_numpy()[:, None] ** 2
        mean[:, r] = -variance[:, r] / 2
        for d, parameters in enumerate(regression.parameters_of(draws)):
            nodes = regression.plot_effects(parameters)
            spread = (nodes.weight * (nodes.effect - (nodes.weight * nodes.effect).sum(axis=0)) ** 2).sum(
                axis=0
            )
            variance[d, r, regression.plots] = spread
            mean[d, r, regression.plots] = (
                np.log((nodes.weight * np.exp(nodes.effect)).sum(axis=0)) - spread / 2
            )
    log_multiplier = mean + variance / 2
    pooled = variance.mean(axis=0) + log_multiplier.var(axis=0)
    kept = slice(None, None, _DRAWS_FOR_PLOTS // _KEPT_FOR_PLOTS)
    arrays = {
        "plot_effect_mean": np.log(np.exp(log_multiplier).mean(axis=0)) - pooled / 2,
        "plot_effect_sd": np.sqrt(pooled),
        "plot_area": census.plot_area,
        "plot_effect": rng.normal(mean[kept], np.sqrt(variance[kept])),
    }
    effects = dataset(PLOT_EFFECTS, arrays).assign_coords(rate=list(regressions))
    return effects.assign(identity=IDENTITY.label(census.identity))


def rates_by_size(
    census: Census, regressions: Mapping[str, Regression], posterior: xr.Dataset, constants: xr.Dataset
) -> xr.Dataset:
    """Means over plots, at the mean conditions and periods of the taxon's stems."""
    first = 5 * np.ceil(census.design.least_cm / 5)
    diameter = np.arange(first, max(census.stems["diameter"].max(), first + 5) + 5, 5.0)
    draws = thin(posterior, posterior.sizes["chain"] * posterior.sizes["draw"])

    def mean_period(name: str) -> Floats:
        regression = regressions[name]
        periods = draws[f"{name}_period"].to_numpy().reshape(draws.sizes["draw"], -1)
        weight = np.bincount(regression.cell[regression.record_interval], minlength=periods.shape[1])
        return np.log(np.exp(periods) @ weight / weight.sum())

    periods = {name: mean_period(name) for name in ("growth", "mortality", "logging")}
    arrays = mean_rates(draws, constants, dict(regressions["mortality"].centre), periods, diameter)._asdict()
    by_chain = {
        name: array.reshape(posterior.sizes["chain"], -1, diameter.size) for name, array in arrays.items()
    }
    labels = {"chain": posterior["chain"], "draw": posterior["draw"], "diameter_cm": diameter}
    return dataset(RATES_BY_SIZE, by_chain, ("chain", "draw")).assign_coords(labels)
