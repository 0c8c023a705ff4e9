"""Simulated lives, beside the stand that was measured."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sylvacast.analysis.lives import GROWN_CM, SAPLING_CM, YEARS
from sylvacast.report import style
from sylvacast.report.chapters.stand.rates import LEAST_TREES
from sylvacast.report.chapters.stand.taxon import DIAMETER, TITLES, TaxonResults, label_axis, mark
from sylvacast.report.parts import Caution, Panels, Part, Table
from sylvacast.report.words import cell, counted, figures, share

_AGE = f"years from {SAPLING_CM:g} cm"
_MISMATCH, _FIRM_TREES = 1.25, 20
_MEASURES = {
    "share_grown": (f"Reach {GROWN_CM:g} cm", share),
    "age_grown": ("… after a mean of (years)", figures),
    "share_mature": ("Reach maturity", share),
    "age_mature": ("… after a mean of (years)", figures),
    "diameter_mature": ("… at a mean diameter of (cm)", figures),
    "lifespan": (f"Mean years lived, of the first {YEARS}", figures),
    "alive_at_end": (f"Alive after {YEARS} years", share),
    "lifetime_seeds": ("Mean seeds in a life", figures),
}


def parts(taxon: TaxonResults) -> list[Part]:
    if (everyone := taxon.analysed("lives")) is None:
        return taxon.failure("lives")
    lives = everyone.sel(species=taxon.commonest)
    opening = (
        f"Saplings of {SAPLING_CM:g} cm are followed for {YEARS} years under the fitted equations, in years "
        "and shade like those of the study. Growth is adjusted so that the survivors of each size grow as "
        "the stand's trees did."
    )
    if "deaths" not in taxon.parts:
        opening += " Mortality is unknown, so none of them dies."
    rows = [
        [label, *(cell(draws, say) for draws in everyone[name])]
        for name, (label, say) in _MEASURES.items()
        if name in lives
    ]
    table = pd.DataFrame(rows, columns=["Saplings", *everyone["species"].to_numpy()])
    caption = "The intervals cover the parameters' uncertainty, and none of the assumptions'."
    if "female_share" in taxon["posterior"]:
        caption += " In a dioecious species, the seeds are a female's."
    drawn = [_by_age(lives), _against_stand(lives)]
    return [opening, _extrapolation(lives), Table(table, caption), *drawn, *mismatch(lives)]


def mismatch(lives: xr.Dataset) -> list[Part]:
    """A caution on the class of size in which simulated and measured growth differ most, if they do."""
    measured = lives["observed_growth"].where(lives["observed_trees"] >= _FIRM_TREES)
    ratio = (lives["growth"].to_pandas().median() / measured.where(measured > 0).to_series()).dropna()
    apart = np.abs(np.log(ratio))
    if not apart.max() > np.log(_MISMATCH):
        return []
    size = apart.idxmax()
    text = f"At {size:.0f} cm, simulated trees grow {ratio[size]:.1f} times as fast as the measured ones."
    return [Caution(f"{text} Ages may be too {'low' if ratio[size] > 1 else 'high'}.")]


def ages(taxon: TaxonResults) -> list[Part]:
    rows, lives = taxon.table("cored_ages").dropna(axis=1, how="all"), taxon.analysed("lives")
    if lives is None or rows.empty or (rows := rows[rows["species"] == taxon.commonest]).empty:
        return []
    lives = lives.sel(species=taxon.commonest, age=slice(1.3 * rows["age"].max() + 10))
    made, axes = style.panel("Diameter (cm)", _AGE)
    style.band(
        axes, lives["age"], *lives["diameter"].sel(quantile=[0.05, 0.5, 0.95]).transpose("quantile", "age")
    )
    mark(axes, rows["age"], rows["diameter_cm"])
    label_axis(axes, "diameter")
    panels = [made]
    if "mature" in rows:
        made, axes = style.panel(TITLES["mature"], _AGE)
        style.fan(axes, lives["age"], lives["mature"])
        mark(axes, rows["age"], rows["mature"])
        label_axis(axes, "mature")
        panels.append(made)
    inside = rows["diameter_cm"].between(rows["predicted_q05"], rows["predicted_q95"]).mean()
    caption = (
        f"The fit used no ages. The band of 90% of simulated survivors holds {inside:.0%} of the diameters "
        f"of {counted(len(rows), 'tree')} whose cores give their age. Cored trees may not be typical."
    )
    return [Panels(panels, caption, {"simulated lives": style.GREEN, "cored trees": style.INK})]


def _extrapolation(lives: xr.Dataset) -> Caution:
    below, above = (float(lives[name].median()) for name in ("years_below", "years_above"))
    return Caution(
        f"These lives extrapolate. {below:.0%} of their years are spent below the smallest tree seen, "
        f"{lives.attrs['smallest_cm']:.1f} cm, and {above:.0%} above the largest, "
        f"{lives.attrs['largest_cm']:.1f} cm. There a tree is given the rates of the nearest size seen."
        + " None matures below the smallest."
        * ("age_mature" in lives)
    )


def _by_age(lives: xr.Dataset) -> Panels:
    made, axes = style.panel("Diameter of survivors (cm)", _AGE)
    q05, q25, q50, q75, q95 = lives["diameter"].transpose("quantile", "age")
    axes.fill_between(lives["age"], q25, q75, color=style.GREEN, alpha=0.16, linewidth=0)
    style.band(axes, lives["age"], q05, q50, q95)
    axes.axhline(lives.attrs["largest_cm"], color=style.INK, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, YEARS), ylim=(0, None))
    panels = [made]
    for name, title in ("alive", "Share still alive"), ("seeds", "Seeds a year, of survivors"):
        if name in lives:
            made, axes = style.panel(title, _AGE)
            style.fan(axes, lives["age"], lives[name])
            axes.set_xlim(0, YEARS)
            label_axis(axes, "share" if name == "alive" else name)
            panels.append(made)
    caption = (
        f"{lives['species'].item()}. The diameters' bands hold 50% and 90% of the survivors, and the dashed "
        "line is the largest tree seen."
    )
    return Panels(panels, caption + " Other bands are intervals of the mean." * (len(panels) > 1))


def _against_stand(lives: xr.Dataset) -> Panels:
    def compared(name: str, title: str, observed: xr.DataArray) -> Figure:
        made, axes = style.panel(title, DIAMETER)
        style.fan(axes, lives["diameter_cm"], lives[name])
        mark(axes, lives["diameter_cm"], observed)
        axes.set_xlim(0, None)
        label_axis(axes, name)
        return made

    growth = lives["observed_growth"].where(lives["observed_trees"] >= LEAST_TREES)
    panels, caption = [compared("growth", TITLES["growth"], growth)], "By class of size."
    if "alive" in lives:
        panels.append(compared("share", "Share of the live trees", lives["observed_share"]))
        caption += (
            " The simulated sizes are those of a stand that gains the same number of saplings every year. A "
            "stand that grew up after one cutting or storm will differ, even if the model is right."
        )
    return Panels(panels, caption, {"simulated lives": style.GREEN, "censuses": style.INK})
