"""ForestGEO's tables of stems or trees, and its ViewFullTable, as the rows of a tidy census.

Each census is one table with `treeID` or `tag`, `sp`, `dbh`, `status` (`DFstatus`), and `ExactDate`, `date`
(days from 1960) or `year`. `stemID`, `StemTag`, `gx`, `gy` and `hom` are used if they are there. A
ViewFullTable holds every census, with `PlotCensusNumber`, `PlotName`, `Mnemonic`, `PX` and `PY`.

- `dbh` is in millimetres. A table is refused if over a quarter of live stems are under 10, or if none reaches
  200 and they mostly have decimals or number 100 or more. Then state the unit, as in `columns = { dbh_cm =
  "dbh" }`.
- A tree's label is its latest `tag`. Trees that share one become `TAG (treeID)`.
- Censuses are joined by `treeID` and `stemID`. Where a database was numbered afresh, so that over 90% of a
  census's tags have new keys, they are joined by `tag` and `StemTag`.
- `A`, `AD` and `AR` are alive, and `D` is dead. `M` and `V` say nothing of a stem's fate, and `P` rows are
  skipped. `G` is a stem that is gone from a living tree. It keeps that code for good, so a tree with a `D`
  stem and no live one is dead.
- A site that keeps status among its codes needs, for example, `columns = { status = "codes" }` and `codes = {
  status = { alive = ["M", "S"], dead = ["D"] } }`. Of codes joined by `;`, a dead one decides.
- A row without a date, or with a stray year, is of the year of its tree's other stems, or else of its
  census's commonest year (`tree_records_without_date`).
- Of a stem's two heights of measurement in one census, the higher is used
  (`set_aside_tree_records_at_a_lower_height`). Of two censuses in one year, the later is
  (`set_aside_tree_records_twice_in_a_year`).
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.spellings import commonest_spellings
from sylvacast.sources.stand import dates, units
from sylvacast.sources.stand.census import CENSUS_COLUMNS, tidy_up
from sylvacast.sources.stand.fields import STATUSES, CensusStatus, decode_status
from sylvacast.sources.stand.folder import (
    FIRST_YEAR,
    LAST_YEAR,
    UNNAMED,
    Sheet,
    StandFolder,
    needing_one,
    optional,
    with_all,
)
from sylvacast.sources.stand.identities import label_by_keys
from sylvacast.sources.tables import Column, locate

_TREE = Column("treeID", "text", aliases=("tree_id", "tree.id", "tag", "tree"))
_SPECIES = Column("species", "text", aliases=("sp", "Mnemonic", "spcode"))
_DBH = Column("dbh", "float", aliases=("dbh_mm", "diameter_mm"), units="mm")
_COLUMNS = (
    _TREE,
    Column("stemID", "text", False, ("stem_id", "stem.id", "StemTag", "stem_tag", "stem.tag", "stem")),
    Column("tag", "text", required=False),
    Column("StemTag", "text", required=False, aliases=("stem_tag", "stem.tag")),
    _SPECIES,
    Column("x", "float", required=False, aliases=("gx", "PX"), units="m"),
    Column("y", "float", required=False, aliases=("gy", "PY"), units="m"),
    Column("height_m", "float", required=False, aliases=("hom", "pom"), units="m"),
    Column("ExactDate", "text", required=False, aliases=("exact_date", "exact.date")),
    Column("date", "text", required=False),
    Column("year", "int", required=False),
    Column("status", "text", aliases=("DFstatus", "df.status")),
)
# These are read from a table that holds every census.
_CENSUS = Column("census", "text", aliases=("PlotCensusNumber", "CensusID", "census.id"))
_OF_VIEW = (
    _CENSUS,
    Column("plot", "text", required=False, aliases=("PlotName",)),
    Column("Genus", "text", required=False),
    Column("SpeciesName", "text", required=False),
)
_NOT_YET = -1
_STATUSES = STATUSES | {
    **dict.fromkeys(("ad", "ar"), CensusStatus.ALIVE),
    **dict.fromkeys(
        ("g", "gone", "stem_gone", "stem gone", "lost_stem", "broken below"), CensusStatus.STEM_GONE
    ),
    **dict.fromkeys(("p", "prior"), _NOT_YET),
    "v": np.nan,
}
_LEAST_DBH_MM, _SMALL_TREE_MM = 10, 200


def forestgeo_files(folder: StandFolder) -> list[str]:
    """The folder's ForestGEO tables, if they are its census."""
    if (census := folder.files.get("census")) is None:
        return folder.many("stem") or folder.many("full") or folder.many("view")
    header = folder.header(census)
    signs = optional(_TREE, _SPECIES, units.diameter_column(folder, _DBH), replace(_CENSUS, name="CensusID"))
    is_view = "tree" not in map(str.casefold, header) and len(locate(signs, header, census)) == len(signs)
    return [census] * is_view


