"""One taxon's section."""

import pandas as pd

from sylvacast.report import style
from sylvacast.report.chapters.ipm import asymptotics, climate, geography, plots, trust
from sylvacast.report.chapters.ipm.findings import outcome
from sylvacast.report.chapters.ipm.study import Interval, Study
from sylvacast.report.parts import Folded, Panels, Part, Section
from sylvacast.report.status import cautions_of
from sylvacast.report.words import counted

_BINS = r"bin\d+"


def section(study: Study, taxon: str) -> Section:
    further = study.further("fits", f"{trust.REFITS}|{_BINS}")
    parts = cautions_of(study.table("fits", taxon)) + cautions_of(further[further["taxon"] == taxon])
    if taxon in study.fitted:
        parts += _fitted_parts(study, taxon)
    common = study.common_names.get(taxon)
    return Section(f"{taxon} ({common})" if common else taxon[:1].upper() + taxon[1:], parts)


def _fitted_parts(study: Study, taxon: str) -> list[Part]:
    parts: list[Part] = []
    members = len(study.fitted[taxon].attrs["members"])
    group = f"This is {counted(members, 'species', 'species')} fitted as one. " if members > 1 else ""
    if outlook := study.outlooks.get(taxon):
        parts.append(f"{group}In the baseline, {outcome(outlook)}")
    elif group:
        parts.append(group.strip())
    for subject in fans, sizes_and_maps, rates, asymptotics.taxon_parts:
        parts += subject(study, taxon)
    if study.method == "pseudo":
        parts += trust.learnt(study.fitted[taxon]) + single_bins(study, taxon)
    return parts + (geography.region_details(study, taxon) if outlook else [])


def fans(study: Study, taxon: str) -> list[Part]:
    if not (outlook := study.outlooks.get(taxon)):
        return []
    remark = f"{climate.unseen_remark(study, outlook)} {climate.source_remark(study)}".strip()
    return [plots.fan_panels(study, outlook, remark)]


def rates(study: Study, taxon: str) -> list[Part]:
    remark = "The pseudo method gives all sizes the same rates." if study.method == "pseudo" else ""
    return [plots.rate_panels(rows, remark)] if len(rows := study.table("rates", taxon)) else []


def sizes_and_maps(study: Study, taxon: str) -> list[Part]:
    figures, captions, key = [], [], {}
    if outlook := study.outlooks.get(taxon):
        first, last = outlook.years
        figures.append(plots.size_panel(outlook, study.colours))
        key = {f"measured, {first}": style.PALE} | {
            f"{name}, {last}": each for name, each in study.colours.items()
        }
        captions.append(
            "Sizes are in classes of 5.08 cm (2 in), on a log scale, with the baseline's 90% interval."
        )
        if geography.can_map_regions(study) and study.total:
            figures.append(geography.change_map(study, outlook))
            captions.append(f"Change is of basal area in the baseline. {geography.legend(study, outlook)}")
        elif geography.can_map_regions(study) and len(study.outlooks) > 1:
            figures.append(geography.start_map(study, outlook))
            captions.append(geography.lettering(study))
        elif not outlook.regions and study.atlas.has_places:
            figures.append(geography.stocking_map(study, study.fitted[taxon].attrs["members"]))
    if rate_map := asymptotics.rate_map(study, taxon):
        figures += rate_map
        captions.append(asymptotics.map_legend(study))
    return [Panels(figures, " ".join(captions), key)] if figures else []


def single_bins(study: Study, taxon: str) -> list[Part]:
    """The parameters of the fits to single bins, against those of the shared fit."""
    rows, fits = study.further("parameters", _BINS), study.further("fits", _BINS)
    rows = rows[(rows["taxon"] == taxon) & rows["r_hat"].notna()]
    converged = rows["fit"].isin(fits.loc[(fits["taxon"] == taxon) & (fits["status"] == "ok"), "fit"])
    shared = study.table("parameters", taxon).set_index("parameter")
    figures = []
    for name, own in list(rows.groupby("parameter", sort=False))[: style.MOST_PARAMETERS]:
        made, axes = style.panel(str(name), "climate bin", height=1.8)
        if name in shared.index:
            whole = Interval(*shared.loc[name, ["q05", "q50", "q95"]])
            axes.axhspan(whole.low, whole.high, color=style.PALE, alpha=0.5, linewidth=0)
        bins = pd.to_numeric(own["fit"].str.extract(r"(\d+)$")[0])
        colours = [style.GREEN if ok else style.ORANGE for ok in converged[own.index]]
        axes.vlines(bins, own["q05"], own["q95"], colors=colours, linewidth=1.1)
        axes.scatter(bins, own["q50"], s=10, c=colours)
        figures.append(made)
    key = {"all bins together": style.PALE, "one bin alone": style.GREEN}
    key |= {} if converged.all() else {"did not converge": style.ORANGE}
    panels = Panels(
        figures, "Each parameter's median and 90% interval, fitted to one bin of climate at a time.", key
    )
    return [Folded("Fits to single bins of climate", [panels])] if figures else []
