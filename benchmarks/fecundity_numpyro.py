"""Effective draws per CPU second, beside NumPyro's NUTS on the identical posterior.

    python benchmarks/fecundity_numpyro.py [FOLDER] [--chains 4] [--warm-up 300] [--draws 1000 1000]

Without a folder the stand is a small simulated one, on which both converge and must agree. A folder must
hold one species, without crop counts. NUTS cannot move discrete states, so both samplers are given the same
fixed years of maturation. NumPyro gets only the bearing trees, dense products by plot and single precision;
`--centred` chooses which of its effects are centred. The ratio leaves out compilation and warm-up.
"""

import argparse
import os
import sys
import time
from dataclasses import replace
from functools import partial

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
if hasattr(os, "sched_setaffinity"):  # threads that wait for one another would be charged to NumPyro
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import xarray as xr
from numpyro import distributions as dist
from numpyro.infer import NUTS
from numpyro.infer.util import potential_energy
from threadpoolctl import threadpool_limits

from sylvacast.inference.diagnostics import parameter_table
from sylvacast.inference.switching import SwitchingChain
from sylvacast.models.fecundity import MODEL, FecundityOptions, Survey, Truth, priors, simulate
from sylvacast.models.fecundity.design import Scalar
from sylvacast.models.fecundity.gibbs import DiscreteStates
from sylvacast.models.fecundity.problem import WARM_UP, start_position
from sylvacast.sources.stand import StandInput, read_stand

SPREADS = [scalar for scalar in Scalar if scalar >= Scalar.TREE_SD]
NAMES = ["log_crop", "log_u", "rho", *(scalar.name.lower() for scalar in SPREADS), "size_effect"]
EFFECTS = ("plot_year", "trap")


def plot_arrays(study, bearing):
    """For each plot, dense arrays by year and bearing tree, or by year and trap."""
    for plot, cells in study.cells.groupby("plot"):
        rows = study.tree_years[bearing & (study.tree_years["plot"] == plot)]
        years = np.arange(cells["year"].min(), cells["year"].max() + 1)
        rows = rows[rows["year"].isin(years)]
        size = rows.pivot(index="year", columns="tree", values="diameter").reindex(years)
        count, exposure = (
            cells.pivot(index="year", columns="trap", values=name).reindex(years).fillna(0)
            for name in ("count_min", "exposure")
        )
        trees, traps = study.trees.loc[size.columns, ["x", "y"]], study.traps.loc[count.columns, ["x", "y"]]
        yield {
            "year": years - study.cells["year"].min(),
            "bears": size.notna().to_numpy(float),
            "size": np.log(size.fillna(30).to_numpy(float) / 30),
            "squared": ((trees.to_numpy()[:, None] - traps.to_numpy()) ** 2).sum(axis=-1),
            "exposure": exposure.to_numpy(),
            "count": count.to_numpy(),
        }


def model(plots, centred):
    def effect(name, mean, shapes):
        """One site for all plots, cut into an array for each."""
        sizes = [int(np.prod(shape)) for shape in shapes]
        if name in centred:
            values = numpyro.sample(name, dist.Normal(mean + np.zeros(sum(sizes)), sd[name]))
        else:
            values = mean + sd[name] * numpyro.sample(name, dist.Normal(np.zeros(sum(sizes))))
        return list(map(jnp.reshape, jnp.split(values, np.cumsum(sizes)[:-1]), shapes))

    log_crop = numpyro.sample("log_crop", dist.Normal(*priors.LOG_CROP))
    u = jnp.exp(numpyro.sample("log_u", dist.Normal(*priors.LOG_U)))
    rho = numpyro.sample("rho", dist.Uniform(-1, 1))
    slope = numpyro.sample("size_effect", dist.Normal(*priors.SIZE_EFFECT))
    scales = {name: priors.TRAP_SD[1] if name == "trap_sd" else 1.0 for name in NAMES[3:-1]}
    sd = {name[:-3]: numpyro.sample(name, dist.HalfNormal(scale)) for name, scale in scales.items()}
    off_map = numpyro.sample("off_map", dist.Normal(*priors.LOG_BACKGROUND).expand([len(plots)]))

    year, seasons = np.concatenate([p["year"] for p in plots]), [(p["year"].size, 1) for p in plots]
    plot = np.repeat(np.arange(len(plots)), [p["year"].size for p in plots])
    usual = effect("plot", log_crop, [len(plots)])[0][plot] + effect("year", 0.0, [year.max() + 1])[0][year]
    lags = np.subtract.outer(*[np.arange(year.max() + 1)] * 2)
    memory = abs(rho) ** abs(lags) * jnp.where(lags % 2, jnp.sign(rho), 1) * (lags >= 0)
    memory *= jnp.where(lags[0] < 0, jnp.sqrt(1 - rho**2), 1)
    means = []
    for p, level, background, tree, shocks, trap in zip(
        plots,
        effect("plot_year", usual, seasons),
        effect("background", off_map[plot], seasons),
        effect("tree", -(sd["tree"] ** 2 + sd["tree_year"] ** 2) / 2, [p["size"].shape[1] for p in plots]),
        effect("tree_year", 0.0, [p["size"].shape for p in plots]),
        effect("trap", 0.0, [p["count"].shape[1] for p in plots]),
        strict=True,
    ):
        crops = jnp.exp(slope * p["size"] + tree + memory[: len(level), : len(level)] @ shocks) * p["bears"]
        rain = crops @ (u / (np.pi * (u + p["squared"]) ** 2)) + jnp.exp(background)
        means.append((p["exposure"] * rain * jnp.exp(level + trap)).ravel())
    counted = np.flatnonzero(np.concatenate([p["exposure"].ravel() for p in plots]))
    counts = np.concatenate([p["count"].ravel() for p in plots])[counted]
    numpyro.sample(
        "seeds", dist.NegativeBinomial2(jnp.concatenate(means)[counted], sd["count"] ** -2), obs=counts
    )