def read_forestgeo(folder: StandFolder, files: list[str]) -> Sheet:
    """One row for each stem and census. A tree's label is its tag, and the plot is named as the files are."""
    if files[0] in folder.many("stem") + folder.many("full"):
        plot = _site(folder, files)
        censuses = [_read(folder, file, ()) for file in files]
        for sheet in censuses:
            sheet.rows["plot"] = pd.Series(plot, sheet.rows.index, "string")
    else:
        censuses = [census for file in files for census in _split_view(_read(folder, file, _OF_VIEW), folder)]
    tables = [_census(sheet, folder) for sheet in censuses if len(sheet.rows)]
    if not tables:
        raise InputError(f"{files[0]}: found no stems; expected a row for each stem and census.")
    tables.sort(key=lambda rows: rows["year"].median())
    rows = pd.concat([table.assign(visit=visit) for visit, table in enumerate(tables)], ignore_index=True)
    label_by_keys(rows)
    _settle_gone_stems(rows)
    kept = ["plot", "tree", "stem", "species", "x", "y", "year", "diameter_cm", "height_m"]
    sheet = Sheet(
        files[0], with_all(rows[[*kept, "unit_stated", "file", "line"]], CENSUS_COLUMNS), folder.counts
    )
    tidy_up(sheet, folder)
    sheet.rows = sheet.rows.assign(
        status=rows["status"], day=rows["day"], visit=rows["visit"], crop_max=np.nan
    )
    dates.check_gaps(sheet, folder)
    return sheet


def _site(folder: StandFolder, files: list[str]) -> str:
    names = (file.rpartition("/")[2] for file in files)
    sites = {re.sub(r"[._ -]?(stem|full|tree)[._ -]?\d+(\..*|$)", "", name, flags=re.I) for name in names}
    if len({site.casefold() for site in sites}) > 1:
        raise InputError(
            f"{folder.location}: found the censuses of {' and '.join(sorted(sites))}; expected one site in "
            "each folder."
        )
    return min(sites) or UNNAMED


def _read(folder: StandFolder, location: str, further: tuple[Column, ...]) -> Sheet:
    """The rows of a file's stems that have recruited, with diameters in cm and each `status` decoded."""
    dbh = units.diameter_column(folder, _DBH)
    columns = needing_one(["ExactDate", "date", "year"], [*_COLUMNS, dbh, *further], folder.header(location))
    sheet = folder.read_file(location, columns)
    units.to_centimetres(sheet, dbh, folder)
    status = decode_status(sheet, folder, _STATUSES, "A, D, G, M or P")
    status = status.mask(
        sheet.rows["status"].isna() & (sheet.rows["diameter_cm"] > 0), float(CensusStatus.ALIVE)
    )
    rows = sheet.rows.assign(status=status, stemID=sheet.rows["stemID"].fillna("1"))
    sheet.rows = rows[status != _NOT_YET].copy()
    sheet.refuse(
        sheet.rows["species"].isna() & (sheet.rows["status"] == CensusStatus.ALIVE),
        "species",
        "the tree's species",
    )
    _check_millimetres(sheet)
    return sheet


def _check_millimetres(sheet: Sheet) -> None:
    """Some sites publish `dbh` in cm. It is then often under 10, or has decimals and is never large."""
    rows = sheet.rows
    dbh = (
        (10 * rows["diameter_cm"])
        .round(6)
        .where((rows["status"] == CensusStatus.ALIVE) & ~rows["unit_stated"])
    )
    known = dbh[dbh > 0]
    small = known.max() < _SMALL_TREE_MM and ((known % 1 > 0).mean() > 0.5 or len(known) >= 100)
    if small or (known < _LEAST_DBH_MM).mean() > 0.25:
        expected = (
            f"millimetres, but the largest is only {known.max():g}. If these are centimetres, name the "
            'column dbh_cm, or write columns = { dbh_cm = "dbh" }; if they are millimetres, dbh_mm'
        )
        Sheet(sheet.location, rows.assign(dbh=dbh), sheet.counts).refuse(dbh == known.min(), "dbh", expected)


