"""Names and labels that are written in more than one way."""

import re
import unicodedata

import numpy as np
import pandas as pd

_SEPARATORS = re.compile(r"(?<=[^\W_])(?!(?<=\d)\.\d)[\s_./-]+(?=[^\W_])")  # but for a decimal point
_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")
_NEEDLESS_SEPARATOR = re.compile(r"(?<=\D) | (?=\D)")  # only two numbers need a mark between them


def plain_key(key: str) -> str:
    """A whole number as its digits, although a program may have saved it as 7.0 or 1.2e+03."""
    if key.isascii() and key.isdigit():
        return key
    key = unicodedata.normalize("NFKC", key)
    if re.fullmatch(r"\d{1,15}(\.0+|(\.\d+)?[eE]\+\d\d?)", key, re.ASCII) and float(key).is_integer():
        return str(int(float(key)))
    return key


def loosen(name: str) -> str:
    """`name` without case, accents, leading zeros or separators. 1-11 is not 11-1, nor 1.1 1.10."""
    name = unicodedata.normalize("NFKD", plain_key(name.strip()).casefold())
    name = name if name.isascii() else "".join(char for char in name if not unicodedata.combining(char))
    return _NEEDLESS_SEPARATOR.sub("", _LEADING_ZEROS.sub("", _SEPARATORS.sub(" ", name)))


def loosened(labels: pd.Series) -> pd.Series:
    return labels.map({label: loosen(label) for label in labels.dropna().unique()}).astype("string")


def commonest_spellings(rows: pd.DataFrame, column: str, within: list[str], occasion: list[str]) -> pd.Series:
    """`column` with one spelling for each label, among the rows that agree in `within`.

    Spellings that have different rows on one `occasion`, such as a year, are labels of different things.
    """
    labels, loose = rows[column], loosened(rows[column])
    if loose.nunique() == labels.nunique():
        return labels
    distinct = rows.assign(**{column: loose}).drop_duplicates().index
    table = rows[[*within, *occasion]].assign(loose=loose, label=labels)
    keys = [*within, "loose"]
    together = table.loc[distinct].groupby([*keys, *occasion])["label"].nunique() > 1
    tally = table.groupby([*keys, "label"]).size().sort_values(ascending=False, kind="stable")
    choices = tally.reset_index().groupby(keys)["label"].first()
    choices = choices.mask(together.groupby(keys).any().reindex(choices.index, fill_value=False))
    return table.join(choices.rename("choice"), on=keys)["choice"].fillna(labels).astype("string")


def as_spelt_in(known: pd.DataFrame, rows: pd.DataFrame) -> pd.Series:
    """The labels in the last column of `rows` as `known` spells them, where it has just one like them.

    The two have the same columns. Those before the last, such as the plot, have to match exactly.
    """
    *within, column = rows.columns
    known, keys = known.drop_duplicates(), [*within, "loose"]
    choices = known.assign(loose=loosened(known[column])).drop_duplicates(keys, keep=False).set_index(keys)
    found = rows.assign(loose=loosened(rows[column])).join(choices[column].rename("choice"), on=keys)
    return found["choice"].fillna(rows[column]).astype("string")


def usual_spellings(names: pd.Series, occasions: pd.DataFrame | None = None) -> dict[str, str]:
    """For each rarer spelling of a name, the most frequent one.

    Spellings that are both used on one of the `occasions`, such as a year, name different things.
    """
    counts = names.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    plain = {name: loosen(name) for name in counts.index}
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
        plain = pd.Series(np.arange(len(known)), known.map(loosen))
        alike = plain[~plain.index.duplicated(keep=False)].reindex(distinct.map(loosen), fill_value=-1)
        positions = np.where(positions < 0, alike, positions)
    return np.append(positions, -1)[codes]
