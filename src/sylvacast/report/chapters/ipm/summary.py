"""The first screen of a forecast, and the rest of its two pages."""

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE
from sylvacast.report import budget, course, measures, style
from sylvacast.report.chapters.ipm import changes, climate, geography, plots, scenarios, trust
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.choices import choices
from sylvacast.report.parts import Beside, Caution, Opening, Panels, Part, Section
from sylvacast.report.words import titled

_MOST_PANELS, _MOST_TAXA, _MOST_LANDS = 8, 11, 6  # so that it prints on two pages


def opening(study: Study) -> Opening:
    forecast, offered = study.foremost[1], measures.offered(study.keys)
    taxa = {each.taxon: study.spoken(each.taxon) for each in study.rows.values()}
    cautions = [*trust.method_cautions(study), *map(Caution, study.estimates.notes(study.fit))]
    return Opening(
        first_chart(study),
        choices(study.estimates, study.course, offered, taxa, forecast.regions, study.colours),
        cautions,
        [trust.verdict(study), *scenarios.outcomes(study), *climate.unseen_cautions(study)],
    )


def first_chart(study: Study) -> Panels:
    forecast = study.foremost[1]
    shown = study.course(study.lead, forecast.taxon)
    if not study.total:
        shown = shown._replace(title=f"{study.label(forecast.taxon)}: {study.lead.noun}")
    caption = [
        f"{course.MEASURED} " * bool(shown.past.size)
        + "Lines are medians, and the shading is a 90% interval.",
        study.estimates.restriction,
    ]
    caption += [measures.NOT_COUNTED] * (study.lead.name == measures.CARBON.name)
    figure = course.chart(shown, study.lines, climate.years_outside(study, forecast))
    return Panels(
        [figure],
        " ".join(filter(None, caption)),
        {titled(name): colour for name, colour in plots.key(shown, study.lines).items()},
    )


def sections(study: Study) -> list[Section]:
    lands = [(ALL, domain) for domain in study.estimates.domains]
    lands = lands or [(region, ALL) for region in study.foremost[1].regions]
    places: list[Part] = [changes.by_land(study, lands)] if 1 < len(lands) <= _MOST_LANDS else []
    places += maps(study)
    found: dict[str, list[Part]] = {
        "Growth, death and harvest": gains_and_losses(study),
        "Species": [*taxon_panels(study), changes.by_taxon(study, _MOST_TAXA)] if study.forecasts else [],
        "Parts of the forest": [Beside(places)] if places else [],
    }
    return [Section(title, parts) for title, parts in found.items() if parts]


def maps(study: Study) -> list[Part]:
    if not geography.can_map_regions(study) or len(study.foremost[1].regions) < 2:
        return []
    return [geography.leading_maps(study, [BASELINE])]


def gains_and_losses(study: Study) -> list[Part]:
    if (rows := study.budget(study.lead)).empty:
        return []
    given = study.estimates, study.lead, rows
    return [Beside([budget.chart(*given), *budget.table(*given)])]


def taxon_panels(study: Study) -> list[Part]:
    """The baseline of the taxa that have most."""
    if len(study.named) < 2:
        return []
    taxa = sorted(study.named, key=lambda taxon: -study.named[taxon].change(study.lead).before)[:_MOST_PANELS]
    baseline, figures = dict(list(study.colours.items())[:1]), []
    for taxon in taxa:
        own = study.course(study.lead.density, taxon)
        made, axes = style.panel(study.label(taxon), height=1.55)
        course.draw(axes, own, baseline)
        figures.append(made)
    caption = (
        f"{study.lead.title} in {study.units.of(study.lead.density)} of all forest, as measured and in the "
        "baseline. Each species has its own scale."
    )
    return [Panels(figures, caption)]
