"""Fitting the IPM to an inventory."""

import os
import tempfile
import warnings
from contextlib import nullcontext
from typing import Any

from sylvacast.api.inventories import require_inventory
from sylvacast.errors import InputError
from sylvacast.inventory import Inventory, attributes
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.pipeline.cluster import active_cluster
from sylvacast.pipeline.execution import execute
from sylvacast.pipeline.frames import located
from sylvacast.pipeline.progress import Progress
from sylvacast.pipeline.spec import Inputs, Pipeline, Seeded, checked_keys
from sylvacast.store.fit import Fit, Role
from sylvacast.store.output import Output
from sylvacast.store.results import FITTED

_NAME = "ipm"


def fit(
    inventory: Inventory,
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int = 1,
    progress: bool = True,
    **keys: Any,
) -> Fit:
    """Fit each taxon's vital rates. The chains run on the active Dask client, or else on a local cluster.

    Parameters
    ----------
    out
        A folder or URL in which the fit is stored, and from which the same call carries on. Without it, the
        work passes through a temporary folder, so workers on other machines need one.
    **keys
        Those of a pipeline's `[fit.ipm]`, such as `taxa`, `top`, `method` and `variables`.

    Warns
    -----
    UserWarning
        For each taxon that was skipped, failed or did not converge.

    Examples
    --------
    >>> import sylvacast as sc
    >>> files = sc.simulate("example/fit", plots=80).parent
    >>> sc.fit(sc.read_inventory(fia=files / "fia"), taxa=["red maple"], progress=False)
    <Fit 'ipm': Acer rubrum, other species>
    """
    require_inventory(inventory)
    with located({"model": _NAME, **keys}) as table:
        options = checked_keys(IpmOptions, table)
    if options.source or options.model != _NAME:
        raise InputError("fit: expected neither `model` nor `from`; `open_fit` opens a stored fit.")
    inventory = attributes.with_columns(inventory, (), options.columns)
    pipeline = Pipeline.model_construct(
        seed=checked_keys(Seeded, {"seed": seed}).seed, inputs=Inputs.model_construct(), fit={_NAME: options}
    )
    groups = {node.path[1:]: node.to_dataset() for node in inventory.to_tree().descendants}
    bars = Progress(shown=progress)
    with (
        tempfile.TemporaryDirectory() if out is None else nullcontext(out) as folder,
        active_cluster(bars.say) as cluster,
    ):
        output = Output.at(folder)
        output.check_usable()
        results = execute(pipeline, "sylvacast.fit", groups, {}, output, cluster, bars, only_fits=True)
        fits = results.tables["fits"].pipe(lambda rows: rows[rows["role"] == Role.MAIN])
        remarks = [
            f"{row.taxon}: {row.status} ({row.reason})" for row in fits.itertuples() if row.status != "ok"
        ]
        if not fits["status"].isin(FITTED).any():
            raise InputError(f"no taxon could be fitted. {'; '.join(remarks[:5])}.")
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)
        return results.fit(_NAME).load()
