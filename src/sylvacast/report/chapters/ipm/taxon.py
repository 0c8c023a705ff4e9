"""One taxon's section."""

from sylvacast.report import stocking, style
from sylvacast.report.chapters.ipm import asymptotics, climate, geography, plots, trust
from sylvacast.report.chapters.ipm.findings import outcome
from sylvacast.report.chapters.ipm.forecast import intervals
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Folded, Panels, Part, Section
from sylvacast.report.status import cautions_of
from sylvacast.report.words import counted
from sylvacast.store.fit import Role


def section(study: Study, taxon: str) -> Section:
    further = study.further(Role.HINDCAST, Role.RIVAL, Role.PART)
    parts = cautions_of(study.table("fits", taxon)) + cautions_of(further[further["taxon"] == taxon])
    if taxon in study.fitted:
        parts += _fitted_parts(study, taxon)
    common = study.estimates.common_names.get(taxon)
    return Section(f"{taxon} ({common})" if common else taxon[:1].upper() + taxon[1:], parts)


def _fitted_parts(study: Study, taxon: str) -> list[Part]:
    parts: list[Part] = []
    members = len(study.fitted[taxon].attrs["members"])
    group = f"This is {counted(members, 'species', 'species')} fitted as one. " if members > 1 else ""
    if forecast := study.forecasts.get(taxon):
        parts.append(f"{group}In the baseline, {outcome(study, forecast)}")
    elif group:
        parts.append(group.strip())
    for subject in fans, sizes_and_maps, rates, asymptotics.taxon_parts:
        parts += subject(study, taxon)
    if study.method == "pseudo":
        parts += trust.learnt(study.fitted[taxon]) + single_bins(study, taxon)
    return parts + (geography.region_details(study, taxon) if forecast else [])


def fans(study: Study, taxon: str) -> list[Part]:
    if not (forecast := study.forecasts.get(taxon)) or forecast.is_empty:
        return []
    remark = f"{climate.unseen_remark(study, forecast)} {climate.source_remark(study)}".strip()
    return [plots.fan_panels(study, forecast, remark)]


def rates(study: Study, taxon: str) -> list[Part]:
    remark = "The pseudo method gives all sizes the same rates." if study.method == "pseudo" else ""
    return [plots.rate_panels(rows, remark, study.units)] if len(rows := study.table("rates", taxon)) else []


def sizes_and_maps(study: Study, taxon: str) -> list[Part]:
    figures, captions, key = [], [], {}
    if (forecast := study.forecasts.get(taxon)) and not forecast.is_empty:
        first, last = forecast.years
        figures.append(plots.size_panel(forecast, study.colours, study.units))
        key = {f"measured, {first}": style.PALE} | {
            f"{name}, {last}": each for name, each in study.colours.items()
        }
        width = study.units.diameter(5.08)
        captions.append(f"Sizes are in classes of {width}, on a log scale, with the baseline's 90% interval.")
        least = study.estimates.inventory.design.least_cm
        if least not in forecast.sizes["diameter_cm"].to_numpy():
            captions.append(f"The first class holds only the stems of {study.units.diameter(least)} and up.")
        if geography.can_map_regions(study) and study.total:
            figures.append(geography.change_map(study, forecast))
            captions.append(f"Change is of basal area in the baseline. {geography.legend(study)}")
        elif geography.can_map_regions(study) and len(study.forecasts) > 1:
            figures.append(geography.start_map(study, forecast))
            captions.append(geography.lettering(study))
        elif not forecast.regions and study.atlas.has_places and stocking.can_map(study.estimates, taxon):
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
