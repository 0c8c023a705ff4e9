"""The unit of a census's diameters, and signs that diameters, positions or rings are in the wrong one.

These are refused, unless `check_plausibility = false`:

- A census, or part of one, in another unit: most of a plot's stems shrink by 7% or more together, or grow
  2.4-fold, either faster than trees do or alike at all sizes; or a tenth of them, and at least 10, change
  tenfold.
- Millimetres: a plot's median is over 100 cm, a tenth are over 200 or a hundredth over 400. A heading such as
  `diameter_cm` vouches for giants that grow slowly.
- Metres: no diameter reaches 2, the median is under 0.8, and the heading states no unit.
- Degrees: 10 or more trees or traps lie within 1 m, or fewer within 5 cm.
- A basal area of over 1,500 m² per ha, or traps over 2 km from their plot's trees.
- Rings that add up to over three times their trees' diameters, or differ sixfold from the censuses in growth.
  Threefold gets a note.
"""

import re

import numpy as np
import pandas as pd

from sylvacast.sources.headers import fold
from sylvacast.sources.stand.fields import CensusStatus
from sylvacast.sources.stand.folder import Sheet, StandFolder, optional, place_of
from sylvacast.sources.tables import Column, locate
from sylvacast.sources.units import converted, is_unit

MOST_DIAMETER_CM = 1200
_STATE_THE_UNIT = (
    'State the unit in the heading, as in diameter_mm, or write columns = { diameter_mm = "HEADING" }.'
)
_STEM = ["plot", "tree", "stem"]
_FEW, _MANY = 5, 10  # stems, cores or positions
_MOST_BASAL_AREA = 1500  # m² per ha; the densest redwood groves have under 500
_FARTHEST_TRAPS_M = 2000


def diameter_column(folder: StandFolder, usual: Column) -> Column:
    """The column of diameters. A key of `columns` such as `diameter_mm` states its unit."""
    for key in folder.options.columns:
        name, _, unit = fold(key).rpartition("_")
        if name in ("diameter", "diam", "dbh") and is_unit(unit, like="cm"):
            return Column(key, "float", units=unit)
    return usual


def to_centimetres(sheet: Sheet, column: Column, folder: StandFolder) -> None:
    """Put `column` in `diameter_cm`, and say in `unit_stated` whether its heading gave a unit."""
    header = folder.header(sheet.location)
    headings = [fold(header[at]) for at in locate(optional(column), header, sheet.location).values()]
    stated = any(is_unit(word, like="cm") for heading in headings for word in re.split(r"[\W_]+", heading))
    most = converted(pd.Series([MOST_DIAMETER_CM], dtype=float), "cm", column.units)[0]
    what = "centimetres" if column.units == "cm" else f"a diameter in {column.units}"
    too_large = sheet.rows[column.name] > most
    advice = f". {_STATE_THE_UNIT[:-1]}" * bool(too_large.any())
    sheet.refuse(too_large | (sheet.rows[column.name] < 0), column.name, f"{what} from 0 to {most:g}{advice}")
    diameters = converted(sheet.rows.pop(column.name), column.units, "cm")
    sheet.rows = sheet.rows.assign(diameter_cm=diameters, unit_stated=stated)


