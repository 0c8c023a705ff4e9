"""Finds names that are one name in several spellings."""

import re
import unicodedata

import numpy as np
import pandas as pd


def plain_spelling(name: str) -> str:
    """`name` without what typists vary: case, accents, zeros before a number, and marks between its parts."""
    name = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    name = re.sub(r"^(\d+)\.0$", r"\1", name.casefold().strip())
    name = re.sub(r"(?<=[^\W_])[\s_./-]+(?=[^\W_])", " ", name)
    name = re.sub(r"(?<=\D) | (?=\D)", "", name)  # only two numbers need a mark between them
    return re.sub(r"(?<!\d)0+(?=\d)", "", name)


def usual_spellings(names: pd.Series, occasions: pd.DataFrame | None = None) -> dict[str, str]:
    """For each rarer spelling of a name, the most frequent one.

    Spellings that are both used on one of the `occasions`, such as a year, name different things.
    """
    counts = names.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    plain = {name: plain_spelling(name) for name in counts.index}
    usual = {plain[name]: name for name in reversed(counts.index)}
    apart = set()
    if occasions is not None:
        used = occasions.assign(name=names, plain=names.map(plain)).dropna().drop_duplicates()
        apart = set(used.loc[used.duplicated([*occasions, "plain"]), "plain"])
    return {name: usual[key] for name, key in plain.items() if key not in apart and name != usual[key]}


def positions_in(known: pd.Index, names: pd.Series) -> np.ndarray:
    """Where each name is among the `known`, as it is spelt or as the only one like it; or else -1."""
    codes, distinct = pd.factorize(names)
    positions = known.get_indexer(distinct)
    if (positions < 0).any():
        plain = pd.Series(np.arange(len(known)), known.map(plain_spelling))
        alike = plain[~plain.index.duplicated(keep=False)].reindex(
            distinct.map(plain_spelling), fill_value=-1
        )
        positions = np.where(positions < 0, alike, positions)
    return np.append(positions, -1)[codes]
