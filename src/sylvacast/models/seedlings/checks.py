"""Posterior predictive checks of the counts, and survival by year and by quadrat."""

import numpy as np
import xarray as xr
from scipy.special import expit

from sylvacast.models.seedlings.convolution import convolve
from sylvacast.models.seedlings.counts import Counts
from sylvacast.models.seedlings.density import ARRIVAL, FOUND, NEW, OLD, predictors, transition_rates
from sylvacast.models.seedlings.layout import Group, SeedlingsLayout, group_of
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import as_table

QUANTILES = [0.05, 0.5, 0.95]
_SHIFT_SD = 1.5  # a prior on the logit scale that is close to flat on the probability
_SHIFT_POINTS = 25


def predictions(
    counts: Counts, layout: SeedlingsLayout, draws: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Counts predicted from each draw, summarised. Old seedlings are predicted from the year before.

    `*_dispersion` is the Pearson statistic of the counts over that of the predictions, draw by draw.
    """
    size = counts.transitions
    replicas: dict[str, list[np.ndarray]] = {"new": [], "old": []}
    at_risk = np.array([counts.old, counts.new[:size]], dtype=np.int64)
    observed = {"new": counts.new, "old": counts.next_old}
    dispersion: dict[str, list[float]] = {"new": [], "old": []}
    for values, effects in zip(*layout.unlabel(draws), strict=True):
        linear = predictors(values, effects, layout.data)
        counted = np.exp(linear[ARRIVAL]) * expit(values[FOUND])
        chance, missed = expit(linear[OLD:, :size]), transition_rates(linear, values[FOUND], size)[2]
        alive = at_risk * chance
        survivors = rng.binomial(at_risk, chance).sum(axis=0) + rng.poisson(missed)
        for age, replica, mean, variance in (
            ("new", rng.poisson(counted), counted, counted),
            ("old", survivors, alive.sum(axis=0) + missed, (alive * (1 - chance)).sum(axis=0) + missed),
        ):
            found, made = (((x - mean) ** 2 / (variance + 0.1)).sum() for x in (observed[age], replica))
            replicas[age].append(replica)
            dispersion[age].append((found + 1e-9) / (made + 1e-9))

    summary = xr.Dataset(coords={"quantile": QUANTILES})
    for age, dim, years in ("new", "census", counts.year), ("old", "transition", counts.year[:size] + 1):
        made, labels = np.array(replicas[age]), np.unique(years)
        totals = np.array([made[:, years == year].sum(axis=1) for year in labels])
        summary[f"{age}_mean"] = dim, made.mean(axis=0)
        summary[age] = ("quantile", dim), np.quantile(made, QUANTILES, axis=0, method="inverted_cdf")
        summary[f"{age}_total"] = ("quantile", f"{age}_year"), np.quantile(totals, QUANTILES, axis=1)
        summary[f"{age}_dispersion"] = "quantile", np.quantile(dispersion[age], QUANTILES)
        summary.coords[f"{age}_year"] = labels
    return summary


def survival(
    counts: Counts, layout: SeedlingsLayout, draws: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Quantiles of both survival rates in each year and in each quadrat.

    They follow the fitted effects where there are any. Otherwise each year or quadrat shifts both logits by
    what its own counts say, with all else as fitted, and the variable's attribute `pooled` is 0.
    """
    values, effects = layout.unlabel(draws)
    summary = xr.Dataset(coords={"quantile": QUANTILES})
    for by in "year", "quadrat":
        group = group_of(counts, "survival", by)
        names = f"survival_{by}_effect", f"old_survival_{by}_effect"
        shared, of_old = (
            draws[name].transpose("draw", ...).to_numpy() if name in draws else np.zeros(group.labels.size)
            for name in names
        )
        if not (pooled := any(name in draws for name in names)):
            shared = _own_shifts(group, layout, values.mean(axis=0), effects.mean(axis=0), len(values), rng)
        for name, row, shifts in ("p_old", OLD, shared + of_old), ("p_new", NEW, shared):
            quantiles = np.quantile(expit(values[:, [row]] + shifts), QUANTILES, axis=0)
            summary[f"{name}_by_{by}"] = ("quantile", by), quantiles, {"pooled": int(pooled)}
        summary[f"at_risk_by_{by}"] = (
            by,
            np.bincount(group.index, counts.old + counts.new[: counts.transitions]),
        )
        summary.coords[by] = group.labels
    return summary


def yearly_table(summary: xr.Dataset) -> xr.Dataset:
    """The years of `survival`, as `seedling_survival.csv`."""
    rates = xr.concat([summary["p_old_by_year"], summary["p_new_by_year"]], "parameter")
    columns = rates.assign_coords(quantile=["q05", "q50", "q95"]).to_dataset("quantile").drop_attrs()
    return as_table(columns.assign_coords(parameter=np.array(["p_old", "p_new"], dtype=object)))


def _own_shifts(
    group: Group,
    layout: SeedlingsLayout,
    values: Floats,
    effects: Floats,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Draws of each level's shift in logit survival, from an adaptive grid over its posterior."""
    data, levels = layout.data, np.arange(group.labels.size)
    linear = predictors(values, effects, data)[:, : group.index.size]

    def log_posterior(shift: Floats) -> Floats:
        shifted = np.ascontiguousarray(linear + np.outer([0, 1, 1], shift[group.index]))
        chance = convolve(data.unresolved, transition_rates(shifted, values[FOUND], group.index.size))[0]
        tags = data.resolved[:, 1] * shifted[OLD:] - data.resolved[:, 0] * np.logaddexp(0, shifted[OLD:])
        return np.bincount(group.index, chance + tags.sum(axis=0)) - 0.5 * (shift / _SHIFT_SD) ** 2

    low, high = np.outer([-5 * _SHIFT_SD, 5 * _SHIFT_SD], np.ones(levels.size))
    for _ in range(4):
        grid, step = np.linspace(low, high, _SHIFT_POINTS, retstep=True)
        height = np.array([log_posterior(shift) for shift in grid])
        height -= height.max(axis=0)
        kept = np.where(height > -10, grid, np.nan)
        low, high = np.nanmin(kept, axis=0) - step, np.nanmax(kept, axis=0) + step
    mass = np.exp(height).cumsum(axis=0)
    cells = (rng.random((draws, 1, levels.size)) * mass[-1] > mass).sum(axis=1)
    return grid[cells, levels] + step * rng.uniform(-0.5, 0.5, cells.shape)
