"""How often the fecundity model's intervals hold the truth of simulated stands.

    python benchmarks/fecundity_calibration.py CASE [--stands 40] [--draws 300] [--workers 2]

The simulated forest goes on beyond each map, tree by tree. Each stand gets one chain.

    prior     every parameter is drawn from the model's priors, on two maps of 80 m
    small     one to three maps of 20 to 40 m in a closed stand, with mean distances of 10 to 40 m
    isolated  two maps of 80 m with no trees around them, against the prior
    mixed     two dioecious species, unidentified seed, a covariate and crop counts
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sylvacast.models.fecundity import MODEL, FecundityOptions, Survey, Truth, simulate
from sylvacast.models.fecundity.priors import TRAP_SD
from sylvacast.models.fecundity.user_priors import DEFAULTS

WIDE = Survey(plots=2, trees=25, traps=20, years=5, side_m=80.0)
SEEDS = (200, 30_000)  # choosing stands by their data alone leaves the coverage as it is


def prior(rng):
    spreads = ("tree", "tree_year", "plot", "year", "plot_year", "background", "count")
    logged = ("reference_crop", "u", "mature_diameter", "mature_steepness")
    return WIDE, Truth(
        size_effect=rng.normal(*DEFAULTS["size_effect"][:2]),
        autocorrelation=rng.uniform(-1, 1),
        off_map_density=tuple(rng.lognormal(0, 0.75, WIDE.plots)),
        trap_sd=abs(rng.normal(0, TRAP_SD)),
        detection=rng.random(),
        **{name: rng.lognormal(*DEFAULTS[name][:2]) for name in logged},
        **{f"{name}_sd": abs(rng.normal()) for name in spreads},
    )


def small(rng):
    survey = Survey(plots=rng.integers(1, 4), trees=45, traps=12, years=6, side_m=rng.uniform(20, 40))
    return survey, Truth(reference_crop=1000.0, u=(2 * rng.uniform(10, 40) / np.pi) ** 2)


def isolated(_):
    return WIDE, Truth(off_map_density=0.0)


def mixed(_):
    truth = Truth(species_effect=(-0.4, 0.4), female_share=0.6, covariate_effect=0.4)
    return replace(WIDE, crop_share=0.1), truth


CASES = {case.__name__: case for case in (prior, small, isolated, mixed)}


def one_stand(case, draws, seed):
    """The share of draws below each true value, and the ratio of the median to it."""
    threadpool_limits(1)
    rng = np.random.default_rng(seed)
    while True:
        survey, truth = CASES[case](rng)
        inputs, seeds = simulate(truth, survey, rng)
        if SEEDS[0] < inputs["stand/seeds"]["count_min"].sum() < SEEDS[1]:
            break
    options = (
        FecundityOptions(covariates=("light",), dioecious=("Arbor",))
        if case == "mixed"
        else FecundityOptions()
    )
    batch = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options).sample(rng, draws, None)
    crops, tree_year = batch.latent["seeds"].to_numpy(), rng.integers(seeds.size)
    pairs = {
        "one crop": (crops[:, tree_year], seeds[tree_year]),
        "all crops": (crops.sum(axis=1), seeds.sum()),
    }
    at_30_cm = seeds / (inputs["stand/tree_years"]["diameter"].to_numpy() / 30) ** truth.size_effect
    true = asdict(truth) | {"mean_crop": at_30_cm[seeds > 0].mean()} if case != "prior" else asdict(truth)
    for name, value in true.items():
        # Species are centred differently in each stand, and an isolated one has no background to vary.
        if (
            name in batch.posterior
            and name != "species_effect"
            and (truth.off_map_density or "ground" not in name)
        ):
            pairs[name] = batch.posterior[name].to_numpy().reshape(draws, -1)[:, 0], np.ravel(value)[0]
    divergent = float(batch.stats["diverging"].mean())
    return [
        (
            name,
            ((found < value).sum() + rng.random() * (1 + (found == value).sum())) / (found.size + 1),
            np.median(found) / value if value else np.nan,
            divergent,
        )
        for name, (found, value) in pairs.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=CASES)
    for name, default in ("stands", 40), ("draws", 300), ("workers", 2):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        stands = pool.map(partial(one_stand, arguments.case, arguments.draws), range(arguments.stands))
        rows = pd.DataFrame(
            [row for stand in stands for row in stand], columns=["name", "rank", "ratio", "divergent"]
        )
    table = rows.groupby("name", sort=False).agg(
        in_50=("rank", lambda ranks: (abs(ranks - 0.5) < 0.25).mean()),
        in_90=("rank", lambda ranks: (abs(ranks - 0.5) < 0.45).mean()),
        mean_rank=("rank", "mean"),
        median_over_truth=("ratio", "median"),
    )
    print(f"{arguments.case}: {arguments.stands} stands, {rows['divergent'].mean():.3%} of draws diverged")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
