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
from sylvacast.report.words import cell, figures, share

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
    lives, span = everyone.sel(species=taxon.commonest), np.ptp(taxon.years["year"]) + 1
    opening = (
        f"Saplings of {SAPLING_CM:g} cm are followed for {YEARS} years under the fitted equations, in years "
        f"and shade like those of the study. Each keeps for life the vigour that {span} years showed."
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
    text = f"At {size:.0f} cm, simulated trees grow {ratio[size]:.1f} times as fast as the measured ones. "
    if ratio[size] > 1:
        return [
            Caution(
                text + "With vigour fixed for life, mostly fast growers get that far: ages may be too low."
            )
        ]
    return [Caution(text + "Ages may be too high.")]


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
