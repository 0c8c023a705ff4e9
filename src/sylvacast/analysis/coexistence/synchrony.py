"""Do neighbours of one species share good and bad years more than neighbours of different species do?"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.coexistence.baselines import YearEffects, sharing_years, shuffled
from sylvacast.analysis.coexistence.fits import LEAST_TREES, StandFit
from sylvacast.analysis.coexistence.pairs import (
    BINS,
    LEAST_YEARS,
    SpeciesContrast,
    contrast,
    correlations,
    neighbours,
)
from sylvacast.inference.diagnostics import summarise
from sylvacast.numerics.jit import Floats

REPLICATES = 199
LEVEL = 0.05  # a p-value up to this counts as finding the pattern
_MEANINGS = {
    "same": "correlation of neighbours of one species",
    "different": "correlation of neighbours of different species",
    "gap": "same less different",
    "share": "share of comparisons in which the pair of one species is the more correlated",
}


class _Source(NamedTuple):
    """Yearly series as (draw, the populations' tree-years end to end). Measured ones have no `effects`."""

    name: str
    populations: Sequence[StandFit]
    series: Floats
    effects: Sequence[YearEffects] = ()


class _Comparison(NamedTuple):
    """`draws` are posterior ones or, of measured series, Bayesian bootstraps of the trees."""

    species: pd.DataFrame
    extent: dict[str, float]
    estimate: list[SpeciesContrast]
    draws: list[SpeciesContrast]
    baseline: list[dict[str, float]]
    shuffled: list[dict[str, float]]


def compare_neighbours(
    populations: Sequence[StandFit], rng: np.random.Generator
) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame]]:
    """A group for each source of yearly series that allows the comparison, and the tables of them all."""
    groups, overall, by_species = {}, [], []
    for source in _sources(populations):
        if comparison := _compare(source, rng):
            groups[source.name] = _group(comparison)
            overall += [{"source": source.name} | row for row in _overall_rows(comparison)]
            by_species += [{"source": source.name} | row for row in _species_rows(comparison)]
    return groups, {"coexistence": pd.DataFrame(overall), "coexistence_pairs": pd.DataFrame(by_species)}


def _sources(populations: Sequence[StandFit]) -> Iterator[_Source]:
    rings = np.concatenate([each.rings() for each in populations])
    follows = np.concatenate([each.years["tree"].duplicated() for each in populations])
    yield _Source("rings", populations, rings[None])
    yield _Source("ring_changes", populations, np.where(follows, np.diff(rings, prepend=0.0), np.nan)[None])
    trapped = [each for each in populations if each.has("traps")]
    for name, state, rate, among in (
        ("growth", "increment", "growth", populations),
        ("seeds", "seeds", "seed", trapped),
    ):
        if among:
            series = np.hstack([np.log(each.state(state)) for each in among])
            yield _Source(name, among, series, [YearEffects.of(each, rate) for each in among])


def _trees(source: _Source) -> pd.DataFrame:
    """Those whose series is long enough in most draws, of the species that have enough of them."""
    usual, offset, found = np.isnan(source.series).mean(axis=0) <= 0.5, 0, []
    for fit, population in enumerate(source.populations):
        years = population.years.assign(start=offset + population.years.index)
        spans = years.groupby("tree").agg(first=("year", "min"), last=("year", "max"), start=("start", "min"))
        long = pd.Series(usual[years["start"]]).groupby(years["tree"]).sum() >= LEAST_YEARS
        trees = population.trees.join(spans).assign(fit=fit)
        found.append(trees[long & trees["species"].isin(population.species)])
        offset += len(years)
    trees = pd.concat(found, ignore_index=True)
    return trees[trees.groupby("species")["fit"].transform("size") >= LEAST_TREES].reset_index(drop=True)


