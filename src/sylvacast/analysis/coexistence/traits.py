"""Species side by side in light response, mortality and maturation: the paper's Figures 16 and 18."""

from collections.abc import Iterator

import numpy as np

from sylvacast.analysis.coexistence.fits import StandFit
from sylvacast.inference.diagnostics import summarise
from sylvacast.models.stand.seeds import MATURE_DIAMETER_CM, MATURE_LIGHT
from sylvacast.models.stand.vital_rates import VitalRates

GROWTHS_CM = {"slow": 0.02, "middling": 0.1, "fast": 0.5}
CROWNS_M2 = {"shade": 1.0, "light": 20.0}


def species_traits(population: StandFit) -> Iterator[dict[str, object]]:
    """Risks are at each species' median diameter. Species that were fitted together share the slopes."""
    vital_rates = VitalRates.of(population.fit)
    traits = {
        name: vital_rates[name]
        for name in ("growth_light", "seed_light")
        if name in vital_rates and population.has("crowns")
    }
    if population.has("reproduction"):
        for level, area in (
            CROWNS_M2 if population.has("crowns") else {"usual": np.exp(MATURE_LIGHT)}
        ).items():
            odds = vital_rates["mature_intercept"] + vital_rates["mature_light"] * (
                np.log(area) - MATURE_LIGHT
            )
            traits[f"mature_cm_{level}"] = (
                MATURE_DIAMETER_CM - odds / vital_rates["mature_size"].clip(1e-6)
            ).clip(0)
    species = population.trees["species"].to_numpy()[population.years["tree"]]
    for name in population.species:
        diameter = np.median(
            population.fit["latent"]["diameter_mean"].to_numpy()[species == name], keepdims=True
        )
        for level, growth in GROWTHS_CM.items() if population.has("deaths") else ():
            traits[f"risk_{level}"] = vital_rates.risk(diameter, np.log(growth))
        for trait, draws in traits.items():
            yield {"species": name, "trait": trait, **summarise(draws[:, 0])}
