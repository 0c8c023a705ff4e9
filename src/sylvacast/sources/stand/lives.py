"""When each tree was last seen alive, and first seen dead.

- A tree that is dead and later alive was alive throughout (`trees_recorded_dead_and_later_alive`).
- One that is alive, and dead later that year, is first dead in the next
  (`deaths_in_the_year_last_seen_alive`).
- The record of one that is cut ends without a death (`trees_cut`).
- One that no census found alive is set aside (`set_aside_trees_never_alive`).
- Surveys often pass over small stems, so one kills a tree only once every stem that the tree's last census
  found alive has been recorded dead.
"""

from collections import Counter

import numpy as np
import pandas as pd

from sylvacast.sources.stand.fields import CensusStatus

_LIVING = [CensusStatus.ALIVE, CensusStatus.STEM_GONE]
_MIDYEAR = 183


def lives(census: pd.DataFrame, sightings: pd.DataFrame, counts: Counter[str]) -> pd.DataFrame:
    """`last_alive` and `first_dead` by `tree_id`. A tree that is cut before it is seen dead never died."""
    surveys = sightings[sightings["dated"] & sightings["status"].notna()]
    surveys = surveys.assign(visit=surveys["year"])
    seen = pd.concat([_by_tree(census), _by_tree(_without_partial_deaths(surveys, census))])
    last = seen[seen["living"]].groupby("tree_id")["time"].max()
    ends = seen[~seen["living"]].sort_values(["time", "status"], ascending=[True, False])
    early = ends["time"] < ends["tree_id"].map(last)
    counts["trees_recorded_dead_and_later_alive"] += ends.loc[early, "tree_id"].nunique()

    end = ends[~early].drop_duplicates("tree_id").set_index("tree_id").reindex(last.index)
    died, last_alive = end["status"] == CensusStatus.DEAD, np.floor(last)
    counts["deaths"] += int(died.sum())
    counts["deaths_in_the_year_last_seen_alive"] += int((died & (np.floor(end["time"]) == last_alive)).sum())
    counts["trees_cut"] += int((end["status"] == CensusStatus.CUT).sum())
    first_dead = np.maximum(np.floor(end["time"]), last_alive + 1).where(died, -1)
    return pd.DataFrame(
        {"last_alive": last_alive, "first_dead": first_dead, "cut": end["status"] == CensusStatus.CUT}
    ).astype(int)


def _by_tree(rows: pd.DataFrame) -> pd.DataFrame:
    """What each visit says of a whole tree, which lives while any of its stems does."""
    rows = rows[["tree_id", "visit", "status"]].assign(
        living=rows["status"].isin(_LIVING), time=rows["year"] + rows["day"].fillna(_MIDYEAR) / 367
    )
    return rows[rows["living"] | ~rows.groupby(["tree_id", "visit"])["living"].transform("any")]


def _without_partial_deaths(surveys: pd.DataFrame, census: pd.DataFrame) -> pd.DataFrame:
    """Surveys pass over small stems, so a tree dies there only once all that the census left alive have."""
    live = census[census["status"] == CensusStatus.ALIVE]
    standing = live.loc[
        live["visit"] == live.groupby("tree_id")["visit"].transform("max"), ["tree_id", "stem"]
    ]
    ended = surveys["status"] != CensusStatus.ALIVE
    first = surveys[ended].groupby(["tree_id", "stem"])["year"].min()
    all_dead = (
        standing.join(first, on=["tree_id", "stem"]).fillna({"year": np.inf}).groupby("tree_id")["year"]
    )
    whole = surveys["stem"].isna() | (surveys["year"] >= surveys["tree_id"].map(all_dead.max()))
    return surveys[~ended | whole]
