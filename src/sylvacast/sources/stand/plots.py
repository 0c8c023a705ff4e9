"""What is known of whole plots: their regions, their elevations and each year's weather."""

from collections.abc import Sequence

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.stand.folder import COVARIATE, PLOT, StandFolder, other_columns, to_numbers
from sylvacast.sources.tables import Column

SITE = (
    Column("region", "text", required=False, aliases=("province",)),
    Column("elevation", "float", required=False, aliases=("elevation_m", "elev"), units="m"),
)
_WEATHER = (Column("in_plot", "text", required=False, aliases=("plot",)), Column("year", "int"))


def describe_plots(folder: StandFolder, names: Sequence[str], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Each plot's commonest region and mean elevation, from a table of plots or the first of `tables`."""
    if "plots" in folder.files:
        sheet = folder.read("plots", [PLOT, *SITE])
        if len(sheet.rows) == len(names) == 1 and not folder.named_plots:
            sheet.rows["plot"] = names[0]
        tables = [sheet.rows, *tables]
    plots = pd.DataFrame({"region": pd.Series(dtype=object), "elevation": float("nan")}, pd.Index(names))
    for table in tables:
        regions = table.groupby(["plot", "region"]).size().sort_values(ascending=False, kind="stable")
        commonest = regions.reset_index().drop_duplicates("plot").set_index("plot")["region"]
        plots = plots.fillna({"region": commonest, "elevation": table.groupby("plot")["elevation"].mean()})
    return plots.fillna({"region": ""}).rename_axis("plot").reset_index()


def read_weather(folder: StandFolder, plots: Sequence[str]) -> pd.DataFrame:
    """A row for each plot and year, with a column for each driver."""
    if "weather" not in folder.files:
        return pd.DataFrame({"plot": [], "year": []})
    drivers = other_columns(folder, folder.file("weather"), _WEATHER)
    sheet = folder.read("weather", [*_WEATHER, *drivers])
    sheet.rows = sheet.rows.rename(columns={"in_plot": "plot"})
    by_plot = sheet.rows["plot"].nunique() > (0 if folder.named_plots else 1)
    sheet.key_on(["plot", "year"] if by_plot else ["year"], "weather_records")
    to_numbers(sheet, drivers, folder.notes)
    if len(sheet.rows) and not sheet.rows.filter(like=COVARIATE).notna().any(axis=None):
        raise InputError(
            f"{sheet.location}: found no column of numbers beside the year; expected one or more."
        )
    if not by_plot:
        return sheet.rows.drop(columns="plot").merge(pd.DataFrame({"plot": plots}), how="cross")
    strange = ~sheet.rows["plot"].isin(plots)
    if strange.all():
        sheet.refuse(strange, "plot", "a plot of the census")
    sheet.set_aside(strange, "weather_records_of_other_plots")
    return sheet.rows
