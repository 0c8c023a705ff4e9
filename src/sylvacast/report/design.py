"""A survey design as text and as a figure."""

import textwrap

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sylvacast.analysis.design import METHODS, MOST_QUADRATS, PARAMETERS, SurveyDesign
from sylvacast.report import style
from sylvacast.report.words import counted, number

_LINES = dict(zip(METHODS, ("-", "--"), strict=True))


def advice(design: SurveyDesign) -> str:
    wanted = f"90% intervals no longer than {design.survey.length:g} for both survival rates"
    reachable = design.needed.dropna()
    if reachable.empty:
        return f"No survey of up to {MOST_QUADRATS:,} quadrats gives {wanted}."
    best = reachable.loc[reachable["cost"].idxmin()]
    return (
        f"Of those compared, the cheapest way to {wanted} is "
        f"{counted(best['quadrats'], best['method'] + ' quadrat')} "
        f"counted for {best['years']} years, at a cost of {number(best['cost'])}."
    )


def as_text(design: SurveyDesign) -> str:
    survey = design.survey
    needed = design.needed.astype({"quadrats": object}).fillna({"quadrats": f"over {MOST_QUADRATS:,}"})
    intervals = design.intervals.drop(columns=["untagged_cost", "tagged_cost", "studies"])
    intervals = intervals.rename(columns=lambda name: name.removesuffix("_length"))
    premise = (
        f"Survival is {survey.p_old:g} for old and {survey.p_new:g} for new seedlings. A quadrat starts with "
        f"{survey.standing} old and gains {survey.arrival_rate:g} new a year, all of which are counted. "
        f"A visit costs {survey.count_cost:g}, and tagging or checking a seedling {survey.tag_cost:g}."
    )
    return "\n\n".join(
        [
            textwrap.fill(premise, 100),
            "Median length of the 90% interval. Ratios are untagged over tagged.",
            intervals.to_string(index=False, float_format=number),
            "Quadrats needed",
            needed.to_string(index=False, float_format=number, na_rep="–"),
            textwrap.fill(advice(design), 100),
        ]
    )


def as_figure(design: SurveyDesign) -> Figure:
    """Interval length against quadrats and against cost, for each rate. Call it within `style.theme`."""
    made, axes = style.figure(2, 2, height=3.0, sharey=True)
    for each, (name, measure) in zip(
        axes, ((n, m) for n in PARAMETERS for m in ("quadrats", "cost")), strict=True
    ):
        rows = design.intervals[design.intervals["parameter"] == name]
        for position, (years, sizes) in enumerate(rows.groupby("years")):
            for method, line in _LINES.items():
                x = sizes["quadrats" if measure == "quadrats" else f"{method}_cost"]
                y, label = sizes[f"{method}_length"], f"{years} years, {method}"
                each.plot(x, y, line, marker="o", markersize=3, color=style.colour(position), label=label)
        each.axhline(design.survey.length, color=style.INK, linewidth=1, linestyle=":", label="wanted")
        each.set(xscale="log", yscale="log", xlabel=measure, title=f"{name}, by {measure}")
        each.set_ylabel("length of the 90% interval" if measure == "quadrats" else "")
        for axis, steps in (each.xaxis, (1, 3)), (each.yaxis, (1, 2, 5)):
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
            axis.set_minor_formatter(NullFormatter())
    made.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, handlelength=3.5)
    made.suptitle(textwrap.fill(advice(design), 95), x=0.01, horizontalalignment="left", fontsize=10.5)
    return made
