"""The whole forest through time, and the taxa side by side in each scenario."""

import numpy as np
import pandas as pd

from sylvacast.forecast.scenario import BASELINE
from sylvacast.report.chapters.ipm import climate, plots
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import CARBON
from sylvacast.report.parts import Bullets, Folded, Panels, Part, Section, Table


def section(study: Study) -> Section:
    described = [f"“{name}”: {text}." for name, text in climate.descriptions(study).items()]
    parts: list[Part] = [Bullets(described), *[climate.SPACE_FOR_TIME] * bool(study.climate_variables)]
    if study.total:
        parts.append(
            plots.fan_panels(
                study, study.total, f"{study.total_name} together. {climate.source_remark(study)}"
            )
        )
    if len(study.forecasts) > 1:
        parts.append(_comparisons(study))
    if study.alternatives:
        table = _effects(study)
        parts.append(
            Folded("The scenarios' effects in figures", [table]) if len(study.forecasts) > 1 else table
        )
    return Section("Scenarios" if study.alternatives else "The baseline", parts)


def _comparisons(study: Study) -> Panels:
    changes = {taxon: forecast.change(study.basal_area).share for taxon, forecast in study.forecasts.items()}
    taxa = sorted(changes, key=lambda taxon: -np.nan_to_num(changes[taxon].middle))
    labels, (first, last) = [*map(study.label, taxa)], study.years
    baseline = [(study.colours[BASELINE], [changes[taxon] for taxon in taxa])]
    figures = [plots.comparison(f"Change in basal area, {first} to {last}", labels, baseline)]
    caption = "Medians and 90% intervals."
    if effects := [
        (study.colours[name], [study.forecasts[taxon].effect(study.basal_area, name).share for taxon in taxa])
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
            f"“{name}”\n{measure.noun}": forecast.effect(measure, name).cell("no clear difference")
            for name in study.alternatives
            for measure in shown
        }
        for taxon, forecast in study.rows.items()
    ]
    caption = f"The difference from the baseline in {study.years[1]}: the median, over its 90% interval."
    return Table(pd.DataFrame(rows), caption)
