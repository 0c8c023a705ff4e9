"""Fits of simulated species that grow on one plot, with their own good and bad years or the same ones."""

from dataclasses import replace

import numpy as np
from stand_fits import fitted, prepared

from sylvacast.models.stand import Survey, Truth, simulate

CORED = Survey(
    plots=1,
    trees=30,
    traps=0,
    years=16,
    interval=5,
    side_m=40.0,
    cored=0.6,
    classed=0,
    crown_measured=0,
    inspected=0,
)
PLAIN = dict.fromkeys(
    ("growth_year_sd", "growth_weather", "seed_year_sd", "seed_weather", "light_shade"), 0.0
)
GROWTH_YEAR_SD, SEED_YEAR_SD = 0.2, 0.7


def mixed_fits(rng, own, genera=({}, {}), species=1, survey=CORED, draws=200):
    """A fit by genus. `own` is the share of the variance among years that each species has to itself.

    Each of `genera` is changes to the truth. Genera are simulated apart, so no tree shades another.
    """
    common = rng.standard_normal((2, 1, 1, survey.years))
    private = rng.standard_normal((2, len(genera), species, survey.years))
    growth, seeds = np.sqrt(1 - own) * common + np.sqrt(own) * private
    fits, survey = {}, replace(survey, trees=survey.trees * species)
    for number, changes in enumerate(genera):
        truth = Truth(
            genus=f"Genus{'ABCDEFGH'[number]}",
            growth_intercept=(-1.4,) * species,
            seed_intercept=(7.0,) * species,
            growth_by_year=GROWTH_YEAR_SD * growth[number],
            seed_by_year=SEED_YEAR_SD * seeds[number],
            **PLAIN | {"risk_level": 0.002} | changes,
        )
        problem = prepared(simulate(truth, survey, rng).inputs, without=("shade",))
        fits[truth.genus] = fitted(problem, draws, rng, chains=1)
    return fits
