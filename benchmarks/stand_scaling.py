"""Time and memory of one chain of the stand model, with all kinds of data, at ten times the trees.

    python benchmarks/stand_scaling.py [--plots 1] [--draws 200]

Each size runs in a fresh process. Memory is its peak, less that of a process that has fitted a tiny stand.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sylvacast.inference.diagnostics import parameter_table
from sylvacast.models.stand import MODEL, StandOptions, Survey, Truth, simulate


def one_chain(survey, draws):
    rng, options = np.random.default_rng(0), StandOptions()
    inputs, _ = simulate(Truth(), survey, rng)
    began = time.process_time()
    problem = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)
    batch = problem.sample(rng, draws, None)
    return {
        "tree-years": len(problem.arrays.study.years),
        "CPU s": time.process_time() - began,
        "gradients a draw": batch.stats["n_steps"].mean().item(),
        "median ESS": parameter_table(batch.posterior.expand_dims("chain"))["ess_bulk"].median(),
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def measure(plots, draws):
    threadpool_limits(1)
    idle = one_chain(Survey(plots=1, trees=30, traps=6, side_m=40.0), 8)["MB"]
    found = one_chain(Survey(plots=plots), draws)
    return found | {"MB": found["MB"] - idle, "MB in all": found["MB"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plots", type=int, default=1)
    parser.add_argument("--draws", type=int, default=200)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        table = pd.DataFrame(
            pool.map(measure, (arguments.plots, 10 * arguments.plots), [arguments.draws] * 2)
        )
    table = table.astype(float)
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    print(table.round(1).to_string())
