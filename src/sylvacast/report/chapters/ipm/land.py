"""What a scenario does to the area of forest."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE
from sylvacast.measures import FOREST_AREA
from sylvacast.report import style
from sylvacast.report.chapters.ipm.forecast import QUANTILES
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import CARBON
from sylvacast.report.parts import Panels, Part
from sylvacast.report.words import large, percent, span


def outcome(study: Study, scenario: str) -> list[str]:
    """A sentence, if the scenario changes an area that is known."""
    if scenario not in study.on_changing_land:
        return []
    rows = study.overall("contrasts", ALL).query("measure == @FOREST_AREA and against == @BASELINE")
    end = rows[rows["scenario"] == scenario].iloc[-1]
    sizes = f"{large(end['q50'])} {study.units.name('ha')}; 90% interval {span(end['q05'], end['q95'])}"
    return [f"The area of forest changes by {percent(end['share_q50'])} ({sizes})."]


def parts(study: Study) -> list[Part]:
    if not study.on_changing_land:
        return []
    figures = [_fans(study, FOREST_AREA, "Forest", study.units.name("ha"))]
    if study.total and CARBON in study.measures:
        figures.append(_fans(study, CARBON.name, CARBON.title, study.units.total(CARBON)))
    caption = (
        f"Totals, which show a change of area as figures {study.units.per_area} do not: medians, with "
        "the baseline's 90% interval. Cleared land takes its trees with it, and what remains grows as before."
    )
    return [Panels(figures, caption, study.colours)]


def _fans(study: Study, measure: str, title: str, unit: str) -> Figure:
    rows = study.overall("projection", ALL)
    rows = rows[rows["measure"] == measure]
    thousands = int(np.clip(np.log10(max(rows["q95"].max(), 1)) // 3, 0, 2))
    made, axes = style.panel(f"{title}, {('', 'thousand ', 'million ')[thousands]}{unit}")
    for scenario, colour in study.colours.items():
        own = rows[rows["scenario"] == scenario]
        low, middle, high = own[QUANTILES].to_numpy().T / 1000**thousands
        if scenario == BASELINE:
            style.band(axes, own["year"], low, middle, high, colour)
            axes.lines[-1].set_zorder(3)
        else:
            axes.plot(own["year"], middle, color=colour)
    axes.set(xlim=study.years, ylim=(0, axes.dataLim.y1 * 1.08 or 1))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
    return made