def check_diameters(census: Sheet, folder: StandFolder) -> None:
    """Refuse diameters whose unit changes between censuses, or is wrong in a whole plot."""
    rows = census.rows[(census.rows["status"] == CensusStatus.ALIVE) & census.rows["diameter_cm"].notna()]
    rows = rows[[*_STEM, "visit", "year", "diameter_cm", "unit_stated", "file", "line"]].sort_values("visit")
    rows = rows.astype({"year": float})
    earlier = rows.groupby(_STEM)[["year", "diameter_cm", "file", "line"]].shift()
    rows = rows.join(earlier.add_prefix("earlier_")).assign(
        ratio=rows["diameter_cm"] / earlier["diameter_cm"]
    )
    rows["gain"] = rows["diameter_cm"] - rows["earlier_diameter_cm"]
    rows["growth"] = rows["gain"] / (rows["year"] - rows["earlier_year"]).clip(lower=1)
    links = rows.dropna(subset="ratio")
    # A few stems of one plot among many can all break in one storm.
    for keys, least in (["visit"], 2), (["plot", "visit"], _FEW):
        suspects = links[keys][~links["ratio"].between(0.95, 2)].drop_duplicates()
        for _, group in links.merge(suspects).groupby(keys):
            if len(group) >= least and (changed := rescaled(group)).any():
                _refuse_change(group[changed], len(group), folder)
                return
    for plot, group in rows.groupby("plot"):
        if (len(group) >= _MANY or len(group) == len(rows)) and (unit := _other_unit(group)):
            sizes = group["diameter_cm"]
            folder.implausible(
                f"{place_of(group.loc[sizes.idxmax()])}: in plot {plot}, half the diameters are over "
                f"{sizes.median():g} cm and the largest is {sizes.max():g} cm. Are they in {unit}? "
                f"{_STATE_THE_UNIT}"
            )


