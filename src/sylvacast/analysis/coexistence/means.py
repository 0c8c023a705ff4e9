"""Species' mean rates beside the spread of their individuals, and the trade-offs among those means."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from sylvacast.analysis.coexistence.fits import StandFit
from sylvacast.analysis.coexistence.pairs import LEAST_YEARS
from sylvacast.inference.diagnostics import summarise
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints

SHADED_M2, LIT_M2 = 2.0, 10.0  # of exposed crown
FAR_M = 50.0
LEAST_IN_CLASS = 5  # trees of a species in shade, in light or bearing
LEAST_SPECIES = 4
TRADE_OFFS = (
    ("growth_high_light", "risk_low_light"),
    ("growth_low_light", "seeds_high_light"),
    ("seeds_high_light", "risk_low_light"),
    ("colonisation", "risk_low_light"),
)
_STATES = {"growth": "increment", "seeds": "seeds", "risk": "risk"}


class _Rows(NamedTuple):
    """One species' tree-years: their places in the population's, and the tree and year of each, from 0."""

    place: Ints
    tree: Ints
    year: Ints


# By species and rate, a row for each draw and a column for each statistic.
Means = Mapping[tuple[str, str], pd.DataFrame]


def species_means(population: StandFit) -> Means:
    """Every statistic is taken within a draw, so spreads are of true rates and not of shrunken estimates."""
    species, rows = population.trees["species"].to_numpy()[population.years["tree"]], {}
    for name in population.species:
        years = population.years[species == name]
        rows[name] = _Rows(years.index.to_numpy(), *(pd.factorize(years[key])[0] for key in ("tree", "year")))
    found = {
        (name, rate): pd.DataFrame([_spreads(draw[own.place], own) for draw in draws])
        for rate, draws in _rates(population)
        for name, own in rows.items()
    }
    if population.has("traps"):
        both = list(zip(population.state("increment"), population.state("seeds"), strict=True))
        for name, own in rows.items():
            found[name, "growth_and_seeds"] = pd.DataFrame(
                [_allocation(growth[own.place], seeds[own.place], own) for growth, seeds in both]
            )
    return {key: draws for key, draws in found.items() if draws.notna().any(axis=1).mean() >= 0.9}


def mean_table(means: Means) -> pd.DataFrame:
    return pd.DataFrame(
        {"species": species, "rate": rate, "trees": int(draws["trees"].median()), "statistic": statistic}
        | summarise(values.dropna().to_numpy())
        for (species, rate), draws in means.items()
        for statistic, values in draws.drop(columns="trees").items()
        if values.notna().any()
    )


def trade_offs(means: Means) -> pd.DataFrame:
    """Correlations among species of their ln means. Risk is negated, so that any trade-off is negative.

    The summary is for these species; `p` tests Pearson's correlation of their posterior means.
    """
    rows = []
    for rates in TRADE_OFFS:
        names = [name for name, rate in means if rate == rates[0] and (name, rates[1]) in means]
        if len(names) >= LEAST_SPECIES:
            x, y = (np.log([means[name, rate]["mean"] for name in names]).T for rate in rates)
            r = _row_correlations(x, -y if rates[1].startswith("risk") else y, LEAST_SPECIES)
            if r.size:
                p = scipy.stats.pearsonr(np.nanmean(x, axis=0), np.nanmean(y, axis=0)).pvalue
                row = {"rate": rates[0], "against": rates[1], "species_count": len(names)}
                rows.append(row | summarise(r) | {"p": p})
    return pd.DataFrame(rows)


def _rates(population: StandFit) -> Iterator[tuple[str, Floats]]:
    """Each rate as (draw, tree-year), NaN where it does not apply. Classes of light need crown records."""
    light = population.state("light") if population.has("crowns") else None
    for rate, state in _STATES.items():
        if state in population.fit["latent"]:
            yield rate, (values := population.state(state))
            if light is not None:
                yield f"{rate}_low_light", np.where(light < SHADED_M2, values, np.nan)
                yield f"{rate}_high_light", np.where(light > LIT_M2, values, np.nan)
            if rate == "seeds":
                yield "colonisation", values / (1 + FAR_M**2 / population.parameter("u")[:, None])


def _mean_by(group: Ints, values: Floats) -> Floats:
    counts = np.bincount(group)
    return sum_by(group, values)[counts > 0] / counts[counts > 0]


def _spreads(values: Floats, rows: _Rows) -> dict[str, float]:
    """The paper's Table 1, with standard deviations for variances."""
    known = ~np.isnan(values)
    values, year = values[known].astype(float), rows.year[known]
    by_tree, by_year = _mean_by(rows.tree[known], values), _mean_by(year, values)
    if by_tree.size < LEAST_IN_CLASS:
        return {}
    lowest, highest = np.quantile(by_tree, [0.025, 0.975])
    return {
        "trees": by_tree.size,
        "mean": values.mean(),
        "lowest_trees": lowest,
        "highest_trees": highest,
        "sd_among_trees": np.sqrt(((by_tree - values.mean()) ** 2).sum() / (by_tree.size - 1)),
        "sd_among_years": by_year.std(),
        "sd_within_years": np.sqrt((_mean_by(year, values**2) - by_year**2).clip(min=0).mean()),
    }


def _allocation(growth: Floats, seeds: Floats, rows: _Rows) -> dict[str, float]:
    """The paper's Table 2 and Figure 19, on logarithms, over the years in which trees bear."""
    bears = ~np.isnan(seeds)
    own_growth, own_seeds = (np.log(_mean_by(rows.tree[bears], rate[bears])) for rate in (growth, seeds))
    if own_seeds.size < LEAST_IN_CLASS:
        return {}
    first = np.searchsorted(rows.tree, rows.tree)
    step = np.arange(first.size) - first
    grown, shed = np.full((2, rows.tree[-1] + 1, step.max() + 1), np.nan)
    grown[rows.tree, step], shed[rows.tree, step] = np.log(growth), np.log(seeds)
    within = {"same_year": (grown, shed), "seeds_a_year_later": (grown[:, :-1], shed[:, 1:])}
    return {
        "trees": own_seeds.size,
        "among_trees": np.corrcoef(own_growth, own_seeds)[0, 1],
        "sd_ln_seeds": own_seeds.std(ddof=1),
    } | {name: pd.Series(_row_correlations(*both, LEAST_YEARS)).mean() for name, both in within.items()}


def _row_correlations(x: Floats, y: Floats, least: int) -> Floats:
    """Pearson's correlation of each row of `x` and `y` that has `least` or more complete pairs."""
    known = ~np.isnan(x + y)
    x, y = (np.where(known, values, np.nan)[known.sum(axis=1) >= least] for values in (x, y))
    x, y = (values - np.nanmean(values, axis=1, keepdims=True) for values in (x, y))
    return np.nansum(x * y, axis=1) / np.sqrt(np.nansum(x**2, axis=1) * np.nansum(y**2, axis=1))
