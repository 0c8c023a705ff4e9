"""A move of the growth regression while every increment stands still (Yu and Meng 2011).

An orbit moves parameters with the trees' shocks nearly fixed. So it can hardly trade a tree's lasting effect
against a wander that is almost as lasting, or against its light. Given the increments, the regression is a
linear mixed model: the trees' effects are integrated out, its parameters are drawn, and then the effects.

For a tree's departures r = effect + wander, and the AR(1) precision Q / σ² with lag ρ,

    r'Qr = (1 + ρ²) Σ r[t]² − 2ρ Σ r[t] r[t−1] − ρ² (r[first]² + r[last]²)
    b = 1'Qr = (1 − ρ)² Σ r[t] + ρ (1 − ρ) (r[first] + r[last]),   a = 1'Q1,   v = σ² + τ² a
    −2 ln p(r) = (r'Qr − τ² b² / v) / σ² + ln v + (n − 1) ln σ² − ln(1 − ρ²)

Seeds would tie the effects and shocks to their own, so this is only for stands without traps.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.stand.density import Data
from sylvacast.models.stand.layout import Own, own
from sylvacast.models.stand.parameters import P, Run
from sylvacast.models.stand.prior_density import Priors, constrain, dependent_priors, run
from sylvacast.models.stand.wander import shock_sd, stationary_sd
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit

MOVED = (P.GROWTH_LAG, P.GROWTH_TREE_SD, P.GROWTH_SD, P.GROWTH_LIGHT, P.GROWTH_SIZE)
_SWEEPS, _WIDTH, _MOST_SHRINKS = 4, 1.0, 60


class Sums(NamedTuple):
    """Of three columns: the departure at the `old` values, size and light."""

    old: Floats
    columns: Floats  # (column, row)
    products: Floats  # (squares, lagged or ends; column; column), over all trees
    totals: Floats  # (column, tree)
    ends: Floats
    years: Floats  # by tree
    species: Ints
    means: float


@jit
def summed(values: Floats, data: Data) -> Sums:
    """`data` must describe a position with these `values`."""
    rows, paths, reference = data.design.rows, data.paths, data.design.reference
    trees, columns = rows.cored.size, np.empty((3, paths.size.size))
    effect = values[P.GROWTH_TREE_SD] * own(data.standard, data.design.at, Own.GROWTH)
    products, totals, years = np.zeros((3, 3, 3)), np.zeros((3, trees)), np.zeros(trees)
    last = np.zeros((3, trees))
    for step in range(rows.step_start.size - 1):
        first = rows.step_start[step]
        for i in range(rows.step_start[step + 1] - first):
            here = (
                paths.wander[first + i] + effect[i],
                paths.size[first + i] - reference.diameter,
                paths.light[first + i] - reference.light,
            )
            for j in range(3):
                for k in range(3):
                    products[0, j, k] += here[j] * here[k]
                    products[1, j, k] += here[j] * last[k, i]
            for j in range(3):
                columns[j, first + i] = last[j, i] = here[j]
                totals[j, i] += here[j]
            years[i] += 1.0
    for j in range(3):
        for k in range(3):
            products[2, j, k] = (columns[j, :trees] * columns[k, :trees] + last[j] * last[k]).sum()
    ends = columns[:, :trees] + last
    return Sums(values, columns, products, totals, ends, years, rows.tree_species, reference.means)


@jit
def _departures(values: Floats, sums: Sums, priors: Priors) -> tuple[Floats, Floats]:
    """At `values`, a departure is the columns times these weights, less its species' shift."""
    change = values - sums.old
    variance = stationary_sd(values) ** 2 - stationary_sd(sums.old) ** 2
    weights = np.array([1.0, -change[P.GROWTH_SIZE], -change[P.GROWTH_LIGHT]])
    return weights, run(change, priors, Run.GROWTH_INTERCEPT) - 0.5 * sums.means * variance


