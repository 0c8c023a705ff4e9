"""Rates against diameter, growth and light."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sylvacast.analysis.population import pooled
from sylvacast.analysis.schedules import LIGHTS_M2, LIKE_LIGHT, LIKE_SIZE, SOURCES
from sylvacast.models.stand.vital_rates import VitalRates
from sylvacast.report import style
from sylvacast.report.chapters.stand.taxon import (
    DIAMETER,
    TITLES,
    TaxonResults,
    label_axis,
    mark,
    round_ticks,
)
from sylvacast.report.parts import Panels, Part, Table
from sylvacast.report.words import figures, phrase, share

LEAST_TREES = 5
_COLOURS = {"low": style.BLUE, "usual": style.GREEN, "high": style.ORANGE}
_LIGHTS = {"usual": "usual light for the size"} | {
    level: f"{level} light, {area:g} m² of exposed crown" for level, area in LIGHTS_M2.items()
}
_RATES = {"growth": "Growth", "risk": "Risk of death", "mature": "Maturity", "seeds": "Seeds"}
_SOURCES = ("Uncertain parameters", "Tree effects", "Year effects", "Residual")


def by_diameter(taxon: TaxonResults) -> list[Part]:
    rates = taxon["rates"]
    if "survival" in rates:
        rates["risk"] = 1 - rates["survival"]
    measured = {
        rate: rates[f"{name}_observed"].where(rates[f"{name}_stems"] >= LEAST_TREES).to_series()
        for rate, name in (("growth", "growth"), ("risk", "survival"))
        if f"{name}_observed" in rates.coords
    }
    panels = []
    for rate in (rate for rate in TITLES if rate in rates):
        made, axes = style.panel(TITLES[rate] + ", if bearing" * (rate == "seeds"), DIAMETER)
        style.fan(axes, rates["diameter_cm"], rates[rate])
        if rate in measured:
            mark(axes, measured[rate].index, 1 - measured[rate] if rate == "risk" else measured[rate])
        axes.set_xlim(0, None)
        label_axis(axes, rate)
        panels.append(made)
    caption = (
        "Means for the stand's trees of each size, with 50% and 90% intervals. Dots are plain means of the "
        "censuses, where a size has enough records. Large trees are survivors, so the line is not the course "
        "of one tree's life."
    )
    return [Panels(panels, caption, {"model": style.GREEN, "censuses": style.INK})]


def mortality(taxon: TaxonResults) -> list[Part]:
    if "deaths" not in taxon.parts:
        return []
    vital_rates, years = VitalRates.of(taxon.groups, 400), taxon.years
    increments = pooled(taxon["latent"]["increment"])[:, years.index]
    slowest, slow, usual, fast, fastest = np.quantile(increments, [0.01, 0.1, 0.5, 0.9, 0.99])
    small, typical, large = years["diameter"].quantile([0, 0.5, 1])
    growths, sizes = np.geomspace(slowest, fastest, 40), np.linspace(small, large, 40)
    by_growth, growth_axes = style.panel(f"Deaths a year, at {typical:.0f} cm", "last year's growth (cm)")
    style.fan(growth_axes, growths, vital_rates.risk(typical, np.log(growths)))
    growth_axes.set_xscale("log")
    round_ticks(growth_axes.xaxis)
    by_size, size_axes = style.panel(f"Deaths a year, growing {figures(usual)} cm", DIAMETER)
    style.fan(size_axes, sizes, vital_rates.risk(sizes, np.log(usual)))
    size_axes.set_xlim(0, None)
    for axes in growth_axes, size_axes:
        label_axis(axes, "risk")
    risks = [phrase(vital_rates.risk(typical, np.log(growth)), say=share) for growth in (slow, fast)]
    text = (
        f"One year in ten, a tree grows less than {figures(slow)} cm, and one in ten more than "
        f"{figures(fast)} cm. At {typical:.0f} cm, its risk of dying in the next year is then {risks[0]} and "
        f"{risks[1]}."
    )
    caption = (
        "Over the middle 98% of growth, and the diameters that trees had. The model assumes that risk never "
        "rises with growth, and that above 25 cm it never falls with size."
    )
    return [text, Panels([by_growth, by_size], caption)]


def schedules(taxon: TaxonResults) -> list[Part]:
    if (found := taxon.analysed("schedules")) is None:
        return taxon.failure("schedules")
    found = found.sel(species=taxon.commonest)
    rates = [rate for rate in TITLES if rate in found["rate"]]
    key = {_LIGHTS[level]: colour for level, colour in _COLOURS.items() if level in found["light"]}
    alike = f" and of {LIKE_LIGHT:g} in light" if len(key) > 1 else ""
    caption = (
        f"Means for {taxon.commonest}, with 90% intervals. A line is dotted where no tree was seen within a "
        f"factor of {LIKE_SIZE:g} in diameter{alike}: there it is an extrapolation."
    )
    parts: list[Part] = [Panels([_schedule(found.sel(rate=rate), rate) for rate in rates], caption, key)]
    typical = found.sel(light="usual").sel(diameter_cm=taxon.years["diameter"].median(), method="nearest")
    rows = pd.DataFrame([_variance_row(typical.sel(rate=rate), rate) for rate in rates])
    caption = (
        f"What makes one tree's rate in one year hard to predict, at {float(typical['diameter_cm']):.0f} cm "
        "in the usual light: shares of the variance of its logarithm, or for maturity of the state itself. "
        "More data would shrink only the part from parameters."
    )
    return [*parts, Table(rows, caption)]


def _schedule(found: xr.Dataset, rate: str) -> Figure:
    made, axes = style.panel(TITLES[rate] + ", if bearing" * (rate == "seeds"), DIAMETER)
    sizes = found["diameter_cm"]
    for level in (level for level in _COLOURS if level in found["light"]):
        line, colour = found.sel(light=level), _COLOURS[level]
        axes.fill_between(sizes, line["q05"], line["q95"], color=colour, alpha=0.13, linewidth=0)
        axes.plot(sizes, line["q50"], ":", color=colour, linewidth=1.2)
        axes.plot(sizes, line["q50"].where(line["trees_seen"] > 0), color=colour)
    axes.set_xlim(0, None)
    label_axis(axes, rate, log=rate in ("seeds", "risk"))
    if (top := 1.3 * float(found["q95"].where(found["trees_seen"] > 0).max())) > 0:
        # An extrapolation, such as to a sapling with a wide crown, can be far off the scale.
        axes.set_ylim(top=min(top, axes.get_ylim()[1]))
        if axes.get_yscale() == "linear":
            axes.set_ylim(bottom=0)
    return made


def _variance_row(found: xr.Dataset, rate: str) -> dict[str, str]:
    variances = np.array([found[f"variance_{source}"] for source in SOURCES])
    shares = variances / (variances.sum() or 1.0)
    say, ends = share if rate == "risk" else figures, (found["tree_year_q05"], found["tree_year_q95"])
    spread = "–" if rate == "mature" else " to ".join(say(float(end)) for end in ends)
    row = {"Rate": _RATES[rate], "90% of trees' years": spread + " cm" * (rate == "growth")}
    return row | {source: f"{part:.0%}" for source, part in zip(_SOURCES, shares, strict=True)}
