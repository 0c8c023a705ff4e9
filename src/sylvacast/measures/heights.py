"""A hierarchical model of height.

    log H = a[species] + b[species] x(D) + u[plot] + e,    x(D) = D / (D + 10 cm) − 2/3

So exp(a) is the median height at 20 cm, and height rises to an asymptote. The (a, b) of a species are normal
about those of its group, those of a group about the inventory's, and those about a general curve. The curves
are marginal over plots: the slope within a stand is too shallow to describe a tree that grows.

The plot effect u and the residual e are normal, with variances estimated from the inventory. A stem that was
measured several times counts once, and the posterior sd of a allows for the clustering of stems in plots. A
tree without a height borrows its own residual from other visits, with a correlation of 0.7. The general curve
has a = 2.56 and b = 2.68, with an sd of 0.24 in a. Woodland species are assumed to be half as tall.

These heights are set aside and counted:

- One under 1.2 m (0.3 m for woodland species), over 120 m, or over four times the general curve.
- All those of a visit or a year whose median is over 2.8 times the general curve, as when feet are given as
  metres.
- In FIA's tables, all those of a state's year whose median is under 0.45 of it, as when metres are given as
  feet.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.measures.species import WOODLAND
from sylvacast.measures.taxa import Taxa
from sylvacast.numerics.jit import Bools, Floats, Ints

# The mean of (a, b) over five public inventories, and their spread. benchmarks/allometry.py prints both.
GENERAL_CURVE = np.array([2.56, 2.68])
_WOODLAND_SHIFT = -0.7  # assumed: half the height of a timber species
_INVENTORY_SD, _GROUP_SD, _SPECIES_SD = np.array([[0.20, 0.40], [0.07, 0.25], [0.12, 0.35]])
_PLOT_SD, _TREE_SD = 0.12, 0.15
_PRIOR_PLOTS, _PRIOR_TREES = 5, 10  # the weight of those two against the data
_LEAST_SLOPE = 0.5
_LEAST_PLOTS_FOR_TREND = 20
STEM_CORRELATION = 0.7  # of e, between two visits to one stem

_LEAST_M, _GREATEST_M = 1.2, 120.0
_LEAST_WOODLAND_M = 0.3
# Ratios to the general curve: of one stem, and of the median stem of many. A metre is 3.3 feet.
_GREATEST_RATIO = 4.0
_LEAST_MEDIAN_RATIO, _GREATEST_MEDIAN_RATIO = 0.45, 2.8


def size_term(diameter: Floats) -> Floats:
    return diameter / (diameter + 10) - 2 / 3


def general_height(diameter: Floats) -> Floats:
    """The median height (m) of a timber species, knowing nothing of the inventory."""
    return np.exp(GENERAL_CURVE[0] + GENERAL_CURVE[1] * size_term(diameter))


def impossible(height: Floats, diameter: Floats, woodland: Bools) -> Bools:
    """Heights that no stem of that diameter has. A blank is not impossible."""
    least = np.where(woodland, _LEAST_WOODLAND_M, _LEAST_M)
    return (height < least) | (height > np.fmin(_GREATEST_RATIO * general_height(diameter), _GREATEST_M))


def too_tall(height: Floats, diameter: Floats, batch: Ints) -> Bools:
    """The records of batches whose heights must be in a smaller unit than was stated."""
    return _median_ratio(height, diameter, batch, least=3) > _GREATEST_MEDIAN_RATIO


def too_short(height: Floats, diameter: Floats, batch: Ints) -> Bools:
    """Likewise for a larger unit. One stand can truly be so stunted, so a batch must be of many."""
    return _median_ratio(height, diameter, batch, least=50) < _LEAST_MEDIAN_RATIO


def _median_ratio(height: Floats, diameter: Floats, batch: Ints, least: int) -> Floats:
    """Giants are left out, since the general curve is far too low for some species' largest trees."""
    ratios = pd.Series(np.where(diameter <= 50, height / general_height(diameter), np.nan)).groupby(batch)
    return ratios.transform("median").where(ratios.transform("count") >= least).to_numpy()


def height_sums(plot: Ints, species: Ints, diameter: Floats, height: Floats, weight: Floats) -> pd.DataFrame:
    """The sufficient statistics, by plot and species. The `weight`s of one stem's heights sum to 1."""
    x, y = size_term(diameter), np.log(height)
    terms = {"n": np.ones_like(x), "x": x, "y": y, "xx": x * x, "xy": x * y, "yy": y * y}
    products = pd.DataFrame({name: weight * term for name, term in terms.items()})
    return products.assign(plot=plot, species=species).groupby(["plot", "species"], as_index=False).sum()


def trend_sums(plot: Ints, time: Floats, residual: Floats) -> Floats:
    """The sufficient statistics of `trend_of`, which add up over blocks of whole plots."""
    years = time - pd.Series(time).groupby(plot).transform("mean").to_numpy()
    xx, xy = np.bincount(plot, years**2), np.bincount(plot, years * residual)
    return np.array([np.sum(xx > 1e-6), xx.sum(), xy.sum(), xx @ xx, xx @ xy, xy @ xy])


