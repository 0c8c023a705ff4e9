"""The parameters and their priors."""

import math
from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.pseudo.options import PseudoOptions
from sylvacast.numerics.jit import Floats, jit
from sylvacast.store.schema import Layout, Variable

_COMMON: Layout = {
    "survival_odds": Variable((), "float64", "1", "Q0: odds that a stem with no neighbours lasts a year"),
    "crowding_effect": Variable((), "float64", "ha", "Q1: fall in the log odds for each stem per hectare"),
    "recruitment": Variable((), "float64", "yr-1", "Δ0: recruits for each stem with no neighbours"),
    "recruit_crowding": Variable((), "float64", "ha", "δ1: fall in log Δ for each stem per hectare"),
    "growth_mean": Variable((), "float64", "cm yr-1", "μ: mean diameter growth"),
    "growth_sd": Variable((), "float64", "cm", "σ: standard deviation of a year's growth"),
    "recruit_decay": Variable((), "float64", "cm-1", "η: how fast recruits grow rarer with diameter"),
    "process_sd": Variable((), "float64", "1", "standard deviation of the log error of one bin-year"),
}
# Each likelihood has one parameter of its own, which comes last.
POSITIVE: Layout = {
    **_COMMON,
    "misfit_sd": Variable((), "float64", "yr-1", "standard deviation of the log error that all years share"),
}
COX_POSITIVE: Layout = {
    **_COMMON,
    "process_decay": Variable((), "float64", "cm-1", "φ: how fast the log errors of two sizes grow unlike"),
}
ODDS, CROWDING, RECRUITMENT, RECRUIT_CROWDING, GROWTH, GROWTH_SD, DECAY, PROCESS = range(len(_COMMON))
MISFIT = PROCESS_DECAY = len(_COMMON)
CLIMATE = len(POSITIVE)
CLIMATE_EFFECT = Variable(
    ("variable",), "float64", "yr-1", "β: change in log population growth per standard deviation of climate"
)
POPULATION_GROWTH = Variable((), "float64", "1", "q + Δ: a year's multiplier of stems, at mean conditions")


class PseudoPriors(NamedTuple):
    """Log-normal priors for `POSITIVE`, and a normal one for β. A `spread` of 0 fixes a parameter.

    A log-normal x with a finite `most` becomes x / (1 + x / most), which is logit-normal below that bound.
    """

    median: Floats
    spread: Floats  # standard deviation of the logarithm
    most: Floats
    climate_sd: float

    def parameters(self, position: Floats) -> Floats:
        """The parameters at a position, along its last axis. A standard normal position gives the prior."""
        positive = self.median * np.exp(self.spread * position[..., :CLIMATE])
        return np.concatenate(
            [positive / (1 + positive / self.most), self.climate_sd * position[..., CLIMATE:]], axis=-1
        )


@jit
def transform(position: Floats, priors: PseudoPriors) -> tuple[Floats, Floats]:
    """`PseudoPriors.parameters` for kernels, with the slope of each parameter in its coordinate."""
    theta, jacobian = np.empty(position.size), np.empty(position.size)
    for i in range(position.size):
        if i < CLIMATE:
            unbounded = priors.median[i] * math.exp(priors.spread[i] * position[i])
            theta[i] = unbounded / (1.0 + unbounded / priors.most[i])
            jacobian[i] = priors.spread[i] * theta[i] * (1.0 - theta[i] / priors.most[i])
        else:
            theta[i], jacobian[i] = priors.climate_sd * position[i], priors.climate_sd
    return theta, jacobian


def stated_priors(options: PseudoOptions) -> PseudoPriors:
    """What is usual for temperate trees, with cutting counted as death."""
    survival = options.fixed.survival or 0.975
    priors = {
        "survival_odds": (survival / (1 - survival), 0.6),
        "crowding_effect": (1e-4, 1.0),
        "recruitment": (1 - survival, 0.8),  # recruits roughly make up for deaths
        "recruit_crowding": (1e-4, 1.0),
        "growth_mean": (0.25, 0.5),
        "growth_sd": (0.25, 0.5),
        # Where stems do not grow, recruits must supply every size.
        "recruit_decay": (0.15, 1.0) if options.fixed.growth == 0 else (2.0, 0.7),
        "process_sd": (0.015, 0.7),
        "misfit_sd": (0.007, 0.8),
    }
    return _with_fixed(priors, options, np.inf)


def cox_priors(options: PseudoOptions) -> PseudoPriors:
    """Wide priors about the paper's estimates, which are far from the rates of real trees.

    The likelihood takes the start as exact, and explains its noise by a quick turnover of stems. Priors from
    real trees would fight that, and make a second mode. The mesh holds no σ above 1 cm.
    """
    priors = {
        "survival_odds": (9.0, 1.5),
        "crowding_effect": (1e-4, 1.0),
        "recruitment": (0.1, 1.5),
        "recruit_crowding": (1e-4, 1.0),
        "growth_mean": (0.25, 0.5),
        "growth_sd": (1 / 3, 0.7),
        "recruit_decay": (0.15, 1.0),
        "process_sd": (0.2, 1.0),
        "process_decay": (0.1, 1.0),
    }
    return _with_fixed(priors, options, 1.0)


def _with_fixed(
    priors: dict[str, tuple[float, float]], options: PseudoOptions, most_sd: float
) -> PseudoPriors:
    fixed = options.fixed
    values = {
        "survival_odds": fixed.survival and fixed.survival / (1 - fixed.survival),
        "recruitment": fixed.recruitment,
        "recruit_crowding": None if options.recruit_crowding else 0.0,
        "growth_mean": fixed.growth,
    }
    priors = priors | {name: (value, 0.0) for name, value in values.items() if value is not None}
    median, spread = np.array(list(priors.values())).T.copy()
    return PseudoPriors(median, spread, np.where(np.arange(CLIMATE) == GROWTH_SD, most_sd, np.inf), 0.02)