def _largest(links: pd.DataFrame) -> pd.DataFrame:
    """The quarter of the stems that were largest. Saplings can multiply their diameters, but these cannot."""
    return links.nlargest(max(3, len(links) // 4), "earlier_diameter_cm")


def rescaled(links: pd.DataFrame) -> pd.Series:
    """The stems of one census that changed together as no stand does."""
    ratio, large = links["ratio"], _largest(links)
    low, high = ratio.quantile(0.25, interpolation="lower"), ratio.quantile(0.75, interpolation="higher")
    if high < 0.6 or (len(links) >= _MANY and high < 1 and ratio.median() < 0.93):
        return ratio <= high
    # 2.54 is the least factor between units.
    multiplied = low > 8 or (large["ratio"].median() > 2.4 and large["gain"].median() > 15)
    if low > 2.4 and multiplied and large["growth"].median() > 2:
        return ratio >= low
    if len(links) >= _MANY and _one_factor(links):
        return ratio > 2.4
    for tenfold in ratio.between(0.095, 0.125), ratio.between(9.5, 12.5) & (links["growth"] > 2):
        if tenfold.sum() >= max(_MANY, len(links) / 10) or tenfold.sum() >= max(3, len(links) / 2):
            return tenfold
    return pd.Series(False, links.index)


def _one_factor(links: pd.DataFrame) -> bool:
    """Whether large and small stems alike were multiplied by much the same factor, as growth never does."""
    least, usual = links["ratio"].quantile([0.1, 0.5])
    small, large = links["earlier_diameter_cm"].quantile([0.1, 0.9])
    return bool(least > 2.4 and usual < 1.2 * least and large > 2 * small)


def _refuse_change(changed: pd.DataFrame, total: int, folder: StandFolder) -> None:
    row = changed.sort_values("ratio").iloc[len(changed) // 2]
    folder.implausible(
        f"{place_of(row)}: tree {row['tree']} is {row['diameter_cm']:g} cm in {row['year']:g}, and was "
        f"{row['earlier_diameter_cm']:g} cm in {row['earlier_year']:g} ({row['earlier_file']}, line "
        f"{row['earlier_line']:.0f}). Of {total:,} remeasured stems, {len(changed):,} change in that way. "
        "Is one of these censuses in another unit, or under the wrong year?"
    )


def _other_unit(rows: pd.DataFrame) -> str:
    """The unit that a plot's diameters seem to be in, if it is not centimetres.

    Groves of giant trees exist, so where a heading states the unit, their size alone is not held against it.
    """
    sizes, stated = rows["diameter_cm"], rows["unit_stated"].all()
    links = rows.dropna(subset="ratio")
    growth = _largest(links)["growth"].median() if len(links) else np.nan
    huge = sizes.median() > 100 or sizes.quantile(0.9, interpolation="lower") > 200
    huge = huge or sizes.quantile(0.99, interpolation="lower") > 400
    if huge and (not stated or growth > 1.2 or sizes.median() > 400):
        return "millimetres"
    return "metres" if not stated and len(rows) >= _FEW and sizes.max() < 2 and sizes.median() < 0.8 else ""


def check_map(trees: pd.DataFrame, traps: pd.DataFrame, records: pd.DataFrame, folder: StandFolder) -> None:
    """Refuse positions that are not metres on one grid, and trees too large for the ground they stand on."""
    sizes = records.dropna(subset="diameter_cm").groupby("tree_id")["diameter_cm"].first()
    years = records.groupby("tree_id")["year"].first()
    mapped = trees.assign(diameter_cm=sizes, year=years).dropna(subset=["x", "y"])
    census = folder.files.get("trees", folder.files.get("census", folder.location))
    for points, what, file in (mapped, "trees", census), (traps, "traps", folder.files.get("traps")):
        for plot, group in points.drop_duplicates(["plot", "x", "y"]).groupby("plot"):
            extent = np.ptp(group[["x", "y"]].to_numpy(float), axis=0).max()
            if len(group) > 1 and extent < (1 if len(group) >= _MANY else 0.05):
                folder.implausible(
                    f"{file}: by x and y, the {what} of plot {plot} all lie within {extent:.2g} m of each "
                    "other; expected metres. If these are degrees, project them, for instance to UTM."
                )
                return
    centres = traps.groupby("plot")[["x", "y"]].median()
    for plot, group in mapped.groupby("plot"):
        low, high = (getattr(group[["x", "y"]].to_numpy(float), end)(axis=0) for end in ("min", "max"))
        first = group.loc[group["year"] == group["year"].min(), "diameter_cm"]
        basal_area = (np.pi / 4 * first**2).sum() / np.prod(high - low + 2)
        if len(first) >= 2 * _MANY and (high - low).min() > 0 and basal_area > _MOST_BASAL_AREA:
            folder.implausible(
                f"{census}: the trees of plot {plot} have a basal area of {basal_area:,.0f} m² per ha. Are "
                f"x and y in metres, and the diameters in centimetres? {_STATE_THE_UNIT}"
            )
        if plot in centres.index:
            centre = centres.loc[plot].to_numpy(float)
            if (gap := np.hypot(*(centre - centre.clip(low, high)))) > _FARTHEST_TRAPS_M:
                folder.implausible(
                    f"{folder.files['traps']}: the traps of plot {plot} are {gap / 1000:,.0f} km from its "
                    "trees; expected x and y on one grid."
                )


def check_rings(rings: pd.DataFrame, records: pd.DataFrame, folder: StandFolder) -> None:
    """Compare each file's rings with the censuses, from which they differ tenfold if a unit is wrong."""
    ends = records[records["series"] == 0].groupby("tree_id")[["year", "diameter_cm"]]
    first, last = ends.first().astype(float), ends.last().astype(float)
    by_tape = (last - first)["diameter_cm"] / (last - first)["year"]
    advice = "Check that widths are in mm of radius and diameters in cm."
    for file, own in rings.groupby("file"):
        formed = own[own["year"] <= own["tree_id"].map(last["year"])]
        widths = 0.2 * formed.groupby(["tree_id", "core"])["width"].sum().groupby("tree_id").mean()
        if (excess := (widths / last["diameter_cm"]).median()) > 3:
            folder.implausible(
                f"{file}: the rings add up to {excess:.0f} times their trees' diameters. {advice}"
            )
            continue
        between = formed[formed["year"] >= formed["tree_id"].map(first["year"])]
        both = pd.DataFrame({"rings": 0.2 * between.groupby("tree_id")["width"].mean(), "tape": by_tape})
        both = both.assign(years=(last - first)["year"]).dropna()
        ring, tape, years = both.median()
        slower, faster = sorted((ring, tape))
        finding = (
            f"{file}: the median tree grows {ring:.2g} cm a year by its rings and {tape:.2g} by its censuses."
        )
        # A tape cannot resolve much less than a centimetre.
        if len(both) >= _FEW and faster > 6 * slower and faster * years > 2:
            folder.implausible(f"{finding} {advice}")
        elif len(both) >= _MANY and faster > 3 * slower:
            folder.notes.append(f"{finding} {advice}")
