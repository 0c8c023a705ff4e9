"""Plans a seedling survey by simulating it with and without tags (Lavine, Beckage and Clark 2000, section 3).

As there, every first-year seedling is counted, no tag is lost, and both priors are Beta(1.5, 1.5).
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import sparse
from scipy.special import betaincinv, logit

from sylvacast.models.seedlings.convolution import convolve
from sylvacast.models.seedlings.grid import MOST_CELLS, Axis, cell_masses, cells_for
from sylvacast.models.seedlings.options import Beta
from sylvacast.models.seedlings.simulation import simulate
from sylvacast.numerics.jit import Floats
from sylvacast.options import Options

MOST_QUADRATS = 100_000
METHODS = ("untagged", "tagged")
PARAMETERS = ("p_old", "p_new")
_PRIOR = Beta(alpha=1.5, beta=1.5)
_PRIOR_LENGTH = np.ptp(betaincinv(_PRIOR.alpha, _PRIOR.beta, [0.05, 0.95]))
_LOWER_TAILS = np.linspace(0.0, 0.1, 21).clip(1e-4, 0.1 - 1e-4)
_MOST_TRANSITIONS, _MOST_DISTINCT, _FEWEST_STUDIES = 400_000, 3000, 5


class SurveyOptions(Options):
    """Rough rates, the costs, the wanted length of a 90% interval, and the sizes to compare."""

    p_old: float = Field(ge=0.001, le=0.999)
    p_new: float = Field(ge=0.001, le=0.999)
    arrival_rate: float = Field(ge=0.01, le=10_000)
    first_old: int | None = Field(ge=0, le=10_000)
    length: float = Field(ge=0.001, le=0.6)
    count_cost: float = Field(gt=0, le=1e9)
    tag_cost: float = Field(ge=0, le=1e9)
    years: tuple[Annotated[int, Field(ge=2, le=50)], ...] = Field(min_length=1, max_length=8)
    quadrats: tuple[Annotated[int, Field(ge=1, le=MOST_QUADRATS)], ...] = Field(min_length=1, max_length=12)
    studies: int = Field(ge=_FEWEST_STUDIES, le=2000)
    seed: int = Field(ge=0)

    @property
    def standing(self) -> int:
        """The old seedlings in a quadrat at the first count."""
        return math.ceil(self.arrival_rate) if self.first_old is None else self.first_old

    def cost(self, method: str, quadrats: float, years: int) -> float:
        """A visit costs `count_cost`. With tags, each seedling tagged or looked for adds `tag_cost`."""
        old, handled = float(self.standing), float(self.standing)
        for _ in range(years - 1):
            handled += self.arrival_rate + (old + self.arrival_rate)
            old = old * self.p_old + self.arrival_rate * self.p_new
        return quadrats * (years * self.count_cost + (method == "tagged") * handled * self.tag_cost)


@dataclass(frozen=True)
class SurveyDesign:
    """`needed` has the quadrats that reach the wanted length; `intervals` compares the sizes asked for."""

    survey: SurveyOptions
    needed: pd.DataFrame
    intervals: pd.DataFrame


class _Studies(NamedTuple):
    """Simulated studies. If they are smaller than was asked, their information is multiplied by `enlarge`."""

    distinct: Floats  # the distinct transitions, as `convolve` takes them
    repeats: Any  # a sparse (study, distinct transition)
    at_risk: Floats  # (study, old or new)
    survivors: Floats
    enlarge: float


def plan(survey: SurveyOptions) -> SurveyDesign:
    years = sorted(set(survey.years))
    needed = pd.DataFrame([_needed(survey, method, span) for span in years for method in METHODS])
    sizes = [(quadrats, span) for span in years for quadrats in sorted(set(survey.quadrats))]
    intervals = pd.concat([_compare(survey, *size) for size in sizes], ignore_index=True)
    return SurveyDesign(survey, needed.astype({"quadrats": "Int64"}), intervals)


def fisher_ratio(p: float, other: float) -> float:
    """The large-sample sd of a survival rate `p`, untagged over tagged, from one seedling of each class.

        ratio = sqrt(p² − 2 p other + other) / |p − other|

    This is the inverse of the paper's equation 6.
    """
    return math.sqrt(p * p - 2 * p * other + other) / abs(p - other) if p != other else math.inf


def _compare(survey: SurveyOptions, quadrats: int, years: int) -> pd.DataFrame:
    studies = _simulate(survey, quadrats, years)
    untagged, tagged = (_lengths(survey, studies, method) for method in METHODS)
    rates = np.array([survey.p_old, survey.p_new])
    tagged_information = studies.at_risk.mean(axis=0) * rates * (1 - rates)
    variance_ratio = np.diag(_covariance(survey, studies)) * tagged_information
    return pd.DataFrame(
        {
            "years": years,
            "quadrats": quadrats,
            "parameter": PARAMETERS,
            "untagged_length": np.median(untagged, axis=0),
            "tagged_length": np.median(tagged, axis=0),
            "ratio": np.median(untagged / tagged, axis=0),
            "ratio_q95": np.quantile(untagged / tagged, 0.95, axis=0),
            "large_sample_ratio": np.where(variance_ratio > 0, np.sqrt(variance_ratio), np.nan),
            "fisher_ratio": [fisher_ratio(*rates), fisher_ratio(*rates[::-1])],
            **{f"{method}_cost": survey.cost(method, quadrats, years) for method in METHODS},
            "studies": len(tagged),
        }
    )


def _needed(survey: SurveyOptions, method: str, years: int) -> dict[str, Any]:
    """The fewest quadrats at which both median lengths are within the wanted one; NaN if over the limit."""
    too_few, enough, quadrats = 0, MOST_QUADRATS + 1, 30
    found = dict.fromkeys(("quadrats", "cost", "p_old_length", "p_new_length"), math.nan)
    while enough - too_few > max(1, 0.03 * enough):
        lengths = np.median(_lengths(survey, _simulate(survey, quadrats, years), method), axis=0)
        if lengths.max() <= survey.length:
            enough = quadrats
            found = dict(zip(found, (quadrats, survey.cost(method, quadrats, years), *lengths), strict=True))
        else:
            too_few = quadrats
        # Lengths fall as the root of the quadrats. Aiming a little beyond closes the bracket from both sides.
        aim = quadrats * (lengths.max() / survey.length) ** 2 * (1.015 if quadrats == too_few else 0.985)
        quadrats = min(max(round(aim), too_few + 1), enough - 1)
    return {"years": years, "method": method, **found}


def _simulate(survey: SurveyOptions, quadrats: int, years: int) -> _Studies:
    """Studies of one size. Large ones vary little and cost much, so they are fewer or scaled down."""
    steps = years - 1
    total = min(quadrats * survey.studies, _MOST_TRANSITIONS // steps)
    rates = survey.model_dump(include={"p_old", "p_new", "arrival_rate"})
    rng = np.random.default_rng([survey.seed, quadrats, years])
    table = simulate(rng, quadrats=total, years=years, first_old=survey.standing, tagged=total, **rates)
    starts, ends = table[table["year"] < years], table[table["year"] > 1]
    counts = np.array([starts["old"], starts["new"], ends["old"]])
    survivors = ends[["old_survived", "new_survived"]].to_numpy(float).T

    kind, _ = pd.factorize(np.ravel_multi_index(tuple(counts), tuple(counts.max(axis=1) + 1)))
    affordable = int(np.searchsorted(np.maximum.accumulate(kind), _MOST_DISTINCT)) // steps
    size = min(quadrats, affordable // _FEWEST_STUDIES)
    studies = affordable // size
    kind, study = kind[: studies * size * steps], np.repeat(np.arange(studies), size * steps)
    repeats = sparse.csr_array((np.ones(kind.size), (study, kind)))
    at_risk, survivors = (
        rows[:, : kind.size].reshape(2, studies, -1).sum(axis=2).T for rows in (counts[:2], survivors)
    )
    distinct = np.ascontiguousarray(counts[:, np.unique(kind, return_index=True)[1]], dtype=float)
    return _Studies(distinct, repeats, at_risk, survivors, quadrats / size)


def _lengths(survey: SurveyOptions, studies: _Studies, method: str) -> Floats:
    """The length of the shortest 90% interval, as (study, parameter)."""
    tails = np.array([_LOWER_TAILS, _LOWER_TAILS + 0.9])
    if method == "tagged":
        alpha, beta = _PRIOR.alpha + studies.survivors, _PRIOR.beta + studies.at_risk - studies.survivors
        ends = betaincinv(alpha[..., None, None], beta[..., None, None], tails)
    else:
        centres, covariance = logit([survey.p_old, survey.p_new]), _covariance(survey, studies)
        cells = min(cells_for(covariance, 160), MOST_CELLS)
        axes = old, new = [Axis.around(centres[k], covariance[k, k] ** 0.5, cells) for k in (0, 1)]
        log_prior = np.add.outer(old.log_prior(_PRIOR), new.log_prior(_PRIOR))
        ends = np.empty((len(studies.at_risk), 2, *tails.shape))
        masses = cell_masses(studies.distinct, studies.repeats, old, new, log_prior, tolerance=5e-3)
        for study, mass in enumerate(masses):
            for k, axis in enumerate(axes):
                ends[study, k] = np.interp(tails, np.r_[0, mass.sum(axis=1 - k).cumsum()], axis.edges)
    precision = (ends[:, :, 1] - ends[:, :, 0]).min(axis=2) ** -2.0
    return (precision + (studies.enlarge - 1) * (precision - _PRIOR_LENGTH**-2).clip(0)) ** -0.5


def _covariance(survey: SurveyOptions, studies: _Studies) -> Floats:
    """The covariance of the two logits, from the Fisher information in an untagged study."""
    rates, counts = np.array([survey.p_old, survey.p_new]), studies.distinct
    odds = np.outer([*(rates / (1 - rates)), 0.0], np.ones(counts.shape[1]))
    from_old = convolve(counts, odds)[1]
    scores = np.array([from_old, counts[2] - from_old]) - rates[:, None] * counts[:2]
    information = (scores * studies.repeats.mean(axis=0)) @ scores.T
    return np.linalg.inv(information + 1e-6 * np.eye(2))
