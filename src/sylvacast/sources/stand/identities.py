"""Decides which rows of a census are of one plot, one tree and one stem.

Labels are text, so `1619.1` and `1619.10` are two trees. Spellings of a plot, tree, stem or trap that differ
only in case, accents, leading zeros or separators are one label, such as `T-01` and `t1`. The census's
commonest is used, with a note (`tree_records_with_*_respelt`). Spellings stay apart if one census has
different rows for both, or if they are trees of different species.

A plot with one census is refused as misspelt if it has nearly the name, and the trees, of a plot that lacks
that census.
"""

import difflib
import re

import pandas as pd

from sylvacast.sources.spellings import commonest_spellings, loosen, loosened
from sylvacast.sources.stand.folder import Sheet, StandFolder

_LEAST_LIKENESS = 0.6
_SHARE_OF_SAME_TREES = 0.8
_LINKS_TO_JUDGE_KEYS = 3


def unify_labels(sheet: Sheet, folder: StandFolder) -> None:
    """Give each plot, tree and stem of a tidy census one spelling."""
    rows = sheet.rows
    for column, within, occasion in (
        ("plot", [], ["tree", "stem", "year"]),
        ("tree", ["plot"], ["year"]),
        ("stem", ["plot", "tree"], ["year"]),
    ):
        labels = commonest_spellings(rows, column, within, occasion)
        if column == "tree":
            species = loosened(rows["species"]).groupby([rows["plot"], labels]).transform("nunique")
            labels = labels.mask(species > 1, rows["tree"])
        changed = (labels != rows[column]).fillna(False)
        if changed.any():
            folder.counts[f"tree_records_with_{column}_respelt"] += int(changed.sum())
            line = changed.idxmax()
            folder.notes.append(
                f"{sheet.location}: {changed.sum():,} rows spell their {column} in another way than the "
                f"rest. For example, {rows[column][line]!r} on line {line} is read as {labels[line]!r}."
            )
        rows[column] = labels


def check_misspelt_plots(sheet: Sheet, folder: StandFolder) -> None:
    """Refuse a plot of one census whose name and trees are those of a plot that lacks that census."""
    by_plot = sheet.rows.groupby("plot")
    censuses = by_plot["year"].nunique()
    for plot in censuses.index[censuses == 1]:
        for other in censuses.index[censuses > 1]:
            if not alike(plot, other):
                continue
            own, others = by_plot.get_group(plot), by_plot.get_group(other)
            same = own.merge(others, on=["tree", "species"], suffixes=("", "_other"))
            share = same["tree"].nunique() / own["tree"].nunique()
            if share >= _SHARE_OF_SAME_TREES and (same["year"] != same["year_other"]).all():
                folder.implausible(
                    f"{sheet.location}, line {own.index[0]}: the plot {plot!r} has one census, of trees that "
                    f"{other!r} has in other years. If they are one plot, spell them alike, or write "
                    f'codes = {{ plot = {{ "{other}" = ["{plot}"] }} }}.'
                )


def alike(one: str, other: str) -> bool:
    """Whether one name could be a slip for the other. Plots of a series differ in a number or last letter."""
    one, other = loosen(one), loosen(other)
    in_series = re.findall(r"\d+", one) != re.findall(r"\d+", other) or one[:-1] == other[:-1]
    return not in_series and difflib.SequenceMatcher(None, one, other).ratio() >= _LEAST_LIKENESS


def label_by_keys(rows: pd.DataFrame) -> None:
    """Give ForestGEO's rows a `tree` and a `stem`, from their field tags and their database keys.

    Keys outlast a tag that is replaced, and tags outlast a database that is numbered afresh.
    """
    rows["treeID"] = commonest_spellings(rows, "treeID", ["plot"], ["visit"])
    tags = commonest_spellings(rows, "tag", ["plot"], ["visit"])
    if _renumbered(rows, [rows["plot"], tags], "treeID"):
        rows["treeID"] = tags.fillna(rows["treeID"])
    latest = rows.groupby(["plot", "treeID", "stemID"])["tag"].transform("last")
    rows["tree"] = _label(latest, rows["treeID"], [rows["plot"]], rows["visit"], rows["species"])

    tree = [rows["plot"], rows["tree"]]
    several = rows.duplicated(["plot", "tree", "visit"]).groupby(tree).transform("any")
    tags = commonest_spellings(rows, "StemTag", ["plot", "tree"], ["visit"])
    tags = tags.mask(tags.isna() & ~several, "1")
    if _renumbered(rows, [*tree, tags], "stemID"):
        shared = tags.groupby([*tree, rows["visit"], tags]).transform("size") > 1
        rows["stemID"] = tags.mask(shared).fillna(rows["stemID"])
    latest = rows.groupby([*tree, "stemID"])["StemTag"].transform("last")
    rows["stem"] = _label(latest, rows["stemID"], tree, rows["visit"], rows["tree"])


def _renumbered(rows: pd.DataFrame, tags: list[pd.Series], key: str) -> bool:
    """Whether, at some census, most tags of measured stems have another key than they had before."""
    measured = rows["diameter_cm"] > 0
    before = rows[[key, "visit"]][measured].groupby([tag[measured] for tag in tags]).shift()
    linked = before[before["visit"] < rows["visit"][measured]]
    changed = (linked[key] != rows[key][linked.index]).astype(float).groupby(rows["visit"])
    return bool(((changed.mean() > 0.9) & (changed.size() >= _LINKS_TO_JUDGE_KEYS)).any())


def _label(
    tags: pd.Series, keys: pd.Series, within: list[pd.Series], visit: pd.Series, kind: pd.Series
) -> pd.Series:
    """Tags as labels. The key stands in for a missing tag, and tells apart the things that share one.

    Keys that share a tag are one thing if they are of one `kind`, and no census has both.
    """
    tags = tags.fillna(tags.groupby([*within, keys]).transform("last"))
    tags, untagged = tags.fillna(keys), tags.isna()
    apart = untagged | (keys.groupby([*within, tags, visit]).transform("nunique") > 1)
    by_tag = pd.DataFrame({"apart": apart, "key": keys, "kind": kind}).groupby([*within, tags])
    differ = by_tag["apart"].transform("any") | (by_tag["kind"].transform("nunique") > 1)
    return tags.mask(differ & (by_tag["key"].transform("nunique") > 1), tags + " (" + keys + ")")
