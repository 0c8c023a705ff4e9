"""The memory of one task of a projection, at two sizes of inventory, beside that of the tree records.

    python benchmarks/task_memory.py [--plots 4000]

A simulated region is repeated to make each inventory, which is stored in Zarr. The figure is the peak of all
that Python, NumPy and Numba allocate while the task's arguments are unpacked and it runs.
"""

import argparse
import pickle
import tempfile
import tracemalloc

import numpy as np
import pandas as pd

import sylvacast as sc
from sylvacast.estimation.domains import Domains
from sylvacast.forecast.projection import Projection
from sylvacast.forecast.scenario import Project
from sylvacast.inventory.allometry import Allometry
from sylvacast.simulation.forest import simulate
from sylvacast.simulation.region import FOREST, NAMES, YEARS
from sylvacast.sources.fia.inventory import NATIONAL_DESIGN
from sylvacast.store import datatrees

REGION_PLOTS = 250


def repeated(records: pd.DataFrame, plots: int) -> sc.Inventory:
    copies = [records.assign(plot=records["plot"] + first) for first in range(0, plots, REGION_PLOTS)]
    units = pd.DataFrame({"plot": range(plots), "survey_unit": np.arange(plots) // REGION_PLOTS})
    trees = pd.concat(copies, ignore_index=True)
    tables = {"trees": trees, "plots": units[units["plot"].isin(trees["plot"])]}
    design = [each.model_dump(exclude_none=True) for each in NATIONAL_DESIGN.nested]
    return sc.read_inventory(inventory={"path": tables, "design": design})


def task_bytes(fit: sc.Fit, inventory: sc.Inventory) -> tuple[int, int, int]:
    """The number of tasks, and the size of the middle one's arguments and its peak."""
    allometry = Allometry.fit(inventory)
    plan = Projection.plan(fit, inventory, allometry, Project(until=2050), Domains(), 1, budget=True)
    outlook, piece = plan.outlook, plan.pieces[len(plan.pieces) // 2]
    forecaster = piece.narrowed(outlook.application.forecaster(fit, inventory, outlook.seed))
    sent = pickle.dumps((outlook, piece, forecaster))
    outlook.project(piece, forecaster, sc.Scenario(), None)  # so that nothing is compiled below
    tracemalloc.start()
    outlook, piece, forecaster = pickle.loads(sent)
    outlook.project(piece, forecaster, sc.Scenario(), None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return len(plan.pieces), len(sent), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plots", type=int, default=4000, help="of the smaller inventory")
    plots = parser.parse_args().plots
    records = simulate(FOREST, np.zeros((REGION_PLOTS, len(YEARS))), np.random.default_rng(1))
    records = records.rename(columns={"diameter": "diameter_cm"}).assign(
        year=records["year"] + YEARS.start,
        species=records["species"].map({code: names[0] for code, names in NAMES.items()}),
        status=records["status"].map({1: "alive", 2: "dead", 3: "cut"}),
    )
    fit, rows = sc.fit(repeated(records, REGION_PLOTS), top=3, progress=False), []
    for size in plots, 10 * plots:
        with tempfile.TemporaryDirectory() as folder:
            datatrees.write_tree(folder, repeated(records, size).to_tree().to_dict(), {})
            inventory = sc.Inventory.from_tree(datatrees.open_tree(folder))
            tasks, *sizes = task_bytes(fit, inventory)
            rows.append([size, tasks, *np.divide([inventory.trees.nbytes, *sizes], 1e6)])
    table = pd.DataFrame(rows, columns=["plots", "tasks", "records_mb", "arguments_mb", "peak_mb"])
    print(pd.concat([table, table.iloc[[1]].div(table.iloc[0]).set_axis(["ratio"])]).round(2).to_string())


if __name__ == "__main__":
    main()
