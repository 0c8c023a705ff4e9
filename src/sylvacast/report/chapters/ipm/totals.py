"""The forecast in the terms of an inventory's report: totals, domains and budgets."""

import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE
from sylvacast.report import budget, measures
from sylvacast.report.chapters.ipm.findings import change_columns
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.estimates import FEW_PLOTS, MOST_ROWS, foldable_table
from sylvacast.report.parts import Part, Section, Table
from sylvacast.report.words import large, span


def sections(study: Study) -> list[Section]:
    found = {
        "Change by domain": _by_domain(study),
        "Gains and losses": _budget(study),
        "Projected totals": _totals(study),
    }
    return [Section(title, parts) for title, parts in found.items() if parts]


def _by_domain(study: Study) -> list[Part]:
    domains, parts = study.estimates.domains, []
    for name, forecast in ([study.foremost] if study.total else study.forecasts.items()) if domains else ():
        rows = [
            {"Domain": heading, **change_columns(study, forecast, domain=domain)}
            for domain, heading in list(domains.items())[:MOST_ROWS]
        ]
        caption = (
            f"{name}, by domain, {study.units.per_area} in the baseline: the median change over its 90% "
            f"interval. With fewer than {FEW_PLOTS} plots, the interval is likely too narrow."
        )
        parts.append(foldable_table(f"{name} in every domain", rows, caption, of=len(domains)))
    return parts


def _budget(study: Study) -> list[Part]:
    if (rows := study.table("budget", ALL)).empty:
        return []
    rows = rows[(rows["scenario"] == BASELINE) & (rows["region"] == ALL) & (rows["domain"] == ALL)]
    first, last = study.years
    return budget.parts(study.estimates, {year: rows[rows["year"] == year] for year in (first + 1, last)})


def _totals(study: Study) -> list[Part]:
    names = set(study.foremost[1].levels["measure"].unique())
    shown, rows = [each for each in measures.TOTALS if each.name in names], []
    for taxon, forecast in study.rows.items():
        totals = {f"{each.title}\n{study.units.total(each)}": forecast.total(each) for each in shown}
        cells = {
            title: f"{large(each.middle)}\n{span(each.low, each.high)}" for title, each in totals.items()
        }
        rows.append({"Taxon": study.cell(taxon), **cells})
    caption = (
        f"The baseline's totals for the whole area in {study.years[1]}: the median, over its 90% interval."
    )
    return [Table(pd.DataFrame(rows), f"{caption} {study.definitions(shown)}")] if shown else []
