"""Scores on held-out cores, as `holdout = true` gives them, from one short chain and without the main fit.

python benchmarks/stand_holdout.py STAND TAXON [TAXON ...] [--draws 400]
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

import sylvacast
from sylvacast.models.stand import MODEL, StandOptions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("stand")
parser.add_argument("taxa", nargs="+")
parser.add_argument("--draws", type=int, default=400)
arguments = parser.parse_args()
threadpool_limits(1)
inputs = sylvacast.check({"inputs": {"stand": arguments.stand}, "fit": {"stand": {}}}).data
options, rng = StandOptions(taxa=tuple(arguments.taxa), holdout=True), np.random.default_rng(0)
for taxon in (taxon for taxon in MODEL.taxa(inputs, options) if taxon.part):
    problem = MODEL.prepare(inputs, taxon, options)
    batch = problem.sample(rng, arguments.draws, None)
    draws = {name: getattr(batch, name).expand_dims("chain") for name in ("posterior", "latent")}
    groups = problem.results(draws, rng)
    print(taxon.name, groups["scores"].to_dataframe().round(3).to_string(), sep="\n")
    last = groups["diameters_ahead"].to_dataframe().groupby(["plot", "tree"]).tail(1)
    errors = (last[["mean", "baseline"]].sub(last["observed"], axis=0) ** 2).mean() ** 0.5
    held = last["observed"].between(last["q05"], last["q95"]).mean()
    print(f"{len(last)} diameters, {last['years_ahead'].mean():.0f} years ahead: {errors.round(2).to_dict()}")
    print(f"{held:.0%} of them in the 90% interval", flush=True)
