"""What the numbers stand for: the land, the scenarios, and FIA's totals."""

import numpy as np
import pandas as pd

from sylvacast.estimation.land import STALE_YEARS, Land
from sylvacast.inventory import Inventory
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Bullets, Part, Section, Table
from sylvacast.report.words import counted, large, listed
from sylvacast.store.variables.fia import ACRE_HA

_METHODS = {
    "remeasured": "Growth, deaths, harvest and recruitment were learnt from tagged trees on revisited plots. "
    "All taxa then grow together on each plot, so competition changes as the stand does.",
    "pseudo": "Rates were learnt from counts of stems by size in bins of climate, by the pseudo-IPM of "
    "Gelfand, Ghosh and Clark (2013). Each taxon is projected alone, and cutting counts as death.",
}
_STOCK = {
    "live_trees": "Live stems\n2.54 cm and up",
    "trees": "Trees\n12.7 cm and up",
    "basal_area_m2": "Basal area\nm²",
}


def land_section(study: Study) -> Section:
    inputs = study.results.inputs
    land, visits = Land.current(Inventory.from_tree(inputs)), inputs["fia/visits"].to_dataset().to_dataframe()  # type: ignore[call-arg]
    starts, first = visits.iloc[np.unique(land.of_parts("visit_index"))], study.foremost[1].years[0]
    others = visits.drop_duplicates("plot_index", keep="last")
    others = others[~others["plot_index"].isin(starts["plot_index"])]
    bare = int((others["forest_share"] == 0).sum())
    stale = (
        "outside FIA's latest evaluation"
        if land.expanded
        else f"off FIA's base grid or not visited in the inventory's last {STALE_YEARS} years"
    )
    reasons = {"with no forest at their latest visit": bare, stale: len(others) - bare}
    left_out = listed(f"{count:,} {reason}" for reason, count in reasons.items() if count)
    if land.expanded:
        area = land.parts["area"].sum()
        acres = large(area / ACRE_HA)
        extent = f"They stand for {large(area)} ha ({acres} acres) of forest, by {_evaluations(study)}."
    else:
        extent = "Without FIA's expansion factors, results describe these plots, not the whole area."
    sentences = [
        "Every figure is per hectare of forest. Plots without a taxon count in its mean.",
        f"{counted(len(starts), 'plot')} are projected. {extent} "
        + (f"Left out are {left_out}." if left_out else "None is left out."),
        "The area of forest is held fixed: no land is cleared, and none becomes forest.",
        f"The start, {first}, is the mean year of the starting visits, which run from "
        f"{starts['year'].min()} to {starts['year'].max()}.",
        "Intervals include the error of having sampled these plots and not others, as well as the "
        "uncertainty of the rates. They do not allow for a kind of pest, fire or market that the data have "
        "not seen.",
        _METHODS[str(study.method)],
    ]
    if study.method == "remeasured" and len(study.outlooks) < len(study.statuses):
        sentences.append(
            "A taxon with no fit goes on competing as it was measured: it neither grows nor dies."
        )
    return Section("What the numbers stand for", [Bullets(sentences)])


def _evaluations(study: Study) -> str:
    strata = study.results.inputs["fia/strata"]
    ends = dict(zip(strata["evalid"].to_numpy(), strata["end_year"].to_numpy(), strict=True))
    return f"FIA's evaluation{'s' * (len(ends) > 1)} " + ", ".join(
        f"{evalid} (ending in {year})" for evalid, year in ends.items()
    )


def totals_section(study: Study) -> list[Section]:
    stock = study.results.tables.get("stock")
    if stock is None or stock.empty:
        return []
    stock = stock[stock["domain"] == "all"]
    # States are sampled independently, so their variances add.
    sums = (
        stock.assign(variance=stock["se"] ** 2).groupby(["taxon", "measure"])[["estimate", "variance"]].sum()
    )

    def estimate(taxon: str, measure: str) -> str:
        total, variance = sums.loc[taxon, measure]
        return f"{large(total)}\n± {np.sqrt(variance) / total:.1%}" if total else "0"

    names = {"all": "All species"} | {
        taxon: study.cell(taxon).replace("⚠ did not converge", "").strip() for taxon in study.statuses
    }
    rows = [
        {"Taxon": name} | {title: estimate(taxon, measure) for measure, title in _STOCK.items()}
        for taxon, name in names.items()
        if (taxon, "live_trees") in sums.index
    ]
    if not rows:
        return []
    area = estimate("all", "forest_ha").replace("\n", " ha ")
    parts: list[Part] = [
        f"By {_evaluations(study)}, the forest covers {area}, and holds these totals.",
        Table(
            pd.DataFrame(rows),
            "FIA's design-based totals, with their sampling errors (one standard error). They owe nothing "
            "to the model.",
        ),
    ]
    if study.outlooks and "forest_ha" in study.foremost[1].whole:
        parts += [
            f"From those, the baseline projects these totals for {study.foremost[1].years[1]}.",
            _projected_totals(study),
        ]
    return [Section("Totals for the whole area", parts)]


def _projected_totals(study: Study) -> Table:
    rows = []
    for taxon, outlook in study.rows.items():
        last = outlook.whole.sel(scenario="baseline").isel(year=-1)
        quantiles = {
            title: np.quantile(last[measure], [0.05, 0.5, 0.95]) for measure, title in _STOCK.items()
        }
        rows.append(
            {"Taxon": study.cell(taxon)}
            | {
                title: f"{large(middle)}\n{_span(low, high)}"
                for title, (low, middle, high) in quantiles.items()
            }
        )
    year = study.foremost[1].years[1]
    return Table(
        pd.DataFrame(rows),
        f"Projected totals in {year}: the median, over its 90% interval.",
    )


def _span(low: float, high: float) -> str:
    unit = large(high).partition(" ")[2]
    return f"{large(low).removesuffix(f' {unit}')} to {large(high)}"
