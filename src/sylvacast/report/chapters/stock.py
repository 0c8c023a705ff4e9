"""The chapter on the forest as it was measured, which needs no fit."""

import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.measures import FOREST_AREA
from sylvacast.report import budget, course, measures, stocking
from sylvacast.report.choices import choices
from sylvacast.report.estimates import FEW_PLOTS, MOST_ROWS, Estimates, foldable_table
from sylvacast.report.measures import BASAL_AREA, CARBON, STEM_BASAL_AREA, VOLUME, Shown
from sylvacast.report.parts import Bullets, Chapter, Drawer, Opening, Panels, Section, Table
from sylvacast.report.sample import sample_sentences
from sylvacast.report.words import listed, number, plus
from sylvacast.store.results import Results

_MOST_UNFOLDED = 50
_TITLE = "The forest today"


def chapter(results: Results) -> Chapter:
    estimates = Estimates(results)
    shown = measures.present(measures.TOTALS, set(estimates.stock.index.unique("measure")))
    findings, sections = (
        _findings(estimates, shown),
        [_by_taxon(estimates, shown), *_by_domain(estimates, shown)],
    )
    if CARBON in shown:
        sections.append(
            Section("What volume and carbon rest on", [Bullets([measures.NOT_COUNTED, *estimates.notes()])])
        )
    if all(fit["model"] != "ipm" for fit in results.posterior.attrs["fits"]):
        sections.append(Section("Where the forest is", [stocking.part(estimates)]))
    lead = (offered := _offered(estimates))[0]
    # The chapter of a forecast leads the page. One that adds its taxa up has the budget too.
    is_projected = len(results.tables.get("projection", ())) > 0
    if not is_projected or estimates.rows("budget", taxon=ALL).empty:
        alike = [each for each in offered if each.unit and each.is_total == lead.is_total]
        if tables := [table for each in alike for table in budget.table(estimates, each)]:
            sections.append(Section("Gains and losses", tables))
    if is_projected:
        return Chapter(_TITLE, [], [Section("The stock in brief", [Bullets(findings)]), *sections])
    sections.append(Section("What the numbers stand for", [Bullets(sample_sentences(estimates))]))
    opening = None
    if charts := _history(estimates):
        taxa = {taxon: estimates.spoken(taxon) for taxon in estimates.stock.index.unique("taxon")}
        regions = [each for each in estimates.land.index.unique("region") if each != ALL]
        opening = Opening(charts[0], choices(estimates, estimates.course, offered, taxa, regions, {}))
    return Chapter(_TITLE, [*findings, *_change(estimates, lead.density)], sections, [], opening)


def _offered(estimates: Estimates) -> list[Shown]:
    return measures.offered(set(estimates.stock.index.unique("measure")))


def _history(estimates: Estimates) -> list[Panels]:
    """Nothing, if the stock was estimated only once."""
    past = estimates.course(_offered(estimates)[0])
    return [Panels([course.chart(past, {})], course.MEASURED)] if len(past.past) > 1 and past.top else []


def _change(estimates: Estimates, measure: Shown) -> list[str]:
    if not (observed := estimates.budget(measure)):
        return []
    gained, dead, cut = (
        sum(observed.get(name, [0])[0] for name in names)
        for names in (("growth", "ingrowth"), ["mortality"], ["harvest"])
    )
    return [
        f"Between the plots' last two visits, {measure.noun} grew by {number(gained, 2)} "
        f"{estimates.units.of(measure)} a year. Deaths took {number(-dead, 2)} "
        f"and harvest {number(-cut, 2)}, for a net change of {plus(gained + dead + cut)}."
    ]


def _findings(estimates: Estimates, shown: list[Shown]) -> list[str]:
    def amounts(per_ha: bool) -> str:
        order = [each for each in (CARBON, VOLUME, BASAL_AREA, STEM_BASAL_AREA) if each in shown]
        return listed(
            _inline(
                estimates.amount(
                    each.per_ha if per_ha else each.name, unit=f"{estimates.units.total(each)} of {each.noun}"
                )
            )
            for each in order
        )

    sentences = []
    if estimates.has_totals:
        area = _inline(estimates.amount(FOREST_AREA, unit=estimates.units.name("ha")))
        sentences.append(f"The forest covers {area}. Its live trees hold {amounts(False)}.")
    if (ALL, ALL, shown[0].per_ha) in estimates.stock.index:
        one = estimates.units.one_area
        subject = (
            f"{one.capitalize()} of it holds" if sentences else f"On {one} of these plots, live trees hold"
        )
        sentences.append(f"{subject} {amounts(True)}.")
    return [*sentences, *filter(None, [estimates.restriction])]


def _inline(amount: str) -> str:
    value, _, error = amount.partition("\n")
    return f"{value} ({error})" if error else value


def _columns(estimates: Estimates, shown: list[Shown], taxon: str, domain: str) -> dict[str, str]:
    """Totals where areas are known, and otherwise densities."""
    if estimates.has_totals:
        return {
            f"{each.title}\n{estimates.units.total(each)}": estimates.amount(each.name, taxon, domain)
            for each in shown
        }
    return {
        f"{each.title}\n{estimates.units.density(each)}": estimates.amount(each.per_ha, taxon, domain)
        for each in shown
    }


def _by_taxon(estimates: Estimates, shown: list[Shown]) -> Section:
    rows = [
        {"Species": estimates.taxon_cell(taxon), **_columns(estimates, shown, taxon, ALL)}
        for taxon in estimates.stock.index.unique("taxon")
    ]
    counted = measures.definitions(shown, estimates.inventory.design.least_cm, estimates.units.diameter)
    caption = (
        "Design-based estimates, with their sampling errors (one standard error). They owe nothing to a "
        f"model of demography. {counted}"
    )
    per = estimates.units.per_area
    opening = f"The areas that the plots stand for are not known, so these are means {per} of the plots."
    if estimates.has_totals:
        area = _inline(estimates.amount(FOREST_AREA, unit=estimates.units.name("ha")))
        opening = f"By {estimates.source}, the forest covers {area}, and holds these totals."
    title = "Totals for the whole area" if estimates.has_totals else f"The stock {per}"
    return Section(title, [opening, Table(pd.DataFrame(rows), caption)])


def _by_domain(estimates: Estimates, shown: list[Shown]) -> list[Section]:
    shown, rows = [each for each in shown if each.unit], []
    for domain in list(estimates.domains)[:MOST_ROWS]:
        row = {"Domain": estimates.land_cell(domain=domain)}
        if estimates.has_totals:
            row[f"Forest\n{estimates.units.name('ha')}"] = estimates.amount(FOREST_AREA, ALL, domain)
        row |= _columns(estimates, shown, ALL, domain)
        rows.append(
            row | {f"Carbon\n{estimates.units.density(CARBON)}": estimates.amount(CARBON.per_ha, ALL, domain)}
        )
    caption = (
        "All species, with sampling errors (one standard error). A plot can lie in several domains. With "
        f"fewer than {FEW_PLOTS} plots, the error is itself uncertain."
    )
    table = foldable_table("Every domain", rows, caption, of=len(estimates.domains), unfolded=_MOST_UNFOLDED)
    return [Section("The stock by domain", [table])] if rows else []


FIGURES: dict[str, Drawer] = {
    "maps": lambda results, *_: [stocking.part(Estimates(results))],
    "outlook": lambda results, *_: _history(Estimates(results)),
}
