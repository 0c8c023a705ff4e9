"""Volume and biomass against FIA's own, and the height model on plots that it has not seen.

python benchmarks/allometry.py DATA    # the folder of real data sets that the tests use
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.inventory.stems import Stems
from sylvacast.measures import heights, nsvb
from sylvacast.sources.fia import FiaInput, read_fia
from sylvacast.sources.tidy import InventoryInput, read_tidy

FOLDS = 5


def read(folder: Path) -> Inventory:
    if folder.name == "quebec":
        design = [{"from_cm": 9.05, "area_m2": 400}]
        reading = read_tidy(InventoryInput(path=str(folder), design=design, saplings_area_m2=40))
    else:
        reading = read_fia(FiaInput(path=str(folder)))
    return Inventory.from_tree(xr.DataTree.from_dict({f"fia/{k}": v for k, v in reading.groups.items()}))


def hiding(inventory: Inventory, hidden: np.ndarray) -> Inventory:
    """Without the heights, losses and volumes of some records, which the fit passes over as dead."""
    trees = inventory.trees.copy()
    for name in {"height", "actual_height", "cull", *nsvb.QUANTITIES} & set(trees):
        trees[name] = trees[name].where(~hidden)
    trees["status"] = trees["status"].where(~hidden, 2)
    return replace(inventory, trees=trees)


def expected(allometry: Allometry, stems: Stems, records: np.ndarray, inventory: Inventory) -> np.ndarray:
    mean, sd = allometry.plot_effects(inventory)
    effect = (mean + sd**2 / 2)[stems.plot[records]]
    return allometry.expected(stems.species[records], stems.diameter[records], effect).to_numpy()


def check(name: str, inventory: Inventory) -> dict[str, float]:
    start = time.process_time()
    allometry = Allometry.fit(inventory)
    seconds = time.process_time() - start
    stems = Stems(inventory, allometry.taxa)
    own = stems.with_height
    truth, per_ha = allometry.measured(inventory, own).to_numpy(), stems.column("per_ha", own)

    def bias(values: np.ndarray, column: int = 2) -> float:
        return 100 * (per_ha @ values[:, column] / (per_ha @ truth[:, column]) - 1)

    def plot_error(values: np.ndarray) -> float:
        """The root mean square error of a visit's volume, over the mean volume."""
        visit = pd.factorize(inventory.trees["visit_index"].to_numpy()[own])[0]
        found, right = (np.bincount(visit, per_ha * each[:, 2]) for each in (values, truth))
        return 100 * np.sqrt(np.mean((found - right) ** 2)) / right.mean()

    held_out = np.empty_like(truth)
    for fold in range(FOLDS):
        hidden = stems.plot // 2 % FOLDS == fold  # Quebec's plots come in pairs
        rest = hiding(inventory, hidden)
        held_out[hidden[own]] = expected(Allometry.fit(rest), stems, own[hidden[own]], rest)
    fitted = expected(allometry, stems, own, inventory)
    bare = replace(inventory, trees=inventory.trees.drop_vars("height"))
    general = hiding(bare, np.ones(len(stems.plot), bool))

    # Stems with a height at two visits in a row show whether a projected tree would gain the right volume.
    earlier = pd.Index(own).get_indexer(inventory.trees["previous"].to_numpy()[own])
    later = np.flatnonzero(earlier >= 0)
    gain, true_gain = (per_ha[later] @ (each[later] - each[earlier[later]]) for each in (fitted, truth))
    # The change of whole plots also has their deaths and recruits, whose errors can offset the survivors'.
    before = inventory.visits["previous"].to_numpy()
    sign = (before >= 0) - np.isin(np.arange(len(before)), before).astype(int)
    living = np.flatnonzero(stems.living)
    signed = stems.column("per_ha", living) * sign[inventory.trees["visit_index"].to_numpy()[living]]
    change = signed @ expected(allometry, stems, living, inventory)
    true_change = signed @ allometry.measured(inventory, living).to_numpy()
    x, y = heights.size_term(truth[:, 0]), np.log(truth[:, 1])
    common = [rows for rows in pd.Series(x).groupby(stems.species[own]).indices.values() if len(rows) >= 200]
    slope, level = np.mean([np.polyfit(x[rows], y[rows], 1) for rows in common], axis=0)
    print(name, *allometry.notes, sep="\n  ")
    return {
        "heights": len(own),
        "seconds to fit": seconds,
        "mean species' a": level,
        "mean species' b": slope,
        "plot sd": allometry.heights.plot_sd,
        "tree sd": allometry.heights.tree_sd,
        "trend of height, % a year": 100 * allometry.height_trend[0],
        "own plots: volume bias %": bias(fitted),
        "own plots: sawtimber bias %": bias(fitted, 3),
        "own plots: carbon bias %": bias(fitted, 5),
        "own plots: visit's volume error %": plot_error(fitted),
        "held out: height error m": np.sqrt(np.mean((held_out[:, 1] - truth[:, 1]) ** 2)),
        "held out: volume bias %": bias(held_out),
        "held out: carbon bias %": bias(held_out, 5),
        "held out: visit's volume error %": plot_error(held_out),
        "survivors' volume growth bias %": 100 * (gain[2] / true_gain[2] - 1),
        "survivors' carbon growth bias %": 100 * (gain[5] / true_gain[5] - 1),
        "net volume change bias %": 100 * (change[2] / true_change[2] - 1),
        "net carbon change bias %": 100 * (change[5] / true_change[5] - 1),
        "no heights: volume bias %": bias(expected(Allometry.fit(general), stems, own, general)),
    }


def main(data: Path) -> None:
    folders = ["fia/ri", "fia/minnesota", "inventories/quebec", "fia/caribbean", "fia/whitebark"]
    table = pd.DataFrame({Path(each).name: check(each, read(data / each)) for each in folders})
    print(table.round(2).to_string())
    random = np.random.default_rng(0)
    species, diameter = random.choice([12, 129, 131, 316, 833], 10**6), random.uniform(3, 80, 10**6)
    start = time.process_time()
    nsvb.quantities(species, diameter, heights.general_height(diameter))
    print(f"A million trees through the equations: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
