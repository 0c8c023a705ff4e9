"""Covariates of trees, plots and years, looked up for any tree and year."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sylvacast.errors import InputError, NotEnoughData, suggest
from sylvacast.store.variables.stand import LEVEL_MARK, MOST_LEVELS

_UNTREATED = ("control", "untreated", "reference", "none", "no", "false")


def covariate_columns(inputs: xr.DataTree, names: Iterable[str]) -> list[str]:
    """The stored columns that `names` stand for. A factor stands for its levels, without the reference."""
    known = [*_names(inputs, "covariates"), *_names(inputs, "weather")]
    columns: list[str] = []
    for name in names:
        levels = [column for column in dict.fromkeys(known) if column.startswith(name + LEVEL_MARK)]
        if name not in known and not levels:
            choices = sorted({column.partition(LEVEL_MARK)[0] for column in known})
            hint = suggest(name, [*choices, *known]) or f" It has: {', '.join(choices) or 'none'}."
            raise InputError(
                f"covariates: the stand has no column {name!r} of numbers, or of 2 to {MOST_LEVELS} "
                f"different words.{hint}"
            )
        columns += [name] if name in known else sorted(levels, key=_reference_first)[1:]
    return list(dict.fromkeys(columns))


def is_yearly(inputs: xr.DataTree, column: str) -> bool:
    """Whether a column is the same for all the trees of a plot and year."""
    return column not in _names(inputs, "covariates")


def covariates_at(
    inputs: xr.DataTree, names: Iterable[str], tree_index: ArrayLike, year: ArrayLike, notes: list[str]
) -> pd.DataFrame:
    """A row of predictors for each tree and year. A note on the scale of each is added to `notes`.

    Numbers are standardised. Levels are only centred, so that their effects are contrasts with the reference.
    A tree's own values are constant beyond its records, and a missing value is the mean.
    """
    trees, years = np.asarray(tree_index, int), np.asarray(year, int)
    names, predictors = list(names), pd.DataFrame(index=range(len(trees)))
    for column in covariate_columns(inputs, names):
        values = pd.Series(_look_up(inputs, column, trees, years))
        gaps = f" {values.isna().sum():,} missing values are set to the mean." if values.hasnans else ""
        factor, _, level = column.partition(LEVEL_MARK)
        if level and values.max() == 0:
            continue
        if values.nunique() < 2:
            raise NotEnoughData(f"the covariate {column} does not vary")
        predictors[column] = ((values - values.mean()) / (1.0 if level else values.std())).fillna(0.0)
        notes.append(
            f"The effect of {column} is a contrast with the levels of {factor} that have no effect "
            f"listed.{gaps}"
            if level
            else f"The effect of {column} is for a rise of {values.std():.3g}, its standard deviation, from "
            f"its mean of {round(values.mean(), 12) + 0.0:.3g}.{gaps}"
        )
    return predictors


def _names(inputs: xr.DataTree, group: str) -> list[str]:
    return inputs[f"stand/{group}"]["name"].to_numpy().tolist()


def _reference_first(column: str) -> tuple[bool, str]:
    level = column.partition(LEVEL_MARK)[2].casefold()
    return level not in _UNTREATED, level


def _look_up(inputs: xr.DataTree, column: str, trees: np.ndarray, years: np.ndarray) -> np.ndarray:
    group = "weather" if is_yearly(inputs, column) else "covariates"
    stored = inputs[f"stand/{group}"]
    values = stored.to_dataset()["value"][:, _names(inputs, group).index(column)].to_numpy()
    if group == "weather":
        index = pd.MultiIndex.from_arrays([stored["plot_index"].to_numpy(), stored["year"].to_numpy()])
        plots = inputs["stand/trees"]["plot_index"].to_numpy()[trees]
        return pd.Series(values, index).reindex(pd.MultiIndex.from_arrays([plots, years])).to_numpy()
    owner, stood = (inputs["stand/tree_years"][name].to_numpy() for name in ("tree_index", "year"))
    first, end = np.searchsorted(owner, trees), np.searchsorted(owner, trees, side="right")
    return values[np.clip(first + years - stood[first], first, end - 1)]
