"""From seed to seed: the growth rate of a whole life cycle, and what it rests on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sylvacast.analysis.life_cycle import DELAYS, NAME, REACHED
from sylvacast.measures import TREE_DIAMETER_CM
from sylvacast.report import style
from sylvacast.report.chapters.ipm.forecast import Interval, intervals
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Caution, Panels, Part, Section, Table
from sylvacast.report.units import Units
from sylvacast.report.words import counted, number, sentence

_RATES = {
    "seeds": "Seeds, germination or establishment",
    "seedling_survival": "Survival of seedlings",
    "years": "Years from seed to recruit",
    "sapling_survival": "Survival of saplings",
    "sapling_growth": "Growth of saplings",
    "tree_survival": "Survival of trees",
    "tree_growth": "Growth of trees",
}


class _Summaries(NamedTuple):
    """A taxon's rows of `life_cycle.csv` by measure, and what was `given`."""

    of: dict[str, Interval]
    too_few_seedlings: float  # the share of draws
    given: Mapping[Any, Any]


def _stored(study: Study) -> dict[str, _Summaries]:
    found = {}
    for taxon in study.fitted:
        if (tree := study.results.analysed(NAME, study.fit, taxon)) is not None:
            rows = study.table(NAME, taxon)
            short = rows.loc[rows["measure"] == "too_few_seedlings", "mean"].item()
            found[taxon] = _Summaries(intervals(rows, "measure"), short, tree["draws"].attrs)
    return found


def findings(study: Study) -> list[str]:
    basis = {True: "set to match the ingrowth found", False: "as assumed"}
    return [
        f"From seed to seed, {study.spoken(taxon)} has a growth rate λ of {_rate(cycle.of['growth_rate'])} a "
        f"year, with its establishment {basis[cycle.given['calibrated']]}."
        for taxon, cycle in _stored(study).items()
    ]


def sections(study: Study) -> list[Section]:
    made = [
        Section(f"The life cycle of {study.spoken(taxon)}", _parts(study, cycle))
        for taxon, cycle in _stored(study).items()
    ]
    ended = study.results.tables.get("analyses", pd.DataFrame(columns=["analysis", "fit", "status"]))
    for row in ended[
        (ended["analysis"] == NAME) & (ended["fit"] == study.fit) & (ended["status"] != "ok")
    ].itertuples():
        made.append(
            Section(f"The life cycle of {row.taxon}", [Caution(sentence(f"There is none: {row.reason}"))])
        )
    return made


def _rate(rate: Interval) -> str:
    return f"{rate.middle:.3f} ({rate.low:.3f} to {rate.high:.3f})"


def _amount(amount: Interval, form: str = "{} ({} to {})", times: float = 1) -> str:
    low, middle, high = (number(times * value, 2) for value in amount)
    return form.format(middle, low, high)


def _parts(study: Study, cycle: _Summaries) -> list[Part]:
    given, least = cycle.given, study.units.diameter(study.least_cm)
    parts: list[Part] = [
        f"Seed crops from “{given['seeds']}” and the survival of seedlings from “{given['seedlings']}” join "
        "the region's growth, death and harvest, at the mean conditions of its stems. The "
        f"population then changes by a factor λ of {_rate(cycle.of['growth_rate'])} a year, and a generation "
        f"takes {_amount(cycle.of['generation_time'])} years. It takes "
        f"{_amount(cycle.of['seeds_per_recruit'])} seeds to make one stem of {least}. Intervals are "
        "90%, and leave out how seed crops and seedlings differ between sites.",
        f"Assumed, not measured: {number(100 * given['germination'], 2)}% of seeds germinate; the survival "
        f"of older seedlings holds for {counted(given['seedling_years'], 'year')} after the first; and a "
        f"seed takes {given['years']} years to reach {least}. What survives the rest of that time is "
        "called establishment.",
        *_cautions(study, cycle),
    ]
    caption = (
        "Medians and 90% intervals. Left: how many of a million seeds reach each stage, on a log scale. "
        f"Right: λ if seeds took half or twice as long to reach {least}; the grey band is λ without "
        "seeds, where recruits follow basal area at once."
    )
    rows = [
        {"Rate": label, "Elasticity of λ": _amount(cycle.of[f"elasticity_{rate}"], "{}\n{} to {}")}
        for rate, label in _RATES.items()
    ]
    meaning = (
        "The percentage by which λ changes when a rate rises by 1%, and all others stay. Saplings are under "
        f"{study.units.diameter(TREE_DIAMETER_CM)}. Survival is near 1 and cannot rise far, so its large "
        "elasticity is no measure of what can be gained."
    )
    return [
        *parts,
        Panels([_stages(cycle, study.least_cm, study.units), _by_years(cycle, least)], caption),
        Table(pd.DataFrame(rows), meaning),
    ]


