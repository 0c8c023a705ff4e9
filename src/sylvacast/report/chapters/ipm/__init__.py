"""The chapter of an `ipm` fit."""

from sylvacast.report.chapters.ipm import (
    asymptotics,
    basis,
    climate,
    findings,
    geography,
    plots,
    taxon,
    trust,
)
from sylvacast.report.chapters.ipm.overview import overview_figure
from sylvacast.report.chapters.ipm.study import BASAL_AREA, Study
from sylvacast.report.parts import Chapter, Panels, Part, Section
from sylvacast.report.words import listed
from sylvacast.store.results import Results

__all__ = ["chapter", "overview_figure"]


def chapter(results: Results, fit: str) -> Chapter:
    study = Study(results, fit)
    sections = [geography.section(study)]
    summary: list[Part] = []
    if study.outlooks:
        sentences = [*findings.findings(study), trust.finding(study)]
        summary = [findings.summary_table(study), *trust.cautions(study), *climate.unseen_cautions(study)]
        sections += [_course(study), trust.section(study), basis.land_section(study)]
        if study.alternatives:
            summary.append(climate.SPACE_FOR_TIME)
    elif study.fitted:
        sentences = [
            f"Rates were fitted for {listed(map(study.spoken, study.fitted))}. This run projects nothing."
        ]
        if "hindcast_cutoff" in results.posterior.attrs:
            sentences.insert(0, trust.finding(study))
            sections.insert(0, trust.section(study))
        summary = [*trust.cautions(study)]
    else:
        sentences = ["No taxon has a result, so there is no forecast. The cautions above say why."]
    if study.fitted:
        summary += climate.source_caution(study)
    sections += [*basis.totals_section(study), *asymptotics.section(study)]
    sections += [taxon.section(study, name) for name in study.statuses]
    title = "The forecast" if study.outlooks else "The forest and its rates"
    several = sum(each["model"] == "ipm" for each in results.posterior.attrs["fits"]) > 1
    return Chapter(f"{title}: {fit}" if several else title, sentences, sections, summary)


def _course(study: Study) -> Section:
    """The whole forest through time, and the taxa side by side in each scenario."""
    parts = basis.scenario_parts(study)
    if study.total:
        remark = f"{study.total_name} together. {climate.source_remark(study)}"
        parts.insert(1, plots.fan_panels(study, study.total, remark))
    if len(study.outlooks) > 1:
        taxa = sorted(study.outlooks, key=lambda name: -study.outlooks[name].change(BASAL_AREA).share.middle)
        series = [
            (colour, [study.outlooks[name].change(BASAL_AREA, scenario).share for name in taxa])
            for scenario, colour in study.colours.items()
        ]
        first, last = study.foremost[1].years
        figures = [
            plots.comparison(f"Change in basal area, {first} to {last}", [*map(study.label, taxa)], series)
        ]
        parts.append(Panels(figures, "Median and 90% interval.", study.colours))
    return Section("Scenarios", parts)
