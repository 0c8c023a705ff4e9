"""The chart of `sylvacast.plot.projection`, from the names that a user gives."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from sylvacast.errors import InputError, suggest
from sylvacast.estimation.domains import ALL
from sylvacast.report import course, measures
from sylvacast.report.chapters.ipm import climate, plots
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.estimates import Estimates
from sylvacast.report.measures import Shown
from sylvacast.report.parts import Panels
from sylvacast.report.words import listed, titled
from sylvacast.store.results import Results


def study_of(results: Results, fit: str, region: str, domain: str) -> Study:
    estimates = Estimates(results)
    regions = estimates.land.index.unique("region")
    of_regions = {each: estimates.land_name(region=each) for each in dict.fromkeys([ALL, *regions])}
    of_domains = {ALL: ALL, **estimates.domains}
    return Study(results, fit, (_one_of("region", region, of_regions), _one_of("domain", domain, of_domains)))


def panels(
    study: Study, taxon: str, measure: str | None, scenarios: str | Sequence[str] | None, axes: Axes | None
) -> Panels:
    """Without a `measure`: every one per area, or on `axes` the leading one."""
    assert study.land
    forecast = study.foremost[1] if taxon == ALL else study.forecasts[taxon]
    shown = [_measure(study, measure)] if measure else [study.lead.density] if axes else study.measures
    asked = [scenarios] if isinstance(scenarios, str) else scenarios or study.lines
    names = [_one_of("scenario", each, {name: titled(name) for name in study.colours}) for each in asked]
    colours, dashed = {name: study.colours[name] for name in names}, climate.years_outside(study, forecast)
    courses = [study.course(each, forecast.taxon, *study.land) for each in shown]
    place = study.estimates.land_name(*study.land)
    if not all(each.paths for each in courses):
        raise InputError(
            f"plot.projection: the run has no {shown[0].key} of {study.spoken(taxon)} in {place}."
        )
    if axes:
        course.draw(axes, courses[0], colours, dashed)
        axes.set_ylabel(courses[0].heading)
    figures = [axes.get_figure()] if axes else [course.panel(each, colours, dashed) for each in courses]
    caption = f"{titled(study.spoken(forecast.taxon))}. {place}. {plots.how_to_read(courses[0], names[0])}"
    return Panels(figures, caption, colours)  # type: ignore[arg-type]


def _measure(study: Study, asked: str) -> Shown:
    """By its name in the tables; or by a plain one, such as "basal area", which is then per area."""
    densities = [*measures.PER_HA, *measures.TOTALS, *measures.FURTHER]
    known = {each.key: each for one in densities for each in (one, one.total)} | {
        measures.FOREST.key: measures.FOREST
    }
    known = {key: each for key, each in known.items() if key in study.keys}
    plain = {each.noun.replace(" ", "_"): each for each in known.values() if not each.is_total}
    known = plain | known
    return known[_one_of("measure", asked.replace(" ", "_"), {key: key for key in known})]


def _one_of(what: str, asked: str, names: Mapping[str, str]) -> str:
    """The label that is asked for, by itself or by its name."""
    text = str(asked).strip().casefold()
    found = [label for label, name in names.items() if text in (label.casefold(), name.casefold())]
    if asked in names or len(found) == 1:
        return asked if asked in names else found[0]
    hint = suggest(text, [*names, *names.values()])
    raise InputError(
        f"plot.projection: found the {what} {asked!r}; expected one of {listed(map(repr, names))}.{hint}"
    )
