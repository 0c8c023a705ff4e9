"""The whole forest through time, and the taxa side by side in each scenario."""

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE, START
from sylvacast.report.chapters.ipm import climate, land, plots
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import CARBON
from sylvacast.report.parts import Bullets, Folded, Panels, Part, Section, Table
from sylvacast.report.words import signed

_MOST_COMPARED = 8


def section(study: Study) -> Section:
    described = [f"“{name}”: {text}." for name, text in climate.descriptions(study).items()]
    parts: list[Part] = [Bullets(described), *[climate.evidence(study)] * bool(study.climate_variables)]
    if study.total:
        parts.append(
            plots.fan_panels(
                study, study.total, f"{study.total_name} together. {climate.source_remark(study)}"
            )
        )
    parts += land.parts(study)
    if len(study.forecasts) > 1:
        parts.append(_comparisons(study))
    if study.alternatives:
        table = _effects(study)
        parts.append(
            Folded("The scenarios' effects in figures", [table]) if len(study.forecasts) > 1 else table
        )
    parts += _pairs(study)
    return Section("Scenarios" if study.alternatives else "The baseline", parts)


def _comparisons(study: Study) -> Panels:
    changes = {taxon: forecast.change(study.basal_area).share for taxon, forecast in study.forecasts.items()}
    taxa = sorted(changes, key=lambda taxon: -np.nan_to_num(changes[taxon].middle))
    labels, (first, last) = [*map(study.label, taxa)], study.years
    baseline = [(study.colours[BASELINE], [changes[taxon] for taxon in taxa])]
    figures = [plots.comparison(f"Change in basal area, {first} to {last}", labels, baseline)]
    caption = "Medians and 90% intervals."
    if effects := [
        (
            study.colours[name],
            [study.effect(study.forecasts[taxon], study.basal_area, name).share for taxon in taxa],
        )
        for name in study.alternatives
    ]:
        figures.append(plots.comparison(f"Difference from the baseline in {last}", labels, effects))
        caption += " Scenarios share their draws, so a difference can be clear even where their fans overlap."
    return Panels(figures, caption, study.colours)


def _effects(study: Study) -> Table:
    shown = [each for each in study.measures if each in (study.basal_area, CARBON)]
    rows = [
        {"Taxon": study.cell(taxon)}
        | {
            f"“{name}”\n{measure.noun}": study.effect(forecast, measure, name).cell("no clear difference")
            for name in study.alternatives
            for measure in shown
        }
        for taxon, forecast in study.rows.items()
    ]
    caption = f"The difference from the baseline in {study.years[1]}: the median, over its 90% interval."
    return Table(pd.DataFrame(rows), caption)


def _pairs(study: Study) -> list[Part]:
    """Every scenario against every other, in carbon if the run has it."""
    if not 2 < len(study.colours) <= _MOST_COMPARED:
        return []
    measure, taxon = CARBON if CARBON in study.measures else study.basal_area, study.foremost[0]
    name, unit = measure.per_ha, study.units.density(measure)
    if study.estimates.has_totals:
        name, unit = measure.name, study.units.total(measure)
    rows = study.overall("contrasts", ALL if study.total else taxon)
    rows = rows[(rows["measure"] == name) & (rows["year"] == study.years[1]) & (rows["against"] != START)]
    cells = [f"{signed(middle)}\n{_chance(p)} chance" for middle, p in rows[["q50", "p_positive"]].to_numpy()]
    table = rows.assign(cell=cells).pivot(index="scenario", columns="against", values="cell")
    names = list(study.colours)
    table = table.loc[names[1:], names[:-1]].fillna("").rename(columns="against “{}”".format)
    caption = (
        f"{taxon}: {measure.noun} in {study.years[1]}, in {unit}. A row's scenario minus a column's: the "
        "median, over the chance that the row's is the higher."
    )
    return [Table(table.rename_axis("Scenario").reset_index(), caption)]


def _chance(share: float) -> str:
    """The draws are too few to show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
