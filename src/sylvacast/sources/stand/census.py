"""Trees' records: diameters, status, crowns, reproduction, sex, crop counts and covariates.

Other headings are `diam`, `dbh_cm` or `diameter`; `diam_sd`; `hom`; `increment_mean`; `light_mean`; `repr`;
`cropCount`, `cropMin`, `cropMax`, `cropFraction` and `cropFractionSd`. MASTIF's `fecMin` and `fecMax` are not
used. In `inputs.csv`:

- `set_aside_*_repeated`: a row repeated whole is used once. Two different rows for one key are an error.
- `set_aside_estimates_incomplete`: an estimate without its standard deviation, or the reverse.
- `set_aside_heights_of_measurement_impossible`: over 20 m. A column that is mostly over 3 m is refused, as it
  may be the tree's height.
- `set_aside_tree_records_of_trees_never_measured`, `set_aside_trees_without_records`: a tree with no diameter
  in any year, or a mapped one that the census lacks.
- `trees_without_position`: their records are used, and their seed counts as background.
- `trees_with_changed_species`: the last row of the tree alive decides.
- `set_aside_sexes_contradictory`: the sex is then unknown.
- `set_aside_crop_counts_fraction_not_in_0_to_1`: the count shows only whether the tree reproduced.

A diameter over 1,200 cm, a crown over 5,000 m², a count over a million, a trap over 100 m², or a visit
outside 1800 to 2200 is an error.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sylvacast.sources.headers import fold
from sylvacast.sources.stand import dates, fields, identities, maps, units
from sylvacast.sources.stand.covariates import convert_covariates, other_columns
from sylvacast.sources.stand.fields import YES_OR_NO, decode
from sylvacast.sources.stand.folder import PLOT, UNNAMED, Sheet, StandFolder, needing_one, with_all
from sylvacast.sources.stand.plots import SITE
from sylvacast.sources.stand.unused import check_unused
from sylvacast.sources.tables import Column
from sylvacast.store.variables.stand import Sex

TREE = ["plot", "tree"]
TRAITS = (Column("species", "text", required=False), Column("sex", "text", required=False))
ESTIMATED = ("increment", "light")
_ESTIMATES = {
    name: (Column(f"{name}_mean", "float", aliases=(name,)), Column(f"{name}_sd", "float"))
    for name in ESTIMATED
}
_DIAMETER = Column("diameter_cm", "float", aliases=("diam", "dbh_cm", "diameter"), units="cm")
_OWN = (
    PLOT,
    Column("tree", "text"),
    Column("stem", "text", required=False),
    Column("year", "int", required=False),
    dates.DATE,
    Column("census", "text", required=False),
    _DIAMETER,
    Column("diameter_sd", "float", required=False, aliases=("diam_sd",), units="cm"),
    Column("height_m", "float", required=False, aliases=("hom",), units="m"),
    *TRAITS,
    *fields.STATUS,
    *maps.POSITION,
    Column("reproductive", "text", required=False, aliases=("repr",)),
    Column("serotinous", "text", required=False),
    Column("crop_count", "float", required=False, aliases=("cropCount",)),
    Column("crop_min", "float", required=False, aliases=("cropMin",)),
    Column("crop_max", "text", required=False, aliases=("cropMax",)),
    Column("crop_fraction", "float", required=False, aliases=("cropFraction",)),
    Column("crop_fraction_sd", "float", required=False, aliases=("cropFractionSd",)),
)
# These serve as covariates too.
_SHARED = (*fields.CROWN, *SITE)
CENSUS_COLUMNS = (*_OWN, *_SHARED)
_HIGHEST_TAPE_M = 3.0  # on most stems of a census
_MOST_HEIGHT_M = 20.0
_SEXES = {"female": Sex.FEMALE, "f": Sex.FEMALE, "male": Sex.MALE, "m": Sex.MALE}
_SEXES |= dict.fromkeys(("unknown", "u"), Sex.UNKNOWN)


def read_census(folder: StandFolder) -> Sheet:
    """One row for each stem and year of record, with words turned to numbers and crops to intervals."""
    location = folder.file("census")
    headings = folder.header(location)
    header = set(map(fold, headings))
    # Without its standard deviation, `light` is a covariate like any other.
    estimates = [column for name, pair in _ESTIMATES.items() if f"{name}_sd" in header for column in pair]
    diameter = units.diameter_column(folder, _DIAMETER)
    own = [diameter if column == _DIAMETER else column for column in _OWN]
    own = needing_one(["year", "date"], own, headings)
    if "trees" not in folder.files:
        own = needing_one(["species"], own, headings)
    not_covariates = [replace(column, aliases=(), required=False) for column in estimates]
    others = other_columns(folder, location, [*own, *not_covariates])
    ignored = set(map(fold, folder.options.ignore))
    covariates = [column for column in others if fold(column.aliases[0]) not in ignored]
    own = [
        column
        for column in own
        if column.required or not ignored & {*map(fold, (column.name, *column.aliases))}
    ]
    sheet = folder.read("census", [*own, *_SHARED, *estimates, *covariates])
    units.to_centimetres(sheet, diameter, folder)
    sheet.rows = with_all(sheet.rows, _OWN).fillna({} if PLOT in own else {"plot": UNNAMED})
    folder.named_plots = "plot" in header - ignored
    folder.counts["tree_records"] += len(sheet.rows)
    check_unused(sheet, covariates, folder)
    tidy_up(sheet, folder)
    identities.unify_labels(sheet, folder)
    stems = ["stem"] if (sheet.rows["stem"] != "").any() else []
    sheet.key_on([*TREE, *stems, "year"], "tree_records")
    identities.check_misspelt_plots(sheet, folder)
    dates.set_aside_stray_years(sheet, "tree_records", folder)
    sheet.rows = sheet.rows.assign(file=location, line=sheet.rows.index)
    _bound_crops(sheet)
    convert_covariates(sheet, covariates, folder.notes)
    if {"fecmin", "fecmax"} & header:
        folder.notes.append(
            f"The bounds fecMin and fecMax of {location} are not used; cropMin and cropMax are."
        )
    return sheet


def tidy_up(sheet: Sheet, folder: StandFolder) -> None:
    """Check and decode the rows of a census. `visit` tells one census of a tree from the next."""
    rows = sheet.rows = with_all(sheet.rows, [column for pair in _ESTIMATES.values() for column in pair])
    dates.read_dates(sheet, folder.notes)
    rows["visit"] = rows["year"]
    rows["stem"] = rows["stem"].fillna("1" if rows["stem"].notna().any() else "")
    rows["diameter_cm"] = rows["diameter_cm"].replace(0, np.nan)
    sheet.refuse(rows["diameter_sd"] <= 0, "diameter_sd", "a positive number")
    if (too_high := rows["height_m"] > _HIGHEST_TAPE_M).sum() > rows["height_m"].count() / 2:
        sheet.refuse(too_high, "height_m", "the height of the tape. If this is the tree's, rename the column")
    too_high = rows["height_m"] > _MOST_HEIGHT_M
    sheet.counts["set_aside_heights_of_measurement_impossible"] += int(too_high.sum())
    rows["height_m"] = rows["height_m"].mask(too_high)
    maps.check_positions(sheet)
    for flag in "reproductive", "serotinous":
        rows[flag] = decode(sheet, flag, YES_OR_NO, "1, 0 or nothing")
    fields.read_crowns(sheet, folder.notes)
    for name in ESTIMATED:
        mean, sd = f"{name}_mean", f"{name}_sd"
        sheet.refuse(rows[sd] <= 0, sd, "a positive number")
        sheet.refuse((rows[mean] < 0) & rows[sd].notna(), mean, "0 or more")
        sheet.counts["set_aside_estimates_incomplete"] += int((rows[mean].isna() != rows[sd].isna()).sum())
        rows[name], rows[sd] = rows[mean].where(rows[sd].notna()), rows[sd].where(rows[mean].notna())
    observed = ["diameter_cm", "reproductive", "crop_count", "crown_class", "crown_area", *ESTIMATED]
    fields.read_status(sheet, rows[observed].notna().any(axis=1), folder)


def _bound_crops(sheet: Sheet) -> None:
    rows = sheet.rows
    least, most = sheet.interval("crop_count", "crop_min", "crop_max", "float")
    sheet.refuse(rows["crop_fraction_sd"] < 0, "crop_fraction_sd", "0 or more")
    fraction = rows["crop_fraction"] if rows["crop_fraction"].notna().any() else pd.Series(1.0, rows.index)
    usable = (fraction > 0) & (fraction <= 1)
    sheet.counts["set_aside_crop_counts_fraction_not_in_0_to_1"] += int((least.notna() & ~usable).sum())
    sheet.counts["crop_counts"] += int(least.notna().sum())
    rows["reproductive"] = rows["reproductive"].mask(least > 0, 1.0)
    rows["crop_min"], rows["crop_max"] = least.round().where(usable), most.round().where(usable)
    rows["crop_fraction"] = fraction.where(usable & least.notna())


def describe_trees(census: Sheet, places: Sheet) -> pd.DataFrame:
    """Each recorded tree's species, sex and position, by plot and label, from whichever table has them."""
    columns = [*TREE, "species", "sex"]
    both = pd.concat(
        sheet.rows[columns].assign(
            sex=decode(sheet, "sex", _SEXES, "female, male or nothing").replace(0, np.nan)
        )
        for sheet in (places, census)
    )
    by_tree = both.groupby(TREE)
    positions = census.rows.groupby(TREE)[maps.AXES].last()
    trees = by_tree.last().reindex(positions.index)
    census.refuse(census.rows[TREE].join(trees, on=TREE)["species"].isna(), "species", "the tree's species")
    changed = by_tree.nunique().reindex(trees.index) > 1
    census.counts["trees_with_changed_species"] += int(changed["species"].sum())
    census.counts["set_aside_sexes_contradictory"] += int(changed["sex"].sum())
    trees["sex"] = trees["sex"].mask(changed["sex"]).fillna(Sex.UNKNOWN)
    census.counts["set_aside_trees_without_records"] += by_tree.ngroups - len(trees)
    mapped = places.rows.set_index(TREE)[maps.AXES].reindex(trees.index)
    return trees.join(mapped.where(mapped["x"].notna(), positions, axis=0)).reset_index()
