"""Divides each tree's years into the intervals over which its growth was measured.

Censuses measure only the sum of the increments between them, so the model has one state for each interval. A
year with a ring, or with an increment of the user's, is an interval of its own.
"""

import numpy as np
import pandas as pd

from sylvacast.numerics.jit import Ints

CM_PER_MM_OF_RING = 0.2
_SIZE_WINDOW, _SIZES = 0.2, 30  # in ln² diameter
_LEAST_DIAMETER_CM, _LEAST_GROWTH_CM = 0.3, 0.001


def with_diameters(years: pd.DataFrame, censuses: pd.DataFrame, rings: pd.DataFrame) -> pd.DataFrame:
    """`years`, with a `rough` increment (cm) and two diameters that serve as predictors.

    `diameter` is interpolated between censuses, after the year's growth, and always rises. `expected` is the
    diameter before the year's growth: the last one taped, grown since at the mean rate for its size. It uses
    no later census, since fast growth would then seem to be an effect of size.
    """
    tree, steps = years["tree"], censuses.groupby("tree")
    rate = (steps["diameter"].diff() / steps["year"].diff()).set_axis(censuses["tree_year"])
    ringed = rings.groupby("tree_year")["width"].mean().reindex(years.index) * CM_PER_MM_OF_RING
    measured = ringed.fillna(rate.reindex(years.index).groupby(tree).bfill()).clip(0.02, 2.0)
    rough = measured.groupby(tree).ffill().fillna(measured.median())
    grown = (rough * (years["step"] > 0)).groupby(tree).cumsum()
    taped = censuses.set_index("tree_year")[["year", "diameter"]].reindex(years.index)
    offset = taped["diameter"] - grown
    before, after = offset.groupby(tree).ffill(), offset.groupby(tree).bfill()
    offset = offset.interpolate().where(before.notna() & after.notna(), before.fillna(after))
    diameter = (grown + offset).clip(lower=_LEAST_DIAMETER_CM)

    size, rates = np.log(diameter[measured.notna()].to_numpy()), measured.dropna().to_numpy()
    sizes = np.linspace(size.min(), size.max(), _SIZES)
    usual = [np.average(rates, weights=np.exp(-((size - at) ** 2) / _SIZE_WINDOW) + 1e-9) for at in sizes]
    last = taped.groupby(tree).shift().groupby(tree).ffill()
    since = years["year"] - 1 - last["year"]
    expected = last["diameter"] + since * np.interp(np.log(last["diameter"]), sizes, usual)
    return years.assign(
        rough=rough,
        diameter=diameter.groupby(tree).cummax() + _LEAST_GROWTH_CM * years["step"],
        expected=expected.fillna(diameter.groupby(tree).shift()).fillna(diameter),
    )


def divide(
    years: pd.DataFrame, censuses: pd.DataFrame, yearly: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`years`, with each one's interval as `row` and its `weight` in that interval's mean; and the intervals.

    A tree's first year adds nothing to its diameter, and joins the next interval unless one is `yearly`. An
    interval has `grows` years of growth, and its mean is over `years`, which is at least 1. The last
    `unlived` of those come after the tree's own.
    """
    alone, later = years.index.isin(yearly["tree_year"]), years["step"] > 0
    ends = alone | np.roll(alone, -1) | (years.index.isin(censuses["tree_year"]) & later)
    row = (~later | np.roll(ends, 1)).cumsum() - 1
    grows = later.groupby(row).transform("sum")
    years = years.assign(row=row, weight=(later | (grows == 0)) / grows.clip(lower=1), grows=grows)
    intervals = years.reset_index(names="end").groupby("row")[["tree", "plot", "grows", "end"]].last()
    unlived = (
        _until_next_census(years, censuses)[intervals["end"]] * ~(ends | ~later).to_numpy()[intervals["end"]]
    )
    intervals = intervals.assign(unlived=unlived, years=intervals["grows"].clip(lower=1) + unlived)
    return years.drop(columns="grows"), intervals


def _until_next_census(years: pd.DataFrame, censuses: pd.DataFrame) -> Ints:
    """By tree-year, the years until its plot is next taped, or else until the plot's last.

    A dead tree's last interval is given the span that a survivor's has. With a shorter one, year effects that
    no census tells apart could single out the dead, and explain their deaths by a growth of nothing.
    """
    periods = years.assign(taped=years.index.isin(censuses["tree_year"])).groupby(["plot", "year"])["taped"]
    taped = periods.any()
    number = taped.groupby("plot").cumcount()
    ahead = number.where(taped).groupby("plot").bfill().fillna(number.groupby("plot").transform("max"))
    return (ahead - number).to_numpy(np.int64)[periods.ngroup()]
