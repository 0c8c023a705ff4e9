"""One taxon's section."""

import pandas as pd

from sylvacast.report import stocking, style
from sylvacast.report.chapters.ipm import (
    asymptotics,
    bin_years,
    climate,
    findings,
    geography,
    plots,
    trend,
    trust,
)
from sylvacast.report.chapters.ipm.forecast import intervals
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Folded, Panels, Part, Section
from sylvacast.report.status import cautions_of
from sylvacast.report.words import counted, titled
from sylvacast.store.fit import Role


def section(study: Study, taxon: str) -> Section:
    further = study.further(Role.HINDCAST, Role.PART)
    troubled = pd.concat([study.table("fits", taxon), further[further["taxon"] == taxon]]).query(
        "status != 'ok'"
    )
    parts = cautions_of(troubled) if len(troubled) else []
    if taxon in study.fitted:
        parts += _fitted_parts(study, taxon)
    common = study.spoken(taxon)
    return Section(titled(common) + f" ({taxon})" * (common != taxon), parts)


def _fitted_parts(study: Study, taxon: str) -> list[Part]:
    members, forecast = len(study.fitted[taxon].attrs["members"]), study.forecasts.get(taxon)
    said = [f"This is {counted(members, 'species', 'species')} fitted as one."] * (members > 1)
    if forecast and forecast.is_empty:
        said.append("The plots hold none of it in any year.")
    elif forecast:
        said += [findings.headline(study, forecast), trend.sentences(study, forecast)]
    parts: list[Part] = [" ".join(said).strip()] if said else []
    for subject in sizes_and_maps, rates, asymptotics.taxon_parts:
        parts += subject(study, taxon)
    if study.method == "pseudo":
        parts += bin_years.parts(study, taxon) + trust.learnt(study.fitted[taxon]) + single_bins(study, taxon)
    return parts + (geography.region_table(study, forecast, unfolded=0) if forecast else [])


def rates(study: Study, taxon: str) -> list[Part]:
    remark = "The pseudo method gives all sizes the same rates." if study.method == "pseudo" else ""
    return [plots.rate_panels(rows, remark, study.units)] if len(rows := study.table("rates", taxon)) else []


def sizes_and_maps(study: Study, taxon: str) -> list[Part]:
    figures, captions, key = [], [], {}
    if (forecast := study.forecasts.get(taxon)) and not forecast.is_empty:
        first, last = forecast.years
        fans = plots.fan_panels(study, forecast, [study.lead], climate.unseen_remark(study, forecast))
        figures += [*fans.figures, plots.size_panel(forecast, study.lines, study.units)]
        key = {f"sizes measured, {first}": style.PALE} | study.lines
        width = study.units.diameter(5.08)
        captions += [fans.caption, f"Sizes in {last} are in classes of {width}, on a log scale."]
        least = study.estimates.inventory.design.least_cm
        if least not in forecast.sizes["diameter_cm"].to_numpy():
            captions.append(f"The first class holds only the stems of {study.units.diameter(least)} and up.")
        if not forecast.regions and study.atlas.has_places and stocking.can_map(study.estimates, taxon):
            figures.append(stocking.figure(study.estimates, taxon))
    if rate_map := asymptotics.rate_map(study, taxon):
        figures += rate_map
        captions.append(asymptotics.map_legend(study))
    return [Panels(figures, " ".join(captions), key)] if figures else []


def single_bins(study: Study, taxon: str) -> list[Part]:
    """The parameters of the fits to single bins, against those of the shared fit."""
    fits, rows = study.further(Role.PART), study.results.tables["parameters"]
    fits = fits[fits["taxon"] == taxon]
    rows = rows[rows["fit"].isin(fits["fit"]) & (rows["taxon"] == taxon) & rows["r_hat"].notna()]
    converged = rows["fit"].isin(fits.loc[fits["status"] == "ok", "fit"])
    parts = {fit: study.results.fitted(fit)[taxon].attrs["part"] for fit in rows["fit"].unique()}
    shared = intervals(study.table("parameters", taxon), "parameter")
    figures = []
    for name, own in list(rows.groupby("parameter", sort=False))[: style.MOST_PARAMETERS]:
        made, axes = style.panel(str(name), f"bin of {study.covariates}", height=1.8)
        if whole := shared.get(name):
            axes.axhspan(whole.low, whole.high, color=style.PALE, alpha=0.5, linewidth=0)
        bins = [int(parts[fit].removeprefix("bin")) for fit in own["fit"]]
        colours = [style.GREEN if ok else style.ORANGE for ok in converged[own.index]]
        axes.vlines(bins, own["q05"], own["q95"], colors=colours, linewidth=1.1)
        axes.scatter(bins, own["q50"], s=10, c=colours)
        figures.append(made)
    key = {"all bins together": style.PALE, "one bin alone": style.GREEN}
    key |= {} if converged.all() else {"did not converge": style.ORANGE}
    panels = Panels(
        figures,
        f"Each parameter's median and 90% interval, fitted to one bin of {study.covariates} at a time.",
        key,
    )
    return [Folded(f"Fits to single bins of {study.covariates}", [panels])] if figures else []
