"""The likelihood that every rate shares, with its plot and interval effects integrated out.

A record i, of interval v on plot p, has `events[i]` and `exposure[i]`, and contributes

    events[i] · log rate[i] − exposure[i] · rate[i],     rate[i] = exp(x[i] β + period effect + u[p]) · w[v]

with w ~ Gamma(mean 1, sd s), integrated exactly, and u ~ Normal(−σ²/2, σ²), by adaptive Gauss-Hermite
quadrature. An interval enters both integrals only through its total events and total expected events.

A parameter vector is: the record coefficients, the interval coefficients, log σ, log s, the period effects.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.numerics.gamma import log_gamma
from sylvacast.numerics.jit import Floats, Ints, jit
from sylvacast.numerics.vector import exp, log

_BLOCK_PLOTS = 200  # so that the quadrature's arrays stay in the processor's cache


def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights for a mean over the standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class Records(NamedTuple):
    """Records in order of interval, and intervals in order of plot. Designs are (term, row)."""

    record_design: Floats
    exposure: Floats
    record_interval: Ints
    event_sums: Floats  # Σ events · x, for the record terms
    interval_design: Floats
    interval_events: Floats
    interval_cell: Ints  # which period effect
    interval_plot: Ints
    distinct_events: Floats  # the positive values of `interval_events` ...
    distinct_counts: Floats  # ... and how often each occurs
    plot_events: Floats
    nodes: Floats  # an odd number
    node_weights: Floats
    # A plot's log likelihood is near score · u − information · u² / 2. This only places the nodes.
    plot_score: Floats
    plot_information: Floats


@jit
def expected_events(parameters: Floats, records: Records) -> tuple[Floats, Floats, Floats]:
    """Before plot and interval effects: each record's part, each interval's log factor, and their total."""
    by_record, by_interval = len(records.record_design), len(records.interval_design)
    part = np.dot(parameters[:by_record], records.record_design)
    exposure, interval, cell = records.exposure, records.record_interval, records.interval_cell
    for i in range(part.size):
        part[i] = exposure[i] * exp(part[i])
    log_factor = np.dot(parameters[by_record : by_record + by_interval], records.interval_design)
    total = np.zeros(log_factor.size)
    for i in range(part.size):
        total[np.uint64(interval[i])] += part[i]
    periods = parameters[by_record + by_interval + 2 :]
    for v in range(total.size):
        log_factor[v] += periods[np.uint64(cell[v])]
    for v in range(total.size):
        total[v] *= exp(log_factor[v])
    return part, log_factor, total


class Quadrature(NamedTuple):
    """Arrays of (node, plot), and then of (node, interval)."""

    log_likelihood: float
    effect: Floats
    weight: Floats  # the posterior of the plot's effect
    multiplier: Floats  # exp(effect)
    log_ratio: Floats  # log(1 + expected · multiplier / shape)


@jit
def integrate_plots(expected: Floats, sd: float, shape: float, records: Records) -> Quadrature:
    events, plot, plot_events = records.interval_events, records.interval_plot, records.plot_events
    precision = records.plot_information + 1 / sd**2
    centre, scale = (records.plot_score - 0.5) / precision, 1 / np.sqrt(precision)
    effect, weight = np.empty((2, records.nodes.size, centre.size))
    multiplier, log_ratio = np.empty((2, records.nodes.size, expected.size))
    factor, largest = np.empty(centre.size), np.full(centre.size, -np.inf)
    mean, half_precision, inverse_shape = -sd * sd / 2, 0.5 / sd**2, 1 / shape
    for k in range(records.nodes.size):
        node = records.nodes[k]
        base = np.log(records.node_weights[k]) + node * node / 2
        u, log_weight, times, logs = effect[k], weight[k], multiplier[k], log_ratio[k]
        for p in range(u.size):
            u[p] = centre[p] + scale[p] * node
            log_weight[p] = base + plot_events[p] * u[p] - half_precision * (u[p] - mean) ** 2
        for p in range(u.size):
            factor[p] = exp(u[p])
        for v in range(times.size):
            times[v] = factor[np.uint64(plot[v])]
        for v in range(times.size):
            logs[v] = log(1.0 + expected[v] * times[v] * inverse_shape)
        for v in range(times.size):
            log_weight[np.uint64(plot[v])] -= (shape + events[v]) * logs[v]
        for p in range(u.size):
            largest[p] = log_weight[p] if log_weight[p] > largest[p] else largest[p]
    total = np.zeros(centre.size)
    for row in weight:
        for p in range(total.size):
            row[p] = exp(row[p] - largest[p])
            total[p] += row[p]
    log_likelihood = -total.size * np.log(sd)
    for p in range(total.size):
        log_likelihood += largest[p] + log(total[p] * scale[p])
        total[p] = 1 / total[p]
    for row in weight:
        for p in range(total.size):
            row[p] *= total[p]
    return Quadrature(log_likelihood, effect, weight, multiplier, log_ratio)


@jit
def _gamma_normaliser(shape: float, records: Records) -> tuple[float, float]:
    """Σ log[Γ(shape + events) / (Γ(shape) shape^events)] over intervals, and its derivative in `shape`."""
    events, counts = records.distinct_events, records.distinct_counts
    base, base_slope = log_gamma(shape)
    value, slope, log_shape, inverse = 0.0, 0.0, np.log(shape), 1 / shape
    for j in range(events.size):
        raised, raised_slope = log_gamma(shape + events[j])
        value += counts[j] * (raised - base - events[j] * log_shape)
        slope += counts[j] * (raised_slope - base_slope - events[j] * inverse)
    return value, slope


@jit
def _some_plots(records: Records, first: int, last: int, start: int, stop: int) -> Records:
    """`records` as the quadrature sees them, for the plots first:last, whose intervals are start:stop."""
    return Records(
        records.record_design,
        records.exposure,
        records.record_interval,
        records.event_sums,
        records.interval_design,
        records.interval_events[start:stop],
        records.interval_cell[start:stop],
        records.interval_plot[start:stop] - first,
        records.distinct_events,
        records.distinct_counts,
        records.plot_events[first:last],
        records.nodes,
        records.node_weights,
        records.plot_score[first:last],
        records.plot_information[first:last],
    )


@jit
def _integrate_with_slopes(
    expected: Floats, sd: float, shape: float, records: Records, fitted: Floats
) -> tuple[float, float, float]:
    """The plots' log likelihood and its slopes in log σ and shape. It also fills `fitted` events."""
    events, plot = records.interval_events, records.interval_plot
    nodes = integrate_plots(expected, sd, shape, records)
    # A node moves with σ, so its own slope counts too: `drift` is d(effect) / d(log σ), times its weight.
    shrinkage = 1 / (1 + records.plot_information * sd**2)
    centre, mean, precision = nodes.effect[records.nodes.size // 2], -sd * sd / 2, 1 / sd**2
    plot_events, by_sd = records.plot_events, np.sum(shrinkage) - shrinkage.size
    drift, (interval_weight, interval_drift) = np.empty(centre.size), np.empty((2, expected.size))
    by_shape = 0.0
    for k in range(records.nodes.size):
        u, weight, times, logs = nodes.effect[k], nodes.weight[k], nodes.multiplier[k], nodes.log_ratio[k]
        for p in range(u.size):
            drift[p] = weight[p] * shrinkage[p] * (u[p] + centre[p])
            offset = u[p] - mean
            by_sd += weight[p] * offset * (offset * precision - 1) + drift[p] * (
                plot_events[p] - offset * precision
            )
        for v in range(times.size):
            interval_weight[v], interval_drift[v] = weight[np.uint64(plot[v])], drift[np.uint64(plot[v])]
        for v in range(times.size):
            at_node = expected[v] * times[v]
            posterior_mean = (shape + events[v]) * at_node / (shape + at_node)
            fitted[v] += interval_weight[v] * posterior_mean
            by_sd -= interval_drift[v] * posterior_mean
            by_shape -= interval_weight[v] * logs[v]
    return nodes.log_likelihood, by_sd, by_shape


@jit
def log_likelihood(parameters: Floats, gradient: Floats, records: Records) -> float:
    by_record = len(records.record_design)
    scales = by_record + len(records.interval_design)
    sd, shape = np.exp(parameters[scales]), np.exp(-2 * parameters[scales + 1])
    events, plots = records.interval_events, records.plot_events.size
    part, log_factor, expected = expected_events(parameters, records)
    value, by_shape = _gamma_normaliser(shape, records)
    by_sd, fitted, start = 0.0, np.zeros(expected.size), 0
    for first in range(0, plots, _BLOCK_PLOTS):
        last = min(first + _BLOCK_PLOTS, plots)
        stop = int(np.searchsorted(records.interval_plot, last))
        block = _some_plots(records, first, last, start, stop)
        sums = _integrate_with_slopes(expected[start:stop], sd, shape, block, fitted[start:stop])
        value, by_sd, by_shape, start = value + sums[0], by_sd + sums[1], by_shape + sums[2], stop
    gradient[scales] = by_sd
    gradient[scales + 1] = -2 * (shape * by_shape + np.sum(fitted))

    residual = events - fitted
    gradient[by_record:scales] = np.dot(records.interval_design, residual)
    by_period, cell, interval = gradient[scales + 2 :], records.interval_cell, records.record_interval
    by_period[:] = 0.0
    for v in range(residual.size):
        by_period[np.uint64(cell[v])] += residual[v]
    for v in range(fitted.size):
        fitted[v] *= exp(log_factor[v]) / expected[v]
    for i in range(part.size):
        part[i] *= fitted[np.uint64(interval[i])]
    gradient[:by_record] = records.event_sums - np.dot(records.record_design, part)
    linear = np.dot(parameters[:by_record], records.event_sums) + np.dot(events, log_factor)
    return linear + value
