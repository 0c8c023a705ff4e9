"""The null distribution of neighbours' correlations, under the hypothesis that species do not differ.

Each fit estimates its own year effects, with an error that all its trees share and no others do. So in
posterior draws, trees resemble their own species even if all species have the same good and bad years. A
permutation of labels does not allow for that. The baseline for draws is therefore a parametric bootstrap. It
gives all taxa one true series z of standard normals, and gives each fit the posterior draw of it that data as
informative as its own would lead to:

    K = I − posterior covariance / prior variance        effects = prior sd · (K z + sqrt(I − K²) e)

K is the shrinkage matrix: I where rings determine every year, and 0 where nothing does. e is the fit's own
noise.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sylvacast.analysis.coexistence.fits import StandFit
from sylvacast.numerics.jit import Floats, Ints


class YearEffects(NamedTuple):
    """One fit's year effects on growth or seed. `period` is each tree-year's position among the `labels`."""

    labels: pd.Index
    period: Ints
    drawn: Floats  # (draw, period)
    by_truth: Floats
    by_noise: Floats

    @classmethod
    def of(cls, population: StandFit, rate: str) -> Self:
        posterior, years = population.fit["posterior"], population.years
        labels = pd.Index(posterior[f"{rate}_period"].to_numpy().tolist())
        prior = float((posterior[f"{rate}_year_sd"] ** 2).mean())
        covariance = np.cov(posterior[f"{rate}_year"].to_numpy().reshape(-1, len(labels)), rowvar=False)
        variances, axes = np.linalg.eigh(np.atleast_2d(covariance))
        shrinkage = (1 - variances / max(prior, 1e-12)).clip(0, 1)
        places = pd.MultiIndex.from_arrays(
            [population.trees["region"].to_numpy()[years["tree"]], years["year"]]
        )
        which, distinct = places.factorize()
        period = labels.get_indexer(pd.Index([f"{region} {year}".strip() for region, year in distinct]))[
            which
        ]
        by_truth, by_noise = (
            np.sqrt(prior) * axes * k @ axes.T for k in (shrinkage, np.sqrt(1 - shrinkage**2))
        )
        return cls(labels, period, population.parameter(f"{rate}_year"), by_truth, by_noise)


def sharing_years(effects: Sequence[YearEffects], draw: int, rng: np.random.Generator) -> Floats:
    """The change to all fits' tree-years, concatenated, that replaces a draw's year effects by the null's."""
    labels = sorted({label for fit in effects for label in fit.labels})
    truth, changes = pd.Series(rng.standard_normal(len(labels)), labels), []
    for fit in effects:
        redrawn = fit.by_truth @ truth[fit.labels].to_numpy() + fit.by_noise @ rng.normal(
            size=len(fit.labels)
        )
        changes.append((redrawn - fit.drawn[draw])[fit.period])
    return np.concatenate(changes)


def shuffled(values: Ints, groups: Ints, rng: np.random.Generator) -> Ints:
    """`values`, permuted within `groups`."""
    result = np.empty_like(values)
    result[np.argsort(groups, kind="stable")] = values[np.argsort(groups + rng.random(groups.size))]
    return result
