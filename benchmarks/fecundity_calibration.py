"""How often the fecundity model's intervals hold the truth of simulated stands.

    python benchmarks/fecundity_calibration.py {prior,fixed,mixed} [--stands 100] [--draws 300] [--workers 2]

`prior` draws every parameter from the model's priors, so that the truth's rank among the draws must be
uniform. `fixed` holds them at plausible values. `mixed` does too, with two dioecious species, unidentified
seed, a covariate and crop counts. Each stand gets one chain. Exits 1 if `prior` ranks are not uniform.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from sylvacast.models.fecundity import MODEL, FecundityOptions, Survey, Truth, priors, simulate

SMALL = {"plots": 2, "trees": 25, "traps": 20, "years": 5, "side_m": 80.0}
SEEDS = (200, 30_000)  # choosing stands by their data alone leaves the ranks uniform


def from_prior(rng):
    spreads = ("tree", "tree_year", "plot", "year", "plot_year", "background", "count")
    return Truth(
        reference_crop=rng.lognormal(*priors.LOG_CROP),
        size_effect=rng.normal(*priors.SIZE_EFFECT),
        u=rng.lognormal(*priors.LOG_U),
        autocorrelation=rng.uniform(-1, 1),
        background=tuple(10_000 * rng.lognormal(*priors.LOG_BACKGROUND, SMALL["plots"])),
        trap_sd=abs(rng.normal(*priors.TRAP_SD)),
        mature_diameter=rng.lognormal(*priors.LOG_MATURE_DIAMETER),
        mature_steepness=rng.lognormal(*priors.LOG_STEEPNESS),
        detection=rng.random(),
        **{f"{name}_sd": abs(rng.normal()) for name in spreads},
    )


def one_stand(case, draws, seed):
    """The share of draws below each true value, and the width of each 90% interval."""
    threadpool_limits(1)
    rng, mixed = np.random.default_rng(seed), case == "mixed"
    while True:
        truth = from_prior(rng) if case == "prior" else Truth()
        if mixed:
            truth = Truth(species_effect=(-0.4, 0.4), female_share=0.6, covariate_effect=0.4)
        inputs, seeds = simulate(truth, Survey(**SMALL, crop_share=0.1 * mixed), rng)
        if SEEDS[0] < inputs["stand/seeds"]["count_min"].sum() < SEEDS[1]:
            break
    options = FecundityOptions(covariates=("light",) * mixed, dioecious=("Arbor",) * mixed)
    batch = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options).sample(rng, draws, None)
    tree_year = rng.integers(seeds.size)
    pairs = {"one crop": (batch.latent["seeds"][:, tree_year].to_numpy(), seeds[tree_year])}
    for name, value in asdict(truth).items():
        # How the simulation shares background among types of seed, and centres species, varies by stand.
        if name in batch.posterior and not (mixed and name in ("background", "species_effect")):
            pairs[name] = batch.posterior[name].to_numpy().reshape(draws, -1)[:, 0], np.ravel(value)[0]
    divergent = float(batch.stats["diverging"].mean())
    return [
        (
            name,
            ((found < value).sum() + rng.random() * (1 + (found == value).sum())) / (found.size + 1),
            np.ptp(np.quantile(found, [0.05, 0.95])),
            divergent,
        )
        for name, (found, value) in pairs.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=["prior", "fixed", "mixed"])
    for name, default in ("stands", 100), ("draws", 300), ("workers", 2):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        stands = pool.map(partial(one_stand, arguments.case, arguments.draws), range(arguments.stands))
        rows = pd.DataFrame(
            [row for stand in stands for row in stand], columns=["name", "rank", "width", "divergent"]
        )
    table = rows.groupby("name", sort=False).agg(
        in_50=("rank", lambda ranks: (abs(ranks - 0.5) < 0.25).mean()),
        in_90=("rank", lambda ranks: (abs(ranks - 0.5) < 0.45).mean()),
        mean_rank=("rank", "mean"),
        median_width=("width", "median"),
        p_uniform=("rank", lambda ranks: stats.kstest(ranks, "uniform").pvalue),
    )
    print(f"{arguments.case}: {arguments.stands} stands, {rows['divergent'].mean():.3%} of draws diverged")
    print(table.round(3).to_string())
    return int(arguments.case == "prior" and table["p_uniform"].min() < 0.01 / len(table))


if __name__ == "__main__":
    sys.exit(main())
