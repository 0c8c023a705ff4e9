"""Live trees that a later census of their plot does not list.

One that is listed again, or listed as `missing`, is not absent. With `absent = "dead"` it is first dead at
the census that first lacks it (`deaths_of_absent_trees`). Otherwise its record ends without a death
(`trees_lost_before_last_census`).

If `absent` is not set, there is a note when over 5% of trees are absent or none died. A census that records
deaths is then refused as cut short if it loses a fifth of a plot's live trees, and at least 10.
"""

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.stand.fields import CensusStatus
from sylvacast.sources.stand.folder import StandFolder, place_of

_CENSUS = ["plot", "visit"]
_LONGEST_CENSUS_YEARS = 2
_FEW_TREES, _MOST_SHARE_ABSENT, _SHARE_WORTH_A_NOTE = 10, 0.2, 0.05
_ADVICE = 'If they died, set absent = "dead" on this input; if they were not visited, absent = "unknown".'


def settle_absences(trees: pd.DataFrame, rows: pd.DataFrame, folder: StandFolder, *, complete: bool) -> None:
    """Take absent trees as dead, if the input says so. If it is silent, refuse or note a large loss.

    `rows` are the census's, whatever their status. A `complete` census is one whose format lists the dead.
    """
    listed = rows[rows["tree_id"] >= 0].sort_values("visit").drop_duplicates(["tree_id", "visit"])
    listed = listed[["tree_id", *_CENSUS, "year", "tree", "file", "line"]].astype({"year": float})
    last = listed.drop_duplicates("tree_id", keep="last").join(_next_censuses(listed), on=_CENSUS)
    last = last.set_index("tree_id").reindex(trees.index)
    absent = last[(trees["first_dead"] < 0) & (trees["cut"] == 0) & (last["missed"] > trees["last_alive"])]
    if folder.options.absent == "dead":
        trees.loc[absent.index, "first_dead"] = absent["missed"].astype(int)
        folder.counts.update(deaths=len(absent), deaths_of_absent_trees=len(absent))
    if folder.options.absent or absent.empty:
        return
    lists_deaths = complete or (rows["status"] == CensusStatus.DEAD).any()
    alive = rows[rows["status"] == CensusStatus.ALIVE].groupby(_CENSUS)["tree_id"].nunique()
    for census, lost in absent.groupby(_CENSUS) if lists_deaths else ():
        if len(lost) >= max(_FEW_TREES, _MOST_SHARE_ABSENT * alive.get(census, np.inf)):
            row = lost.iloc[0]
            raise InputError(
                f"{place_of(row)}: tree {row['tree']} is one of {len(lost):,} live trees, of "
                f"{alive[census]:,} in plot {row['plot']}, that the census of {row['missed']:g} and all "
                f"later ones lack. Was that census cut short or filtered? {_ADVICE}"
            )
    if len(absent) > _SHARE_WORTH_A_NOTE * len(trees) or (trees["first_dead"] < 0).all():
        folder.notes.append(
            f"In {folder.location}, {len(absent):,} of {len(trees):,} trees stop being listed without being "
            f"recorded dead, and do not count as deaths. {_ADVICE}"
        )


def _next_censuses(listed: pd.DataFrame) -> pd.Series:
    """For each plot and visit, the year in which its trees should next have been listed.

    A census can take years, so this is the year in which most of those trees that were seen again were.
    """
    by_tree = listed.groupby("tree_id")["year"]
    listed = listed.assign(before=by_tree.shift(), after=by_tree.shift(-1))
    visits = listed.groupby(_CENSUS)[["year", "before", "after"]].quantile(0.5, interpolation="lower")
    missed = visits["after"].rename("missed")
    # Where none was seen again, a later visit counts unless it was the same census of other trees.
    for (plot, visit), year in visits.loc[missed.isna(), "year"].items():
        own = visits.loc[plot]
        later = (own["year"] > year + _LONGEST_CENSUS_YEARS) & ~(own["before"] < year - _LONGEST_CENSUS_YEARS)
        missed[plot, visit] = own.loc[later, "year"].min()
    return missed