def _cautions(study: Study, cycle: _Summaries) -> list[Part]:
    needed = _amount(cycle.of["needed_establishment"], "{}% ({} to {})", 100)
    if cycle.given["calibrated"]:
        texts = [
            f"Establishment is set to {needed}, so that the seeds of the standing trees give the ingrowth "
            "that the plots found. That is circular: germination, seedling survival and the size of the "
            "crop cancel out of λ. Only the sizes that bear seed, and the years of delay, tell it from the "
            "plots' own λ. So their agreement confirms nothing, and this λ cannot show that seed is short."
        ]
    else:
        texts = [
            f"Establishment is assumed to be {number(100 * cycle.of['establishment'].middle, 2)}%, and λ "
            f"rests on that. The ingrowth that the plots found would need {needed}."
        ]
    if (impossible := cycle.too_few_seedlings) > 0.05:
        texts.append(
            f"In {impossible:.0%} of draws the plots have more ingrowth than there are seedlings to make "
            "it. The seed crops, germination or seedling survival are too low for this region, or many "
            "stems are sprouts."
        )
    fits = study.results.tables["fits"]
    unsure = set((fits["fit"] + "/" + fits["taxon"])[fits["status"] != "ok"])
    texts += [
        f"It rests on “{cycle.given[part]}”, which did not converge."
        for part in ("taxon", "seeds", "seedlings")
        if cycle.given[part] in unsure
    ]
    return [*map(Caution, texts)]


def _stages(cycle: _Summaries, least_cm: float, units: Units) -> Figure:
    made, axes = style.panel("Of a million seeds", "")
    axes.set_position((0.3, 0.13, 0.66, 0.73))
    axes.set_title("Of a million seeds", x=-0.43, y=1.02)
    labels = ["seed", "germinates", "first year", "seedling", units.diameter(least_cm)]
    labels += [units.diameter(TREE_DIAMETER_CM)] * (least_cm < TREE_DIAMETER_CM)
    reached = [(1, 1, 1), *(cycle.of[f"reached_{stage}"] for stage in REACHED)]
    low, middle, high = 1e6 * np.transpose(reached[: len(labels)])
    places = -np.arange(len(labels))
    style.intervals(axes, places, low, middle, high)
    for place, value in zip(places, middle, strict=True):
        axes.annotate(
            number(value, 2), (value, place), (0, 4), textcoords="offset points", ha="center", size=8
        )
    axes.set(xscale="log", xticks=[], xlim=(low.min() / 3, 8e6), ylim=(places[-1] - 0.4, 0.7))
    axes.set_yticks(places, labels)
    axes.minorticks_off()
    return made


def _by_years(cycle: _Summaries, least: str) -> Figure:
    made, axes = style.panel("Growth rate λ", f"years from seed to {least}")
    plain = cycle.of["growth_rate_by_ingrowth"]
    axes.axhspan(plain.low, plain.high, color=style.PALE, alpha=0.5, linewidth=0)
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    low, middle, high = np.transpose([cycle.of[f"growth_rate_{delay}"] for delay in DELAYS])
    years = cycle.given["years"] * np.array([0.5, 1, 2])
    axes.vlines(years, low, high, color=style.GREEN, alpha=0.6)
    axes.plot(years, middle, "o", color=style.GREEN, markersize=4.5)
    axes.set_xticks(years)
    axes.margins(0.12)
    return made
