"""What a reader should know first of a taxon."""

import numpy as np
import xarray as xr

from sylvacast.analysis.lives import GROWN_CM
from sylvacast.report.chapters.stand import checks
from sylvacast.report.chapters.stand.taxon import TaxonResults
from sylvacast.report.words import cell, counted, phrase, share

_SAPLING_SEEN_CM = 2.0


def _typical(taxon: TaxonResults) -> xr.Dataset:
    """The rates at about the median diameter."""
    return (
        taxon["rates"]
        .dropna("diameter_cm")
        .sel(diameter_cm=taxon.years["diameter"].median(), method="nearest")
    )


def overview(taxon: TaxonResults) -> dict[str, object]:
    rates, years = _typical(taxon), taxon.years["year"]
    row: dict[str, object] = {
        "Taxon": taxon.name,
        "Trees": taxon["trees"].sizes["tree"],
        "Years": f"{years.min()} to {years.max()}",
        "Typical diameter (cm)": int(rates["diameter_cm"]),
        "Its growth (cm a year)": cell(rates["growth"]),
    }
    if "survival" in rates:
        row["Its risk of death a year"] = cell(1 - rates["survival"], share)
    if "seeds" in rates:
        row["Its seeds a year, if it bears"] = cell(rates["seeds"])
    return row


def of(taxon: TaxonResults) -> list[str]:
    rates = _typical(taxon)
    text = f"{taxon.name}: trees of {float(rates['diameter_cm']):g} cm, a typical size, grow "
    text += phrase(rates["growth"], "cm a year")
    if "survival" in rates:
        text += f", and {phrase(1 - rates['survival'], say=share)} of them die each year"
    if "seeds" in rates:
        text += f". One that bears averages {phrase(rates['seeds'], 'seeds a year')}"
    return [f"{text}.{_sapling(taxon)}", f"{taxon.name}: {_trust(taxon)}"]


def _sapling(taxon: TaxonResults) -> str:
    if (lives := taxon.analysed("lives")) is None or lives.attrs["smallest_cm"] > _SAPLING_SEEN_CM:
        return ""
    lives = lives.sel(species=taxon.commonest)
    goal, suffix = ("maturity", "mature") if "age_mature" in lives else (f"{GROWN_CM:g} cm", "grown")
    if np.isnan(lives[f"age_{suffix}"]).any() or (suffix == "grown" and lives.attrs["largest_cm"] < GROWN_CM):
        return ""
    saplings = "1 cm saplings" + ("" if taxon.commonest == taxon.name else f" of {taxon.commonest}")
    age = phrase(lives[f"age_{suffix}"], "years")
    if "lifespan" not in lives:
        return f" If these rates held for life and none died, {saplings} would reach {goal} in {age}."
    reached = phrase(lives[f"share_{suffix}"], say=share)
    return f" If these rates held for life, {reached} of {saplings} would reach {goal}, in a mean of {age}."


def _trust(taxon: TaxonResults) -> str:
    rows = checks.judged(taxon)
    failed = rows[rows["verdict"] != checks.PASSES]
    text = f"the model passes {len(rows) - len(failed)} of {counted(len(rows), 'check')} against its data"
    text += f"; it fails on {checks.kinds(failed)}." if len(failed) else "."
    return f"{text} {checks.held_out_verdict(taxon)}".strip()
