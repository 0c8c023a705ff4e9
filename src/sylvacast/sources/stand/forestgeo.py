"""ForestGEO's stem tables, one for each census, as the rows of a tidy census."""

import re

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.stand.census import CENSUS_COLUMNS, MOST_DIAMETER_CM, tidy_up
from sylvacast.sources.stand.fields import Status, decode, split_dates
from sylvacast.sources.stand.folder import FIRST_YEAR, LAST_YEAR, Folder, Sheet, with_all
from sylvacast.sources.tables import Column

_COLUMNS = (
    Column("treeID", "text", aliases=("tree_id", "tag")),
    Column("stemID", "text", required=False, aliases=("stem_id", "StemTag", "stem_tag")),
    Column("tag", "text", required=False),
    Column("StemTag", "text", required=False, aliases=("stem_tag",)),
    Column("species", "text", aliases=("sp",)),
    Column("x", "float", required=False, aliases=("gx",), units="m"),
    Column("y", "float", required=False, aliases=("gy",), units="m"),
    Column("dbh", "float", aliases=("dbh_mm", "dbh_cm"), units="mm"),
    Column("dbh_cm", "float", required=False),
    Column("height_m", "float", required=False, aliases=("hom", "pom"), units="m"),
    Column("ExactDate", "text", required=False, aliases=("exact_date",)),
    Column("date", "text", required=False),
    Column("status", "text"),
)
_NOT_YET = -1
_STATUSES = {"a": Status.ALIVE, "d": Status.DEAD, "g": Status.STEM_GONE, "m": np.nan, "p": _NOT_YET}
_LEAST_DBH_MM = 10


def read_forestgeo(folder: Folder) -> Sheet:
    """One row for each stem and census. A tree's label is its tag, and the plot is named as the files are."""
    files = folder.many("stem") or folder.many("full")
    sites = {re.sub(r"[._ -]?(stem|full)[._ -]?\d+\..*", "", _name(file), flags=re.I) for file in files}
    if len({site.casefold() for site in sites}) > 1:
        raise InputError(
            f"{folder.location}: found the censuses of {' and '.join(sorted(sites))}; expected one site in "
            "each folder."
        )
    censuses = sorted((_read_census(folder, file) for file in files), key=lambda rows: rows["year"].median())
    rows = pd.concat([census.assign(visit=visit) for visit, census in enumerate(censuses)], ignore_index=True)
    folder.only_plot = min(sites) or folder.only_plot
    rows["plot"] = pd.Series(folder.only_plot, rows.index, "string")
    # The keys outlast a tag that is replaced, or that loses its leading zeros in one file.
    tags = rows.groupby(["treeID", "stemID"])[["tag", "StemTag"]].transform("last")
    rows["tree"] = _label(tags["tag"], rows["treeID"], rows["plot"])
    rows["stem"] = _label(tags["StemTag"], rows["stemID"], rows["tree"])
    kept = ["plot", "tree", "stem", "species", "x", "y", "year", "diameter_cm", "height_m"]
    sheet = Sheet(files[0], with_all(rows[kept], CENSUS_COLUMNS), folder.counts)
    tidy_up(sheet, folder.notes)
    sheet.rows = sheet.rows.assign(
        status=rows["status"], day=rows["day"], visit=rows["visit"], crop_max=np.nan
    )
    return sheet


def _name(location: str) -> str:
    return location.rpartition("/")[2]


def _read_census(folder: Folder, location: str) -> pd.DataFrame:
    sheet = folder.read_file(location, _COLUMNS)
    sheet.rows["stemID"] = sheet.rows["stemID"].fillna("1")
    sheet.key_on(["treeID", "stemID"], "tree_records")
    status = decode(sheet, "status", _STATUSES, "A, D, G, M or P")
    rows = sheet.rows = sheet.rows.assign(status=status)[status != _NOT_YET]
    folder.counts["tree_records"] += len(rows)
    sheet.refuse(rows["species"].isna() & (rows["status"] == Status.ALIVE), "species", "the tree's species")
    _convert_diameters(sheet)
    _date(sheet)
    return rows


def _convert_diameters(sheet: Sheet) -> None:
    rows = sheet.rows
    per_cm = 1 if rows["dbh_cm"].equals(rows["dbh"]) else 10
    sheet.within("dbh", 0, MOST_DIAMETER_CM * per_cm, "a diameter")
    measured = rows.loc[(rows["status"] == Status.ALIVE) & (rows["dbh"] > 0), "dbh"]
    if per_cm > 1 and (measured < _LEAST_DBH_MM).mean() > 0.25:
        expected = f"millimetres, from {_LEAST_DBH_MM}. If these are centimetres, name the column dbh_cm"
        sheet.refuse(rows["dbh"].between(0, _LEAST_DBH_MM, "neither"), "dbh", expected)
    rows["diameter_cm"] = (rows["dbh"] / per_cm).round(8)


def _date(sheet: Sheet) -> None:
    """`date` counts days from 1960, unless it is written out. An undated row is of its census's main year."""
    rows = sheet.rows
    days = pd.to_numeric(rows["date"], errors="coerce").astype(float)
    days = days.where(days.abs() < 80_000)
    counted = pd.Timestamp("1960-01-01") + pd.to_timedelta(days, unit="D")
    # Saved from R, ExactDate can be a count of days too.
    written = rows["ExactDate"].mask(rows["ExactDate"].str.fullmatch(r"-?\d{1,5}").fillna(True))
    year, day = split_dates(written.fillna(rows["date"].where(days.isna())))
    year, day = year.fillna(counted.dt.year), day.fillna(counted.dt.day_of_year)
    if year.isna().all():
        sheet.refuse(year.isna(), "ExactDate", "a date such as 2008-10-21, here or in a column `date`")
    sheet.refuse((year < FIRST_YEAR) | (year > LAST_YEAR), "ExactDate", "a date such as 2008-10-21")
    sheet.counts["tree_records_without_date"] += int(year.isna().sum())
    sheet.counts["set_aside_dates_unclear_or_in_another_year"] += int((year.notna() & day.isna()).sum())
    rows["year"], rows["day"] = year.fillna(year.mode().min()), day


def _label(tags: pd.Series, keys: pd.Series, within: pd.Series) -> pd.Series:
    """Field tags as labels. The database's key stands in for a missing tag, and tells shared ones apart."""
    tags = tags.fillna(tags.groupby([within, keys]).transform("last")).fillna(keys)
    shared = keys.groupby([within, tags]).transform("nunique") > 1
    return tags.mask(shared, tags + " (" + keys + ")")
