"""An inventory in blocks of whole plots, so that a nation's tree records need never be held at once."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

BLOCK_RECORDS = 2**19


def blocks(fia: xr.DataTree) -> Iterator[xr.DataTree]:
    """The groups `visits` and `trees` of each block in turn, with indices of its own."""
    visits, trees = (fia.children[name].to_dataset() for name in ("visits", "trees"))
    visits, visit = visits.compute(), trees["visit_index"].to_numpy()
    plot, within = visits["plot_index"].to_numpy(), visit[BLOCK_RECORDS::BLOCK_RECORDS]
    first_visits = [0, *np.setdiff1d(np.searchsorted(plot, plot[within]), [0]), plot.size]
    first_records = np.searchsorted(visit, first_visits)
    for (start, stop), (first, last) in zip(pairwise(first_visits), pairwise(first_records), strict=True):
        own_visits, own_trees = visits.isel(visit=slice(start, stop)), trees.isel(record=slice(first, last))
        own_trees = own_trees.compute()
        groups = {
            "visits": own_visits.assign(previous=_shifted(own_visits["previous"], start)),
            "trees": own_trees.assign(
                visit_index=_shifted(own_trees["visit_index"], start),
                previous=_shifted(own_trees["previous"], first),
            ),
        }
        yield xr.DataTree.from_dict(groups)


def _shifted(index: xr.DataArray, start: int) -> xr.DataArray:
    return index.where(index < 0, index - int(start))
