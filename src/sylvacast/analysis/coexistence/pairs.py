"""Pairs of neighbours, the correlations of their yearly series, and how those divide by species."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints, jit

NEIGHBOURS = 30
LEAST_YEARS = 6
LEAST_PAIRS = 10
BINS = 100  # of correlation, from −1 to 1


class NeighbourPairs(NamedTuple):
    """Two trees, the place of each one's series in their first common year, and the number of such years."""

    trees: Ints  # (2, pair)
    starts: Ints  # (2, pair)
    years: Ints


class SpeciesContrast(NamedTuple):
    """Arrays by species and other species, NaN where pairs are too few; and the `overall` measures."""

    counts: Floats  # by bin as well
    correlation: Floats
    share: Floats
    overall: dict[str, float]


def neighbours(trees: pd.DataFrame, rng: np.random.Generator) -> NeighbourPairs:
    """Each tree with the nearest on its plot, once. Unmapped trees pair with one another, at random.

    A tree's series runs from the year `first` to `last`, and begins at `start`.
    """
    found = [np.empty((2, 0), np.int64)]
    for (_, mapped), here in trees.groupby(["plot", trees[["x", "y"]].notna().all(axis=1)]):
        places = here[["x", "y"]].to_numpy() if mapped else rng.random((len(here), 2))
        nearest = KDTree(places).query(places, range(1, min(NEIGHBOURS + 1, len(here)) + 1))[1]
        found.append(here.index.to_numpy()[np.stack([np.indices(nearest.shape)[0], nearest]).reshape(2, -1)])
    low, high = np.sort(np.hstack(found), axis=0)
    both = np.stack(np.divmod(np.unique(low * len(trees) + high), len(trees)))
    first, last, start = (trees[name].to_numpy(np.int64)[both] for name in ("first", "last", "start"))
    years = last.min(axis=0) - first.max(axis=0) + 1
    kept = (both[0] != both[1]) & (years >= LEAST_YEARS)
    return NeighbourPairs(both[:, kept], (start + first.max(axis=0) - first)[:, kept], years[kept])


def correlations(series: Floats, pairs: NeighbourPairs) -> Floats:
    """Pearson's correlation of each pair over its common years. NaN if too few, or a series is constant."""
    known = ~np.isnan(series)
    one, other = pairs.starts
    return _correlations(np.where(known, series, 0.0).astype(float), known * 1.0, one, other, pairs.years)


@jit
def _correlations(series: Floats, known: Floats, one: Ints, other: Ints, years: Ints) -> Floats:
    found = np.full(years.size, np.nan)
    for pair in range(years.size):
        here, there = slice(one[pair], one[pair] + years[pair]), slice(other[pair], other[pair] + years[pair])
        x, y, has_x, has_y = series[here], series[there], known[here], known[there]
        n = sx = sy = sxx = syy = sxy = 0.0
        for t in range(x.size):
            a, b = x[t] * has_y[t], y[t] * has_x[t]
            n, sx, sy = n + has_x[t] * has_y[t], sx + a, sy + b
            sxx, syy, sxy = sxx + a * a, syy + b * b, sxy + a * b
        spread_x, spread_y = n * sxx - sx * sx, n * syy - sy * sy
        if n >= LEAST_YEARS and min(spread_x, spread_y) > 1e-9:
            found[pair] = (n * sxy - sx * sy) / np.sqrt(spread_x * spread_y)
    return found


def contrast(r: Floats, species: Ints, kinds: int, weights: Floats | None = None) -> SpeciesContrast:
    """Compare the correlations `r` of pairs, whose `species` are (2, pair). For species A and B,

        different = r(A, B)        same = sqrt(r(A, A) · r(B, B))        share = P(r of A, A > r of A, B)

    The geometric mean is what r(A, B) would be if both followed one signal, however noisily. So a species
    whose trees are merely less noisy than another's gives no gap. Pairs of species are weighted by precision.
    """
    known = ~np.isnan(r)
    cell, r = (species[0] * kinds + species[1])[known], r[known]
    weights = np.ones(r.size) if weights is None else weights[known]

    def tally(values: Floats, bins: int = 1, into: Ints | int = 0) -> Floats:
        total = sum_by(cell * bins + into, values, kinds**2 * bins).reshape(kinds, kinds, bins)
        return total + total.swapaxes(0, 1) * (1 - np.eye(kinds))[..., None]

    counts = tally(weights, BINS, ((r + 1) / 2 * BINS).astype(np.int64).clip(0, BINS - 1))
    size = np.where(tally(np.ones(r.size))[..., 0] >= LEAST_PAIRS, counts.sum(axis=2), np.nan)
    mean, density = tally(weights * r)[..., 0] / size, counts / size[..., None]
    share = np.einsum("aak,abk->ab", density, density.cumsum(axis=2) - density / 2)
    np.fill_diagonal(share, np.nan)

    own, own_size = np.diag(mean).clip(min=0), np.diag(size)
    precision = 1 / (1 / size + np.add.outer(1 / own_size, 1 / own_size) / 4)
    used, same = ~np.isnan(precision + share), np.sqrt(np.outer(own, own))
    overall = {
        name: float(np.average(values[used], weights=precision[used])) if used.any() else np.nan
        for name, values in {"same": same, "different": mean, "gap": same - mean, "share": share}.items()
    }
    return SpeciesContrast(counts, mean, share, overall)
