"""The chapter of a stand fit: how trees grow, bear and die, what the data can tell, and the checks."""

from collections.abc import Callable

import pandas as pd

from sylvacast.report.chapters import coexistence
from sylvacast.report.chapters.stand import checks, evidence, findings, lives, patterns, rates, trees
from sylvacast.report.chapters.stand.taxon import TaxonResults
from sylvacast.report.parts import Chapter, Drawer, Part, Section, Table, of_one_taxon
from sylvacast.report.status import failure_cautions, fit_cautions
from sylvacast.store.results import Results

_MOST_DRAWN, _MOST_FINDINGS = 6, 3
_METHOD = (
    "Trees are measured only now and then, and with error. From all the evidence at once, the model infers "
    "every tree's growth, and as far as the data allow its light, crop and risk of death, in every year "
    "(after Clark and others 2010). Estimates are medians, with central 90% intervals."
)


def chapter(results: Results, fit: str) -> Chapter:
    taxa = [TaxonResults(results, fit, name, groups) for name, groups in results.fitted(fit).items()]
    title = "The lives of trees in the stand" + ("" if fit == "stand" else f": {fit}")
    if not taxa:
        return Chapter(title, [], [Section("No results", ["No taxon of this fit has draws."])])
    overview = pd.DataFrame(map(findings.overview, taxa)).fillna("–")
    opening: list[Part] = [_METHOD, Table(overview, "Rates are means over trees and years.")]
    if len(taxa) > _MOST_DRAWN:
        opening.append(
            f"The first {_MOST_DRAWN} taxa are shown in detail. The tables and the stores hold all."
        )
    sections = [Section("Overview", [*opening, *failure_cautions(results, "coexistence", fit)])]
    for taxon in taxa[:_MOST_DRAWN]:
        sections += of_one_taxon(taxon.name, _details(taxon), alone=len(taxa) == 1)
    return Chapter(title, [text for taxon in taxa[:_MOST_FINDINGS] for text in findings.of(taxon)], sections)


def _details(taxon: TaxonResults) -> list[Section]:
    sections = {
        "Rates by diameter": [*fit_cautions(taxon.results, taxon.fit, taxon.name), *rates.by_diameter(taxon)],
        "What the data can tell": evidence.limits(taxon),
        "Single trees": [*trees.histories(taxon), *trees.trajectories(taxon)],
        "Good and bad years": trees.years(taxon),
        "Differences among trees": trees.differences(taxon),
        "Mortality": [*rates.mortality(taxon), *patterns.decline(taxon)],
        "Size, light and the sources of variation": rates.schedules(taxon),
        "Simulated lives": [*lives.parts(taxon), *lives.ages(taxon)],
        "Elevation": patterns.elevation(taxon),
        "From one year to the next": patterns.lags(taxon),
        "Checks": [*checks.predictive(taxon), *checks.held_out(taxon), *checks.ahead(taxon)],
        "Parameters, before and after the data": evidence.parameters(taxon),
    }
    return [Section(title, parts) for title, parts in sections.items() if parts]


def _drawer(*subjects: Callable[[TaxonResults], list[Part]]) -> Drawer:
    def draw(results: Results, fit: str, name: str) -> list[Part]:
        taxon = TaxonResults(results, fit, name, results.fitted(fit)[name])
        return [part for subject in subjects for part in subject(taxon)]

    return draw


FIGURES: dict[str, Drawer] = {
    "rates": _drawer(rates.by_diameter),
    "tree_histories": _drawer(trees.histories),
    "years": _drawer(trees.years),
    "variation": _drawer(trees.differences),
    "mortality": _drawer(rates.mortality, patterns.decline),
    "schedules": _drawer(rates.schedules),
    "lives": _drawer(lives.parts),
    "ages": _drawer(lives.ages),
    "trajectories": _drawer(trees.trajectories),
    "diameters_ahead": _drawer(checks.ahead),
    "species_traits": lambda results, fit, _: coexistence.trait_parts(results, fit),
    "patterns": _drawer(patterns.elevation, patterns.lags),
    "checks": _drawer(checks.held_out),
    "parameters": _drawer(evidence.parameters),
    "coexistence": lambda results, fit, _: (
        coexistence.chapter(results, fit).sections if results.analysed("coexistence", fit) is not None else []
    ),
}
