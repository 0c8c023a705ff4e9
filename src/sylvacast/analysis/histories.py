"""Patterns in the fitted trees' own histories: lags, the decline before death, and elevation.

Each is computed draw by draw, since posterior means are smoother, and more alike, than any real history.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.base import Analysed
from sylvacast.analysis.population import pooled, tree_years
from sylvacast.inference.diagnostics import summarise
from sylvacast.numerics.jit import Floats

LEAST_YEARS, LEAST_TREES = 8, 5
_LAGS, _YEARS_BEFORE = range(-3, 4), 20
_TRAJECTORIES = 200
_LIKE_SIZE = np.log(1.4)  # the width of a class of trees that are compared
_STATES = {"growth": "increment", "seeds": "seeds", "risk": "risk"}
_PAIRS = (("growth", "growth"), ("growth", "seeds"), ("growth", "risk"), ("seeds", "risk"))
_LABELS = {
    "lags": ["first", "second", "lag_years"],
    "decline": ["rate", "years_before"],
    "elevation": ["rate", "plot", "elevation_m"],
}
_MEANINGS = {
    "lags": "correlation of ln `first` with ln `second` so many years later, trends and shared years aside",
    "decline": "the rate of trees that died, over that of survivors of the same species, size and year",
    "elevation": "mean of a plot's live trees: growth in cm, seeds and risk a year, vigour as a factor",
}
Row = tuple[tuple[object, ...], int, Floats]  # labels, trees, and the draws


def histories(fit: xr.DataTree, rng: np.random.Generator) -> Analysed:
    years, latent = tree_years(fit), fit.children["latent"]
    states = {rate: pooled(latent[name])[:, years.index] for rate, name in _STATES.items() if name in latent}
    vigour = np.exp(pooled(fit.children["trees"]["growth_effect"]))[:, years["tree"]]
    elevations = fit.children["constant_data"]["elevation"].to_series().dropna()
    found = {
        "lags": lagged_correlations(years, states),
        "decline": decline_before_death(years, states, rng),
        "elevation": by_elevation(
            years, states | {"vigour": vigour / vigour.mean(axis=1, keepdims=True)}, elevations
        ),
    }
    groups, tables = {}, {}
    for name, rows in found.items():
        if rows:
            labels, trees, draws = zip(*rows, strict=True)
            table = pd.DataFrame(labels, columns=_LABELS[name]).assign(trees=trees)
            value = ("draw", "row"), np.transpose(draws), {"long_name": _MEANINGS[name]}
            groups[name] = xr.Dataset(
                {"value": value}, {key: ("row", table[key].to_numpy()) for key in table}
            )
            tables[f"stand_{name}"] = table.assign(**summarise(np.transpose(draws)))
    return groups, tables | {"trajectories": trajectories(fit, years, rng)}


def trajectories(fit: xr.DataTree, years: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Posterior means by year, for a random sample of the trees."""
    chosen = years[years["tree"].isin(rng.permutation(years["tree"].unique())[:_TRAJECTORIES])]
    latent, labels = fit.children["latent"], fit.children["trees"]["label"].to_numpy()
    stored = {"diameter_cm": "diameter_mean", "light": "light_mean", "mature": "mature"}
    stored |= {rate: f"{state}_mean" for rate, state in _STATES.items()}
    means = {name: latent[key].to_numpy()[chosen.index] for name, key in stored.items() if key in latent}
    return chosen[["species", "plot"]].assign(tree=labels[chosen["tree"]], year=chosen["year"], **means)


