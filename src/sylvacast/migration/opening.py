"""Opening a run, or one fit of it."""

import os

from sylvacast.errors import InputError
from sylvacast.store.datatrees import open_tree
from sylvacast.store.fit import Fit
from sylvacast.store.folder import Folder
from sylvacast.store.output import read_results
from sylvacast.store.results import Results

_POSTERIOR = "posterior.zarr"


def open_results(out: str | os.PathLike[str]) -> Results:
    """The stores and tables that a run of any release wrote to `out`, as it wrote them."""
    results = read_results(out)
    if results.posterior.attrs["format_version"] > 1:
        return results
    from sylvacast.migration.format_1 import Format1Results  # which needs the models and the readers

    return Format1Results(**vars(results))


def open_fit(location: str | os.PathLike[str], name: str = "ipm") -> Fit:
    """The fit of this name in a run's folder, or in its `posterior.zarr`, which is all that is needed.

    A fit of release 0.1.0 needs the `inputs.zarr` beside it too.
    """
    folder = Folder.at(location)
    store = folder / _POSTERIOR if folder.holds(_POSTERIOR) else folder
    if not store.holds("zarr.json"):
        raise InputError(f"{folder.url}: found no {_POSTERIOR}; expected the folder of a finished run.")
    posterior = open_tree(store.url)
    if "fits" not in posterior.attrs:
        raise InputError(f"{store.url}: found a store without fits; expected a run's {_POSTERIOR}.")
    if posterior.attrs["format_version"] == 1:
        from sylvacast.migration import format_1

        beside = Folder(f"{store.url.rstrip('/').rpartition('/')[0]}/inputs.zarr")
        if not beside.holds("zarr.json"):
            raise InputError(
                f"{store.url}: a fit of release 0.1.0 needs the inputs.zarr of its run beside it."
            )
        posterior = format_1.posterior_of(posterior, format_1.inputs_of(open_tree(beside.url)))
    try:
        return Fit.among(posterior, name)
    except InputError as error:
        raise InputError(f"{folder.url}: {error}") from None
