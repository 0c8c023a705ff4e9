"""How often the 90% intervals of growth and survival hold the truth, over simulated inventories.

python benchmarks/remeasured_calibration.py [--repeats 100] [--plots 300]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sylvacast.models import ipm
from sylvacast.models.base import Taxon
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.remeasured.summaries import rates_by_size
from sylvacast.simulation.forest import Forest, Species
from sylvacast.simulation.inventory import simulated_inputs
from sylvacast.store.variables.places import CLIMATE

SPECIES = Species(1, stems=700)
# Without competition or climate, the true rates at mean conditions are the species' own curves.
FORESTS = {
    "plots alike, no harvest": Forest([SPECIES], plot_sd=0, tree_sd=0, crowding=0, logging=0),
    "plots differ, trees cut": Forest([SPECIES], plot_sd=0.3, tree_sd=0, crowding=0, logging=0.04),
}
OPTIONS = IpmOptions(method="remeasured", variables=tuple(CLIMATE))
DIAMETERS_CM = [5, 10, 15, 20, 30, 40]


def trial(forest: Forest, plots: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    inputs = simulated_inputs(forest, plots, range(2000, 2015), rng)
    with threadpool_limits(1):
        problem = ipm.MODEL.prepare(inputs, Taxon("simulated", (1,), 1), OPTIONS).whole
        posterior = (
            problem.sample(rng, 400, None).posterior.expand_dims(chain=[0]).assign_coords(draw=range(400))
        )
    rates = rates_by_size(problem.census, problem.regressions, posterior, problem.constants)
    rates = rates.sel(diameter_cm=DIAMETERS_CM, chain=0)
    diameter = rates["diameter_cm"]
    pairs = {
        "growth": (rates["growth"], SPECIES.growth(diameter)),
        "mortality": (1 - rates["survival"], -np.expm1(-SPECIES.mortality(diameter))),
    }
    rows = [
        {
            "rate": name,
            "diameter_cm": DIAMETERS_CM,
            "coverage": ((draws < truth).mean("draw") - 0.5).pipe(abs) <= 0.45,
            "relative_bias": draws.mean("draw") / truth - 1,
        }
        for name, (draws, truth) in pairs.items()
    ]
    return pd.concat(map(pd.DataFrame, rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--plots", type=int, default=300)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for label, forest in FORESTS.items():
            trials = pd.concat(pool.map(partial(trial, forest, arguments.plots), range(arguments.repeats)))
            print(
                label, trials.groupby(["rate", "diameter_cm"]).mean().unstack().round(3).to_string(), sep="\n"
            )
            print(trials.groupby("rate")["coverage"].mean().round(3).to_string(), flush=True)
