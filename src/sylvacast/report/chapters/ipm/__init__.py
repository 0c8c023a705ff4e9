"""The chapter of an `ipm` fit."""

from collections.abc import Callable, Iterable

from sylvacast.report.chapters.ipm import (
    asymptotics,
    basis,
    bin_years,
    climate,
    findings,
    geography,
    life_cycle,
    link,
    scenarios,
    summary,
    taxon,
    totals,
    trust,
    variance,
)
from sylvacast.report.chapters.ipm.overview import overview_figure
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Chapter, Drawer, Part, Picture, Section
from sylvacast.report.words import listed
from sylvacast.store.results import Results


def chapter(results: Results, fit: str) -> Chapter:
    study = Study(results, fit)
    sections, opening = [geography.section(study)], None
    lead: list[Part | Section] = []
    if study.forecasts:
        sentences, opening, lead = (
            findings.findings(study),
            summary.opening(study),
            [*summary.sections(study)],
        )
        sections = [scenarios.section(study), *sections, *totals.sections(study), *variance.sections(study)]
        sections += [trust.section(study), basis.section(study)]
    elif study.fitted:
        origin = "taken from another run" if study.is_applied else "fitted"
        sentences = [
            f"Rates were {origin} for {listed(map(study.spoken, study.fitted))}. This run projects nothing."
        ]
        if "hindcast_cutoff" in results.posterior.attrs:
            sentences.insert(0, trust.finding(study))
            sections.insert(0, trust.section(study))
        lead = [*trust.method_cautions(study), *trust.cautions(study), *climate.source_caution(study)]
    else:
        sentences = ["No taxon has a result, so there is no forecast. The cautions above say why."]
    if study.fitted:
        sentences += life_cycle.findings(study)
    sections += [*asymptotics.section(study), *link.section(study), *life_cycle.sections(study)]
    sections += [taxon.section(study, name) for name in study.statuses]
    title = "The forecast" if study.forecasts else "The forest and its rates"
    several = sum(each["model"] == "ipm" for each in results.posterior.attrs["fits"]) > 1
    return Chapter(f"{title}: {fit}" if several else title, sentences, sections, lead, opening)


def _outlook(study: Study, _: str) -> list[Part]:
    return (
        [summary.first_chart(study), *summary.taxon_panels(study), *summary.maps(study)]
        if study.forecasts
        else []
    )


def _sizes(study: Study, name: str) -> list[Part]:
    mapped = name in study.forecasts and geography.can_map_regions(study)
    return [*taxon.sizes_and_maps(study, name), *(geography.taxon_maps(study, [name]) if mapped else [])]


def _drawer(parts: Callable[[Study, str], Iterable[Part | Section]]) -> Drawer:
    return lambda results, fit, name: parts(Study(results, fit), name)


FIGURES: dict[str, Drawer] = {
    "overview": lambda results, fit, _: [Picture(overview_figure(results, fit), "")],
    "maps": _drawer(lambda study, _: [geography.section(study)]),
    "scenarios": _drawer(lambda study, _: [scenarios.section(study)] if study.forecasts else []),
    "hindcast": _drawer(lambda study, _: [trust.section(study)]),
    "growth_rates": _drawer(lambda study, _: asymptotics.section(study)),
    "links": _drawer(lambda study, _: link.section(study)),
    "life_cycles": _drawer(lambda study, _: life_cycle.sections(study)),
    "outlook": _drawer(_outlook),
    "budget": _drawer(lambda study, _: summary.gains_and_losses(study) if study.forecasts else []),
    "sizes": _drawer(_sizes),
    "rates": _drawer(taxon.rates),
    "climate_bins": _drawer(
        lambda *of: [*asymptotics.taxon_parts(*of), *bin_years.bins(*of), *taxon.single_bins(*of)]
    ),
    "intensities": _drawer(bin_years.intensities),
    "abundance": _drawer(bin_years.abundance),
    "parameters": _drawer(lambda study, name: trust.learnt(study.fitted[name])),
}
