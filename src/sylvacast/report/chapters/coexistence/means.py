"""Species' means beside the spread of their individuals, their trade-offs, and their responses to light."""

import math
from typing import Any

import pandas as pd

from sylvacast.analysis.coexistence.fits import LEAST_TREES
from sylvacast.analysis.coexistence.means import FAR_M, LEAST_SPECIES, LIT_M2, SHADED_M2, TRADE_OFFS
from sylvacast.analysis.coexistence.synchrony import LEVEL
from sylvacast.analysis.schedules import LIGHTS_M2
from sylvacast.report.chapters.coexistence import figures
from sylvacast.report.chapters.coexistence.labels import RATES, cell
from sylvacast.report.parts import Bullets, Folded, Part, Table
from sylvacast.report.words import decimal, number


def overlap(means: pd.DataFrame) -> str:
    growth = figures.statistics(means, "growth")
    inside = [
        other.lowest_trees <= one.mean <= other.highest_trees  # type: ignore[operator]
        for one in growth.itertuples()
        for other in growth.itertuples()
        if one.Index != other.Index
    ]
    slowest, fastest = growth["mean"].idxmin(), growth["mean"].idxmax()
    return (
        f"Mean growth runs from {number(growth['mean'].min(), 2)} cm a year in {slowest} to "
        f"{number(growth['mean'].max(), 2)} in {fastest}. In {sum(inside)} of {len(inside)} comparisons, one "
        "species' mean lies within the range of another's individuals."
    )


def mean_parts(means: pd.DataFrame) -> list[Part]:
    rates = [rate for rate in ("growth", "risk", "seeds") if (means["rate"] == rate).any()]
    folded: list[Part] = []
    for rate in rates:
        own, spreads = means[means["rate"] == rate], figures.statistics(means, rate)
        centres = own[own["statistic"] == "mean"].set_index("species").loc[spreads.index]
        rows = {
            "Species": spreads.index,
            "Trees": centres["trees"].to_numpy(),
            "Mean": [cell(row, number) for _, row in centres.iterrows()],
            "Among trees": spreads["sd_among_trees"].to_numpy(),
            "Among years": spreads["sd_among_years"].to_numpy(),
            "Within a year": spreads["sd_within_years"].to_numpy(),
        }
        caption = f"{RATES[rate]}: the mean over its 90% interval, and standard deviations."
        folded.append(Table(pd.DataFrame(rows), caption))
    lead = (
        f"Species of {LEAST_TREES} trees or more are compared as they stand, so they differ in size and "
        "light as well as in kind."
    )
    if "risk" in rates:
        lead += " A tree's risk is what the model expects from its growth and size."
    return [lead, figures.spreads(means, rates), Folded("Means and spreads", folded)]


def trade_off_parts(means: pd.DataFrame, correlations: pd.DataFrame) -> list[Part]:
    tally = {rates: len(figures.both(means, *rates)) for rates in TRADE_OFFS}
    drawn, parts = [rates for rates, count in tally.items() if count >= 2], list[Part]()
    if drawn:
        parts += [
            "A trade-off would put the species' means on a line that falls to the right, with little overlap "
            f"of their individuals. Shade is under {SHADED_M2:g} m² of exposed crown, and light over "
            f"{LIT_M2:g} m². Trees in the light are mostly larger, too.",
            figures.trade_offs(means, drawn),
        ]
    sentences = [_correlation(row) for _, row in correlations.iterrows()]
    if sentences:
        parts.append(Bullets(sentences))
    elif drawn:
        parts.append(f"A correlation needs {LEAST_SPECIES} species with both rates, so none is given.")
    if absent := [_against(*rates).lower() for rates in TRADE_OFFS if rates not in drawn]:
        parts.append(
            f"Not drawn, as fewer than two species have both rates: {'; '.join(absent)}. Light needs records "
            f"of crowns, survival needs deaths, and seeds and their spread past {FAR_M:g} m need traps."
        )
    return parts


def _correlation(row: Any) -> str:
    if row["q05"] <= 0 <= row["q95"]:
        verdict = "of no clear sign"
    elif row["p"] > LEVEL:
        verdict = "which so few species could show by chance"
    else:
        verdict = "as in a trade-off" if row["mean"] < 0 else "the opposite of a trade-off"
    return (
        f"{_against(row['rate'], row['against'])}: over {row['species_count']} species the correlation is "
        f"{decimal(row['mean'])} ({decimal(row['q05'])} to {decimal(row['q95'])}), {verdict}."
    )


def _against(rate: str, other: str) -> str:
    one, two = (RATES[name].partition(",")[0].replace("Risk", "Survival") for name in (rate, other))
    return f"{one} against {two.lower()}"


def allocation_parts(means: pd.DataFrame) -> list[Part]:
    own = means[means["rate"] == "growth_and_seeds"]
    titles = {
        "among_trees": "Among trees",
        "same_year": "Within a tree, same year",
        "seeds_a_year_later": "Within a tree, seeds a year later",
    }
    rows = pd.DataFrame(
        {"Species": species, "Trees": found["trees"].iloc[0]}
        | {titles[row["statistic"]]: cell(row) for _, row in found.iterrows() if row["statistic"] in titles}
        for species, found in own.groupby("species", sort=False)
    )
    return [
        "Among the trees of a species that bear, a negative correlation of growth and seed would be a "
        "trade-off. A positive one means that some trees do well at both, as large or well-lit ones may.",
        figures.allocation(own, figures.colours(means)),
        Table(rows.fillna("–"), "Correlations of ln growth and ln seeds, over 90% intervals."),
    ]


def light_parts(responses: pd.DataFrame, key: dict[str, str]) -> list[Part]:
    def times(ln_ratio: float) -> str:
        return number(math.exp(ln_ratio), 2)

    rows = []
    for (species, stage), own in responses[responses["measure"] == "ln_ratio"].groupby(
        ["species", "stage"], sort=False
    ):
        row = {
            "Species": species if stage == "all" else f"{species}\n{stage}",
            "Diameter (cm)": own["diameter_cm"].iloc[0],
        }
        for _, rate in own.iterrows():
            total = rate["rate"] == "total"
            row["Length" if total else f"{rate['rate'].title()}, times"] = cell(
                rate, decimal if total else times
            )
        rows.append(row)
    table = pd.DataFrame(rows).fillna("–")
    low, high = LIGHTS_M2.values()
    lead = (
        f"The model's rates for each species' median tree, as its exposed crown goes from {low:g} to "
        f"{high:g} m². For a small tree the upper end, and for a large one the lower, lies beyond the data. "
        "Species fitted as one genus share their slopes."
    )
    caption = (
        "Rates in the light as multiples of those in shade, and the length of the vector of their logarithms."
    )
    return [
        lead,
        *figures.vectors(responses, key),
        Table(table[[*table.columns.drop("Length"), "Length"]], caption),
    ]
