"""How far each species' rates move from deep shade to full light: the paper's Figure 21."""

from collections.abc import Iterator

import numpy as np

from sylvacast.analysis.coexistence.fits import StandFit
from sylvacast.analysis.coexistence.means import LEAST_IN_CLASS
from sylvacast.analysis.schedules import LIGHTS_M2
from sylvacast.inference.diagnostics import summarise
from sylvacast.models.stand.vital_rates import VitalRates
from sylvacast.numerics.jit import Floats


def light_responses(population: StandFit) -> Iterator[dict[str, object]]:
    """For the median tree of each species and stage. The `total` is the length of the vector of ln ratios."""
    if not population.has("crowns"):
        return
    vital_rates, latent, years = VitalRates.of(population.fit), population.fit["latent"], population.years
    stages = np.where(latent["mature"] > 0.5, "mature", "immature") if "mature" in latent else "all"
    years = years.assign(
        species=population.trees["species"].to_numpy()[years["tree"]],
        stage=stages,
        diameter=latent["diameter_mean"].to_numpy(),
    )
    fitted = list(population.fit["posterior"]["species"].to_numpy())
    for (species, stage), own in years[years["alive"]].groupby(["species", "stage"]):
        if species not in population.species or own["tree"].nunique() < LEAST_IN_CLASS:
            continue
        diameter = float(own["diameter"].median())
        rates = _rates(vital_rates, fitted.index(species), np.full(2, diameter), str(stage))
        found = {
            (rate, measure): values
            for rate, (low, high) in rates.items()
            for measure, values in {"low": low, "high": high, "ln_ratio": np.log(high / low)}.items()
        }
        found["total", "ln_ratio"] = np.linalg.norm([found[rate, "ln_ratio"] for rate in rates], axis=0)
        for (rate, measure), draws in found.items():
            row = {"species": species, "stage": stage, "diameter_cm": round(diameter, 1)}
            yield row | {"rate": rate, "measure": measure, **summarise(draws)}


def _rates(vital_rates: VitalRates, species: int, diameter: Floats, stage: str) -> dict[str, Floats]:
    """Each as (light, draw)."""
    light = np.log([*LIGHTS_M2.values()])
    growth = vital_rates.growth(species, diameter, light, float(stage == "immature"))
    rates = {"growth": np.exp(growth).T}
    if "risk_by_growth" in vital_rates:
        rates["risk"] = vital_rates.risk(diameter, growth).T
    if "seed_intercept" in vital_rates and stage != "immature":
        rates["seeds"] = np.exp(vital_rates.seeds(species, diameter, light, growth)).T
    return rates
