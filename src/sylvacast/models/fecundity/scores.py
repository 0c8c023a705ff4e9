"""Predictive scores on held-out counts, for the model and for baselines that use only a mean."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from sylvacast.models.shared.counts import negative_binomial
from sylvacast.numerics.jit import Floats

SCORED_DRAWS = 400


def score_held_out(
    cells: pd.DataFrame, expected: Floats, omega: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """Scores on the exact counts that were held out, from `expected` as (draw, cell), and of baselines.

    The baseline is the mean catch of the other traps in the same plot and year. Where whole years are held
    out, that mean is known only afterwards, so the plot's mean over its other years is scored too. Baselines'
    counts are negative binomial, with the dispersion that best fits the held-out counts, in their favour.
    """
    held_out, counted = cells["held_out"], cells["exposure"] > 0
    if (held_out | ~counted).groupby(cells["column"]).transform("all")[held_out].all():
        baselines = {
            "plot mean": _mean_catch(cells, counted & ~held_out, "channel"),
            "plot-year mean, known afterwards": _mean_catch(cells, held_out, "column"),
        }
    else:
        baselines = {"plot-year mean": _mean_catch(cells, counted & ~held_out, "column")}
    exact = cells["count_min"] == cells["count_max"]
    tested = (held_out & exact & pd.DataFrame(baselines).notna().all(axis=1)).to_numpy()
    counts = cells["count_min"].to_numpy()[tested]
    rows = {"model": _score(counts, expected[:, tested], omega[:, None], rng)}
    for name, baseline in baselines.items():
        means = baseline.to_numpy()[tested]
        rows[name] = _score(counts, np.tile(means, (SCORED_DRAWS, 1)), _best_omega(counts, means), rng)
    return pd.DataFrame(rows).T.rename_axis("predictor")


def _mean_catch(cells: pd.DataFrame, known: pd.Series, unit: str) -> pd.Series:
    """Each cell's count at the density of the `known` cells of its unit. Half a seed keeps that above 0."""
    totals = cells[known].groupby(unit)[["count_min", "exposure"]].sum()
    return cells[unit].map((totals["count_min"] + 0.5) / totals["exposure"]) * cells["exposure"]


def _best_omega(counts: Floats, means: Floats) -> Floats:
    def misfit(log_omega: float) -> float:
        return -negative_binomial(means, np.exp(log_omega)).logpmf(counts).sum()

    return np.exp(optimize.minimize_scalar(misfit, bounds=(-10, 5)).x)


def _score(counts: Floats, means: Floats, omega: Floats, rng: np.random.Generator) -> dict[str, float]:
    predictive = negative_binomial(means, omega)
    chance = np.exp(log_chance := special.logsumexp(predictive.logpmf(counts), axis=0, b=1 / len(means)))
    # The randomised probability integral transform makes 90% coverage exact even for small counts.
    place = predictive.cdf(counts).mean(axis=0) - rng.random(counts.size) * chance
    median = np.median(predictive.rvs(random_state=rng), axis=0)
    return {
        "counts": counts.size,
        "log_score": log_chance.mean(),
        "absolute_error": np.abs(counts - median).mean(),
        "coverage": (np.abs(place - 0.5) < 0.45).mean(),
    }
