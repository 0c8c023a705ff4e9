"""The forecast in the terms of an inventory's report: totals, domains and budgets."""

import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.report import budget, measures
from sylvacast.report.chapters.ipm import changes
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Part, Section, Table
from sylvacast.report.words import large, span, titled


def sections(study: Study) -> list[Section]:
    found = {
        "Every measure": [changes.measures_by_taxon(study), *_totals(study)],
        "Change by domain": _by_domain(study),
        "Gains and losses": _budget(study),
    }
    return [Section(title, parts) for title, parts in found.items() if parts]


def _by_domain(study: Study) -> list[Part]:
    lands = [(ALL, domain) for domain in study.estimates.domains]
    forecasts = [study.total] if study.total else study.forecasts.values()
    return [
        changes.measures_by_land(study, each, lands, f"{titled(study.spoken(each.taxon))} in every domain")
        for each in forecasts
        if lands
    ]


def _budget(study: Study) -> list[Part]:
    """Of the measures that the summary's budget leaves out."""
    others = [each for each in study.measures if each.unit and each != study.lead.density]
    shown = [each.total if study.lead.is_total else each for each in others]
    projected = {each: rows for each in shown if len(rows := study.budget(each))}
    return [table for each, rows in projected.items() for table in budget.table(study.estimates, each, rows)]


def _totals(study: Study) -> list[Part]:
    shown, rows = [each for each in measures.TOTALS if each.name in study.keys], []
    for taxon, forecast in study.rows.items():
        totals = {f"{each.title}\n{study.units.total(each)}": forecast.end(each.total) for each in shown}
        cells = {
            title: f"{large(each.middle)}\n{span(each.low, each.high)}" for title, each in totals.items()
        }
        rows.append({"Species": study.cell(taxon), **cells})
    caption = (
        f"The baseline's totals for the whole area in {study.years[1]}: the median, over its 90% interval."
    )
    return [Table(pd.DataFrame(rows), f"{caption} {study.definitions(shown)}")] if shown else []
