"""Forests with known rates, grown tree by tree and measured as FIA does.

It shares no code with the fit, and its forms are deliberately not the fitted ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.fia import LEAST_DIAMETER_CM, MICROPLOT_HA, SUBPLOT_HA, TREE_DIAMETER_CM
from sylvacast.store.variables.inventory import Status

CYCLE_YEARS = 5
_USUAL_BASAL_AREA = 20.0
_RECORDING_STEP_CM = 0.254


@dataclass(frozen=True)
class Species:
    """Rates are means over plots, at 20 m² a hectare and the mean climate."""

    code: int
    peak_growth: float = 0.35  # cm a year, at 30 cm
    least_mortality: float = 0.012
    recruits: float = 12.0  # a hectare and year, where it grows
    stems: float = 550.0  # a hectare at first, where it grows
    warmth_effect: float = 0.0  # of a degree, on log growth, and against log mortality

    def growth(self, diameter: Floats) -> Floats:
        return self.peak_growth * np.exp(-0.5 * (np.log(diameter / 30) / 1.6) ** 2)

    def mortality(self, diameter: Floats) -> Floats:
        return self.least_mortality * (1 + 4 * np.exp(-diameter / 5) + (diameter / 70) ** 2)


@dataclass(frozen=True)
class Forest:
    species: Sequence[Species]
    plot_sd: float = 0.3  # of log growth; that of log mortality is half as much again
    tree_sd: float = 0.2
    crowding: float = 0.4  # the fall in log growth, and rise in log mortality, for 20 m² a hectare more
    logging: float = 0.012  # loggings of a plot a year
    measurement_sd: float = 0.15


def simulate(forest: Forest, warmth: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Records with `plot`, `year` (from 0), `tree`, `species`, `status` and `diameter`.

    `warmth` is (plot, year), in degrees above the mean. Plot p is measured in the years p mod 5, and every
    fifth after. All saplings of the subplots grow, but only those of the microplots are seen.
    """
    plots, kinds = len(warmth), len(forest.species)
    vigour, frailty = (_lognormal(sd, (plots, kinds), rng) for sd in (forest.plot_sd, 1.5 * forest.plot_sd))
    abundance = (rng.random((plots, kinds)) < 0.7) * rng.gamma(2, 0.5, (plots, kinds)) * SUBPLOT_HA
    stems = _new_stems(rng.poisson(abundance * [each.stems for each in forest.species]), 0, forest, rng)
    stems["diameter"] += rng.exponential(np.where(rng.random(len(stems)) < 0.7, 4.5, 15.0))
    records, tagged = [], len(stems)
    for year in range(warmth.shape[1]):
        due = stems["plot"] % CYCLE_YEARS == year % CYCLE_YEARS
        error = rng.normal(0, forest.measurement_sd, len(stems))
        measured = np.maximum(
            ((stems["diameter"] + error) / _RECORDING_STEP_CM).round() * _RECORDING_STEP_CM, LEAST_DIAMETER_CM
        )
        alive = stems["status"] == Status.ALIVE
        stems["tallied"] |= due & alive & (stems["on_microplot"] | (measured > TREE_DIAMETER_CM - 0.01))
        # A stem once tallied as a tree is never written down as a sapling off the microplot.
        measured = measured.where(stems["on_microplot"], np.maximum(measured, TREE_DIAMETER_CM))
        records.append(stems.assign(year=year, diameter=measured.where(alive))[due & stems["tallied"]])
        stems = stems[alive | (stems["tallied"] & ~due)].copy()
        _live_a_year(stems, forest, vigour, frailty, warmth[:, year], rng)
        arrivals = rng.poisson((abundance + 0.02 * SUBPLOT_HA) * [each.recruits for each in forest.species])
        stems = pd.concat([stems, _new_stems(arrivals, tagged, forest, rng)], ignore_index=True)
        tagged += int(arrivals.sum())
    table = pd.concat(records, ignore_index=True)
    table["species"] = np.array([each.code for each in forest.species])[table["kind"]]
    return table[["plot", "year", "tree", "species", "status", "diameter"]]


def _lognormal(sd: float, shape: int | tuple[int, int], rng: np.random.Generator) -> Floats:
    return rng.lognormal(-(sd**2) / 2, sd, shape)


def _new_stems(counts: Ints, first_tag: int, forest: Forest, rng: np.random.Generator) -> pd.DataFrame:
    plot, kind = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    stems = pd.DataFrame({"plot": plot, "kind": kind, "tree": first_tag + np.arange(plot.size)})
    return stems.assign(
        diameter=LEAST_DIAMETER_CM,
        status=int(Status.ALIVE),
        vigour=_lognormal(forest.tree_sd, plot.size, rng),
        on_microplot=rng.random(plot.size) < MICROPLOT_HA / SUBPLOT_HA,
        tallied=False,
    )


def _live_a_year(
    stems: pd.DataFrame,
    forest: Forest,
    vigour: Floats,
    frailty: Floats,
    warmth: Floats,
    rng: np.random.Generator,
) -> None:
    plot, kind, diameter = (stems[name].to_numpy() for name in ("plot", "kind", "diameter"))
    alive = (stems["status"] == Status.ALIVE).to_numpy()
    is_tree = alive & (diameter >= TREE_DIAMETER_CM)
    basal_area = np.bincount(plot, is_tree * np.pi * (diameter / 200) ** 2, warmth.size) / SUBPLOT_HA
    favour = -forest.crowding * (basal_area[plot] / _USUAL_BASAL_AREA - 1)
    favour += np.array([each.warmth_effect for each in forest.species])[kind] * warmth[plot]
    growth = np.choose(kind, [each.growth(diameter) for each in forest.species]) * vigour[plot, kind]
    hazard = np.choose(kind, [each.mortality(diameter) for each in forest.species]) * frailty[plot, kind]
    taken = (rng.random(warmth.size) < forest.logging) * rng.beta(0.8, 0.8, warmth.size)
    dies = alive & (rng.standard_exponential(plot.size) < hazard * np.exp(-favour))
    cut = is_tree & (rng.random(plot.size) < taken[plot])
    stems["status"] = np.select([dies, cut], [Status.DEAD, Status.CUT], stems["status"])
    stems["diameter"] = diameter + growth * np.exp(favour) * stems["vigour"] * rng.gamma(2, 0.5, plot.size)
