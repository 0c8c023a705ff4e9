"""Reading an inventory, and estimating what it holds."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.estimation.domains import Domains
from sylvacast.estimation.stock import Taxa, stock_tables
from sylvacast.inventory import Inventory, attributes
from sylvacast.inventory.allometry import Allometry
from sylvacast.migration.opening import open_results
from sylvacast.models.base import FitOptions
from sylvacast.models.ipm.taxa import chosen_taxa
from sylvacast.pipeline.frames import loaded_inputs, located
from sylvacast.pipeline.inputs import input_groups, read_inputs
from sylvacast.pipeline.reading import Readers
from sylvacast.pipeline.spec import checked_keys

By = str | Sequence[str | Sequence[str]]
Where = Mapping[str, Any]
_ALLOMETRIES: WeakKeyDictionary[Inventory, Allometry] = WeakKeyDictionary()


def read_inventory(
    *, fia: Any = None, inventory: Any = None, climate: Any = None, regions: Any = None
) -> Inventory:
    """Read and check an inventory of plots. The arguments are the keys of a pipeline's `[inputs]`.

    Each is a path, a URL, data frames, or a dictionary with one of those as `path` and its options.

    Parameters
    ----------
    fia
        FIA's tables.
    inventory
        In place of `fia`: tidy tables of any inventory, with their plot `design`.
    climate, regions
        Both optional.

    Raises
    ------
    InputError
        With the file, the place and the cause.

    Examples
    --------
    >>> import pandas as pd
    >>> import sylvacast as sc
    >>> trees = pd.DataFrame(
    ...     {"plot": "A", "tree": [1, 2], "year": 2024, "species": "Acer rubrum", "diameter_cm": [21.5, 34.0]}
    ... )
    >>> sc.read_inventory(inventory={"path": {"trees": trees}, "design": [{"from_cm": 10, "area_m2": 400}]})
    <Inventory: 1 plots, 1 visits from 2024 to 2024, and 2 tree records of 10 cm and up>
    """
    if fia is None and inventory is None:
        raise InputError("read_inventory: expected `fia` or `inventory`.")
    keys = {"fia": fia, "inventory": inventory, "climate": climate, "regions": regions}
    keys = {name: value for name, value in keys.items() if value is not None}

    @lru_cache(maxsize=2)
    def read(columns: Sequence[str], covariates: Sequence[str]) -> Inventory:
        with loaded_inputs(keys) as inputs:
            groups = input_groups(read_inputs(inputs, columns, covariates, Readers()))
        return Inventory.from_tree(xr.DataTree.from_dict(groups))

    return replace(read((), ()), read_again=None if fia is None else read)


def open_inventory(out: str | os.PathLike[str]) -> Inventory:
    """The inventory that a run stored in `out`. Its records are read when used, a chunk at a time."""
    return Inventory.from_tree(open_results(out).current().inputs)


def estimate(
    inventory: Inventory, *, by: By = (), where: Where | None = None, taxa: Sequence[str | int] = ()
) -> pd.DataFrame:
    """Design-based estimates of the living stock, with their standard errors.

    Parameters
    ----------
    by
        Columns of the plots or their conditions, or "region". An inner list crosses its columns.
    where
        Count only the land that has, in each of these columns, this value or one of these.
    taxa
        Species, genera, common names or codes to estimate beside `all`.

    Returns
    -------
    pandas.DataFrame
        The columns of `stock.csv`: every measure per hectare of forest and, where areas are known, in total.

    Examples
    --------
    >>> import sylvacast as sc
    >>> files = sc.simulate("example/estimate", plots=40).parent
    >>> stock = sc.estimate(sc.read_inventory(fia=files / "fia"), by=["UNITCD"])
    >>> stock.query("measure == 'carbon_t'")["domain"].tolist()
    ['all', 'UNITCD=1', 'UNITCD=2']
    """
    inventory, domains = with_domains(inventory, by, where)
    return stock_tables(inventory, allometry_of(inventory), named_taxa(inventory, taxa), domains)["stock"]


def named_taxa(inventory: Inventory, taxa: Sequence[str | int]) -> Taxa:
    if not len(taxa):
        return {}
    with located({"taxa": taxa}) as keys:
        chosen = chosen_taxa(inventory, checked_keys(FitOptions, keys))
    return {each.name: each.members for each in chosen}


def with_domains(
    inventory: Inventory, by: By, where: Where | None, covariates: Sequence[str] = ()
) -> tuple[Inventory, Domains]:
    """The checked domains, and the inventory with their columns and any `covariates` that it has."""
    require_inventory(inventory)
    with located({"by": by if by is not None else (), "where": where or {}}) as keys:
        domains = checked_keys(Domains, keys)
    return attributes.with_columns(inventory, domains.columns, covariates), domains


def require_inventory(inventory: object) -> None:
    if not isinstance(inventory, Inventory):
        raise InputError(
            f"inventory: found a {type(inventory).__name__}; expected what `read_inventory` returns."
        )


def allometry_of(inventory: Inventory) -> Allometry:
    if inventory not in _ALLOMETRIES:
        _ALLOMETRIES[inventory] = Allometry.fit(inventory)
    return _ALLOMETRIES[inventory]
