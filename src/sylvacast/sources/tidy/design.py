"""The plot design, as given or as the records show it, and the stems that each record stands for.

Without a `design`, the nested plots are inferred from the sizes at which `per_ha` leaps, and a note states
them. The least diameter is then the smallest in the table, or 2.54 or 12.7 cm if a few stems begin just above
that. The step to which diameters were recorded is always read from the data.
"""

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.inventory import NestedPlot, PlotDesign
from sylvacast.measures import basal_area
from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.tidy.tables import Tables
from sylvacast.store.variables.inventory import Status

_USUAL_LIMITS_CM = (2.54, 12.7)  # at which measures begin
_STEMS_TO_SHOW_A_GAP = 5
_STEPS_CM = (5, 4, 2.54, 2, 1, 0.5, 0.254, 0.2, 0.1)
_FINEST_STEP_CM = 0.01
_SIZES_TO_SHOW_A_STEP = 8
_SHARE_ON_STEP = 0.95
_SHARE_OF_STRAYS = 0.005  # of the stems, which may be far below the least diameter by mistake
_SAME_PLOT = 0.15  # the most by which log expansions on one nested plot differ, given slope and rounding
_MOST_NESTED_PLOTS = 6


def design_of(records: Sheet, tables: Tables) -> PlotDesign:
    rows = records.rows
    living = rows[(rows["status"] == Status.ALIVE) & rows["diameter_cm"].notna()]
    if living.empty:
        raise InputError(f"{records.location}: found no living tree with a diameter; expected at least one.")
    step = _step(living["diameter_cm"])
    if tables.options.design:
        return PlotDesign(tables.options.design, step)
    if "per_ha" not in tables.found["trees"]:
        raise InputError(
            f"{records.location}: expected a column 'per_ha', or the areas on which trees were sampled, "
            "as in design = [{ from_cm = 10, area_m2 = 400 }]."
        )
    blank = rows.index.isin(living.index) & rows["per_ha"].isna()
    records.refuse(blank, "per_ha", "the stems per hectare that this tree stands for, or a `design`")
    design = PlotDesign(_nested_plots(living), step)
    described = "; ".join(
        f"from {each.from_cm:g} cm, "
        + (f"{each.area_m2:g} m²" if each.area_m2 else f"a basal area factor of {each.baf:g} m²/ha")
        for each in design.nested
    )
    tables.notes.append(f"The design is inferred from `per_ha`: {described}. If that is wrong, set `design`.")
    return design


def _step(diameters: pd.Series) -> float:
    """The coarsest step on which nearly all diameters lie. A few sizes can lie on any step by chance."""
    tally = diameters.value_counts()
    apart = tally.index.to_numpy() - tally.index[0]
    for step in _STEPS_CM if len(tally) >= _SIZES_TO_SHOW_A_STEP else _STEPS_CM[-1:]:
        on_step = np.abs(apart - step * np.round(apart / step)) < 0.011 * min(1, 4 * step)
        if tally[on_step].sum() >= _SHARE_ON_STEP * len(diameters):
            return step
    return _FINEST_STEP_CM


def _nested_plots(living: pd.DataFrame) -> tuple[NestedPlot, ...]:
    """Stems of neighbouring sizes are compared within a visit, since plots may differ in area."""
    rows = living[["visit", "diameter_cm", "per_ha"]].rename(columns={"diameter_cm": "size"})
    rows = rows[rows["size"] >= (least := _least_diameter(rows))].sort_values(["visit", "size"])
    rows = rows.assign(baf=rows["per_ha"] * basal_area(rows["size"].to_numpy()), smaller=rows["size"].shift())
    rows[["if_fixed", "if_variable"]] = np.log(rows[["per_ha", "baf"]]).diff().abs()
    pairs = rows[(rows["visit"].diff() == 0) & (rows["size"] > rows["smaller"])]
    leaps = pairs[["if_fixed", "if_variable"]].min(axis=1) > _SAME_PLOT
    starts = [least, *_boundaries(pairs, leaps)]
    nested = []
    for start, end in zip(starts, [*starts[1:], np.inf], strict=True):
        own = rows[rows["size"].between(start, end, "left")]
        misfit = pairs.loc[~leaps & (pairs["smaller"] >= start) & (pairs["size"] < end)].sum()
        if misfit["if_fixed"] <= misfit["if_variable"]:
            area = {"area_m2": float(f"{np.clip(1e4 / _median(own['per_ha']), 0.1, 1e7):.4g}")}
        else:
            area = {"baf": float(f"{np.clip(_median(own['baf']), 0.1, 100):.4g}")}
        nested.append(NestedPlot(from_cm=min(start, 300), **area))
    return tuple(nested)


def _median(values: pd.Series) -> float:
    return values.quantile(0.5, interpolation="lower")


def _least_diameter(rows: pd.DataFrame) -> float:
    stems = rows.groupby("size")["per_ha"].sum()
    usual = stems.index[stems.cumsum() >= _SHARE_OF_STRAYS * stems.sum()][0]
    least = float(stems.index[stems.index >= 0.9 * usual][0])
    # A few stems seldom include one at the very limit. The gap below them counts only if they would fill it.
    for limit in _USUAL_LIMITS_CM:
        if limit < least < 1.25 * limit and (rows["size"] < 2 * least - limit).sum() <= _STEMS_TO_SHOW_A_GAP:
            return limit
    return least


def _boundaries(pairs: pd.DataFrame, leaps: pd.Series) -> list[float]:
    """The diameters at which the expansion leaps in most of the visits that have stems on both sides."""
    found: list[float] = []
    while leaps.any() and len(found) < _MOST_NESTED_PLOTS - 1:
        sizes = np.unique(pairs.loc[leaps, "size"])
        spanning, leaping = (
            np.searchsorted(np.sort(each["smaller"]), sizes) - np.searchsorted(np.sort(each["size"]), sizes)
            for each in (pairs, pairs[leaps])
        )
        if not (votes := np.where(leaping > spanning / 2, leaping, 0)).any():
            break
        found.append(size := float(sizes[votes.argmax()]))
        others = (pairs["smaller"] >= size) | (pairs["size"] < size)
        pairs, leaps = pairs[others], leaps[others]
    return sorted(found)


def expand(stems: pd.DataFrame, design: PlotDesign) -> pd.DataFrame:
    """`stems` with a `per_ha` and a `frame` each. One without a diameter keeps the frame that it had."""
    diameter = stems["diameter_cm"].to_numpy()
    area = design.area_ha(diameter)
    sampled = (area > 0) & (stems["status"] != Status.LEFT_SAMPLE)
    per_ha = stems["per_ha"].fillna(pd.Series(1 / np.where(area > 0, area, np.nan), stems.index))
    frame = design.frame(diameter)
    return stems.assign(
        per_ha=per_ha.where(sampled, 0.0), frame=np.where(np.isnan(diameter), frame[stems["previous"]], frame)
    )