def _split_view(sheet: Sheet, folder: StandFolder) -> Iterator[Sheet]:
    """Each census of each plot in a table that holds them all."""
    rows = sheet.rows
    folder.named_plots = bool(rows["plot"].notna().any())
    rows["plot"] = rows["plot"].fillna(pd.NA if folder.named_plots else UNNAMED)
    sheet.refuse(rows["plot"].isna(), "plot", "a value in every row")
    rows["plot"] = commonest_spellings(rows, "plot", [], ["treeID", "stemID", "census"])
    if "species" not in folder.files:
        latin = rows["Genus"] + " " + rows["SpeciesName"]
        rows["species"] = latin.where(rows["species"].groupby(latin).transform("nunique") == 1).fillna(
            rows["species"]
        )
    sheet.refuse(
        rows["census"].isna() & (rows["status"] == CensusStatus.ALIVE), "census", "the census's number"
    )
    # A stem whose mark is being moved up is measured at both heights.
    highest = rows.groupby(["plot", "census", "treeID", "stemID"])["height_m"].transform("max")
    lower, unplaced = rows["height_m"] < highest, rows["census"].isna()
    folder.counts["tree_records"] += int((lower | unplaced).sum())
    sheet.set_aside(lower, "tree_records_at_a_lower_height")
    sheet.set_aside(sheet.rows["census"].isna(), "tree_records_of_no_census")
    for _, census in sheet.rows.groupby(["plot", "census"]):
        yield Sheet(sheet.location, census.copy(), folder.counts)


def _census(sheet: Sheet, folder: StandFolder) -> pd.DataFrame:
    sheet.key_on(["treeID", "stemID"], "tree_records")
    folder.counts["tree_records"] += len(sheet.rows)
    sheet.rows = sheet.rows.copy()
    _date(sheet, folder)
    return sheet.rows.assign(file=sheet.location, line=sheet.rows.index)


def _date(sheet: Sheet, folder: StandFolder) -> None:
    """`date` counts days from 1960, unless it is written out.

    An undated row is of the year of its tree's other stems, or else of its census's main year.
    """
    rows = sheet.rows
    days = pd.to_numeric(rows["date"], errors="coerce").astype(float)
    days = days.where(days.abs() < dates.LEAST_SERIAL)
    counted = pd.Timestamp("1960-01-01") + pd.to_timedelta(days, unit="D")
    # Saved from R, ExactDate can be a count of days too.
    written = rows["ExactDate"].mask(
        rows["ExactDate"].str.fullmatch(r"-?\d{1,5}").fillna(True) & days.notna()
    )
    year, day = dates.split_dates(
        written.fillna(rows["date"].where(days.isna())), rows["year"].fillna(counted.dt.year)
    )
    rows["year"], day = year.fillna(counted.dt.year).fillna(rows["year"]), day.fillna(counted.dt.day_of_year)
    if rows["year"].isna().all():
        column = "date" if rows["ExactDate"].isna().all() and rows["date"].notna().any() else "ExactDate"
        sheet.refuse(rows["year"].isna(), column, "a date such as 2008-10-21, in `ExactDate` or `date`")
    sheet.refuse(
        (rows["year"] < FIRST_YEAR) | (rows["year"] > LAST_YEAR), "ExactDate", "a date such as 2008-10-21"
    )
    stray = dates.stray_years(rows["year"]) & folder.options.check_plausibility
    dates.report_stray_years(sheet, stray, "are taken to be of their census's year", folder.notes)
    year, rows["day"] = rows["year"].mask(stray), day.mask(stray)
    sheet.counts["tree_records_without_date"] += int(year.isna().sum())
    sheet.counts["set_aside_dates_unclear_or_in_another_year"] += int((year.notna() & day.isna()).sum())
    rows["year"] = year.fillna(year.groupby(rows["treeID"]).transform("max")).fillna(year.mode().min())


def _settle_gone_stems(rows: pd.DataFrame) -> None:
    """A stem stays `G` for good, so it shows that its tree lives only where nothing else speaks of the tree.

    Beside no live stem, it is dead if the tree is or was last recorded so, and unknown if another stem is.
    """
    tree = [rows["plot"], rows["tree"]]
    status = rows["status"]
    found = pd.DataFrame(
        {"alive": status == CensusStatus.ALIVE, "dead": status == CensusStatus.DEAD, "unknown": status.isna()}
    )
    visit = found.groupby([*tree, rows["visit"]]).transform("any")
    dead = (~visit["alive"]).astype(float).where(visit["alive"] | visit["dead"]).groupby(tree).ffill() == 1
    gone = (status == CensusStatus.STEM_GONE) & ~visit["alive"]
    rows["status"] = status.mask(gone & visit["unknown"]).mask(gone & dead, float(CensusStatus.DEAD))
