"""Ancillarity-sufficiency interweaving (Yu and Meng 2011) for the growth regression.

Hamiltonian trajectories use the non-centred parameterisation, in which a tree effect is slow to trade off
against strongly autocorrelated residuals, or against light. This step uses the centred one. Given the
increments, the regression is a linear mixed model: its parameters are drawn with the tree effects integrated
out, and then the effects are drawn.

For a tree's deviations r = tree effect + residual, and the AR(1) precision Q / σ² with lag ρ,

    r'Qr = (1 + ρ²) Σ r[t]² − 2ρ Σ r[t] r[t−1] − ρ² (r[first]² + r[last]²)
    b = 1'Qr = (1 − ρ)² Σ r[t] + ρ (1 − ρ) (r[first] + r[last]),   a = 1'Q1,   v = σ² + τ² a
    −2 ln p(r) = (r'Qr − τ² b² / v) / σ² + ln v + (n − 1) ln σ² − ln(1 − ρ²)

Effects on seeds are correlated with these effects and shocks, so the step is used only without traps.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.stand.density import StandData
from sylvacast.models.stand.layout import Local, local
from sylvacast.models.stand.parameters import P, Segment
from sylvacast.models.stand.prior_density import PriorArrays, constrain, dependent_priors, segment
from sylvacast.models.stand.residuals import shock_sd, stationary_sd
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit

MOVED = (P.GROWTH_LAG, P.GROWTH_TREE_SD, P.GROWTH_SD, P.GROWTH_LIGHT, P.GROWTH_SIZE)
_SWEEPS, _WIDTH, _MOST_SHRINKS = 4, 1.0, 60


class RegressionSums(NamedTuple):
    """Sufficient statistics of three columns: the deviation at the `old` values, size and light."""

    old: Floats
    columns: Floats  # (column, row)
    products: Floats  # (squares, lagged or ends; column; column), over all trees
    totals: Floats  # (column, tree)
    ends: Floats
    years: Floats  # by tree
    species: Ints
    means: float


@jit
def summed(values: Floats, data: StandData) -> RegressionSums:
    """The sufficient statistics. `data` must describe a position with these `values`."""
    rows, paths, reference = data.design.rows, data.paths, data.design.reference
    trees, columns = rows.cored.size, np.empty((3, paths.size.size))
    effect = values[P.GROWTH_TREE_SD] * local(data.standard, data.design.at, Local.GROWTH)
    products, totals, years = np.zeros((3, 3, 3)), np.zeros((3, trees)), np.zeros(trees)
    last = np.zeros((3, trees))
    for step in range(rows.step_start.size - 1):
        first = rows.step_start[step]
        for i in range(rows.step_start[step + 1] - first):
            here = (
                paths.residual[first + i] + effect[i],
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
    return RegressionSums(values, columns, products, totals, ends, years, rows.tree_species, reference.means)


@jit
def _deviations(values: Floats, sums: RegressionSums, priors: PriorArrays) -> tuple[Floats, Floats]:
    """The weights of the columns, and the shift of each species, that give the deviations at `values`."""
    change = values - sums.old
    variance = stationary_sd(values) ** 2 - stationary_sd(sums.old) ** 2
    weights = np.array([1.0, -change[P.GROWTH_SIZE], -change[P.GROWTH_LIGHT]])
    return weights, segment(change, priors, Segment.GROWTH_INTERCEPT) - 0.5 * sums.means * variance


@jit
def log_likelihood(values: Floats, sums: RegressionSums, priors: PriorArrays, b: Floats, v: Floats) -> float:
    """The log likelihood of the increments, with tree effects integrated out. Writes each `b` and `v`."""
    lag, noise, tree_variance = values[P.GROWTH_LAG], values[P.GROWTH_SD] ** 2, values[P.GROWTH_TREE_SD] ** 2
    (w, shifts), squares = _deviations(values, sums, priors), 0.0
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
        b[i], v[i] = unshifted - shift * a, noise + tree_variance * a
        squares -= shift * (unshifted + b[i]) + tree_variance * b[i] ** 2 / v[i]
    for i in range(v.size):
        logs += vector.log(v[i])
    logs += (sums.columns.shape[1] - b.size) * np.log(noise) - b.size * np.log(1.0 - lag**2)
    return -0.5 * (squares / noise + logs)


@jit
def _log_density(
    unconstrained: Floats, sums: RegressionSums, priors: PriorArrays, b: Floats, v: Floats
) -> float:
    total, values, _ = constrain(unconstrained, np.empty(unconstrained.size), priors)
    total += dependent_priors(values, np.zeros(values.size), priors)
    return total + log_likelihood(values, sums, priors, b, v)


@jit
def _half_variance(unconstrained: Floats, priors: PriorArrays) -> float:
    return 0.5 * stationary_sd(constrain(unconstrained, np.empty(unconstrained.size), priors)[1]) ** 2


@jit
def interweave(
    unconstrained: Floats, moved: Ints, intercepts: Ints, data: StandData, rng: np.random.Generator
) -> None:
    """Slice sample the `moved` coordinates, and write the new effects and shocks to `data.standard`.

    The coordinates of the `intercepts` are shifted with them, so that median growth is unchanged.
    """
    priors = data.design.priors
    sums = summed(constrain(unconstrained, np.empty(unconstrained.size), priors)[1], data)
    b, v = np.empty(sums.years.size), np.empty(sums.years.size)
    density = _log_density(unconstrained, sums, priors, b, v)
    for turn in range(_SWEEPS * moved.size):
        level, low = density - rng.standard_exponential(), -_WIDTH * rng.random()
        high, before = low + _WIDTH, _half_variance(unconstrained, priors)
        for _ in range(_MOST_SHRINKS):
            step, proposal = low + (high - low) * rng.random(), unconstrained.copy()
            proposal[moved[turn % moved.size]] += step
            along = sums.means * (_half_variance(proposal, priors) - before)
            for k in intercepts:
                proposal[k] += along
            found = _log_density(proposal, sums, priors, b, v)
            if found >= level:
                unconstrained[:], density = proposal, found
                break
            low, high = (step, high) if step < 0.0 else (low, step)
    _redraw_effects(constrain(unconstrained, np.empty(unconstrained.size), priors)[1], sums, data, rng)


@jit
def _redraw_effects(values: Floats, sums: RegressionSums, data: StandData, rng: np.random.Generator) -> None:
    priors, rows, at = data.design.priors, data.design.rows, data.design.at
    b, v = np.empty(sums.years.size), np.empty(sums.years.size)
    log_likelihood(values, sums, priors, b, v)
    (w, shifts), tree_sd, lag = (
        _deviations(values, sums, priors),
        values[P.GROWTH_TREE_SD],
        values[P.GROWTH_LAG],
    )
    effect = local(data.standard, at, Local.GROWTH)
    shocks = local(data.standard, at, Local.SHOCK)
    last = np.zeros(b.size)
    for i in range(b.size):
        effect[i] = tree_sd * b[i] / v[i] + values[P.GROWTH_SD] * rng.standard_normal() / np.sqrt(v[i])
    level_of, columns = shifts[sums.species] + tree_sd * effect, sums.columns
    for year in range(rows.step_start.size - 1):
        first, precision = rows.step_start[year], 1.0 / shock_sd(values, year)
        for i in range(rows.step_start[year + 1] - first):
            row = first + i
            residual = columns[0, row] + w[1] * columns[1, row] + w[2] * columns[2, row] - level_of[i]
            shocks[row], last[i] = (residual - lag * last[i]) * precision, residual
