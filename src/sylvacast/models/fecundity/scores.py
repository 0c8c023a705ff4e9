"""How well counts are predicted, beside a baseline that knows only a mean."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from sylvacast.numerics.jit import Floats

_MOST_DRAWS = 400


def negative_binomial(mean: Floats, omega: Floats | float) -> stats.rv_discrete:
    return stats.nbinom(1 / omega, 1 / (1 + omega * np.maximum(mean, 1e-7)))


def score_held_out(
    cells: pd.DataFrame, expected: Floats, omega: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """Scores on the exact counts that were held out, from `expected` as (draw, cell).

    The baseline is the mean catch of the other traps in the same plot and year. Where a whole year is held
    out there are none, and it is the plot's mean over its other years. Its counts are negative binomial, with
    the spread that best fits the held-out counts, which flatters it.
    """
    seen = cells[(cells["exposure"] > 0) & ~cells["held_out"]]
    density = pd.Series(np.nan, cells.index)
    for unit in "column", "channel":
        totals = seen.groupby(unit)[["count_min", "exposure"]].sum()
        density = density.fillna(cells[unit].map((totals["count_min"] + 0.5) / totals["exposure"]))
    tested = (cells["held_out"] & (cells["count_min"] == cells["count_max"]) & density.notna()).to_numpy()
    counts, baseline = cells["count_min"].to_numpy()[tested], (density * cells["exposure"]).to_numpy()[tested]
    best = optimize.minimize_scalar(
        lambda log_omega: -negative_binomial(baseline, np.exp(log_omega)).logpmf(counts).sum(),
        bounds=(-10, 5),
    )
    thinned = slice(None, None, max(len(omega) // _MOST_DRAWS, 1))
    predictions = {
        "model": (expected[thinned, tested], omega[thinned, None]),
        "baseline": (np.tile(baseline, (_MOST_DRAWS, 1)), np.exp(best.x)),
    }
    rows = {name: _score(counts, *prediction, rng) for name, prediction in predictions.items()}
    return pd.DataFrame(rows).T.rename_axis("predictor")


def _score(counts: Floats, means: Floats, omega: Floats, rng: np.random.Generator) -> dict[str, float]:
    predictive = negative_binomial(means, omega)
    chance = np.exp(log_chance := special.logsumexp(predictive.logpmf(counts), axis=0, b=1 / len(means)))
    # A count's place is drawn within its step of the distribution, so 90% is exact even for small counts.
    place = predictive.cdf(counts).mean(axis=0) - rng.random(counts.size) * chance
    median = np.median(predictive.rvs(random_state=rng), axis=0)
    return {
        "counts": counts.size,
        "log_score": log_chance.mean(),
        "absolute_error": np.abs(counts - median).mean(),
        "coverage": (np.abs(place - 0.5) < 0.45).mean(),
    }
