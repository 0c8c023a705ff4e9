"""Follows each stem from visit to visit.

The records are a frame in order of `stem`, which numbers the stems, and then of `visit`. They are mended
thus, and each kind of repair is counted:

- A row that is repeated whole counts once, and two different rows for one tree and year are an error.
- A tree whose species changes has its last species while alive.
- A tree that is dead or cut and later alive was alive all along. It is a new tree if it is of another
  species, or over 10% smaller.
- Only the first death of a living tree is kept.
- A living tree without a diameter, or with one that its others show to be wrong, has it interpolated or
  carried forward, and gives no growth.
- A tree's only diameter is set aside if it is over 2 m and three times nearly all others.
- Growth of over 5 cm a year, or a loss of over 25% and 3 cm, does not count as growth.
- A stem that shrinks below the least diameter is censored.
"""

import numpy as np
import pandas as pd

from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.stand.jumps import impossible, lone_giants, wrong_diameters
from sylvacast.sources.tidy.tables import Tables, numbered
from sylvacast.store.variables.inventory import Status

_LEAST_SHARE_KEPT = 0.9  # of its diameter, by a tree that was wrongly taken for dead


def in_order_of_stem(records: Sheet, visits: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """One record for each stem and visit, with its `line`."""
    records.set_aside(records.rows["status"].isna(), "tree_records_blank")
    rows = records.rows
    tag, tags = numbered(rows["tree"])
    rows = rows.assign(stem=visits["plot_index"].to_numpy()[rows["visit"]] * len(tags) + tag)
    if (repeated := rows.duplicated(["stem", "visit"], keep=False)).any():
        twice = Sheet(records.location, rows[repeated], tables.counts)
        twice.key_on(["plot", "tree", "year"], "tree_records")
        rows = pd.concat([rows[~repeated], twice.rows])
    return rows.sort_values(["stem", "visit"]).reset_index().astype({"status": int})


def follows(stems: pd.DataFrame) -> pd.Series:
    """Whether the record before each is the same stem's, at any visit."""
    return stems["stem"].diff() == 0


def settle_revivals(stems: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """A tree that lives after its death was not dead, unless it is another that was given the same tag."""
    alive, ended = stems["status"] == Status.ALIVE, stems["status"].isin([Status.DEAD, Status.CUT])
    state = pd.Series(np.select([alive, ended], [1, 0], np.nan)).groupby(stems["stem"]).ffill()
    revived = alive & follows(stems) & (state.shift() == 0)
    if not revived.any():
        return stems
    before = stems[["diameter_cm", "species"]].groupby(stems["stem"]).ffill().shift()
    other = stems["diameter_cm"] < _LEAST_SHARE_KEPT * before["diameter_cm"]
    other |= stems["species"] != before["species"]
    sentence = "A smaller tree, or one of another species, with the tag of a dead one is taken as a new tree."
    tables.flag("trees_with_reused_tag", stems["line"][revived & other], sentence)
    stems = stems.assign(stem=(~follows(stems) | (revived & other)).cumsum())
    mistaken = ended & (stems["visit"] < stems["visit"].where(alive).groupby(stems["stem"]).transform("max"))
    sentence = "A tree that is alive at a later visit is taken to have been alive all along."
    tables.flag("tree_records_dead_then_alive", stems["line"][mistaken], sentence)
    return stems.assign(status=stems["status"].mask(mistaken, Status.ALIVE))


def settle_species(stems: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """A stem is of the species that it was last given while alive."""
    given = stems["species"].groupby(stems["stem"])
    living = stems["species"].where(stems["status"] == Status.ALIVE).groupby(stems["stem"])
    species = living.transform("last").fillna(given.transform("last"))
    changed = stems["species"] != species
    tables.counts["trees_with_changed_species"] += stems["stem"][changed].nunique()
    return stems.assign(species=species)


def settle_jumps(stems: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Blank the diameters that others show to be wrong. Any jump that is left is not `comparable`."""
    living = stems.loc[(stems["status"] == Status.ALIVE) & stems["diameter_cm"].notna()]
    living = living[["diameter_cm", "year"]].assign(own_stem=living["stem"], run=living["stem"])
    giant = lone_giants(living, ["own_stem"]) & tables.options.check_plausibility
    wrong = living.index[wrong_diameters(living) | giant]
    sentence = "A diameter that the other diameters show to be wrong is not used."
    tables.flag("set_aside_diameters_impossible", stems["line"][wrong], sentence)
    jump = impossible(living.drop(wrong), "run").reindex(stems.index, fill_value=False)
    sentence = "A change of diameter that no stem could make does not count as growth."
    tables.flag("impossible_changes_of_diameter", stems["line"][jump], sentence)
    mistyped = stems.index.isin(wrong)
    return stems.assign(diameter_cm=stems["diameter_cm"].mask(mistyped), mistyped=mistyped, comparable=~jump)


def fill_diameters(stems: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """A survivor that was not measured takes its size from its other visits, and gives no growth.

    To censor it would raise the mortality and lower the stock.
    """
    alive, measured = stems["status"] == Status.ALIVE, stems["diameter_cm"].notna()
    stems = stems.assign(measured=measured, comparable=stems["comparable"] & (measured | ~alive))
    own = stems[stems["stem"].isin(stems["stem"][alive & ~measured])]
    known = own[["diameter_cm", "year", "per_ha"]].where(own["measured"], axis=0).groupby(own["stem"])
    earlier, later = known.ffill(), known.bfill()
    growth = (later["diameter_cm"] - earlier["diameter_cm"]) / (later["year"] - earlier["year"])
    size = earlier["diameter_cm"] + growth.fillna(0) * (own["year"] - earlier["year"])
    size = size.fillna(later["diameter_cm"].where(own["mistyped"]))
    filled = own.index[(own["status"] == Status.ALIVE) & ~own["measured"] & size.notna()]
    stems.loc[filled, "diameter_cm"] = size[filled]
    stems.loc[filled, "per_ha"] = own["per_ha"].fillna(earlier["per_ha"]).fillna(later["per_ha"])[filled]
    sentence = "A living tree without a usable diameter takes one from its other visits, and gives no growth."
    tables.flag("tree_records_diameter_filled", stems["line"][filled], sentence)
    return stems


def keep_sampled(stems: pd.DataFrame, least_cm: float, tables: Tables) -> pd.DataFrame:
    """The records of living stems of the least diameter or more, and the one that ends each run of them.

    `was_below` marks a stem that was recorded below that diameter at the visit before.
    """
    alive = stems["status"] == Status.ALIVE
    small, unmeasured = alive & (stems["diameter_cm"] < least_cm), alive & stems["diameter_cm"].isna()
    member = alive & ~small & ~unmeasured
    next_visit = follows(stems) & (stems["visit"].diff() == 1)
    kept = member | (follows(stems) & member.shift(fill_value=False))
    tables.counts["tree_records_censored_shrank_below_least_diameter"] += int((small & kept).sum())
    tables.counts["set_aside_tree_records_below_least_diameter"] += int((small & ~kept).sum())
    tables.counts["set_aside_tree_records_not_alive_before"] += int((~alive & ~kept).sum())
    sentence = "A living tree that has no diameter yet is set aside."
    tables.flag("set_aside_tree_records_alive_without_diameter", stems["line"][unmeasured], sentence)
    return stems.assign(
        status=stems["status"].mask(small, Status.LEFT_SAMPLE),
        was_below=next_visit & small.shift(fill_value=False),
    )[kept].reset_index(drop=True)


def link(stems: pd.DataFrame, visits: pd.DataFrame) -> pd.DataFrame:
    """The records in order of visit, each with the row of the stem's `previous` one, or -1."""
    linked = follows(stems) & (stems["visit"].shift() == visits["previous"].to_numpy()[stems["visit"]])
    stems = stems.assign(
        new=~follows(stems),
        comparable=stems["comparable"] & (stems["measured"].shift(fill_value=True) | ~linked),
    )
    order = np.argsort(stems["visit"].to_numpy(), kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(order.size)
    return stems.assign(previous=np.where(linked, np.roll(place, 1), -1)).iloc[order].reset_index(drop=True)
