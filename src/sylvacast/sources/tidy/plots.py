"""The table of plots: their places, the areas that they stand for, and their attributes."""

import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.cells import BadCell, convert
from sylvacast.sources.stand.folder import Sheet, optional
from sylvacast.sources.tables import Column
from sylvacast.sources.tidy.tables import OTHER, PLOT, Tables
from sylvacast.sources.units import NO_DATA_CODES
from sylvacast.store.schema import Variable, dataset
from sylvacast.store.variables.inventory import CONDITIONS, PLOT_AREA, PLOTS

_COLUMNS = optional(
    PLOT,
    Column("lat", "float", aliases=("latitude",)),
    Column("lon", "float", aliases=("longitude", "long")),
    Column("area_ha", "float"),
    Column("survey_unit", "text"),
)
_RESERVED = {*PLOTS, *CONDITIONS, "identity", "macroplot", "plot", "area_ha", "state"}


def read_listed_plots(tables: Tables) -> Sheet | None:
    if "plots" not in tables.files:
        return None
    sheet = tables.read("plots", [*_COLUMNS, *tables.others("plots", _COLUMNS)])
    sheet.within("lat", -90, 90, "degrees")
    sheet.within("lon", -180, 360, "degrees")
    return sheet


def plots_of(names: pd.Index, listed: Sheet | None, tables: Tables) -> xr.Dataset:
    """The group `plots`, for the plots that were visited."""
    rows = pd.DataFrame(index=names, columns=["lat", "lon", "area_ha", "survey_unit"], dtype=float)
    if listed is not None:
        listed.key_on(["plot"], "plots")
        if len(unlisted := names.difference(pd.Index(listed.rows["plot"]))):
            raise InputError(
                f"{listed.location}: found no row for plot {unlisted[0]}; expected one for every plot that "
                f"was visited. It lacks {len(unlisted):,} of {len(names):,}. Is a name mistyped, or was the "
                "table cut short?"
            )
        visited = listed.rows["plot"].isin(names)
        sentence = "Plots without a visit are set aside. If one had no trees, list it in a table `visits`."
        tables.flag("set_aside_plots_never_visited", listed.rows.index[~visited], sentence, "plots")
        listed.rows = listed.rows[visited]
        if (area := listed.rows["area_ha"]).notna().any():
            listed.refuse(~(area > 0), "area_ha", "the hectares that the plot stands for")
        rows = listed.rows.set_index("plot").reindex(names)
    placed = rows["lat"].notna() & rows["lon"].notna() & ((rows["lat"] != 0) | (rows["lon"] != 0))
    arrays = {
        "name": names,
        "survey_unit": rows["survey_unit"].astype("string").fillna(""),
        "lat": rows["lat"].where(placed),
        "lon": rows["lon"].mask(rows["lon"] > 180, rows["lon"] - 360).where(placed),
    }
    plots = dataset(PLOTS, arrays)
    if rows["area_ha"].notna().any():
        plots["area_ha"] = PLOT_AREA.label(rows["area_ha"])
    return plots.assign(_attributes(rows))


def _attributes(rows: pd.DataFrame) -> dict[str, xr.Variable]:
    """A heading that could not name a stored array is kept in its attribute `column`."""
    attributes = {}
    for number, name in enumerate(name for name in rows if name.startswith(OTHER)):
        heading = name.removeprefix(OTHER)
        values = Variable(("plot",), "str", "", f"{heading} of the plot table").label(_as_written(rows[name]))
        if heading.casefold() in _RESERVED or not re.fullmatch(r"(?!attribute_)[A-Za-z]\w{0,80}", heading):
            values.attrs["column"], heading = heading, f"attribute_{number}"
        attributes[heading] = values
    return attributes


def _as_written(cells: pd.Series) -> pd.Series:
    """The text of each cell, but for codes for no data and decimal commas, which would spoil a covariate."""
    with suppress(BadCell):
        numbers = pd.Series(convert(pa.array(cells, pa.string()), "float"), cells.index)
        commas = cells.str.contains(",", na=False)
        cells = cells.mask(commas, numbers.map("{:.15g}".format))
        cells = cells.mask(numbers.isna() | numbers.isin(NO_DATA_CODES))
    return cells.fillna("")
