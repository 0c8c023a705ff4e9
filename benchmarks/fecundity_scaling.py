"""The cost of the fecundity sampler as a study gains plots and years.

    python benchmarks/fecundity_scaling.py

Each size is warmed up on a simulated stand of 100 trees and 50 traps a plot, and then timed. Larger
posteriors need somewhat smaller steps, so an iteration's cost is given both whole and for each gradient.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from sylvacast.models.fecundity import MODEL, FecundityOptions, Survey, Truth, simulate

SIZES = (2, 8), (8, 8), (2, 32), (32, 8)
DRAWS = 100


def cost(plots, years):
    """CPU seconds for each iteration, and gradients in each."""
    rng, options = np.random.default_rng(0), FecundityOptions()
    inputs = simulate(Truth(), Survey(plots=plots, years=years, trees=100, traps=50, side_m=150), rng).inputs
    problem = MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)
    state = problem.sample(rng, 1, None).state
    began = time.process_time()
    steps = problem.sample(rng, DRAWS, state).stats["n_steps"]
    return (time.process_time() - began) / DRAWS, float(steps.mean())


def main():
    threadpool_limits(1)
    print("plots years  data  ms/iteration  ratio  gradients  µs/gradient  ratio")
    first = None
    for plots, years in SIZES:
        seconds, steps = cost(plots, years)
        costs = np.array([plots * years, seconds, seconds / steps])
        first = costs if first is None else first
        data, whole, each = costs / first
        print(
            f"{plots:5} {years:5} {data:4.0f}× {1e3 * seconds:13.1f} {whole:5.1f}× {steps:10.0f} "
            f"{1e6 * seconds / steps:12.0f} {each:5.1f}×"
        )


if __name__ == "__main__":
    main()
