"""The map of basal area as it was measured."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sylvacast.estimation.domains import ALL
from sylvacast.report.estimates import Estimates
from sylvacast.report.maps import amount_scale, map_panel
from sylvacast.report.parts import Panels, Part

_PALEST_OUTLIERS = 0.98


def _values(estimates: Estimates, taxon: str) -> pd.Series:
    """By plot; or by region, where plots have no coordinates. Empty if there is nothing to draw."""
    rows = estimates.table("stocking", "taxon", "region", "plot_index", "measure", "estimate")
    rows = rows[rows["measure"].isin(rows["measure"].head(1))]  # basal area comes first
    by_plot = estimates.atlas.has_places
    rows = rows[rows["plot_index"].notna() == by_plot]
    rows = rows.set_index(rows["plot_index"].astype(int) if by_plot else "region")
    own = rows.loc[rows["taxon"] == taxon, "estimate"]
    return own.reindex(rows.index[rows["taxon"] == ALL], fill_value=0.0) if len(own) else own


def can_map(estimates: Estimates, taxon: str = ALL) -> bool:
    return not (estimates.atlas.is_blank or _values(estimates, taxon).empty)


def draw(axes: Axes, estimates: Estimates, taxon: str = ALL) -> None:
    values, atlas = _values(estimates, taxon), estimates.atlas
    if atlas.has_places:
        # A sliver of forest can hold an enormous basal area per hectare, which would pale every other plot.
        atlas.draw_plots(axes, values, amount_scale(values.clip(upper=values.quantile(_PALEST_OUTLIERS))))
    else:
        atlas.draw_regions(axes, values, amount_scale(values), values.map("{:.1f}".format).to_dict())  # type: ignore[arg-type]


def figure(estimates: Estimates, taxon: str = ALL) -> Figure:
    made, axes = map_panel(f"Basal area measured, {estimates.units.basal_area}")
    draw(axes, estimates, taxon)
    return made


def part(estimates: Estimates) -> Part:
    if not can_map(estimates):
        return "There is no map: it needs forest plots with coordinates, or regions with outlines."
    where = "on each forest plot" if estimates.atlas.has_places else "by region"
    if estimates.atlas.has_places and estimates.inventory.source == "fia":
        where += ", at its blurred public location"
    return Panels([figure(estimates)], f"Basal area of all species at the latest visits, {where}.")
