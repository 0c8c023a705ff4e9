"""The parameters and their priors."""

from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.pseudo.options import FixedRates
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout, Variable

POSITIVE: Layout = {
    "survival_odds": Variable((), "float64", "1", "Q0: odds that a stem with no neighbours lasts a year"),
    "crowding_effect": Variable((), "float64", "ha", "Q1: fall in the log odds for each stem per hectare"),
    "recruitment": Variable((), "float64", "yr-1", "Δ: recruits for each living stem"),
    "growth_mean": Variable((), "float64", "cm yr-1", "μ: mean diameter growth"),
    "growth_sd": Variable((), "float64", "cm", "σ: standard deviation of a year's growth"),
    "recruit_decay": Variable((), "float64", "cm-1", "η: how fast recruits grow rarer with diameter"),
    "process_sd": Variable((), "float64", "1", "standard deviation of the log error of one bin-year"),
    "misfit_sd": Variable((), "float64", "yr-1", "standard deviation of the log error that all years share"),
}
ODDS, CROWDING, RECRUITMENT, GROWTH, GROWTH_SD, DECAY, PROCESS, MISFIT, CLIMATE = range(len(POSITIVE) + 1)
CLIMATE_EFFECT = Variable(
    ("variable",), "float64", "yr-1", "β: change in log population growth per standard deviation of climate"
)
POPULATION_GROWTH = Variable((), "float64", "1", "q + Δ: a year's multiplier of stems, at mean conditions")


class PseudoPriors(NamedTuple):
    """Log-normal priors for `POSITIVE`, and a normal one for β. A `spread` of 0 fixes a parameter."""

    median: Floats
    spread: Floats  # standard deviation of the logarithm
    climate_sd: float

    def parameters(self, position: Floats) -> Floats:
        """The parameters at a position, along its last axis. A standard normal position gives the prior."""
        positive = self.median * np.exp(self.spread * position[..., :CLIMATE])
        return np.concatenate([positive, self.climate_sd * position[..., CLIMATE:]], axis=-1)


def stated_priors(fixed: FixedRates) -> PseudoPriors:
    """What is usual for temperate trees, with cutting counted as death."""
    survival = fixed.survival or 0.975
    priors = {
        "survival_odds": (survival / (1 - survival), 0.0 if fixed.survival else 0.6),
        "crowding_effect": (1e-4, 1.0),
        # Recruits roughly make up for deaths.
        "recruitment": (fixed.recruitment, 0.0) if fixed.recruitment else (1 - survival, 0.8),
        "growth_mean": (0.25, 0.5) if fixed.growth is None else (fixed.growth, 0.0),
        "growth_sd": (0.25, 0.5),
        # Where stems do not grow, recruits must supply every size.
        "recruit_decay": (0.15, 1.0) if fixed.growth == 0 else (2.0, 0.7),
        "process_sd": (0.015, 0.7),
        "misfit_sd": (0.007, 0.8),
    }
    median, spread = np.array([priors[name] for name in POSITIVE]).T.copy()
    return PseudoPriors(median, spread, 0.02)
