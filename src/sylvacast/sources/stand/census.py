"""Trees' records: diameters, reproduction, sex, crop counts and covariates."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sylvacast.sources.cells import BadCell, convert
from sylvacast.sources.stand.folder import PLOT, Folder, Sheet
from sylvacast.sources.tables import Column, locate, read_header
from sylvacast.store.variables.stand import Sex

TREE = ["plot", "tree"]
TRAITS = (Column("species", "text", required=False), Column("sex", "text", required=False))
COVARIATE = "covariate:"  # marks these columns, whatever their names
_MOST_DIAMETER_CM = 1200
_COLUMNS = (
    PLOT,
    Column("tree", "text"),
    Column("year", "int"),
    Column("diameter_cm", "float", aliases=("diam", "dbh_cm")),
    *TRAITS,
    Column("reproductive", "text", required=False, aliases=("repr",)),
    Column("serotinous", "text", required=False),
    Column("crop_count", "float", required=False, aliases=("cropCount",)),
    Column("crop_min", "float", required=False, aliases=("cropMin",)),
    Column("crop_max", "text", required=False, aliases=("cropMax",)),
    Column("crop_fraction", "float", required=False, aliases=("cropFraction",)),
    Column("crop_fraction_sd", "float", required=False, aliases=("cropFractionSd",)),
)
_YES_OR_NO = dict.fromkeys(("1", "true", "t", "yes", "y"), 1) | dict.fromkeys(
    ("0", "false", "f", "no", "n"), 0
)
_SEXES = {"female": Sex.FEMALE, "f": Sex.FEMALE, "male": Sex.MALE, "m": Sex.MALE}
_SEXES |= dict.fromkeys(("unknown", "u"), Sex.UNKNOWN)


def read_census(folder: Folder) -> Sheet:
    """One row for each tree and year of record, with words turned to numbers and crops to intervals."""
    location = folder.file("census")
    header = read_header(location)
    known = set(
        locate([Column(c.name, c.kind, False, c.aliases) for c in _COLUMNS], header, location).values()
    )
    others = [name for place, name in enumerate(header) if place not in known and header.count(name) == 1]
    extra = [Column(COVARIATE + name, "text", required=False, aliases=(name,)) for name in others]
    sheet = folder.read("census", [*_COLUMNS, *extra])
    folder.counts["tree_records"] += len(sheet.rows)
    sheet.key_on([*TREE, "year"], "tree_records")
    sheet.within("diameter_cm", 0, _MOST_DIAMETER_CM, "centimetres")
    rows = sheet.rows
    rows["diameter_cm"] = rows["diameter_cm"].replace(0, np.nan)
    for flag in "reproductive", "serotinous":
        rows[flag] = _decode(sheet, flag, _YES_OR_NO, "1, 0 or nothing")
    _bound_crops(sheet)
    for column in extra:
        try:
            rows[column.name] = convert(pa.array(rows[column.name], pa.string()), "float")
        except BadCell:
            del rows[column.name]
    if {"fecmin", "fecmax"} & {name.casefold() for name in others}:
        folder.notes.append(
            f"The bounds fecMin and fecMax of {location} are not used; cropMin and cropMax are."
        )
    return sheet


def _decode(sheet: Sheet, column: str, meanings: dict, expected: str) -> pd.Series:
    words = sheet.rows[column].str.casefold().str.replace(r"[.,]0+$", "", regex=True)
    sheet.refuse(words.notna() & ~words.isin(meanings), column, expected)
    return words.map(meanings).astype(float)


def _bound_crops(sheet: Sheet) -> None:
    rows = sheet.rows
    least, most = sheet.interval("crop_count", "crop_min", "crop_max")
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
    for sheet in census, places:
        sheet.rows["sex"] = _decode(sheet, "sex", _SEXES, "female, male or nothing").replace(0, np.nan)
    both = pd.concat([places.rows[[*TREE, "species", "sex"]], census.rows[[*TREE, "species", "sex"]]])
    by_tree = both.groupby(TREE)
    trees = by_tree.last().reindex(census.rows.groupby(TREE).size().index)
    census.refuse(census.rows[TREE].join(trees, on=TREE)["species"].isna(), "species", "the tree's species")
    changed = by_tree.nunique().reindex(trees.index) > 1
    census.counts["trees_with_changed_species"] += int(changed["species"].sum())
    census.counts["set_aside_sexes_contradictory"] += int(changed["sex"].sum())
    trees["sex"] = trees["sex"].mask(changed["sex"]).fillna(Sex.UNKNOWN)
    census.counts["set_aside_trees_without_records"] += by_tree.ngroups - len(trees)
    return trees.join(places.rows.set_index(TREE)[["x", "y"]])
