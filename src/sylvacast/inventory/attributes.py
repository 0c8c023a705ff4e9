"""Columns of plots and conditions, by the names that users give them: as labels, and as covariates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError, suggest
from sylvacast.inventory.inventory import Inventory
from sylvacast.numerics.jit import Floats
from sylvacast.store.variables.inventory import CONDITIONS
from sylvacast.store.variables.places import CLIMATE

REGION = "region"
OF_VISITS = "column_"  # the prefix, among the visits, of a column of the plots that may change between them
_INTERNAL = {*CONDITIONS, "identity", "macroplot", "kept_share"}


def columns(inventory: Inventory) -> dict[str, xr.DataArray]:
    """Each column by its name. One that a reader renamed has its first name in the attribute `column`."""
    arrays = [*inventory.conditions.items(), *inventory.plots.items()]
    found = {
        str(name): array for name, array in arrays if name not in _INTERNAL and not array.attrs.get("column")
    }
    return found | {array.attrs["column"]: array for _, array in arrays if array.attrs.get("column")}


def with_columns(inventory: Inventory, names: Sequence[str], covariates: Sequence[str]) -> Inventory:
    """The inventory, read again if it lacks some of these columns and its files may have them."""
    lacking = [
        tuple(
            name
            for name in each
            if name.casefold() not in (REGION, *CLIMATE) and not has_covariate(inventory, name)
        )
        for each in (names, covariates)
    ]
    return inventory.read_again(*lacking) if any(lacking) and inventory.read_again else inventory


def find(inventory: Inventory, name: str, others: Sequence[str] = ()) -> xr.DataArray:
    known = columns(inventory)
    for each in [name, *known]:
        if each in known and each.casefold() == name.casefold():
            return known[each].rename(each)
    names = [*others, *known]
    hint = suggest(name, names) or f" There are: {', '.join(names[:40])}."
    raise InputError(f"the plots and their conditions have no column {name!r}.{hint}")


def labels(inventory: Inventory, name: str) -> tuple[str, str, np.ndarray]:
    """A column's name as stored, its dimension ("plot" or "condition"), and its values as text or ""."""
    if name.casefold() == REGION and inventory.regions:
        names = np.append(inventory.regions["region"].to_numpy().astype(object), "")
        return REGION, "plot", names[inventory.regions["region_index"].to_numpy()]
    array = find(inventory, name, [REGION] * bool(inventory.regions))
    if (of_visits := inventory.visits.get(f"{OF_VISITS}{array.name}")) is not None:
        return (
            str(array.name),
            "condition",
            _as_text(of_visits)[inventory.conditions["visit_index"].to_numpy()],
        )
    text = _as_text(array)
    # A code that repeats between states, as a county's does, is told apart by its state.
    if (outer := array.attrs.get("within")) and np.unique(inventory.plots[outer]).size > 1:
        text = _as_text(inventory.plots[outer]) + "-" + text
    return str(array.name), str(array.dims[0]), text


def _as_text(array: xr.DataArray) -> np.ndarray:
    codes, values = pd.factorize(array.to_numpy())
    if array.dtype.kind in "if":
        values = ["" if array.dtype.kind == "i" and each == -1 else f"{each:.15g}" for each in values]
    return np.array([*(plain(str(each)) for each in values), ""], object)[codes]


def plain(text: str) -> str:
    """A whole number without the ".0" that some programs write after it; any other text as it is."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def numbers(inventory: Inventory, name: str) -> Floats:
    """A numeric attribute of the plots. A blank is NaN."""
    array = find(inventory, name, list(map(str, inventory.climate)))
    if array.dims != ("plot",):
        raise InputError(f"{name!r} is a column of the conditions; expected one of the plots.")
    text = pd.Series(array.to_numpy()).replace("", np.nan)
    values = pd.to_numeric(text, errors="coerce")
    if (wrong := values.isna() & text.notna()).any():
        plot = inventory.plots["name"].to_numpy()[wrong.argmax()]
        raise InputError(
            f"column {name} of plot {plot}: found {text[wrong].iloc[0]!r:.60}; expected a number."
        )
    return values.to_numpy(float)


def has_covariate(inventory: Inventory, name: str) -> bool:
    return name in inventory.climate or name.casefold() in map(str.casefold, columns(inventory))


def require_covariate(inventory: Inventory, name: str) -> None:
    climate = list(map(str, inventory.climate))
    if not has_covariate(inventory, name):
        known = f"the climate input has {climate}" if climate else "there is no climate input"
        hint = suggest(name, [*climate, *columns(inventory)])
        raise InputError(f"`variables` has {name!r}, but {known}, and the plots have no such column.{hint}")
    if name not in climate and np.isnan(numbers(inventory, name)).all():
        raise InputError(f"`variables` has {name!r}, which is blank on every plot.")


def covariates(inventory: Inventory, names: Sequence[str]) -> xr.Dataset:
    """Climate variables or numeric attributes, by plot and year. A blank attribute is NaN.

    Without climate, the years run from the one before the first visit to the one before the last.
    """
    visited = inventory.visits["year"].to_numpy()
    years = inventory.climate["year"] if inventory.climate else np.arange(visited.min() - 1, visited.max())
    shape = inventory.plots.sizes["plot"], len(years)
    arrays = {
        name: inventory.climate[name].to_numpy()
        if name in inventory.climate
        else np.broadcast_to(numbers(inventory, name)[:, None], shape)
        for name in names
    }
    coords = {"plot": np.arange(shape[0]), "year": np.asarray(years)}
    return xr.Dataset({name: (("plot", "year"), values) for name, values in arrays.items()}, coords)


def as_array(values: xr.Dataset, *, filled: bool = False) -> Floats:
    """`covariates` as (plot, year, variable). There may be no variable. If `filled`, a blank is the mean."""
    array = np.empty((values.sizes["plot"], values.sizes["year"], len(values.data_vars)))
    for index, variable in enumerate(values.data_vars.values()):
        array[..., index] = variable.transpose("plot", "year")
    return np.where(np.isnan(array), np.nanmean(array, axis=(0, 1)), array) if filled else array