def _compare(source: _Source, rng: np.random.Generator) -> _Comparison | None:
    trees = _trees(source)
    if trees["species"].nunique() < 2:
        return None
    species = trees.groupby("species")["fit"].agg(fit="first", trees="size")
    species = species.sort_values("trees", ascending=False, kind="stable")
    labels, pairs = species.index.get_indexer(pd.Index(trees["species"])), neighbours(trees, rng)
    by_plot, by_plot_and_fit = (
        trees.groupby(keys).ngroup().to_numpy() for keys in (["plot"], ["plot", "fit"])
    )

    def compared(
        r: Floats, within: np.ndarray | None = None, weights: Floats | None = None
    ) -> SpeciesContrast:
        kinds = labels if within is None else shuffled(labels, within, rng)
        return contrast(r, kinds[pairs.trees], len(species), weights)

    r = [correlations(series, pairs) for series in source.series]
    estimate, turns = [compared(each) for each in r], [turn % len(r) for turn in range(REPLICATES)]
    if np.isnan([each.overall["gap"] for each in estimate]).mean() > 0.5:
        return None
    draws, baseline = estimate, (permuted := [compared(r[draw], by_plot).overall for draw in turns])
    if source.effects:
        alike = (source.series[draw] + sharing_years(source.effects, draw, rng) for draw in turns)
        baseline = [compared(correlations(series, pairs), by_plot_and_fit).overall for series in alike]
    else:
        weights = (rng.exponential(size=len(trees))[pairs.trees].prod(axis=0) for _ in turns)
        draws = [compared(r[0], weights=each) for each in weights]
    apart = np.hypot(*(np.subtract(*trees[axis].to_numpy()[pairs.trees]) for axis in "xy"))
    extent = {
        "species_count": len(species),
        "trees": len(trees),
        "pairs": int((~np.isnan(r[0])).sum()),
        "distance_m": float(pd.Series(apart).dropna().median()),
    }
    return _Comparison(species, extent, estimate, draws, baseline, permuted)


def _overall_rows(comparison: _Comparison) -> Iterator[dict[str, object]]:
    """Only an excess of `gap` or `share` over a baseline has a p-value."""
    estimate, draws = (
        pd.DataFrame([each.overall for each in found]).dropna()
        for found in (comparison.estimate, comparison.draws)
    )
    for measure in _MEANINGS:
        mean = estimate[measure].mean()
        row = {"measure": measure, **summarise(draws[measure].to_numpy()), "mean": mean}
        for name in "baseline", "shuffled":
            null = pd.DataFrame(getattr(comparison, name))[measure].dropna()
            row |= {f"{name}_q{q:02}": null.quantile(q / 100) for q in (5, 50, 95)}
            p = (1 + (null >= mean).sum()) / (1 + len(null))
            row[f"{name}_p"] = p if measure in ("gap", "share") else np.nan
        yield row | comparison.extent


def _species_rows(comparison: _Comparison) -> Iterator[dict[str, object]]:
    names, fit = comparison.species.index, comparison.species["fit"].to_numpy()
    pairs = np.mean([each.counts.sum(axis=2) for each in comparison.estimate], axis=0).round().astype(int)
    for measure in "correlation", "share":
        estimate, draws = (
            np.stack([getattr(each, measure) for each in found])
            for found in (comparison.estimate, comparison.draws)
        )
        for a, b in np.argwhere(np.isnan(estimate).mean(axis=0) <= 0.5):
            row = {"species": names[a], "other": names[b], "one_fit": fit[a] == fit[b], "pairs": pairs[a, b]}
            summary = summarise(draws[~np.isnan(draws[:, a, b]), a, b])
            yield row | {"measure": measure, **summary, "mean": np.nanmean(estimate[:, a, b])}


def _group(comparison: _Comparison) -> xr.Dataset:
    counts = np.mean([each.counts for each in comparison.estimate], axis=0)
    variables = {"pairs": (("species", "other", "correlation"), counts, {"long_name": "pairs of neighbours"})}
    for measure, meaning in _MEANINGS.items():
        for name, dim, found in (
            (measure, "draw", [each.overall for each in comparison.draws]),
            (f"baseline_{measure}", "replicate", comparison.baseline),
            (f"shuffled_{measure}", "replicate", comparison.shuffled),
        ):
            variables[name] = (
                (dim,),
                [each[measure] for each in found],
                {"units": "1", "long_name": meaning},
            )  # type: ignore[assignment]
    names, middles = comparison.species.index.to_numpy(object), (np.arange(BINS) + 0.5) * 2 / BINS - 1
    return xr.Dataset(variables, {"species": names, "other": names, "correlation": middles})
