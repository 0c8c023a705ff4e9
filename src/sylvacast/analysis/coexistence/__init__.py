"""Do species differ in their means, or in how their individuals respond? After Clark and others (2010)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.base import Analysed
from sylvacast.analysis.coexistence.fits import LEAST_TREES, populations_of
from sylvacast.analysis.coexistence.light import light_responses
from sylvacast.analysis.coexistence.means import mean_table, species_means, trade_offs
from sylvacast.analysis.coexistence.synchrony import compare_neighbours
from sylvacast.analysis.coexistence.traits import species_traits
from sylvacast.errors import NotEnoughData


def analyse_coexistence(fits: Mapping[str, xr.DataTree], rng: np.random.Generator) -> Analysed:
    """Compare the species of stand fits, by taxon. A comparison that lacks its evidence is left out."""
    populations = populations_of(fits)
    if (count := sum(len(population.species) for population in populations)) < 2:
        raise NotEnoughData(f"{count} species of {LEAST_TREES} trees or more; at least 2 are needed")
    means = {key: found for population in populations for key, found in species_means(population).items()}
    groups, tables = compare_neighbours(populations, rng)
    tables |= {
        "species_means": mean_table(means),
        "trade_offs": trade_offs(means),
        "light_responses": pd.DataFrame([row for each in populations for row in light_responses(each)]),
        "species_traits": pd.DataFrame([row for each in populations for row in species_traits(each)]),
    }
    return groups, {name: rows for name, rows in tables.items() if len(rows)}
