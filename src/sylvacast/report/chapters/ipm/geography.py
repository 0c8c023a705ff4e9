"""Where things change: maps, and the table of regions."""

from string import ascii_uppercase

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sylvacast.forecast.scenario import BASELINE
from sylvacast.report import stocking
from sylvacast.report.chapters.ipm import climate
from sylvacast.report.chapters.ipm.findings import change_columns
from sylvacast.report.chapters.ipm.forecast import TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.estimates import FEW_PLOTS, foldable_table
from sylvacast.report.maps import MOST_LABELS, amount_scale, change_scale, map_panel
from sylvacast.report.parts import Caution, Folded, Panels, Part, Section, Table
from sylvacast.report.words import listed, short

_BY_REGION = "{}, by region, {} in the baseline: the median change over its 90% interval."


def can_map_regions(study: Study) -> bool:
    return bool(study.forecasts and study.foremost[1].regions and not study.atlas.is_blank)


def few_plots(study: Study) -> list[str]:
    return [region for region in study.foremost[1].regions if study.estimates.plots(region) < FEW_PLOTS]


def draw_change(axes: Axes, study: Study, forecast: TaxonForecast, scenario: str = BASELINE) -> None:
    """The baseline's change in basal area, or another scenario's difference from the baseline."""
    compare = forecast.change if scenario == BASELINE else forecast.effect
    changes = {region: compare(study.basal_area, scenario, region) for region in forecast.regions}
    amounts = {region: each.amount for region, each in changes.items() if each.before or each.after}
    values = pd.Series({region: amount.middle for region, amount in amounts.items()}, dtype=float)
    few = few_plots(study)
    digits = 1 if values.abs().max() >= 1 else 2
    labels = {
        region: f"{round(value, digits) + 0:+.{digits}f}".replace("-", "−") + "*" * (region in few)
        for region, value in values.items()
    }
    unclear = [region for region, amount in amounts.items() if not amount.sign]
    study.atlas.draw_regions(axes, values, change_scale(values), labels, unclear)


def change_map(study: Study, forecast: TaxonForecast, scenario: str = BASELINE, title: str = "") -> Figure:
    usual = f"Change by {forecast.years[1]}" if scenario == BASELINE else f"Effect of “{short(scenario, 14)}”"
    made, axes = map_panel(title or f"{usual}, {study.units.basal_area}")
    draw_change(axes, study, forecast, scenario)
    return made


def legend(study: Study) -> str:
    if not study.atlas.outlines:
        return "Each plot has the colour of its region."
    return "Hatched: no clear change. Blank: none there." + f" *Fewer than {FEW_PLOTS} plots." * bool(
        few_plots(study)
    )


def _letters(study: Study) -> dict[str, str]:
    """Names would collide on a small map."""
    drawn = [region for region in study.foremost[1].regions if region in study.atlas.outlines]
    return dict(zip(drawn, ascii_uppercase, strict=False)) if len(study.atlas.outlines) <= MOST_LABELS else {}


def lettering(study: Study) -> str:
    names = ", ".join(f"({letter})\u00a0{region}" for region, letter in _letters(study).items())
    return names and f"Regions: {names}."


def start_map(study: Study, forecast: TaxonForecast) -> Figure:
    made, axes = map_panel(f"Basal area in {forecast.years[0]}, {study.units.basal_area}")
    values = pd.Series(
        {name: forecast.change(study.basal_area, region=name).before for name in forecast.regions}
    )
    letters, digits = _letters(study), 1 if values.max() >= 5 else 2
    labels = {name: f"{letter}\n{values[name]:.{digits}f}" for name, letter in letters.items()}
    study.atlas.draw_regions(axes, values, amount_scale(values), labels)
    return made


def _leading_maps(study: Study) -> Panels:
    name, forecast = study.foremost
    if study.total or len(study.forecasts) == 1:
        maps = [start_map(study, forecast), *(change_map(study, forecast, each) for each in study.colours)]
        caption = (
            f"{name}: basal area {study.units.per_area} of forest, and its median change in the baseline."
        )
        caption += " A scenario's effect is its difference from that." * bool(study.alternatives)
        caption += f" {lettering(study)}"
    else:
        maps = [change_map(study, each, title=study.label(taxon)) for taxon, each in study.forecasts.items()]
        unit = study.units.basal_area
        caption = f"Median change in basal area by {forecast.years[1]} in the baseline, in {unit} of forest."
    return Panels(maps, f"{caption} {legend(study)} {climate.source_remark(study)}".strip())


def _region_rows(study: Study, forecast: TaxonForecast) -> list[dict[str, str]]:
    return [
        {"Region": f"{region}\n{study.estimates.plots_remark(region)}"}
        | change_columns(study, forecast, region)
        for region in forecast.regions
    ]


def region_details(study: Study, taxon: str) -> list[Part]:
    rows = _region_rows(study, study.forecasts[taxon])
    caption = _BY_REGION.format(taxon, study.units.per_area)
    return [Folded("Change by region", [Table(pd.DataFrame(rows), caption)])] if rows else []


def section(study: Study) -> Section:
    parts = [_leading_maps(study) if can_map_regions(study) else stocking.part(study.estimates)]
    if study.forecasts and (few := few_plots(study)):
        parts.append(
            Caution(
                f"Fewer than {FEW_PLOTS} plots stand behind the figures for {listed(few)}. With so few, the "
                "intervals themselves are uncertain, and likely too narrow."
            )
        )
    if study.total and study.total.regions:
        rows = _region_rows(study, study.total)
        parts.append(
            foldable_table(
                "Change by region", rows, _BY_REGION.format(study.total_name, study.units.per_area)
            )
        )
    return Section(
        "Where it changes" if study.forecasts and study.foremost[1].regions else "Where the forest is", parts
    )
