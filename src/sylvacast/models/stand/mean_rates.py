"""Growth, survival, seeds and maturity by diameter, averaged over trees and the years observed."""

import numpy as np
import xarray as xr

from sylvacast.inference.draws import thin_each_chain
from sylvacast.models.stand.posterior import StandArrays
from sylvacast.models.stand.vital_rates import VitalRates
from sylvacast.numerics.jit import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_MOST_DRAWS = 500  # of each chain
_DESCRIPTIONS = {
    "growth": {"units": "cm yr-1", "long_name": "mean growth in diameter"},
    "survival": {"units": "1", "long_name": "chance of surviving a year"},
    "seeds": {"units": "yr-1", "long_name": "mean seeds of a mature, seed-bearing tree"},
    "mature": {"units": "1", "long_name": "probability of being mature"},
}


def mean_rates(arrays: StandArrays, posterior: xr.Dataset, latent: xr.Dataset) -> xr.Dataset:
    """Mean rates by diameter, each in the shade of trees of about that size, which `latent` gives."""
    posterior = thin_each_chain(posterior, _MOST_DRAWS)
    study, vital_rates = arrays.study, VitalRates(posterior, arrays.design.reference)
    sizes = np.arange(5.0, study.censuses["diameter"].max() + 5.0, 5.0)
    shade = study.years["shade"].to_numpy()
    apart = np.log(latent["diameter_mean"].to_numpy() / sizes[:, None]) ** 2
    near = np.exp(-(apart - apart.min(axis=1, keepdims=True)) / 0.1)
    usual_shade = near @ shade / near.sum(axis=1)
    light = vital_rates.light(sizes) + vital_rates["light_shade"] * usual_shade
    light_variance = vital_rates["light_sd"] ** 2 + vital_rates["light_shade"] ** 2 * (
        near @ shade**2 / near.sum(axis=1) - usual_shade**2
    )

    def averaged(values: list[Floats]) -> Floats:
        return np.average(values, axis=0, weights=_WEIGHTS)

    mature = averaged([vital_rates.mature(sizes, light + node * np.sqrt(light_variance)) for node in _NODES])
    years = vital_rates["growth_year"].var(axis=1, keepdims=True) + (vital_rates["growth_weather"] ** 2).sum(
        axis=1, keepdims=True
    )
    variance = (
        vital_rates["growth_tree_sd"] ** 2
        + vital_rates.stationary_sd**2
        + vital_rates["growth_light"] ** 2 * light_variance
    )
    variance += years
    rates = {"mature": mature} if arrays.maturity else {}
    for species, share in study.trees["species"].value_counts(normalize=True).items():
        level = vital_rates.growth(species, sizes, light, 1 - mature)
        of_species = {"growth": np.exp(level + variance / 2)}
        if "deaths" in study.parts:
            of_species["survival"] = 1 - averaged(
                [vital_rates.risk(sizes, level + z * np.sqrt(variance)) for z in _NODES]
            )
        if "traps" in study.parts:
            spread = (
                vital_rates["seed_sd"] ** 2
                + vital_rates["seed_tree_sd"] ** 2
                + vital_rates["seed_light"] ** 2 * light_variance
            )
            crop = np.exp(vital_rates.seeds(species, sizes, light, level) + spread / 2)
            of_species["seeds"] = crop * _mean_season(arrays, vital_rates)
        rates |= {name: rates.get(name, 0.0) + share * rate for name, rate in of_species.items()}
    shape, dims = (posterior.sizes["chain"], -1, sizes.size), ("chain", "draw", "diameter_cm")
    variables = {
        name: (dims, rates[name].reshape(shape), attrs)
        for name, attrs in _DESCRIPTIONS.items()
        if name in rates
    }
    return xr.Dataset(variables, {"diameter_cm": sizes})


def _mean_season(arrays: StandArrays, vital_rates: VitalRates) -> Floats:
    """The mean factor of the years and their weather on the crop."""
    periods, traps = arrays.design.periods, arrays.design.traps
    effects = vital_rates["seed_year"][:, periods.seed_year]
    if "seed_weather" in vital_rates:
        effects = effects + vital_rates["seed_weather"] @ periods.weather[traps.column_period].T
    return np.exp(effects).mean(axis=1, keepdims=True)
