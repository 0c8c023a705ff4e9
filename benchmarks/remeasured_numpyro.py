"""Effective draws per CPU second beside NumPyro's NUTS, on one species' growth and mortality.

    pip install ".[benchmarks]"
    python benchmarks/remeasured_numpyro.py PIPELINE.toml "Acer rubrum"

Both get the same records, priors and posterior. NumPyro runs twice: with plot effects as parameters, as
its users would write it, and with sylvacast's own quadrature. Interval effects are integrated out in all.
The figure is the least bulk or tail ESS over the population-level parameters, of one chain. Warm-up counts,
and so does sylvacast's whole preparation. Compilation does not.
"""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from arviz_stats.base import array_stats
from jax.scipy.special import gammaln, logsumexp
from numpyro import distributions
from numpyro.infer import NUTS, init_to_value

import sylvacast
from sylvacast.inference.near_normal import NearNormalChain
from sylvacast.models import ipm
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.remeasured import posterior

numpyro.enable_x64()
WARM_UP, DRAWS = 300, 600


def model(regression, *, quadrature):
    records, prior = regression.records, regression.prior
    beta = numpyro.sample(
        "beta", distributions.MultivariateNormal(prior.mean, precision_matrix=prior.precision)
    )
    sd, interval_sd = numpyro.sample("sds", distributions.Gamma(prior.sd_shape, prior.sd_rates[:2]))
    period_sd = numpyro.sample("period_sd", distributions.Gamma(prior.sd_shape, prior.sd_rates[2]))
    period = (
        period_sd
        * regression.root
        @ numpyro.sample("z", distributions.Normal().expand([len(regression.root)]))
    )
    numpyro.deterministic(
        "all",
        jnp.concatenate([beta, jnp.log(jnp.array([sd, interval_sd])), period, jnp.atleast_1d(period_sd)]),
    )

    by_record, by_interval = jnp.split(beta, [len(records.record_design)])
    events, plot, shape = records.interval_events, records.interval_plot, interval_sd**-2
    log_factor = by_interval @ records.interval_design + period[records.interval_cell]
    part = records.exposure * jnp.exp(by_record @ records.record_design)
    expected = jax.ops.segment_sum(part, records.record_interval, events.size) * jnp.exp(log_factor)
    normaliser = (
        gammaln(shape + records.distinct_events) - gammaln(shape) - records.distinct_events * jnp.log(shape)
    )
    numpyro.factor(
        "linear", by_record @ records.event_sums + events @ log_factor + records.distinct_counts @ normaliser
    )

    def by_plot(effect):
        logs = (shape + events) * jnp.log1p(expected * jnp.exp(effect)[plot] / shape)
        return records.plot_events * effect - jax.ops.segment_sum(logs, plot, effect.size)

    if quadrature:
        precision, nodes = records.plot_information + sd**-2, records.nodes[:, None]
        effect = (records.plot_score - 0.5) / precision + nodes / jnp.sqrt(precision)
        log_weight = np.log(records.node_weights)[:, None] + nodes**2 / 2 - jnp.log(precision) / 2
        log_weight += distributions.Normal(-(sd**2) / 2, sd).log_prob(effect)
        numpyro.factor("plots", logsumexp(log_weight + jax.vmap(by_plot)(effect), axis=0).sum())
    else:
        standard = numpyro.sample("u", distributions.Normal().expand([records.plot_events.size]))
        numpyro.factor("plots", by_plot(sd * standard - sd**2 / 2).sum())


def run_numpyro(regression, quadrature):
    start = {"beta": regression.mode[: regression.prior.mean.size], "sds": np.full(2, 0.3), "period_sd": 0.15}
    start |= {"z": np.zeros(len(regression.root)), "u": np.zeros(regression.plots.size)}
    dense = [("beta", "period_sd", "sds", "z")]
    kernel = NUTS(
        lambda: model(regression, quadrature=quadrature),
        dense_mass=dense,
        init_strategy=init_to_value(values=start),
    )
    state = kernel.init(jax.random.key(0), WARM_UP)

    def advance(state, _):
        state = kernel.sample(state, (), {})
        return state, state.z

    chain = (
        jax.jit(lambda state: jax.lax.scan(advance, state, length=WARM_UP + DRAWS)[1]).lower(state).compile()
    )
    began = time.process_time()
    positions = jax.block_until_ready(chain(state))
    seconds = time.process_time() - began
    return np.asarray(jax.lax.map(kernel.postprocess_fn((), {}), positions)["all"])[WARM_UP:], seconds


def run_sylvacast(target):
    rng, began = np.random.default_rng(0), time.process_time()
    positions, _ = NearNormalChain.warm_up(target, rng.uniform(-2, 2, target.data.offset.size + 1), rng).draw(
        rng, DRAWS
    )
    draws = np.array([np.append(*posterior.unpack(position, target.data)[:2]) for position in positions])
    return draws, time.process_time() - began


def least_ess(draws):
    by_parameter = draws.T[:, None]
    tail = array_stats.ess(by_parameter, method="tail", prob=(0.05, 0.95))
    return min(array_stats.ess(by_parameter, method="bulk").min(), tail.min())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pipeline")
    parser.add_argument("taxon")
    arguments = parser.parse_args()
    data = sylvacast.check(arguments.pipeline).data
    options = ipm.MODEL.settle(data, IpmOptions(method="remeasured", taxa=[arguments.taxon]))
    taxon = ipm.MODEL.taxa(data, options)[0]
    pool = ipm.MODEL.pooling(options).of(data, options)
    run_sylvacast(ipm.MODEL.prepare(data, taxon, options, pool=pool).whole.targets["growth"])  # compiles
    began = time.process_time()
    problem = ipm.MODEL.prepare(data, taxon, options, pool=pool).whole
    preparation = time.process_time() - began

    for rate in ("growth", "mortality"):
        ours, seconds = run_sylvacast(problem.targets[rate])
        runs = {"sylvacast": (ours, seconds + preparation)}
        for label, quadrature in (
            ("NumPyro, plot effects sampled", False),
            ("NumPyro, our quadrature", True),
        ):
            runs[label] = run_numpyro(problem.regressions[rate], quadrature)
        rows = [
            (label, seconds, least_ess(draws), np.abs((draws.mean(0) - ours.mean(0)) / ours.std(0)).max())
            for label, (draws, seconds) in runs.items()
        ]
        table = pd.DataFrame(rows, columns=[rate, "cpu_seconds", "least_ess", "largest_gap_in_sds"])
        table["per_second"] = table["least_ess"] / table["cpu_seconds"]
        table["sylvacast_times"] = table["per_second"][0] / table["per_second"]
        print(table.round(2).to_string(index=False), flush=True)
