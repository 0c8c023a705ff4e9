"""Where a forecast's uncertainty comes from."""

import pandas as pd

from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import CARBON
from sylvacast.report.parts import Section, Table
from sylvacast.report.words import large

_SOURCES = {
    "parameters": (
        "Parameters",
        "what the data leave unknown of the rates, which more remeasured trees would lessen",
    ),
    "chance": ("Chance", "good and bad years to come and what befalls each plot, which no data can foretell"),
    "climate": ("Climate models", "the differences between climate models"),
    "sample": ("Sample of plots", "having sampled these plots and not others, which more plots would lessen"),
}


def sections(study: Study) -> list[Section]:
    last = study.years[1]
    rows = study.overall("variance", study.foremost[1].taxon, year=last)
    if rows.empty:
        return []
    rows = rows.dropna(subset=list(_SOURCES)).set_index("measure")
    labels = {study.basal_area.per_ha: f"Basal area\n{study.units.basal_area}"}
    labels[CARBON.per_ha] = f"Carbon\n{study.units.density(CARBON)}"
    labels[CARBON.name] = f"Carbon\n{study.units.total(CARBON)}"
    if (rows := rows.loc[[each for each in labels if each in rows.index]]).empty:
        return []
    shown = [source for source in _SOURCES if source != "climate" or rows[source].any()]
    table = [
        {"Measure": labels[str(measure)], "Scenario": row["scenario"], "Standard deviation": large(row["sd"])}
        | {_SOURCES[source][0]: f"{row[source]:.0%}" for source in shown}
        for measure, row in rows.iterrows()
    ]
    first = rows.iloc[0]
    largest = max(shown, key=first.__getitem__)
    text = (
        f"In “{first['scenario']}”, the largest share of the variance of basal area in {last}, "
        f"{first[largest]:.0%}, comes from {_SOURCES[largest][1]}."
    )
    caption = f"{study.label(study.foremost[1].taxon)} in {last}: shares of the variance."
    caption += " Each is good to about 10 percentage points."
    return [Section("Where the uncertainty comes from", [text, Table(pd.DataFrame(table), caption)])]
