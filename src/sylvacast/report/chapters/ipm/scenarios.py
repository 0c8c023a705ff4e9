"""The whole forest through time, and the taxa side by side in each scenario."""

import numpy as np
import pandas as pd

from sylvacast.report.chapters.ipm import climate, plots
from sylvacast.report.chapters.ipm.study import BASAL_AREA, BASELINE, Study
from sylvacast.report.parts import Bullets, Folded, Panels, Part, Section, Table


def section(study: Study) -> Section:
    described = [f"“{name}”: {text}." for name, text in climate.descriptions(study).items()]
    parts: list[Part] = [Bullets(described), climate.SPACE_FOR_TIME]
    if study.total:
        parts.append(
            plots.fan_panels(
                study, study.total, f"{study.total_name} together. {climate.source_remark(study)}"
            )
        )
    if len(study.outlooks) > 1:
        parts.append(_comparisons(study))
    if study.alternatives:
        table = _effects(study)
        parts.append(
            Folded("The scenarios' effects in figures", [table]) if len(study.outlooks) > 1 else table
        )
    return Section("Scenarios" if study.alternatives else "The baseline", parts)


def _comparisons(study: Study) -> Panels:
    changes = {taxon: outlook.change(BASAL_AREA).share for taxon, outlook in study.outlooks.items()}
    taxa = sorted(changes, key=lambda taxon: -np.nan_to_num(changes[taxon].middle))
    labels, (first, last) = [*map(study.label, taxa)], study.foremost[1].years
    baseline = [(study.colours[BASELINE], [changes[taxon] for taxon in taxa])]
    figures = [plots.comparison(f"Change in basal area, {first} to {last}", labels, baseline)]
    caption = "Medians and 90% intervals."
    if effects := [
        (study.colours[name], [study.outlooks[taxon].effect(BASAL_AREA, name).share for taxon in taxa])
        for name in study.alternatives
    ]:
        figures.append(plots.comparison(f"Difference from the baseline in {last}", labels, effects))
        caption += " Scenarios share their draws, so a difference can be clear even where their fans overlap."
    return Panels(figures, caption, study.colours)


def _effects(study: Study) -> Table:
    rows = [
        {"Taxon": study.cell(taxon)}
        | {
            f"“{name}”": outlook.effect(BASAL_AREA, name).cell("no clear difference")
            for name in study.alternatives
        }
        for taxon, outlook in study.rows.items()
    ]
    last = study.foremost[1].years[1]
    return Table(
        pd.DataFrame(rows), f"Basal area in {last} against the baseline's: the median, over its 90% interval."
    )