def starting_point(data, rng):
    """Near the priors' centres, as our chains start."""

    def free_sites():
        sites = numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace(*data)
        return {name: site["value"] for name, site in sites.items() if not site["is_observed"]}

    centres = {"log_crop": priors.LOG_CROP, "log_u": priors.LOG_U, "size_effect": priors.SIZE_EFFECT}
    centres |= {
        "off_map": priors.LOG_BACKGROUND,
        "plot_year": priors.LOG_CROP if "plot_year" in data[1] else (0,),
    }
    return {
        name: np.float32(rng.normal(centres.get(name, (0,))[0], 0.3, site.shape))
        for name, site in jax.eval_shape(free_sites).items()
    }


def run_numpyro(plots, arguments, rng):
    """For each chain: its draws, the CPU seconds of its warm-up and of its draws, and their gradients."""
    data = plots, arguments.centred
    kernel = NUTS(potential_fn=partial(potential_energy, model, data, {}))
    start = jax.jit(lambda key, free: kernel.init(key, arguments.warm_up, free))
    advance = None
    for chain in range(arguments.chains):
        state = start(jax.random.PRNGKey(chain), starting_point(data, rng))
        advance = advance or jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
        began, rows, gradients = time.process_time(), [], 0
        for _ in range(arguments.warm_up):
            state = jax.block_until_ready(advance(state))
        warmed = time.process_time()
        for _ in range(arguments.draws[1]):
            state = advance(state)
            rows.append([float(state.z[name]) for name in NAMES])
            gradients += int(state.num_steps)
        draws = np.array(rows)
        draws[:, 2], draws[:, 3:-1] = np.tanh(draws[:, 2] / 2), np.exp(draws[:, 3:-1])
        yield draws, warmed - began, time.process_time() - warmed, gradients


def run_ours(discrete, arguments, rng):
    target = replace(discrete.target, gibbs=lambda position, rng: None)  # the discrete states stay fixed
    for _ in range(arguments.chains):
        began, draws, gradients = time.process_time(), np.empty((arguments.draws[0], len(NAMES))), 0
        chain = SwitchingChain.warm_up(target, start_position(discrete, rng), rng, WARM_UP, max_rank=0)
        warmed = time.process_time()
        for row in draws:
            gradients += chain.advance(rng).n_steps
            row[:] = chain.position[: len(NAMES)]
        draws[:, 2], draws[:, 3:-1] = np.tanh(draws[:, 2]), abs(draws[:, 3:-1])
        yield draws, warmed - began, time.process_time() - warmed, gradients


def report(sampler, chains):
    """The table of parameters, and the least and the median effective draws a second."""
    draws, *costs = zip(*chains, strict=True)
    warm_up, seconds, gradients = np.sum(costs, axis=1)
    named = {name: (("chain", "draw"), np.array(draws)[..., i]) for i, name in enumerate(NAMES)}
    table = parameter_table(xr.Dataset(named)).set_index("parameter").drop(columns=["q05", "q50", "q95"])
    least = table[["ess_bulk", "ess_tail"]].min(axis=None)
    print(
        f"{sampler}: warm-up {warm_up:.0f} s, draws {seconds:.0f} s, {1e6 * seconds / gradients:.0f} µs a "
        f"gradient, least ESS {least:.0f} ({least / seconds:.2f} a second), R-hat {table['r_hat'].max():.3f}",
        flush=True,
    )
    return table, np.array([least, table["ess_bulk"].median()]) / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--centred", nargs="*", choices=EFFECTS, default=EFFECTS)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--warm-up", type=int, default=300, help="NumPyro's iterations")
    parser.add_argument("--draws", type=int, nargs=2, default=(1000, 1000), metavar=("OURS", "THEIRS"))
    arguments, rng, options = parser.parse_args(), np.random.default_rng(0), FecundityOptions()
    threadpool_limits(1)
    if arguments.folder:
        groups = read_stand([StandInput(path=arguments.folder)]).groups
        inputs = xr.DataTree.from_dict({f"stand/{name}": group for name, group in groups.items()})
    else:
        inputs = simulate(Truth(), Survey(plots=3, trees=30, traps=20, years=6), rng).inputs
    problem = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)
    discrete = DiscreteStates.start(problem.arrays, rng)
    chain = SwitchingChain.warm_up(discrete.target, start_position(discrete, rng), rng, 100, max_rank=0)
    chain.advance(rng)  # the maturation is now a draw from the full posterior

    ours, our_speed = report("sylvacast", run_ours(discrete, arguments, rng))
    plots = list(plot_arrays(problem.study, discrete.bearing()))
    theirs, their_speed = report("NumPyro", run_numpyro(plots, arguments, rng))
    gap = (ours["mean"] - theirs["mean"]) / np.sqrt(sum(t["sd"] ** 2 / t["ess_bulk"] for t in (ours, theirs)))
    tables = {"sylvacast": ours, "NumPyro": theirs, "gap": gap.to_frame("in errors")}
    print(pd.concat(tables, axis=1).round(3).to_string())
    print(
        "Ratio of effective draws a second: {:.1f} (least), {:.1f} (median)".format(*our_speed / their_speed)
    )
    return int(not arguments.folder and gap.abs().max() > 4)


if __name__ == "__main__":
    sys.exit(main())
