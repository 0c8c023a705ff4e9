"""The last step of every reader: what lets an inventory be cut into chunks, and its plots be known again."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory.design import PlotDesign
from sylvacast.store.variables.inventory import IDENTITY, RECORD_COUNT


def indexed(groups: Mapping[str, xr.Dataset], design: PlotDesign) -> dict[str, xr.Dataset]:
    """`groups` with the design, each visit's number of records, and each plot's identity.

    Two inventories may both have a plot "1". So a plot is known by its label together with its first visit,
    which later visits do not change.
    """
    plots, visits, trees = (groups[name] for name in ("plots", "visits", "trees"))
    visit, count = trees["visit_index"].to_numpy(), visits.sizes["visit"]
    millimetres = np.bincount(visit, np.nan_to_num(trees["diameter"].to_numpy() * 10).round(), count)
    first = np.searchsorted(visits["plot_index"].to_numpy(), np.arange(plots.sizes["plot"]))
    known_by = {
        "name": pd.Series(plots["name"].to_numpy(), dtype=object),
        "year": visits["year"].to_numpy()[first].astype(np.int64),
        "diameters": millimetres[first].astype(np.int64),
    }
    identity = pd.util.hash_pandas_object(pd.DataFrame(known_by), index=False).to_numpy() >> np.uint64(1)
    return {
        **groups,
        "plots": plots.assign(identity=IDENTITY.label(identity)),
        "visits": visits.assign(record_count=RECORD_COUNT.label(np.bincount(visit, minlength=count))),
        "design": design.to_dataset(),
    }
