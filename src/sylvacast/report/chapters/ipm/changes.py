"""Tables of the baseline's change, by taxon, region or domain."""

from collections.abc import Sequence

import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.application import UNMODELLED
from sylvacast.forecast.scenario import BASELINE
from sylvacast.models.ipm import POOLED
from sylvacast.report.chapters.ipm import trend
from sylvacast.report.chapters.ipm.forecast import Change, TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.estimates import FEW_PLOTS, MOST_ROWS, foldable_table
from sylvacast.report.parts import Part, Table
from sylvacast.report.words import number, sentence, titled

Land = tuple[str, str]  # a region and a domain


def _lead_columns(study: Study, changes: Sequence[Change]) -> list[dict[str, str]]:
    size, unit = study.units.scaled(study.lead, max(max(each.before, each.after) for each in changes))
    first, last = study.years
    return [
        {
            f"{study.lead.title}, {first}\n{unit}": number(each.before / size),
            str(last): number(each.after / size),
            "Change\n90% interval": each.cell(size),
            "Chance of a rise": each.chance,
        }
        for each in changes
    ]


def by_taxon(study: Study, most: int | None = None) -> Table:
    """In the leading measure, the largest first."""
    changes = {name: forecast.change(study.lead) for name, forecast in study.rows.items()}
    names = sorted(changes, key=lambda name: (name == POOLED, -changes[name].before))
    shown, cells = names[:most], [trend.cell(study, study.rows[name]) for name in names[:most]]
    columns = _lead_columns(study, [changes[name] for name in shown])
    rows = pd.DataFrame(
        [{"Species": study.cell(name), **each} for name, each in zip(shown, columns, strict=True)]
    )
    caption = "The baseline's medians, which need not add up."
    if set(cells) != {"–"}:
        rows["Recent trend\na year"] = cells
        caption += " The trend is the change between the plots' last two visits, as a share of today's stock."
        caption += " ⚠: if it went on, it would leave the forecast's interval." * any(
            "⚠" in each for each in cells
        )
    if len(shown) < len(names):
        caption += f" The other {len(names) - len(shown)} are under “Every measure”."
    return Table(rows, caption)


def by_land(study: Study, lands: Sequence[Land]) -> Table:
    """Of the foremost taxon, in the leading measure."""
    forecast = study.foremost[1]
    columns = _lead_columns(study, [forecast.change(study.lead, BASELINE, *land) for land in lands])
    rows = [
        {"Land": study.estimates.land_cell(*land), **each} for land, each in zip(lands, columns, strict=True)
    ]
    few = any(study.estimates.plots(*land) < FEW_PLOTS for land in lands)
    remark = f" With fewer than {FEW_PLOTS} plots, the interval is likely too narrow." * few
    return Table(pd.DataFrame(rows), sentence(f"{study.spoken(forecast.taxon)} in the baseline") + remark)


def _every_measure(study: Study, forecast: TaxonForecast, land: Land = (ALL, ALL)) -> dict[str, str]:
    changes = {each: forecast.change(each, BASELINE, *land) for each in study.measures}
    area = changes[study.basal_area]
    return {
        "Basal area\n{} → {}".format(*study.years): f"{number(area.before)} → {number(area.after)}",
        **{
            f"{each.title}\n{study.units.of(each)}": change.cell_with_chance()
            for each, change in changes.items()
        },
    }


def _caption(study: Study) -> str:
    first, last = study.years
    return (
        f"Change from {first} to {last} in the baseline, {study.units.per_area} of forest: the median, over "
        "its 90% interval and, in brackets, the chance of a rise."
    )


def measures_by_taxon(study: Study) -> Table:
    rows = [{"Species": study.cell(name), **_every_measure(study, each)} for name, each in study.rows.items()]
    if study.unmodelled:
        level, *_ = _every_measure(study, study.unmodelled).items()
        rows.append(dict([("Species", f"{titled(UNMODELLED)}\nstay as measured"), level]))
    absent = {name: status for name, status in study.statuses.items() if name not in study.forecasts}
    rows += [{"Species": f"{titled(study.spoken(name))}\n⚠ {status}"} for name, status in absent.items()]
    return Table(pd.DataFrame(rows), f"{_caption(study)} {study.definitions(study.measures)}")


def measures_by_land(
    study: Study, forecast: TaxonForecast, lands: Sequence[Land], title: str, *, unfolded: int = 16
) -> Part:
    rows = [
        {"Land": study.estimates.land_cell(*land), **_every_measure(study, forecast, land)}
        for land in lands[:MOST_ROWS]
    ]
    caption = f"{sentence(study.spoken(forecast.taxon))} {_caption(study)}"
    return foldable_table(title, rows, caption, of=len(lands), unfolded=unfolded)
