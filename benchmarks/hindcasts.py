"""Fits of one chain and their hindcasts, made in this process, for the benchmarks that repeat them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.forecast.hindcast import Backtest, Hindcast
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.models import ipm
from sylvacast.models.base import Taxon
from sylvacast.models.ipm.forecast import DRAWS
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.statistics import STATISTICS
from sylvacast.store.fit import Fit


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
    """The rows of `hindcast.csv` for trees, basal area and saplings, each with its `draws`."""
    fitted = Fit("ipm", {tree.attrs["taxon"]: tree for tree in trees})
    plan = Backtest.plan(fitted, inventory, allometry, options, seed)
    application, regions = plan.trial.application, plan.trial.cells.reported["region"].tolist()
    forecaster = application.forecaster(fitted, inventory, plan.trial.seed)
    sums = sum(plan.trial.predict(piece, forecaster) for piece in plan.pieces)
    rows = plan.table([sums]).loc[lambda rows: rows["measure"].isin(STATISTICS)]
    taxa, measures = list(application.taxa), [each.per_ha for each in application.measures]
    draws = [
        sums[(cell := regions.index(row.region)), taxa.index(row.taxon), measures.index(row.measure)]
        / plan.area[cell]
        for row in rows.itertuples()
    ]
    return rows.assign(draws=draws)
