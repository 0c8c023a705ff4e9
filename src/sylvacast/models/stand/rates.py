"""Growth, survival, seeds and maturity by diameter, averaged over trees and the years observed."""

import numpy as np
import xarray as xr

from sylvacast.models.stand.laws import Laws
from sylvacast.models.stand.posterior import Arrays
from sylvacast.numerics.jit import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_MOST_DRAWS = 500  # of each chain
_DESCRIPTIONS = {
    "growth": {"units": "cm yr-1", "long_name": "mean growth in diameter"},
    "survival": {"units": "1", "long_name": "chance of surviving a year"},
    "seeds": {"units": "yr-1", "long_name": "mean seeds of a mature, seed-bearing tree"},
    "mature": {"units": "1", "long_name": "probability of being mature"},
}


def mean_rates(arrays: Arrays, posterior: xr.Dataset, latent: xr.Dataset) -> xr.Dataset:
    """Each size has the shade of the trees that were about that large. `latent` holds their mean sizes."""
    posterior = posterior.isel(draw=slice(None, None, -(-posterior.sizes["draw"] // _MOST_DRAWS)))
    study, laws = arrays.study, Laws(posterior, arrays.design.reference)
    sizes, shade = (
        np.arange(5.0, study.censuses["diameter"].max() + 5.0, 5.0),
        study.years["shade"].to_numpy(),
    )
    apart = np.log(latent["diameter_mean"].to_numpy() / sizes[:, None]) ** 2
    near = np.exp(-(apart - apart.min(axis=1, keepdims=True)) / 0.1)
    usual_shade = near @ shade / near.sum(axis=1)
    light = laws.light(sizes) + laws["light_shade"] * usual_shade
    light_variance = laws["light_sd"] ** 2 + laws["light_shade"] ** 2 * (
        near @ shade**2 / near.sum(axis=1) - usual_shade**2
    )

    def averaged(values: list[Floats]) -> Floats:
        return np.average(values, axis=0, weights=_WEIGHTS)

    mature = averaged([laws.mature(sizes, light + node * np.sqrt(light_variance)) for node in _NODES])
    years = laws["growth_year"].var(axis=1, keepdims=True) + (laws["growth_weather"] ** 2).sum(
        axis=1, keepdims=True
    )
    variance = (
        laws["growth_tree_sd"] ** 2 + laws.stationary_sd**2 + laws["growth_light"] ** 2 * light_variance
    )
    variance += years
    rates = {"mature": mature} if arrays.maturity else {}
    for species, share in study.trees["species"].value_counts(normalize=True).items():
        level = laws.growth(species, sizes, light, 1 - mature)
        of_species = {"growth": np.exp(level + variance / 2)}
        if "deaths" in study.parts:
            of_species["survival"] = 1 - averaged(
                [laws.risk(sizes, level + z * np.sqrt(variance)) for z in _NODES]
            )
        if "traps" in study.parts:
            spread = (
                laws["seed_sd"] ** 2 + laws["seed_tree_sd"] ** 2 + laws["seed_light"] ** 2 * light_variance
            )
            crop = np.exp(laws.seeds(species, sizes, light, level) + spread / 2)
            of_species["seeds"] = crop * _mean_season(arrays, laws)
        rates |= {name: rates.get(name, 0.0) + share * rate for name, rate in of_species.items()}
    shape, dims = (posterior.sizes["chain"], -1, sizes.size), ("chain", "draw", "diameter_cm")
    variables = {
        name: (dims, rates[name].reshape(shape), attrs)
        for name, attrs in _DESCRIPTIONS.items()
        if name in rates
    }
    return xr.Dataset(variables, {"diameter_cm": sizes})


def _mean_season(arrays: Arrays, laws: Laws) -> Floats:
    """The mean factor of the years and their weather on the crop."""
    periods, traps = arrays.design.periods, arrays.design.traps
    effects = laws["seed_year"][:, periods.seed_year]
    if "seed_weather" in laws:
        effects = effects + laws["seed_weather"] @ periods.weather[traps.column_period].T
    return np.exp(effects).mean(axis=1, keepdims=True)
