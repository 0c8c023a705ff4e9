"""The part of a stored stand that lies on chosen plots."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sylvacast.errors import InputError, suggest


def on_plots(inputs: xr.DataTree, names: Sequence[str | int] | None) -> xr.DataTree:
    """The stand without the trees and traps of other plots. Trees and traps are numbered afresh."""
    if names is None:
        return inputs
    groups = {name: node.to_dataset() for name, node in inputs.children["stand"].children.items()}
    known = [str(name) for name in groups["plots"]["name"].to_numpy()]
    for name in map(str, names):
        if name not in known:
            hint = suggest(name, known) or f" Its plots are {', '.join(known[:20])}."
            raise InputError(f"plots: the stand has no plot {name!r}.{hint}")
    kept = {"plot_index": np.isin(known, [*map(str, names)])}
    for owner in "tree", "trap":
        kept[f"{owner}_index"] = kept["plot_index"][groups[f"{owner}s"]["plot_index"].to_numpy()]
    rows = kept["tree_index"][groups["tree_years"]["tree_index"].to_numpy()]
    groups["covariates"] = groups["covariates"].isel(tree_year=rows)
    for name, group in groups.items():
        for index in kept.keys() & group.keys():
            (dim,), owners = group[index].dims, group[index].to_numpy()
            if index != "plot_index":
                group = group.assign({index: group[index].copy(data=kept[index].cumsum()[owners] - 1)})
            groups[name] = group.isel({dim: kept[index][owners]})
    return xr.DataTree.from_dict({f"stand/{name}": group for name, group in groups.items()})