def lagged_correlations(years: pd.DataFrame, states: Mapping[str, Floats]) -> list[Row]:
    """Pooled over the trees with `LEAST_YEARS` of both rates. Seeds count in the years that a tree bore.

    Plot-year means are subtracted, since the sampling noise of a few shared years would dominate the result.
    """
    tree, year = years["tree"].to_numpy(), years["year"].to_numpy()
    period = years.groupby(["plot", "year"]).ngroup().to_numpy()
    residuals = {
        rate: np.array([_without_period_means(_detrended(x, tree, year), period) for x in draws])
        for rate, draws in states.items()
    }
    rows: list[Row] = []
    for first, second in (pair for pair in _PAIRS if set(pair) <= set(states)):
        for lag in (lag for lag in _LAGS if first != second or lag > 0):
            now = np.arange(max(-lag, 0), tree.size - max(lag, 0))
            now = now[tree[now] == tree[now + lag]]
            x, y = residuals[first][:, now], residuals[second][:, now + lag]
            both = np.isfinite(x + y)
            x, y = np.where(both, x, 0.0), np.where(both, y, 0.0)
            scale = np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1))
            trees = np.unique(tree[now][both.mean(axis=0) >= 0.5]).size
            if trees >= LEAST_TREES and scale.all():
                rows.append(((first, second, lag), trees, (x * y).sum(axis=1, dtype=float) / scale))
    return rows


def _detrended(rate: Floats, tree: np.ndarray, year: np.ndarray) -> Floats:
    """The logarithm less each tree's linear trend. NaN where it is unknown, or the series is short."""
    known = rate > 0
    known &= np.bincount(tree, known)[tree] >= LEAST_YEARS
    which, residuals = np.unique(tree[known], return_inverse=True)[1], np.full_like(rate, np.nan)
    x, y = (
        each - (np.bincount(which, each) / np.bincount(which))[which]
        for each in (year[known], np.log(rate[known], dtype=float))
    )
    residuals[known] = y - x * (np.bincount(which, x * y) / np.bincount(which, x**2))[which]
    return residuals


def _without_period_means(residuals: Floats, period: np.ndarray) -> Floats:
    return residuals - pd.Series(residuals).groupby(period).transform("mean").to_numpy()


def decline_before_death(
    years: pd.DataFrame, states: Mapping[str, Floats], rng: np.random.Generator
) -> list[Row]:
    """Dying trees' rates over survivors', by years before last seen alive, as death is interval-censored.

    Each draw weighs the dead trees at random (Rubin's Bayesian bootstrap), as few deaths are a small sample.
    """
    keys = [years["species"], years["year"], np.log(years["diameter"]) // _LIKE_SIZE]
    cell, dies = years.groupby(keys).ngroup().to_numpy(), years["dies"].to_numpy()
    tree, before = years["tree"].to_numpy(), (years["last_alive"] - years["year"]).to_numpy()
    rows: list[Row] = []
    for rate in (rate for rate in ("growth", "seeds") if rate in states):
        draws, known = states[rate], np.isfinite(states[rate][0])
        peers, weights = known & ~dies, rng.exponential(size=(len(draws), tree.max() + 1))
        count = np.bincount(cell, peers)
        usual = np.array([np.bincount(cell, np.where(peers, x, 0.0)) for x in draws]) / count.clip(1)
        for back in range(_YEARS_BEFORE + 1):
            chosen = known & dies & (before == back) & (count[cell] > 0)
            found, expected = (
                (each * weights[:, tree[chosen]]).sum(axis=1)
                for each in (draws[:, chosen], usual[:, cell[chosen]])
            )
            if chosen.sum() >= LEAST_TREES and expected.all():
                rows.append(((rate, back), int(chosen.sum()), found / expected))
    return rows


def by_elevation(years: pd.DataFrame, states: Mapping[str, Floats], elevations: pd.Series) -> list[Row]:
    rows: list[Row] = []
    for rate, draws in states.items() if elevations.nunique() > 1 else ():
        for plot, elevation in elevations.sort_values(kind="stable").items():
            here = (years["plot"] == plot).to_numpy() & np.isfinite(draws[0])
            if (trees := years.loc[here, "tree"].nunique()) >= LEAST_TREES:
                rows.append(((rate, plot, elevation), trees, draws[:, here].mean(axis=1, dtype=float)))
    return rows
