"""Labels of plots, trees, stems and traps that are written in more than one way."""

import re
import unicodedata

import pandas as pd

_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")
_SEPARATORS = re.compile(r"(?<=[^\W_])[\s_-]+(?=[^\W_])")
_NEEDLESS_SEPARATOR = re.compile(r"(?<=\D) | (?=\D)")


def plain_key(key: str) -> str:
    """A whole number as its digits, although a program may have saved it as 7.0 or 1.2e+03."""
    if key.isascii() and key.isdigit():
        return key
    key = unicodedata.normalize("NFKC", key)
    if re.fullmatch(r"\d{1,15}(\.0+|(\.\d+)?[eE]\+\d\d?)", key, re.ASCII) and float(key).is_integer():
        return str(int(float(key)))
    return key


def loosen(label: str) -> str:
    """A label without its case, leading zeros and separators. 1-11 and 11-1 differ, as do 1.1 and 1.10."""
    label = _SEPARATORS.sub(" ", _LEADING_ZEROS.sub("", plain_key(label).casefold()))
    return _NEEDLESS_SEPARATOR.sub("", label)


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
