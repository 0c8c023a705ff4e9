"""The headline scores of finished hindcasts.

    python benchmarks/hindcasts.py OUT [OUT ...] [--least-plots 30] [--commonest 12]

It scores all the cells of each run, those of its commonest species, those with many plots, and the total of
all species. The benchmarks that repeat hindcasts make theirs in one process, with `fit` and `predict`.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

import sylvacast
from sylvacast.estimation.domains import ALL
from sylvacast.forecast.hindcast import Backtest, Hindcast
from sylvacast.forecast.scores import score_table
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.models import ipm
from sylvacast.models.base import Taxon
from sylvacast.models.ipm.forecast import DRAWS
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.statistics import STATISTICS
from sylvacast.store.fit import Fit

MEASURES = ["basal_area_m2_per_ha", "trees_per_ha", "saplings_per_ha"]
SCORES = ["cells", "weighted_ratio", "ratio", "coverage", "crps"]


def fit(
    known: Inventory, taxon: Taxon, options: IpmOptions, seed: int, stand: xr.DataTree | None = None
) -> xr.DataTree:
    rng = np.random.default_rng(seed)
    problem = ipm.MODEL.prepare(known.to_tree(), taxon, options, [(None, stand)] if stand else [])
    posterior = problem.sample(rng, DRAWS, None).posterior.expand_dims(chain=[0])
    groups = {"posterior": posterior.assign_coords(draw=range(DRAWS))}
    tree = xr.DataTree.from_dict(groups | problem.results(groups, rng))
    tree.attrs = {"taxon": taxon.name, "model": "ipm", "status": "ok", "options": options.model_dump_json()}
    return tree


def predict(
    trees: Sequence[xr.DataTree], inventory: Inventory, allometry: Allometry, options: Hindcast, seed: int
) -> pd.DataFrame:
    """The rows of `hindcast.csv` for each taxon's trees, basal area and saplings."""
    fitted = Fit("ipm", {tree.attrs["taxon"]: tree for tree in trees})
    plan = Backtest.plan(fitted, inventory, allometry, options, seed)
    forecaster = plan.trial.application.forecaster(fitted, inventory, plan.trial.seed)
    rows = plan.table(plan.trial.predict(piece, forecaster) for piece in plan.pieces)
    return rows[rows["measure"].isin(STATISTICS) & (rows["taxon"] != ALL)]


def headlines(folder: str, least_plots: int, commonest: int) -> pd.DataFrame:
    """A rival's cells are not stored, so it is scored only on all of them."""
    results = sylvacast.open_results(folder)
    cells = results.tables["hindcast"].assign(method="model")
    records = Inventory.from_tree(results.inputs).species_table.groupby("name")["records"].sum()
    common = cells[cells["taxon"].isin(records.nlargest(commonest).index)]
    scores = {
        "all": results.tables["hindcast_scores"],
        f"{common['taxon'].nunique()} of the {commonest} commonest species": score_table(common),
        f"{least_plots} plots or more": score_table(cells[cells["plots"] >= least_plots]),
        "whole area, by taxon": score_table(cells[cells["region"] == ALL]),
        "total of all species": results.tables["hindcast_scores_total"],
    }
    table = pd.concat([rows.assign(scored=name) for name, rows in scores.items() if len(rows)])
    table = table[table["measure"].isin(MEASURES)].sort_values(["fit", "cutoff", "measure"], kind="stable")
    return table.set_index(["fit", "cutoff", "measure", "scored", "method"])[SCORES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", metavar="OUT")
    parser.add_argument("--least-plots", type=int, default=30)
    parser.add_argument("--commonest", type=int, default=12)
    arguments = parser.parse_args()
    for folder in arguments.folders:
        table = headlines(folder, arguments.least_plots, arguments.commonest)
        print(folder, table.to_string(float_format="{:.3f}".format, na_rep="–"), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
