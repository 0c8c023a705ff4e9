"""Simulation-based calibration of the seedlings model.

    python benchmarks/seedlings_calibration.py [--studies 300] [CASE ...]

Each study draws parameters from the prior, simulates counts and fits them. If the posterior is right, the
rank of the truth among the draws is uniform. Exits 1 if any p-value is below 0.01 over the number of tests.
"""

import argparse
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import expit, logit

from sylvacast.errors import NotEnoughData
from sylvacast.models.seedlings import MODEL, SeedlingsOptions, simulate
from sylvacast.sources.seedlings import SeedlingsInput, read_seedlings

QUADRATS, YEARS, RANKS, THIN = 15, 5, 100, 3
BOTH = ("quadrat", "year")
CASES = {
    "default": SeedlingsOptions(),
    "grid": SeedlingsOptions(detection="minimal"),
    "effects": SeedlingsOptions(
        arrival_effects=BOTH,
        survival_effects=BOTH,
        arrival_covariates=("light",),
        survival_covariates=("light",),
    ),
}


def study(rng, options):
    """True values from the default priors, and a table of counts that they give."""
    truth = {"p_old": rng.random(), "p_new": rng.random(), "arrival_rate": rng.gamma(0.4, 10)}
    if options.detection == "estimated":
        truth["f_new"] = rng.random()
    rates, light = dict(truth), stats.zscore(rng.normal(size=(QUADRATS, 1)))
    if options.terms:
        shift = {"arrival": np.zeros((QUADRATS, YEARS)), "survival": np.zeros((QUADRATS, YEARS))}
        for process, years in ("arrival", YEARS), ("survival", YEARS - 1):
            for by, shape in ("quadrat", (QUADRATS, 1)), ("year", years):
                sd = truth[f"{process}_{by}_sd"] = abs(rng.normal())
                effects = rng.normal(0, sd, shape)
                shift[process][:, :years] += effects - effects.mean()
                truth[f"{process}_{by}_effect"] = (effects - effects.mean()).flat[0]
        truth |= {name: rng.normal() for name in ("arrival_slope", "p_old_slope", "p_new_slope")}
        rates["arrival_rate"] *= np.exp(shift["arrival"] + truth["arrival_slope"] * light)
        for name in "p_old", "p_new":
            rates[name] = expit(logit(truth[name]) + shift["survival"] + truth[f"{name}_slope"] * light)
    table = simulate(rng, quadrats=QUADRATS, years=YEARS, first_old=3, tagged=3, **rates)
    table.loc[table["quadrat"] == 1, "new_survived"] = pd.NA
    return truth, table.assign(light=light.repeat(YEARS))


def ranks(rng, options, path):
    truth, table = study(rng, options)
    table.to_csv(path, index=False)
    inputs = xr.DataTree.from_dict({"seedlings": read_seedlings(SeedlingsInput(path=str(path))).groups[""]})
    problem = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)
    batch = problem.sample(rng, (RANKS - 1) * THIN, None)
    draws = batch.posterior.isel(draw=slice(0, None, THIN))
    found = {name: draws[name].to_numpy().reshape(RANKS - 1, -1)[:, 0] for name in truth if name in draws}
    return {name: (values < truth[name]).sum() for name, values in found.items()}, batch.stats["diverging"]


def calibrate(case, studies, path):
    """Print a case's table and return its p-values. A run that is stopped reports the studies so far."""
    done, diverged = [], []
    try:
        for seed in range(studies):
            with suppress(NotEnoughData):
                rank, diverging = ranks(np.random.default_rng(seed), CASES[case], path)
                done.append(rank)
                diverged.append(float(diverging.mean()))
    finally:
        rows = [
            (name, rank.between(5, 94).mean(), stats.chisquare(np.bincount(rank // 10, minlength=10)).pvalue)
            for name, rank in pd.DataFrame(done).items()
        ]
        table = pd.DataFrame(rows, columns=["parameter", "90% coverage", "p of uniform ranks"])
        print(f"{case}: {len(done)} studies, {np.mean(diverged):.3%} of steps diverged")
        print(table.round(3).to_string(index=False), flush=True)
    return table["p of uniform ranks"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--studies", type=int, default=300)
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.csv")
        p_values = pd.concat([calibrate(case, arguments.studies, path) for case in arguments.cases])
    return int(p_values.min() < 0.01 / len(p_values))


if __name__ == "__main__":
    sys.exit(main())
