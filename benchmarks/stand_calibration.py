"""Whether the stand model converges on simulated stands with every kind of data, and holds their truth.

    python benchmarks/stand_calibration.py paper [--plots 9]
    python benchmarks/stand_calibration.py censuses
    python benchmarks/stand_calibration.py small [--stands 40] [--draws 300]

`paper` runs one genus of the paper's size to the stopping rule, and `censuses` does so for 1,500 trees that
were only taped, every third year for 15 years. `small` gives many stands one chain each.
"""

import argparse
import time
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from sylvacast.inference.diagnostics import judge, next_batch, parameter_table
from sylvacast.models.stand import MODEL, StandOptions, Survey, Truth, simulate
from sylvacast.models.stand.simulation import FIRST_YEAR

SMALL = Survey(plots=2, trees=80, traps=20, side_m=60.0, cored=0.3, crown_measured=0.3)
TAPED = (
    Survey(
        plots=1,
        trees=1500,
        traps=0,
        years=16,
        side_m=200.0,
        cored=0,
        classed=0,
        crown_measured=0,
        inspected=0,
    ),
    StandOptions(without=("shade",)),
)
OPTIONS, TRUTH = StandOptions(covariates=("rain",)), Truth(risk_level=0.04)


def joined(datasets, dim):
    return xr.concat(datasets, dim, data_vars="all", coords="minimal")


def fit(survey, rng, chains, draws=None, options=OPTIONS):
    """The stored groups, the verdict and the true states. Without `draws`, by the stopping rule."""
    inputs, states = simulate(TRUTH, survey, rng)
    problem = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)
    batches, drawn = [[] for _ in range(chains)], 0
    while more := next_batch(drawn, draws or MODEL.first_draws, draws or OPTIONS.max_draws):
        for chain in batches:
            chain.append(problem.sample(rng, more, chain[-1].state if chain else None))
        groups = {
            name: joined(
                [joined([getattr(batch, name) for batch in chain], "draw") for chain in batches], "chain"
            )
            for name in ("posterior", "stats", "latent")
        }
        verdict, drawn = judge(parameter_table(groups["posterior"]), groups["stats"]), drawn + more
        if not draws:
            print(f"{drawn} draws a chain, {time.process_time():.0f} CPU s: {verdict}", flush=True)
        if verdict.converged:
            break
    return groups | problem.results(groups, rng), states


def ranks(groups, states, survey):
    """For each true value, the share of draws below it; for states, whether the 90% interval holds it."""
    posterior, latent, trees = groups["posterior"], groups["latent"], groups["trees"]
    knots = posterior["increment_cm"].sel(increment_cm=[0.1, 0.2, 0.398])
    true = {name: np.squeeze(value) for name, value in asdict(TRUTH).items() if name in posterior}
    true["risk_by_growth"] = -np.expm1(-TRUTH.hazard(knots, 10.0))
    for name, value in true.items():
        for rank in np.ravel((posterior[name] < value).mean(["chain", "draw"])):
            yield "parameters", name, abs(rank - 0.5) < 0.45, abs(rank - 0.5) < 0.25
    plot, label = (
        np.array([int(name.lstrip("P")) - 1 for name in trees[key].values]) for key in ("plot", "label")
    )
    where = (plot * survey.trees + label)[latent["tree_index"]], latent["year"] - FIRST_YEAR
    for name in (name for name in ("diameter", "increment", "light", "seeds") if name in latent):
        value = states[name].to_numpy()[where]
        held = (latent[f"{name}_q05"] <= value) & (value <= latent[f"{name}_q95"])
        yield "tree-years", name, held[latent["seen_alive"]].mean().item(), np.nan


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("case", choices=["paper", "censuses", "small"])
for flag, default in ("plots", 9), ("stands", 40), ("draws", 300):
    parser.add_argument(f"--{flag}", type=int, default=default)
arguments = parser.parse_args()
threadpool_limits(1)
if arguments.case != "small":
    survey, options = (Survey(plots=arguments.plots), OPTIONS) if arguments.case == "paper" else TAPED
    groups, states = fit(survey, np.random.default_rng(0), OPTIONS.chains, options=options)
    print(
        f"{groups['trees'].sizes['tree']} trees, {groups['latent'].sizes['tree_year']} tree-years,", end=" "
    )
    print(f"{time.process_time():.0f} CPU s in all")
    rows = list(ranks(groups, states, survey))
else:
    fits = (fit(SMALL, np.random.default_rng(seed), 1, arguments.draws) for seed in range(arguments.stands))
    rows = [row for found in fits for row in ranks(*found, SMALL)]
table = pd.DataFrame(rows, columns=["kind", "name", "in_90", "in_50"]).astype(
    {"in_90": float, "in_50": float}
)
print(table.groupby(["kind", "name"], sort=False).mean().round(3).to_string())
print(table.groupby("kind")[["in_90", "in_50"]].agg(["mean", "count"]).round(3).to_string())
