"""What is known of whole plots: their regions, elevations and covariates, and each year's weather."""

from collections.abc import Sequence

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.stand.covariates import (
    COVARIATE,
    convert_covariates,
    covariates_of,
    other_columns,
    with_covariates,
)
from sylvacast.sources.stand.folder import PLOT, StandFolder
from sylvacast.sources.tables import Column

SITE = (
    Column("region", "text", required=False, aliases=("province",)),
    Column("elevation", "float", required=False, aliases=("elevation_m", "elev"), units="m"),
)
_WEATHER = (Column("in_plot", "text", required=False, aliases=("plot",)), Column("year", "int"))


def describe_plots(folder: StandFolder, names: Sequence[str], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Each plot's commonest region and mean elevation, from a table of plots or the first of `tables`.

    The elevation and the further columns of a table of plots are covariates.
    """
    if "plots" in folder.files:
        covariates = other_columns(folder, folder.file("plots"), [PLOT, *SITE])
        sheet = folder.read("plots", [PLOT, *SITE, *covariates])
        convert_covariates(sheet, covariates, folder.notes)
        if len(sheet.rows) == len(names) == 1 and not folder.named_plots:
            sheet.rows["plot"] = names[0]
        tables = [sheet.rows, *tables]
    plots = pd.DataFrame({"region": pd.Series(dtype=object), "elevation": float("nan")}, pd.Index(names))
    for table in tables:
        regions = table.groupby(["plot", "region"]).size().sort_values(ascending=False, kind="stable")
        commonest = regions.reset_index().drop_duplicates("plot").set_index("plot")["region"]
        plots = plots.fillna({"region": commonest, "elevation": table.groupby("plot")["elevation"].mean()})
    plots = plots.fillna({"region": ""}).rename_axis("plot").reset_index()
    plots[COVARIATE + "elevation"] = plots["elevation"]
    return with_covariates(plots, sheet.rows, ["plot"]) if "plots" in folder.files else plots


def read_weather(folder: StandFolder, plots: Sequence[str]) -> pd.DataFrame:
    """A row for each plot and year, with a column for each driver."""
    if "weather" not in folder.files:
        return pd.DataFrame({"plot": [], "year": []})
    drivers = other_columns(folder, folder.file("weather"), _WEATHER)
    sheet = folder.read("weather", [*_WEATHER, *drivers])
    sheet.rows = sheet.rows.rename(columns={"in_plot": "plot"})
    by_plot = sheet.rows["plot"].nunique() > (0 if folder.named_plots else 1)
    sheet.key_on(["plot", "year"] if by_plot else ["year"], "weather_records")
    convert_covariates(sheet, drivers, folder.notes)
    if len(sheet.rows) and covariates_of(sheet.rows).empty:
        raise InputError(
            f"{sheet.location}: found no column of numbers or levels beside the year; expected one or more."
        )
    if not by_plot:
        return sheet.rows.drop(columns="plot").merge(pd.DataFrame({"plot": plots}), how="cross")
    strange = ~sheet.rows["plot"].isin(plots)
    if strange.all():
        sheet.refuse(strange, "plot", "a plot of the census")
    sheet.set_aside(strange, "weather_records_of_other_plots")
    return sheet.rows
