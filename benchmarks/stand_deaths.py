"""What it costs the stand model that a tree's year of death is not seen, in stands large enough to show it.

    python benchmarks/stand_deaths.py [--genera 12] [--draws 500]

Each genus of `stand_network.py` gets one chain as it is, and one with no deaths.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from stand_network import genus_inputs, truths
from threadpoolctl import threadpool_limits

from sylvacast.models.stand import MODEL, StandOptions

OPTIONS = StandOptions(covariates=("rain",))


def errors(number, truth, deaths, draws):
    threadpool_limits(1)
    truth = truth if deaths else replace(truth, risk_level=1e-9, old_risk=0.0)
    inputs = genus_inputs(number, truth)
    problem = MODEL.prepare(inputs, MODEL.taxa(inputs, OPTIONS)[0], OPTIONS)
    posterior = problem.sample(np.random.default_rng(number), draws, None).posterior
    return [
        (deaths, name, true, drawn.mean() - true, drawn.std(), abs(np.mean(drawn < true) - 0.5))
        for name, value in asdict(truth).items()
        if name in posterior
        for true, drawn in zip(np.ravel(value), posterior[name].to_numpy().reshape(draws, -1).T, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for flag, default in ("genera", 12), ("draws", 500):
        parser.add_argument(f"--{flag}", type=int, default=default)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        fits = [
            pool.submit(errors, number, truth, deaths, arguments.draws)
            for number, truth in enumerate(truths(arguments.genera))
            for deaths in (True, False)
        ]
        rows = [row for fit in fits for row in fit.result()]
    table = pd.DataFrame(rows, columns=["deaths", "name", "true", "error", "sd", "off_centre"])
    table = table.eval("in_sds = error / sd\nin_90 = off_centre < 0.45\nin_50 = off_centre < 0.25")
    print(table.pivot_table(["true", "error", "in_sds"], "name", "deaths", sort=False).round(3).to_string())
    print(table.groupby("deaths")[["in_90", "in_50"]].agg(["mean", "count"]).round(3).to_string())


if __name__ == "__main__":
    main()