@jit
def log_likelihood(values: Floats, sums: Sums, priors: Priors, b: Floats, v: Floats) -> float:
    """Of all increments, with the trees' effects integrated out. Writes each tree's `b` and `v`."""
    lag, noise, lasting = values[P.GROWTH_LAG], values[P.GROWTH_SD] ** 2, values[P.GROWTH_TREE_SD] ** 2
    (w, shifts), squares = _departures(values, sums, priors), 0.0
    for j in range(3):
        for k in range(3):
            own_year, lagged, ends = sums.products[:, j, k]
            squares += w[j] * w[k] * ((1.0 + lag**2) * own_year - 2.0 * lag * lagged - lag**2 * ends)
    within, at_end, logs = (1.0 - lag) ** 2, lag * (1.0 - lag), 0.0
    totals, edges, years, species = sums.totals, sums.ends, sums.years, sums.species
    for i in range(b.size):
        total = w[0] * totals[0, i] + w[1] * totals[1, i] + w[2] * totals[2, i]
        edge = w[0] * edges[0, i] + w[1] * edges[1, i] + w[2] * edges[2, i]
        a, unshifted = within * years[i] + 2.0 * at_end, within * total + at_end * edge
        shift = shifts[np.uint64(species[i])]
        b[i], v[i] = unshifted - shift * a, noise + lasting * a
        squares -= shift * (unshifted + b[i]) + lasting * b[i] ** 2 / v[i]
    for i in range(v.size):
        logs += vector.log(v[i])
    logs += (sums.columns.shape[1] - b.size) * np.log(noise) - b.size * np.log(1.0 - lag**2)
    return -0.5 * (squares / noise + logs)


@jit
def _log_density(head: Floats, sums: Sums, priors: Priors, b: Floats, v: Floats) -> float:
    total, values, _ = constrain(head, np.empty(head.size), priors)
    total += dependent_priors(values, np.zeros(values.size), priors)
    return total + log_likelihood(values, sums, priors, b, v)


@jit
def _half_variance(head: Floats, priors: Priors) -> float:
    return 0.5 * stationary_sd(constrain(head, np.empty(head.size), priors)[1]) ** 2


@jit
def interweave(head: Floats, moved: Ints, intercepts: Ints, data: Data, rng: np.random.Generator) -> None:
    """Slice sample the `moved` coordinates of `head`, and write the effects and shocks to `data.standard`.

    The coordinates of `intercepts` go along, so that median growth stays as it is.
    """
    priors = data.design.priors
    sums = summed(constrain(head, np.empty(head.size), priors)[1], data)
    b, v = np.empty(sums.years.size), np.empty(sums.years.size)
    density = _log_density(head, sums, priors, b, v)
    for turn in range(_SWEEPS * moved.size):
        level, low = density - rng.standard_exponential(), -_WIDTH * rng.random()
        high, before = low + _WIDTH, _half_variance(head, priors)
        for _ in range(_MOST_SHRINKS):
            step, proposal = low + (high - low) * rng.random(), head.copy()
            proposal[moved[turn % moved.size]] += step
            along = sums.means * (_half_variance(proposal, priors) - before)
            for k in intercepts:
                proposal[k] += along
            found = _log_density(proposal, sums, priors, b, v)
            if found >= level:
                head[:], density = proposal, found
                break
            low, high = (step, high) if step < 0.0 else (low, step)
    _redraw_effects(constrain(head, np.empty(head.size), priors)[1], sums, data, rng)


@jit
def _redraw_effects(values: Floats, sums: Sums, data: Data, rng: np.random.Generator) -> None:
    priors, rows, at = data.design.priors, data.design.rows, data.design.at
    b, v = np.empty(sums.years.size), np.empty(sums.years.size)
    log_likelihood(values, sums, priors, b, v)
    (w, shifts), tree_sd, lag = (
        _departures(values, sums, priors),
        values[P.GROWTH_TREE_SD],
        values[P.GROWTH_LAG],
    )
    effect, shocks, last = (
        own(data.standard, at, Own.GROWTH),
        own(data.standard, at, Own.SHOCK),
        np.zeros(b.size),
    )
    for i in range(b.size):
        effect[i] = tree_sd * b[i] / v[i] + values[P.GROWTH_SD] * rng.standard_normal() / np.sqrt(v[i])
    level_of, columns = shifts[sums.species] + tree_sd * effect, sums.columns
    for year in range(rows.step_start.size - 1):
        first, precision = rows.step_start[year], 1.0 / shock_sd(values, year)
        for i in range(rows.step_start[year + 1] - first):
            row = first + i
            wander = columns[0, row] + w[1] * columns[1, row] + w[2] * columns[2, row] - level_of[i]
            shocks[row], last[i] = (wander - lag * last[i]) * precision, wander
