"""Where things change: maps, and the table of regions."""

from collections.abc import Iterable, Sequence
from string import ascii_uppercase

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE
from sylvacast.report import stocking
from sylvacast.report.chapters.ipm import changes
from sylvacast.report.chapters.ipm.forecast import Interval, TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.estimates import FEW_PLOTS
from sylvacast.report.maps import MOST_LABELS, amount_scale, change_scale, map_panel
from sylvacast.report.parts import Caution, Panels, Part, Section
from sylvacast.report.words import listed, short, titled

_PLOTS_TO_SET_A_SCALE = 10
_LEAST_SHOWN = 0.05  # of the scale's reach


def can_map_regions(study: Study) -> bool:
    return bool(study.forecasts and study.foremost[1].regions and not study.atlas.is_blank)


def few_plots(study: Study) -> list[str]:
    return [region for region in study.foremost[1].regions if study.estimates.plots(region) < FEW_PLOTS]


def _amounts(study: Study, forecast: TaxonForecast, scenario: str) -> dict[str, Interval]:
    """In each region that has the taxon: the baseline's change, or a scenario's difference from it."""
    compare = forecast.change if scenario == BASELINE else forecast.effect
    changes = {region: compare(study.lead.density, scenario, region) for region in forecast.regions}
    return {region: each.amount for region, each in changes.items() if each.before or each.after}


def shared_scale(
    study: Study, forecasts: Iterable[TaxonForecast], scenarios: Sequence[str] = (BASELINE,)
) -> ScalarMappable:
    """For maps that are compared. A region of a handful of plots does not set it for the rest."""
    medians = [
        (study.estimates.plots(region) >= _PLOTS_TO_SET_A_SCALE, amount.middle)
        for forecast in forecasts
        for scenario in scenarios
        for region, amount in _amounts(study, forecast, scenario).items()
    ]
    values = [value for counts, value in medians if counts] or [value for _, value in medians]
    return change_scale(pd.Series(values, dtype=float))


def shows(study: Study, forecast: TaxonForecast, scale: ScalarMappable, scenario: str = BASELINE) -> bool:
    """Whether any region would differ visibly from no change."""
    least = _LEAST_SHOWN * scale.get_clim()[1]
    return any(abs(each.middle) > least for each in _amounts(study, forecast, scenario).values())


def draw_change(
    axes: Axes, study: Study, forecast: TaxonForecast, scale: ScalarMappable, scenario: str = BASELINE
) -> None:
    amounts, few = _amounts(study, forecast, scenario), few_plots(study)
    values = pd.Series({region: amount.middle for region, amount in amounts.items()}, dtype=float)
    digits = 1 if scale.get_clim()[1] >= 1 else 2
    labels = {
        str(region): f"{round(value, digits) + 0:+.{digits}f}".replace("-", "−") + "*" * (region in few)
        for region, value in values.items()
    }
    unclear = [region for region, amount in amounts.items() if not amount.sign]
    study.atlas.draw_regions(axes, values, scale, labels, unclear)


def change_map(
    study: Study, forecast: TaxonForecast, scale: ScalarMappable, scenario: str = BASELINE, title: str = ""
) -> Figure:
    usual = f"Change by {forecast.years[1]}" if scenario == BASELINE else short(titled(scenario), 16)
    made, axes = map_panel(title or f"{usual}, {study.units.of(study.lead.density)}")
    draw_change(axes, study, forecast, scale, scenario)
    return made


def legend(study: Study) -> str:
    if not study.atlas.outlines:
        return "Each plot has the colour of its region."
    return (
        "Hatched: the 90% interval holds both a rise and a fall."
        + f" *Fewer than {FEW_PLOTS} plots." * bool(few_plots(study))
    )


def _letters(study: Study) -> dict[str, str]:
    """Names would collide on a small map."""
    drawn = [region for region in study.foremost[1].regions if region in study.atlas.outlines]
    return dict(zip(drawn, ascii_uppercase, strict=False)) if len(study.atlas.outlines) <= MOST_LABELS else {}


def lettering(study: Study) -> str:
    names = ", ".join(
        f"({letter})\u00a0{study.estimates.land_name(region)}" for region, letter in _letters(study).items()
    )
    return names and f"Regions: {names}."


def start_map(study: Study, forecast: TaxonForecast) -> Figure:
    measure = study.lead.density
    made, axes = map_panel(f"{measure.title} in {forecast.years[0]}, {study.units.of(measure)}")
    values = pd.Series({name: forecast.change(measure, region=name).before for name in forecast.regions})
    letters, digits = _letters(study), 1 if values.max() >= 5 else 2
    labels = {name: f"{letter}\n{values[name]:.{digits}f}" for name, letter in letters.items()}
    study.atlas.draw_regions(axes, values, amount_scale(values), labels)
    return made


def leading_maps(study: Study, scenarios: Sequence[str]) -> Panels:
    forecast, noun = study.foremost[1], study.lead.noun
    scale = shared_scale(study, [forecast], list(study.lines))
    shown = [each for each in scenarios if shows(study, forecast, scale, each)]
    maps = [start_map(study, forecast), *(change_map(study, forecast, scale, each) for each in shown)]
    caption = [
        f"{study.label(forecast.taxon)}: {noun} {study.units.per_area} of forest, "
        "and its median change in the baseline.",
        "A scenario's map is its difference from that, on the same scale." * (len(scenarios) > 1),
        "One that would be blank is left out." * (len(shown) < len(scenarios)),
        lettering(study),
        legend(study),
    ]
    return Panels(maps, " ".join(filter(None, caption)))


def taxon_maps(study: Study, taxa: Sequence[str]) -> list[Panels]:
    """The baseline's change in these taxa, on the scale of all."""
    scale = shared_scale(study, study.forecasts.values())
    maps = [
        change_map(study, study.forecasts[taxon], scale, title=study.label(taxon))
        for taxon in taxa
        if shows(study, study.forecasts[taxon], scale)
    ]
    caption = (
        f"Median change in {study.lead.noun} by {study.years[1]} in the baseline, in "
        f"{study.units.of(study.lead.density)} of forest, on one scale for all species. "
        + "Those whose change is too small to see are left out. "
        * (len(maps) < len(taxa))
    )
    return [Panels(maps, caption + legend(study))] if maps else []


def region_table(study: Study, forecast: TaxonForecast, *, unfolded: int = 16) -> list[Part]:
    lands = [(region, ALL) for region in forecast.regions]
    return (
        [changes.measures_by_land(study, forecast, lands, "Change by region", unfolded=unfolded)]
        if lands
        else []
    )


def section(study: Study) -> Section:
    parts = [
        leading_maps(study, list(study.lines)) if can_map_regions(study) else stocking.part(study.estimates)
    ]
    if study.forecasts and (few := few_plots(study)):
        parts.append(
            Caution(
                f"Fewer than {FEW_PLOTS} plots stand behind the figures for "
                f"{listed(map(study.estimates.land_name, few))}. With so few, the "
                "intervals themselves are uncertain, and likely too narrow."
            )
        )
    if study.forecasts:
        parts += region_table(study, study.foremost[1])
    if can_map_regions(study) and len(study.forecasts) > 1:
        parts += taxon_maps(study, list(study.forecasts))
    return Section(
        "Where it changes" if study.forecasts and study.foremost[1].regions else "Where the forest is", parts
    )
