"""`where`, which chooses one series from a file of several."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sylvacast.errors import InputError, suggest
from sylvacast.sources.headers import Column


def matches(labels: pd.Series, wanted: str | int) -> NDArray[np.bool_]:
    """In any case; and as numbers, so that 101 is "0101" and "101.0"."""
    text, wanted = labels.fillna("").astype(str).str.strip().str.casefold(), str(wanted).strip().casefold()
    numbers = pd.to_numeric(pd.Series([wanted, *text], dtype=object), errors="coerce").to_numpy(float)
    return (text == wanted).to_numpy(bool) | (numbers[1:] == numbers[0])


class RowChoice:
    """Applies `where` to the pieces of a table that is read with these further `columns`."""

    def __init__(self, where: Mapping[str, str | int], read: list[Column]) -> None:
        own = {
            name: next((each for each in read if each.is_named(name)), Column(name, "text")) for name in where
        }
        self.columns = [column for column in own.values() if column not in read]
        self.wanted = {own[name].name: value for name, value in where.items()}
        self.seen: dict[str, dict[str, None]] = {name: {} for name in self.wanted}
        self.kept = self.set_aside = 0

    def of(self, piece: pd.DataFrame) -> pd.DataFrame:
        keep = np.ones(len(piece), bool)
        for name, wanted in self.wanted.items():
            labels = piece[name].astype("string") if name in piece else pd.Series("", piece.index)
            codes, distinct = labels.fillna("").factorize()
            keep &= matches(pd.Series(distinct), wanted)[codes]
            self.seen[name] |= dict.fromkeys(distinct[:1000])
        self.kept += int(keep.sum())
        self.set_aside += int((~keep).sum())
        return piece[keep]

    def require_a_row(self, path: str) -> None:
        if self.kept or not self.set_aside:
            return
        for name, wanted in self.wanted.items():
            if not matches(pd.Series(seen := list(self.seen[name])), wanted).any():
                hint = (
                    suggest(str(wanted), seen) or f" It has {', '.join(seen[:20])}{', …' * (len(seen) > 20)}."
                )
                raise InputError(f"{path}: `where` has {name} = {wanted!r}, but no row does.{hint}")
        raise InputError(f"{path}: no row has all the values of `where` at once.")
