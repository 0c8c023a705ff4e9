"""Where things change: maps, and the table of regions."""

from collections.abc import Sequence
from string import ascii_uppercase

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sylvacast.estimation.land import Land
from sylvacast.inventory import Inventory
from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.report.chapters.ipm import climate
from sylvacast.report.chapters.ipm.findings import change_columns
from sylvacast.report.chapters.ipm.study import BASAL_AREA, BASELINE, FEW_PLOTS, Outlook, Study
from sylvacast.report.maps import MOST_LABELS, amount_scale, change_scale, map_panel
from sylvacast.report.parts import Caution, Folded, Panels, Part, Section, Table
from sylvacast.report.words import listed, short
from sylvacast.store.variables.inventory import Status

_MOST_REGIONS_UNFOLDED = 16


def can_map_regions(study: Study) -> bool:
    return bool(study.outlooks and study.foremost[1].regions and not study.atlas.is_blank)


def few_plots(outlook: Outlook) -> list[str]:
    plots = outlook.ends["plots"].to_series()
    return list(plots.index[plots < FEW_PLOTS])


def draw_change(axes: Axes, study: Study, outlook: Outlook, scenario: str = BASELINE) -> None:
    """The baseline's change in basal area, or another scenario's difference from the baseline."""
    compare = outlook.change if scenario == BASELINE else outlook.effect
    changes = {region: compare(BASAL_AREA, scenario, region) for region in outlook.regions}
    amounts = {region: each.amount for region, each in changes.items() if each.before or each.after}
    values = pd.Series({region: amount.middle for region, amount in amounts.items()}, dtype=float)
    few = few_plots(outlook)
    digits = 1 if values.abs().max() >= 1 else 2
    labels = {
        region: f"{round(value, digits) + 0:+.{digits}f}".replace("-", "−") + "*" * (region in few)
        for region, value in values.items()
    }
    unclear = [region for region, amount in amounts.items() if not amount.sign]
    study.atlas.draw_regions(axes, values, change_scale(values), labels, unclear)


def change_map(study: Study, outlook: Outlook, scenario: str = BASELINE, title: str = "") -> Figure:
    usual = f"Change by {outlook.years[1]}" if scenario == BASELINE else f"Effect of “{short(scenario, 14)}”"
    made, axes = map_panel(title or f"{usual}, m²/ha")
    draw_change(axes, study, outlook, scenario)
    return made


def legend(study: Study, outlook: Outlook) -> str:
    if not study.atlas.outlines:
        return "Each plot has the colour of its region."
    return "Hatched: no clear change. Blank: none there." + f" *Fewer than {FEW_PLOTS} plots." * bool(
        few_plots(outlook)
    )


def _letters(study: Study) -> dict[str, str]:
    """Names would collide on a small map."""
    drawn = [region for region in study.foremost[1].regions if region in study.atlas.outlines]
    return dict(zip(drawn, ascii_uppercase, strict=False)) if len(study.atlas.outlines) <= MOST_LABELS else {}


def lettering(study: Study) -> str:
    names = ", ".join(f"({letter})\u00a0{region}" for region, letter in _letters(study).items())
    return names and f"Regions: {names}."


def start_map(study: Study, outlook: Outlook) -> Figure:
    made, axes = map_panel(f"Basal area in {outlook.years[0]}, m²/ha")
    values = pd.Series({name: outlook.change(BASAL_AREA, region=name).before for name in outlook.regions})
    letters, digits = _letters(study), 1 if values.max() >= 5 else 2
    labels = {name: f"{letter}\n{values[name]:.{digits}f}" for name, letter in letters.items()}
    study.atlas.draw_regions(axes, values, amount_scale(values), labels)
    return made


def draw_stocking(axes: Axes, study: Study, members: Sequence[int] | None = None) -> None:
    """Each forest plot's basal area as last measured, of some species or of all."""
    inventory = Inventory.from_tree(study.results.inputs)
    land, trees = (
        Land.current(inventory),
        inventory.trees[["visit_index", "species", "status", "diameter", "per_ha"]].to_dataframe(),
    )
    trees = trees[(trees["status"] == Status.ALIVE) & (trees["diameter"] >= TREE_DIAMETER_CM)]
    if members is not None:
        trees = trees[trees["species"].isin(members)]
    area = (basal_area(trees["diameter"].to_numpy()) * trees["per_ha"]).groupby(trees["visit_index"]).sum()
    plots = land.plots.iloc[land.parts["member"].unique()].set_index("plot_index")
    values = plots["visit_index"].map(area).fillna(0) / plots["forest_share"]
    # A sliver of forest can hold an enormous basal area per hectare, which would pale every other plot.
    shown = values if study.atlas.has_places else values.groupby(study.atlas.region_of_plot).mean()
    top = shown.quantile(0.98 if study.atlas.has_places else 1)
    study.atlas.draw_plots(axes, values, amount_scale(pd.Series([top])))


def stocking_map(study: Study, members: Sequence[int] | None = None) -> Figure:
    made, axes = map_panel("Basal area measured, m²/ha")
    draw_stocking(axes, study, members)
    return made


def _leading_maps(study: Study) -> Panels:
    name, outlook = study.foremost
    if study.total or len(study.outlooks) == 1:
        maps = [start_map(study, outlook), *(change_map(study, outlook, each) for each in study.colours)]
        caption = f"{name}: basal area per hectare of forest, and its median change in the baseline."
        caption += " A scenario's effect is its difference from that." * bool(study.alternatives)
        caption += f" {lettering(study)}"
    else:
        maps = [change_map(study, each, title=study.label(taxon)) for taxon, each in study.outlooks.items()]
        caption = f"Median change in basal area by {outlook.years[1]} in the baseline, in m²/ha of forest."
    return Panels(maps, f"{caption} {legend(study, outlook)} {climate.source_remark(study)}".strip())


def _regions_table(outlook: Outlook, name: str) -> Table:
    plots, few = outlook.ends["plots"].to_series(), few_plots(outlook)
    rows = [
        {
            "Region": f"{region}\n{plots[region]:,} plots{' ⚠ few' * (region in few)}",
            **change_columns(outlook, region),
        }
        for region in outlook.regions
    ]
    return Table(
        pd.DataFrame(rows), f"{name}, by region, in the baseline: the median change over its 90% interval."
    )


def region_details(study: Study, taxon: str) -> list[Part]:
    outlook = study.outlooks[taxon]
    return [Folded("Change by region", [_regions_table(outlook, taxon)])] if outlook.regions else []


def section(study: Study) -> Section:
    parts: list[Part] = []
    if can_map_regions(study):
        parts.append(_leading_maps(study))
    elif study.atlas.is_blank or Land.current(Inventory.from_tree(study.results.inputs)).parts.empty:
        parts.append("There is no map: it needs forest plots with coordinates, or regions with outlines.")
    else:
        where = (
            "on each forest plot, at its blurred public location" if study.atlas.has_places else "by region"
        )
        parts.append(
            Panels([stocking_map(study)], f"Basal area of all species at the latest visits, {where}.")
        )
    if study.outlooks and (few := few_plots(study.foremost[1])):
        parts.append(
            Caution(
                f"Fewer than {FEW_PLOTS} plots stand behind the figures for {listed(few)}. With so few, the "
                "intervals themselves are uncertain, and likely too narrow."
            )
        )
    if study.total and study.total.regions:
        table = _regions_table(study.total, study.total_name)
        parts.append(
            table if len(table.rows) <= _MOST_REGIONS_UNFOLDED else Folded("Change by region", [table])
        )
    return Section("Where it changes" if can_map_regions(study) else "Where the forest is", parts)
