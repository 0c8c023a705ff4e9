"""From seed to seed: the growth rate of a whole life cycle, and what it rests on."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sylvacast.analysis.life_cycle import NAME
from sylvacast.report import style
from sylvacast.report.chapters.ipm.study import Interval, Study
from sylvacast.report.parts import Caution, Panels, Part, Section, Table
from sylvacast.report.words import counted, number, sentence

_RATES = {
    "seeds": "Seeds, germination or establishment",
    "seedling_survival": "Survival of seedlings",
    "years": "Years from seed to 2.54 cm",
    "sapling_survival": "Survival of saplings",
    "sapling_growth": "Growth of saplings",
    "tree_survival": "Survival of trees",
    "tree_growth": "Growth of trees",
}
_STAGES = ["seed", "germinates", "first year", "seedling", "2.54 cm", "12.7 cm"]


def _stored(study: Study) -> dict[str, xr.Dataset]:
    found = {taxon: study.results.analysed(NAME, study.fit, taxon) for taxon in study.fitted}
    return {taxon: tree["draws"].to_dataset().load() for taxon, tree in found.items() if tree is not None}


def findings(study: Study) -> list[str]:
    basis = {True: "set to match the ingrowth found", False: "as assumed"}
    return [
        f"From seed to seed, {study.spoken(taxon)} has a growth rate λ of {_rate(draws['growth_rate'])} a "
        f"year, with its establishment {basis[draws.attrs['calibrated']]}."
        for taxon, draws in _stored(study).items()
    ]


def sections(study: Study) -> list[Section]:
    made = [
        Section(f"The life cycle of {taxon}", _parts(study, draws)) for taxon, draws in _stored(study).items()
    ]
    ended = study.results.tables.get("analyses", pd.DataFrame(columns=["analysis", "fit", "status"]))
    for row in ended[
        (ended["analysis"] == NAME) & (ended["fit"] == study.fit) & (ended["status"] != "ok")
    ].itertuples():
        made.append(
            Section(f"The life cycle of {row.taxon}", [Caution(sentence(f"There is none: {row.reason}"))])
        )
    return made


def _rate(draws: xr.DataArray) -> str:
    low, middle, high = Interval.of(draws)
    return f"{middle:.3f} ({low:.3f} to {high:.3f})"


def _amount(draws: xr.DataArray, form: str = "{} ({} to {})") -> str:
    low, middle, high = (number(value, 2) for value in Interval.of(draws))
    return form.format(middle, low, high)


def _parts(study: Study, draws: xr.Dataset) -> list[Part]:
    given = draws.attrs
    parts: list[Part] = [
        f"Seed crops from “{given['seeds']}” and the survival of seedlings from “{given['seedlings']}” join "
        "the region's growth, death and harvest, at the mean competition and climate of its stems. The "
        f"population then changes by a factor λ of {_rate(draws['growth_rate'])} a year, and a generation "
        f"takes {_amount(draws['generation_time'])} years. It takes {_amount(draws['seeds_per_recruit'])} "
        "seeds to make one stem of 2.54 cm. Intervals are 90%, and leave out how seed crops and seedlings "
        "differ between sites.",
        f"Assumed, not measured: {number(100 * given['germination'], 2)}% of seeds germinate; the survival "
        f"of older seedlings holds for {counted(given['seedling_years'], 'year')} after the first; and a "
        f"seed takes {given['years']} years to reach 2.54 cm. What survives the rest of that time is called "
        "establishment.",
        *_cautions(study, draws),
    ]
    caption = (
        "Medians and 90% intervals. Left: how many of a million seeds reach each stage, on a log scale. "
        "Right: λ if seeds took half or twice as long to reach 2.54 cm; the grey band is λ without seeds, "
        "where recruits follow basal area at once."
    )
    rows = [
        {"Rate": label, "Elasticity of λ": _amount(draws["elasticity"].sel(rate=rate), "{}\n{} to {}")}
        for rate, label in _RATES.items()
    ]
    meaning = (
        "The percentage by which λ changes when a rate rises by 1%, and all others stay. Saplings are of "
        "2.54 to 12.7 cm. Survival is near 1 and cannot rise far, so its large elasticity is no measure of "
        "what can be gained."
    )
    return [*parts, Panels([_stages(draws), _by_years(draws)], caption), Table(pd.DataFrame(rows), meaning)]


def _cautions(study: Study, draws: xr.Dataset) -> list[Part]:
    needed = _amount(100 * draws["needed_establishment"], "{}% ({} to {})")
    if draws.attrs["calibrated"]:
        texts = [
            f"Establishment is set to {needed}, so that the seeds of the standing trees give the ingrowth "
            "that the plots found. That is circular: germination, seedling survival and the size of the "
            "crop cancel out of λ. Only the sizes that bear seed, and the years of delay, tell it from the "
            "plots' own λ. So their agreement confirms nothing, and this λ cannot show that seed is short."
        ]
    else:
        texts = [
            f"Establishment is assumed to be {number(100 * float(draws['establishment'][0]), 2)}%, and λ "
            f"rests on that. The ingrowth that the plots found would need {needed}."
        ]
    if (impossible := float((draws["needed_establishment"] > 1).mean())) > 0.05:
        texts.append(
            f"In {impossible:.0%} of draws the plots have more ingrowth than there are seedlings to make "
            "it. The seed crops, germination or seedling survival are too low for this region, or many "
            "stems are sprouts."
        )
    fits = study.results.tables["fits"]
    unsure = set((fits["fit"] + "/" + fits["taxon"])[fits["status"] != "ok"])
    texts += [
        f"It rests on “{draws.attrs[part]}”, which did not converge."
        for part in ("taxon", "seeds", "seedlings")
        if draws.attrs[part] in unsure
    ]
    return [*map(Caution, texts)]


def _stages(draws: xr.Dataset) -> Figure:
    made, axes = style.panel("Of a million seeds", "")
    axes.set_position((0.3, 0.13, 0.66, 0.73))
    axes.set_title("Of a million seeds", x=-0.43, y=1.02)
    reached = 1e6 * np.pad(draws["reached"].to_numpy(), ((0, 0), (1, 0)), constant_values=1)
    low, middle, high = np.quantile(reached, [0.05, 0.5, 0.95], axis=0)
    places = -np.arange(len(_STAGES))
    style.intervals(axes, places, low, middle, high)
    for place, value in zip(places, middle, strict=True):
        axes.annotate(
            number(value, 2), (value, place), (0, 4), textcoords="offset points", ha="center", size=8
        )
    axes.set(xscale="log", xticks=[], xlim=(low.min() / 3, 8e6), ylim=(places[-1] - 0.4, 0.7))
    axes.set_yticks(places, _STAGES)
    axes.minorticks_off()
    return made


def _by_years(draws: xr.Dataset) -> Figure:
    made, axes = style.panel("Growth rate λ", "years from seed to 2.54 cm")
    plain = Interval.of(draws["growth_rate_by_ingrowth"])
    axes.axhspan(plain.low, plain.high, color=style.PALE, alpha=0.5, linewidth=0)
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    low, middle, high = draws["growth_rate_by_years"].quantile([0.05, 0.5, 0.95], "draw").to_numpy()
    axes.vlines(draws["years"], low, high, color=style.GREEN, alpha=0.6)
    axes.plot(draws["years"], middle, "o", color=style.GREEN, markersize=4.5)
    axes.set_xticks(draws["years"].to_numpy())
    axes.margins(0.12)
    return made
