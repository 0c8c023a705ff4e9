"""Effective draws per CPU second on the growth part of the stand model, beside NumPyro's NUTS.

    python benchmarks/stand_numpyro.py [--trees 250] [--draws 1000 300] [--warm-up 300]

The stand is simulated, and both see its censuses and cores, under the same priors. Each runs one chain. Times
include warm-up and exclude compilation. NumPyro's model is non-centred, and scans the years.
"""

import argparse
import os
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import xarray as xr
from numpyro import distributions as dist
from numpyro.infer import NUTS, init_to_value
from threadpoolctl import threadpool_limits

from sylvacast.inference.diagnostics import parameter_table
from sylvacast.models.stand import MODEL, StandOptions, Survey, Truth, simulate
from sylvacast.models.stand.priors import working

numpyro.enable_x64()
OPTIONS = StandOptions(without=("crowns", "shade", "reproduction", "traps", "deaths"))
TRUTH = Truth(growth_intercept=(-1.4,), growth_light=0.0, growth_juvenile=0.0, risk_level=0.0, old_risk=0.0)


def parameter(name, prior):
    normal = working(prior)
    low, high = (end if np.isfinite(end) else None for end in (normal.lower, normal.upper))
    value = numpyro.sample(f"{name}_", dist.TruncatedNormal(normal.mean, normal.sd, low=low, high=high))
    return numpyro.deterministic(name, jnp.exp(value) if prior.log else value)


def growth_model(arrays):
    """No tree dies, so the rows are a full table of years by trees."""
    rows, measurements = arrays.design.rows, arrays.design.measurements
    trees, years = rows.cored.size, rows.step_start.size - 1
    p = {name: parameter(name, priors[0]) for name, priors in arrays.named.items() if priors}

    def normal(name, sd, *shape):
        return numpyro.sample(name, dist.Normal(jnp.zeros(shape), sd))

    year, shocks = normal("year", p["growth_year_sd"], years), normal("shocks", 1.0, years, trees)
    stationary = p["growth_sd"] / jnp.sqrt(1 - p["growth_lag"] ** 2)
    level = p["growth_intercept"] - stationary**2 / 2 + p["growth_tree_sd"] * normal("tree", 1.0, trees)

    def one_year(state, given):
        (diameter, residual), (effect, shock, later) = state, given
        x, residual = (
            jnp.log(diameter / 20),
            p["growth_lag"] * residual + jnp.where(later, p["growth_sd"], stationary) * shock,
        )
        large = p["growth_large"] * jnp.maximum(jnp.log(diameter / 30), 0.0) ** 2
        increment = jnp.exp(
            level + p["growth_size"] * x + p["growth_size2"] * x**2 + large + effect + residual
        )
        return (diameter + later * increment, residual), (diameter + later * increment, increment)

    first = jnp.exp(rows.start_guess + normal("start", 1.0, trees))
    _, (diameter, increment) = jax.lax.scan(
        one_year, (first, 0 * first), (year - year.mean(), shocks, np.arange(years) > 0)
    )
    tape, rings, cores = (
        measurements.tape,
        measurements.rings,
        normal("core", p["core_sd"], measurements.ring_core.max() + 1),
    )
    numpyro.sample(
        "tape", dist.StudentT(4, diameter.ravel()[tape.row], p["tape_sd"] * tape.share), obs=tape.value
    )
    shown = p["ring_share"] * jnp.exp(cores)[measurements.ring_core] * increment.ravel()[rings.row]
    numpyro.sample("ring", dist.StudentT(4, jnp.log(shown + 0.01), p["ring_sd"]), obs=rings.value)


def theirs(arrays, warm_up, draws):
    trees, start = (
        arrays.design.rows.cored.size,
        {f"{n}_": working(p[0]).mean for n, p in arrays.named.items() if p},
    )
    kernel = NUTS(
        lambda: growth_model(arrays), init_strategy=init_to_value(values=start | {"start": np.zeros(trees)})
    )
    state = kernel.init(jax.random.key(0), warm_up, None, (), {})
    advance = jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
    name, kept, began = jax.jit(kernel.postprocess_fn((), {})), [], time.process_time()
    for _ in range(warm_up + draws):
        kept.append(state := jax.block_until_ready(advance(state)))
    seconds, named = time.process_time() - began, [name(state.z) for state in kept[warm_up:]]
    posterior = xr.Dataset(
        {n: ("draw", np.array([draw[n] for draw in named])) for n, p in arrays.named.items() if p}
    )
    return posterior, seconds, np.mean([state.num_steps for state in kept[warm_up:]])


def ours(problem, draws):
    problem.sample(np.random.default_rng(0), 1, None)
    began, batch = time.process_time(), problem.sample(np.random.default_rng(1), draws, None)
    posterior = batch.posterior.drop_vars("growth_year").squeeze("species")
    return posterior, time.process_time() - began, batch.stats["n_steps"].mean().item()


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--trees", type=int, default=250)
parser.add_argument("--draws", type=int, nargs=2, default=(1000, 300))
parser.add_argument("--warm-up", type=int, default=300)
arguments = parser.parse_args()
threadpool_limits(1)
inputs, _ = simulate(TRUTH, Survey(plots=1, trees=arguments.trees, traps=0), np.random.default_rng(0))
problem = MODEL.prepare(inputs, MODEL.taxa(inputs, OPTIONS)[0], OPTIONS)
segments = ours(problem, arguments.draws[0]), theirs(problem.arrays, arguments.warm_up, arguments.draws[1])
tables, speeds = [], []
for label, (posterior, seconds, steps) in zip(("sylvacast", "NumPyro"), segments, strict=True):
    tables.append(parameter_table(posterior.expand_dims("chain")).set_index("parameter"))
    ess = tables[-1][["ess_bulk", "ess_tail"]].min(axis=1)
    speeds.append(np.array([ess.min(), ess.median()]) / seconds)
    print(f"{label}: {seconds:.0f} CPU s, {steps:.0f} gradients a draw, least and median ESS/s {speeds[-1]}")
error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in tables))
print(f"ratios {speeds[0] / speeds[1]}")
apart = (tables[0]["mean"] - tables[1]["mean"]).abs() / error
print(f"means agree within {apart.max():.1f} Monte Carlo errors")
