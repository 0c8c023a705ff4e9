"""What a stand lent to the region's rates."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sylvacast.report import style
from sylvacast.report.chapters.ipm.forecast import QUANTILES
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Caution, Panels, Part, Section
from sylvacast.report.units import Units
from sylvacast.report.words import listed, number

_TITLES = {"growth": ("Growth, {} a year", 1), "mortality": ("Mortality, % a year", 100)}
_TICKS = {"cm": (5, 10, 20, 40, 80), "in": (2, 4, 8, 16, 32)}
_Z90 = NormalDist().inv_cdf(0.95)
_Z99 = NormalDist().inv_cdf(0.995)


def section(study: Study) -> list[Section]:
    linked = {taxon: fit for taxon, fit in study.fitted.items() if "link" in fit.children}
    if not linked:
        return []
    parts: list[Part] = [
        "A mapped stand is one site of many, so its rates are a prior for the region's only after they are "
        "widened by the usual difference between sites. They matter where the plots are few, and at sizes "
        "that the plots seldom hold."
    ]
    if study.is_applied:
        parts.append("The stand and the region here are those of the run that the fit was taken from.")
    for taxon, fit in linked.items():
        parts += _taxon_parts(
            taxon, fit["link"].to_dataset().load(), study.table("rates", taxon), study.units
        )
    return [Section("What the stand adds", parts)]


def _taxon_parts(taxon: str, link: xr.Dataset, fitted: pd.DataFrame, units: Units) -> list[Part]:
    factor = units.factor("cm")
    link = link.assign(stand_mean=link["stand_mean"] + np.log(factor) * (link["rate"] == "growth"))
    link = link.assign_coords(knot_cm=link["knot_cm"] * factor).rename(knot_cm="knot")
    fitted = fitted.assign(diameter=fitted["diameter_cm"] * factor)
    growth, survival = (
        fitted[fitted["rate"] == rate].set_index("diameter")[QUANTILES] for rate in ("growth", "survival")
    )
    region = {"growth": growth, "mortality": -survival.apply(np.log)}
    rates = {str(rate): link.sel(rate=rate) for rate in link["rate"].to_numpy()}
    widths = listed(f"{number(float(own['site_sd']), 2)} in log {rate}" for rate, own in rates.items())
    caption = (
        f"{taxon} in the region, at its mean conditions, and in “{link.attrs['stand']}”: medians and 90% "
        f"intervals, on a log scale. Sites are taken to differ with a standard deviation of {widths}."
    )
    figures = [_panel(rate, own, region[rate], units.length) for rate, own in rates.items()]
    key = {
        "the region, with the stand": style.GREEN,
        "the stand": style.ORANGE,
        "the stand, widened": style.PALE,
    }
    parts: list[Part] = [Panels(figures, caption, key)]
    if link.attrs["stand_status"] != "ok":
        parts.append(Caution(f"The stand fit that informs {taxon} did not converge."))
    for rate, own in rates.items():
        centre, spread = _widened(own)
        usual = np.log(region[rate]["q50"].reindex(own["knot"].to_numpy()).to_numpy())
        if (apart := own["knot"][abs(centre - usual) > _Z99 * spread].to_numpy()).size:
            sizes = listed(f"{size:.3g}" for size in apart)
            parts.append(
                Caution(
                    f"At {sizes} {units.length}, the {rate} of {taxon} differs between the stand and the "
                    f"region by more than sites were taken to differ. Raise the link's {rate}_sd, or remove "
                    "the link."
                )
            )
    return parts


def _widened(own: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean and sd of the region's log rate, by the stand alone."""
    return own["stand_mean"] + own["site_sd"] ** 2 / 2, (own["stand_sd"] ** 2 + own["site_sd"] ** 2) ** 0.5


def _panel(rate: str, own: xr.Dataset, region: pd.DataFrame, length: str) -> Figure:
    title, unit = _TITLES[rate]
    made, axes = style.panel(title.format({"in": "inches"}.get(length, length)), f"diameter, {length}")
    low, middle, high = unit * region.to_numpy().T
    for (mean, sd), colour, width, layer in (
        (_widened(own), style.PALE, 6, 1),
        ((own["stand_mean"], own["stand_sd"]), style.ORANGE, 1.6, 3),
    ):
        least, most = (unit * np.exp(mean + z * sd) for z in (-_Z90, _Z90))
        axes.vlines(own["knot"], least, most, color=colour, linewidth=width, zorder=layer)
    style.band(axes, region.index, low, middle, high)
    axes.plot(own["knot"], unit * np.exp(own["stand_mean"]), "o", color=style.ORANGE, markersize=4)
    axes.set(xscale="log", yscale="log")
    axes.set_xticks([size for size in _TICKS[length] if size <= region.index.max()])
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    return made
