"""The yearly gains and losses of carbon and volume: as observed, and as projected."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.report.estimates import Estimates
from sylvacast.report.measures import CARBON, NOT_COUNTED, VOLUME, Shown
from sylvacast.report.parts import Part, Table
from sylvacast.report.words import large, signed, span

_COMPONENTS = {
    "growth": "Growth\nof surviving stems",
    "ingrowth": "Ingrowth\nof new stems",
    "mortality": "Mortality\ninto dead wood",
    "harvest": "Harvest\ninto harvested wood and its residues",
    "land_use": "Land use\nto and from forest",
}


def parts(estimates: Estimates, projected: Mapping[int, pd.DataFrame]) -> list[Part]:
    """A table for each measure. `projected` has the rows of `budget.csv` for all species in some years."""
    observed = estimates.overall("observed_budget")
    observed = observed[(observed["taxon"] == ALL) & (observed["domain"] == ALL)]
    tables = (_table(estimates, measure, observed, projected) for measure in (CARBON, VOLUME))
    return [table for table in tables if len(table.rows)]


def _table(
    estimates: Estimates, measure: Shown, observed: pd.DataFrame, projected: Mapping[int, pd.DataFrame]
) -> Table:
    name, unit = measure.per_ha, estimates.units.density(measure)
    if estimates.has_totals:
        name, unit = measure.name, estimates.units.total(measure)
    columns, caption = {}, [f"{measure.title} of all species, in {unit} a year. Losses are negative."]
    # Where the observed measure is of trees alone, the one that also has the saplings matches the stock.
    whole = f"live_{name}" if (observed["measure"] == f"live_{name}").any() else name
    if len(rows := observed[observed["measure"] == whole]):
        cells = map(_observed, rows["estimate"], rows["se"])
        columns["Observed"] = dict(zip(rows["component"], cells, strict=True))
        caption.append("Observed: the mean between the plots' last two visits, ± one standard error.")
    for year, every in projected.items():
        if len(rows := every[every["measure"] == name]):
            cells = map(_projected, rows["q05"], rows["mean"], rows["q95"])
            columns[f"Projected\n{year}"] = dict(zip(rows["component"], cells, strict=True))
    if columns.keys() - {"Observed"}:
        caption.append("Projected: the baseline's mean, over its 90% interval, on a fixed area of forest.")
    caption += [f"{NOT_COUNTED} Stems of every sampled size count."] * (measure == CARBON)
    table = pd.DataFrame(columns).reindex(list(_COMPONENTS)).dropna(how="all").rename(_COMPONENTS)
    return Table(table.rename_axis(f"{measure.title}\n{unit} a year").reset_index(), " ".join(caption))


def _observed(estimate: float, error: float) -> str:
    return signed(estimate) + f"\n± {large(error)}" * bool(error > 0 and np.isfinite(error))


def _projected(low: float, mean: float, high: float) -> str:
    """Means add up to the change, and medians do not: that of a year's harvest can be near none."""
    return signed(mean) + f"\n{span(low, high)}" * (low != high)
