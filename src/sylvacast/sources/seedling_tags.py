"""Turns a list of tagged seedlings, with a row for each seedling and year, into counts with known fates."""

from collections import Counter

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.reading import Reading
from sylvacast.sources.spellings import commonest_spellings
from sylvacast.sources.stand.fields import STATUSES, YES_OR_NO, CensusStatus, words_of
from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.tables import Column

TAG_COLUMNS = (
    Column("tag", "text", aliases=("seedling", "seedling_id", "tag_id")),
    Column("status", "text", required=False, aliases=("alive",)),
    Column("age", "int", required=False),
)
_SEEDLING, _VISIT = ["quadrat", "tag"], ["quadrat", "year"]
_ALIVE = {word: status == CensusStatus.ALIVE for word, status in STATUSES.items()} | YES_OR_NO


def count_tags(
    rows: pd.DataFrame, covariates: list[str], path: str, reading: Reading, *, every_year: bool
) -> pd.DataFrame:
    """A row of counts for each species and visit. With `every_year`, a quadrat without rows was empty.

    A seedling lives from its first live record to its last. Without an `age`, it is new at the first.
    """
    visits = rows.groupby(_VISIT).agg(line=("line", "min"), **{name: (name, "mean") for name in covariates})
    if every_year:
        every = pd.MultiIndex.from_product(visits.index.levels)
        visits = visits.reindex(every).groupby("quadrat").ffill().groupby("quadrat").bfill()
    visits = visits.reset_index()
    visits["follows"] = visits.groupby("quadrat")["year"].diff() == 1
    seedlings = _seedlings(rows, path, reading.counts)

    years = seedlings.merge(visits[[*_VISIT, "follows"]], on="quadrat")
    years = years[years["year"].between(years["first"], years["last"])]
    seen_before, age = years["year"] > years["first"], years["year"] - years["born"].fillna(years["first"])
    tallies = pd.DataFrame(
        {
            "old": age > 0,
            "new": age == 0,
            "old_survived": seen_before & (age > 1),
            "new_survived": seen_before & (age == 1),
            "ageless": ~seen_before & ~years["follows"] & years["born"].isna(),
        }
    )
    keys = ["species", *_VISIT]
    counts = visits.merge(seedlings[["species"]].drop_duplicates(), how="cross")
    counts = counts.join(tallies.groupby([years[key] for key in keys]).sum(), on=keys)
    counts[list(tallies)] = counts[list(tallies)].astype(float).fillna(0.0)
    # Empty quadrats go too, or they alone would speak for the arrivals of such a year.
    ageless = (counts.pop("ageless") > 0).groupby([counts["species"], counts["year"]]).transform("any")
    ageless &= ~counts["follows"]
    counts.loc[~counts.pop("follows"), ["old_survived", "new_survived"]] = np.nan
    counts.loc[ageless, ["old", "new"]] = np.nan
    if ageless.any():
        reading.notes.append(
            f"{ageless.sum():,} censuses are not used, since without a visit a year before their new "
            "seedlings cannot be told from old ones. A column `age`, 0 in the first year, would tell them."
        )
    _note_lost(seedlings, visits, reading)
    return counts


def _seedlings(rows: pd.DataFrame, path: str, counts: Counter[str]) -> pd.DataFrame:
    """Each one's species, its `first` and `last` years alive, and the year in which it was `born`."""
    sheet = Sheet(path, rows[rows["tag"].notna()].set_index("line").astype({"status": "string"}), counts)
    words = words_of(sheet.rows["status"])
    sheet.refuse(words.notna() & ~words.isin(_ALIVE), "status", "alive, dead or missing, or your own `codes`")
    sheet.within("age", 0, 1000, "an age")
    sheet.rows["alive"] = words.map(_ALIVE).astype(float).fillna(1.0) > 0
    sheet.rows["tag"] = commonest_spellings(sheet.rows.drop(columns="status"), "tag", ["quadrat"], ["year"])
    sheet.rows = sheet.rows[[*_SEEDLING, "year", "species", "alive", "age"]]
    sheet.key_on([*_SEEDLING, "year"], "seedling_records", first_year=0)
    live = sheet.rows[sheet.rows["alive"]].sort_values("year")
    if live.empty:
        raise InputError(f"{path}: found no live seedling with a tag; expected a row for each in each year.")
    seedlings = (
        live.assign(born=live["year"] - live["age"].astype(float))
        .groupby(_SEEDLING)
        .agg(species=("species", "last"), first=("year", "min"), last=("year", "max"), born=("born", "first"))
    )
    dead = sheet.rows[~sheet.rows["alive"]].join(seedlings[["first", "last"]], on=_SEEDLING)
    counts += Counter(
        seedlings_tagged=len(seedlings),
        seedlings_recorded_dead_and_later_alive=dead[dead["year"] < dead["last"]].groupby(_SEEDLING).ngroups,
        set_aside_seedlings_never_alive=dead[dead["first"].isna()].groupby(_SEEDLING).ngroups,
    )
    # An age of 0 at a later record would put the birth after the first.
    return seedlings.assign(born=seedlings["born"].clip(upper=seedlings["first"])).reset_index()


def _note_lost(seedlings: pd.DataFrame, visits: pd.DataFrame, reading: Reading) -> None:
    following = pd.MultiIndex.from_arrays([seedlings["quadrat"], seedlings["last"] + 1])
    lost = (seedlings["last"] + 1).isin(visits["year"]) & ~following.isin(visits.set_index(_VISIT).index)
    if lost.any():
        reading.counts["seedlings_in_quadrats_not_listed_next_year"] = int(lost.sum())
        reading.notes.append(
            f"{lost.sum():,} seedlings were last seen in a quadrat that has no row in the next year. Their "
            'fate is taken as unknown. If they died, survival comes out too high: set unlisted = "zero".'
        )
