"""Diameters predicted decades ahead, against cores that the fit never saw: the paper's Figure 17.7.

Each held-out tree is simulated as a new tree, from its diameter, shade and crown class at its first census.
Its own fitted effects are not used, and its years are drawn at random. It lived to be cored, so each
simulation is weighted by its chance of survival.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.parameters import Segment
from sylvacast.models.stand.posterior import StandArrays
from sylvacast.models.stand.study import StandStudy
from sylvacast.models.stand.vital_rates import VitalRates
from sylvacast.numerics.jit import Floats

_DRAWS, _REPEATS, _LIKE_SIZE = 100, 20, 1.25


def predict_ahead(arrays: StandArrays, posterior: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
    """By tree and year: the diameter that its cores imply, that which is predicted, and a baseline."""
    study, vital_rates = arrays.study, VitalRates(posterior, arrays.design.reference, _DRAWS)
    entry, tables = study.censuses.groupby("tree").first(), []
    seasons = vital_rates["growth_year"][
        :, arrays.groupings[Segment.GROWTH_YEAR].level[:: len(study.years) // 1000 + 1]
    ]
    for tree, rings in study.held_out.groupby("tree"):
        widths, first = rings.groupby("year")["width"].mean(), entry.loc[tree]
        widths = widths[widths.index == first["year"] + 1 + np.arange(widths.size)]  # up to any gap
        if widths.size:
            diameters, weights = _simulate(study, vital_rates, seasons, first, widths.size, rng)
            # Cores show a share of the growth, and each has an error of its own.
            cores, share = rings["core_index"].nunique(), vital_rates["ring_share"]
            error = (
                rng.lognormal(0, vital_rates["core_sd"] / np.sqrt(cores), weights.shape)
                * share
                / share.mean()
            )
            read = (first["diameter"] + error * (diameters - first["diameter"])).reshape(widths.size, -1)
            q05, q50, q95 = np.quantile(
                read, [0.05, 0.5, 0.95], axis=1, weights=weights.ravel(), method="inverted_cdf"
            )
            rows = {
                "tree": study.trees["label"][tree],
                "start_cm": first["diameter"],
                "years_ahead": widths.index - first["year"],
            }
            rows["observed"] = (
                first["diameter"] + CM_PER_MM_OF_RING * widths.cumsum().to_numpy() / share.mean()
            )
            rows |= {
                "mean": np.average(read, axis=1, weights=weights.ravel()),
                "q05": q05,
                "q50": q50,
                "q95": q95,
            }
            rows["baseline"] = first["diameter"] + rows["years_ahead"] * _plain_growth(
                study, first["diameter"]
            )
            tables.append(pd.DataFrame({"plot": study.plots["name"][study.trees["plot"][tree]]} | rows))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _simulate(
    study: StandStudy,
    vital_rates: VitalRates,
    seasons: Floats,
    first: pd.Series,
    years: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Diameters as (year, draw, repeat), and the weight of each simulation."""
    shape, start = (vital_rates.draws, _REPEATS), study.years.loc[first["tree_year"]]
    species = study.trees["species"][start["tree"]]
    vigour, crown, residual = rng.standard_normal((3, *shape))
    crown = vital_rates["light_sd"] * crown + vital_rates["light_shade"] * start["shade"]
    diameter, weights, diameters = np.full(shape, first["diameter"]), np.ones(shape), []
    for kind in study.classes.loc[study.classes["tree_year"] == first["tree_year"], "crown_class"]:
        edges: list[Any] = [-np.inf, 0.0, vital_rates["class_middle"], 1.0, np.inf]
        above = vital_rates.light(diameter) + crown - vital_rates["class_low"]
        low, high = (
            special.expit((vital_rates["class_span"] * edge - above) / vital_rates["class_sd"])
            for edge in edges[kind : kind + 2]
        )
        weights *= high - low + 1e-12
    residual *= vital_rates.stationary_sd
    largest = study.censuses["diameter"].max()
    for _ in range(years):
        size = np.minimum(diameter, largest)  # the curves say nothing of larger trees
        light = vital_rates.light(size) + crown
        residual = vital_rates["growth_lag"] * residual + vital_rates["growth_sd"] * rng.standard_normal(
            shape
        )
        growth = vital_rates.growth(species, size, light, 1 - vital_rates.mature(size, light))
        growth += vital_rates.spread(size) * (vital_rates["growth_tree_sd"] * vigour + residual)
        growth += rng.choice(seasons, _REPEATS, axis=1)
        if "risk_by_growth" in vital_rates:
            weights *= 1 - vital_rates.risk(size, growth)
        diameters.append(diameter := diameter + np.exp(growth))
    return np.array(diameters), weights + np.finfo(float).tiny


def _plain_growth(study: StandStudy, diameter: float) -> float:
    """The mean yearly growth, from first census to last, of the other trees that began at about this size."""
    tapes = study.censuses[~study.censuses["tree"].isin(study.held_out["tree"])].groupby("tree")[
        ["year", "diameter"]
    ]
    first, gain = tapes.first(), (tapes.last() - tapes.first()).query("year > 0")
    apart = np.abs(np.log(first["diameter"][gain.index] / diameter))
    alike = gain[apart <= max(np.log(_LIKE_SIZE), apart.nsmallest(5).max())]
    return float(alike["diameter"].sum() / alike["year"].sum()) if len(alike) else np.nan
