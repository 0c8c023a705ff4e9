"""What was measured, what that leaves unknown, and how far the data moved each parameter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sylvacast.models.stand.naming import EFFECTS
from sylvacast.models.stand.study import LEAST_DEATHS
from sylvacast.numerics.jit import Floats
from sylvacast.report import style
from sylvacast.report.chapters.stand.taxon import TaxonResults
from sylvacast.report.parts import Bullets, Caution, Folded, Part, Table
from sylvacast.report.words import cell, counted, figures

_DRAWN = (
    *("growth_size", "growth_light", "growth_lag", "growth_sd", "growth_tree_sd", "growth_year_sd"),
    *("tape_sd", "ring_share", "light_sd", "mature_size", "seed_size", "seed_light", "seed_sd"),
    *("seed_tree_sd", "seed_year_sd", "tree_correlation", "yearly_correlation", "mean_distance"),
)
_CURVES = (*EFFECTS, "risk_by_growth")  # too many to list
_UNIFORM_SD = 12**-0.5
_KEPT_SPREAD, _SMALL_SHIFT = 0.7, 0.5


class _Parameter(NamedTuple):
    label: str
    meaning: str
    prior: Floats
    posterior: Floats
    fixed: bool


def limits(taxon: TaxonResults) -> list[Part]:
    observed, trees, parts = taxon["observed_data"].sizes, taxon["trees"], taxon.parts
    rings = f"{counted(observed.get('ring', 0), 'ring')} of {counted(int(trees['cored'].sum()), 'tree')}"
    amounts = {
        "Diameters": f"{observed['census']:,}, of {counted(trees.sizes['tree'], 'tree')}",
        "Increment cores": "cores" in parts and rings,
        "Crown classes": "crown_class" in observed and f"{observed['crown_class']:,}",
        "Crown areas": "crown_area" in observed and f"{observed['crown_area']:,}",
        "Shade, from mapped neighbours": "shade" in parts and "yes",
        "Trees seen reproducing": "reproduction" in parts and "yes",
        "Seed traps": "traps" in parts and counted(observed["count"], "yearly count"),
        "Deaths": "deaths" in parts and f"{int((trees['first_dead'] >= 0).sum()):,}",
    }
    table = pd.DataFrame({"Evidence": list(amounts), "Fitted": [each or "none" for each in amounts.values()]})
    return [Table(table, ""), Bullets(list(_unknowns(taxon))), *_unmoved(taxon)]


def _unknowns(taxon: TaxonResults) -> Iterator[str]:
    parts, observed = taxon.parts, taxon["observed_data"]
    if "cores" not in parts:
        yield (
            "Without cores, growth is known only as means between censuses. A single year's growth, the "
            "effects of years within an interval, and how growth carries over are the model's assumptions."
        )
    if not parts & {"crowns", "shade"}:
        yield "Without crowns or a map, light is unknown. Its effect is part of the differences among trees."
    elif "crown_area" not in observed.dims:
        source = "crown classes" if "crowns" in parts else "size and neighbours"
        yield (
            f"No crown area was measured, so light is an index made from {source}. Its scale in m² is a "
            "convention: compare trees by it, but not its numbers with other studies'."
        )
    if not parts & {"reproduction", "traps"}:
        yield "No tree was seen reproducing and no traps were fitted, so maturity and seeds are unknown."
    elif "traps" not in parts:
        yield "Without traps, maturity is known, but not the size of crops or how far seed travels."
    elif "reproduction" not in parts:
        yield "No tree was seen reproducing. Traps alone hardly tell an immature tree from a poor bearer."
    if "traps" in parts:
        yield "A tree's crop is inferred from traps, which also catch its neighbours' seed."
    if "deaths" not in parts:
        yield f"Mortality is unknown: fewer than {LEAST_DEATHS} trees died, or deaths were left out."
    small, large = taxon.years["diameter"].agg(["min", "max"])
    yield f"The trees were {small:.1f} to {large:.1f} cm across. The data say nothing of other sizes."


def _parameters(taxon: TaxonResults) -> Iterator[_Parameter]:
    prior = taxon["prior"]
    for name, draws in taxon["posterior"].drop_vars(_CURVES, errors="ignore").items():
        units = draws.attrs["units"].replace("yr-1", "a year").replace("cm-1", "a cm").replace("m2", "m²")
        meaning = draws.attrs["long_name"] + ("" if units == "1" else f" ({units})")
        before, after = prior[name].to_numpy(), draws.to_numpy()
        for index in np.ndindex(after.shape[2:]):
            label = f"{name}[{draws[draws.dims[2]].to_numpy()[index]}]" if index else str(name)
            at = (..., *index)
            yield _Parameter(
                label,
                meaning,
                before[at].ravel(),
                after[at].ravel(),
                "fixed" in draws.attrs and np.ptp(after[at]) == 0,
            )


def is_unmoved(prior: Floats, posterior: Floats) -> bool:
    """Judged by the posterior's ranks in the prior, so that a long-tailed prior is judged like any other."""
    ranks = np.searchsorted(np.sort(prior), posterior) / prior.size
    return bool(
        ranks.std() > _KEPT_SPREAD * _UNIFORM_SD and abs(ranks.mean() - 0.5) < _SMALL_SHIFT * _UNIFORM_SD
    )


def _unmoved(taxon: TaxonResults) -> list[Part]:
    rows = [each for each in _parameters(taxon) if not each.fixed and is_unmoved(each.prior, each.posterior)]
    if not rows:
        return ["The data moved or narrowed every parameter that was not set."]
    return [
        Caution(f"The data hardly moved {counted(len(rows), 'parameter')} from the prior:"),
        Bullets([f"{each.label}: {each.meaning}" for each in rows]),
    ]


def parameters(taxon: TaxonResults) -> list[Part]:
    rows = [
        (each.label, each.meaning, "set", figures(each.posterior[0]))
        if each.fixed
        else (each.label, each.meaning, cell(each.prior), cell(each.posterior))
        for each in _parameters(taxon)
    ]
    table = Table(pd.DataFrame(rows, columns=["Parameter", "Meaning", "Prior", "Posterior"]), "")
    prior = taxon["prior"]
    drawn = [name for name in _DRAWN if name in prior and np.isfinite(prior[name]).all()]
    return [style.prior_against_posterior(taxon.groups, drawn), Folded("Every parameter", [table])]