def trend_of(sums: Floats) -> tuple[float, float]:
    """The yearly change of log height at a given diameter, within plots, and its cluster-robust error."""
    plots, xx, xy, xx_xx, xx_xy, xy_xy = sums
    if plots < _LEAST_PLOTS_FOR_TREND:
        return 0.0, np.inf
    slope = xy / xx
    return float(slope), float(np.sqrt(max(xy_xy - 2 * slope * xx_xy + slope**2 * xx_xx, 0)) / xx)


@dataclass(frozen=True)
class HeightModel:
    """The posterior, with a row of `curves` and `level_sd` for each row of the `Taxa`."""

    curves: Floats
    level_sd: Floats
    plot_sd: float
    tree_sd: float

    @classmethod
    def fit(cls, sums: pd.DataFrame, taxa: Taxa) -> Self:
        """From the `height_sums` of an inventory, in which no two plots have the same number."""
        row, variances = taxa.rows(sums["species"].to_numpy()), (_PLOT_SD**2, _TREE_SD**2)
        for _ in range(2):
            curves, level_sd = _curves(sums, row, taxa, *variances)
            variances = _variances(sums, curves[row])
        return cls(curves, level_sd, *np.sqrt(variances).tolist())

    def log_median(self, row: Ints, diameter: Floats) -> Floats:
        return self.curves[row, 0] + self.curves[row, 1] * size_term(diameter)

    def plot_effects(self, plot: Ints, residual: Floats, weight: Floats, plots: int) -> tuple[Floats, Floats]:
        """The posterior mean and sd of each plot's u, given residuals from `log_median`."""
        variance = 1 / (self.plot_sd**-2 + np.bincount(plot, weight, plots) / self.tree_sd**2)
        return variance * np.bincount(plot, weight * residual, plots) / self.tree_sd**2, np.sqrt(variance)


def _curves(
    sums: pd.DataFrame, row: Ints, taxa: Taxa, plot_variance: float, tree_variance: float
) -> tuple[Floats, Floats]:
    """Exact Gaussian message passing, from species up to the inventory and down again."""
    n, x, y, xx, xy = (np.bincount(row, sums[name], taxa.size) for name in ("n", "x", "y", "xx", "xy"))
    # The stems of a plot share its effect, so they count for fewer: a design effect for each species.
    cluster = np.bincount(row, sums["n"] ** 2, taxa.size) / np.maximum(n, 1)
    variance = tree_variance + plot_variance * cluster
    precision = np.array([[n, x], [x, xx]]).T / variance[:, None, None]
    prior = GENERAL_CURVE + np.outer(taxa.group == WOODLAND, [_WOODLAND_SHIFT, 0])
    information = (np.array([y, xy]) / variance).T[..., None] - precision @ prior[..., None]
    species = np.concatenate([precision, information], axis=-1)

    groups = np.zeros((WOODLAND, 2, 3))
    np.add.at(groups, taxa.group - 1, _upward(species, _SPECIES_SD))
    whole = _upward(groups, _GROUP_SD).sum(axis=0)
    mean, covariance = _downward(whole, _INVENTORY_SD, np.zeros((2, 1)), np.zeros((2, 2)))
    mean, covariance = _downward(groups, _GROUP_SD, mean, covariance)
    mean, covariance = _downward(species, _SPECIES_SD, mean[taxa.group - 1], covariance[taxa.group - 1])
    return np.maximum(prior + mean[..., 0], [-np.inf, _LEAST_SLOPE]), np.sqrt(covariance[:, 0, 0])


def _upward(evidence: Floats, sd: Floats) -> np.ndarray:
    """What a node's evidence, [precision | information], says of its parent."""
    return np.linalg.solve(np.eye(2) + evidence[..., :2] * sd**2, evidence)


def _downward(evidence: Floats, sd: Floats, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """A node's posterior, from its evidence and the posterior of its parent."""
    conditional: np.ndarray = np.linalg.inv(evidence[..., :2] + np.diag(sd**-2))
    gain = conditional / sd**2
    mean = conditional @ evidence[..., 2:] + gain @ mean
    return mean, conditional + gain @ covariance @ gain.mT


def _variances(sums: pd.DataFrame, curves: Floats) -> tuple[float, float]:
    """Of plots and of trees, by a one-way analysis of the residuals, shrunk towards the usual values."""
    a, b = curves.T
    n, x, y, xx, xy, yy = (sums[name].to_numpy() for name in ("n", "x", "y", "xx", "xy", "yy"))
    squares = np.sum(yy - 2 * (a * y + b * xy) + a * a * n + 2 * a * b * x + b * b * xx)
    plot = pd.factorize(sums["plot"])[0]
    stems, residual = np.bincount(plot, n), np.bincount(plot, y - a * n - b * x)
    between, total, plots = np.sum(residual**2 / stems), stems.sum(), len(stems)
    tree = (squares - between + _PRIOR_TREES * _TREE_SD**2) / (total - plots + _PRIOR_TREES)
    if plots < 2:
        return _PLOT_SD**2, tree
    found = max(between - (plots - 1) * tree, 0) / (total - np.sum(stems**2) / total)
    return ((plots - 1) * found + _PRIOR_PLOTS * _PLOT_SD**2) / (plots - 1 + _PRIOR_PLOTS), tree
