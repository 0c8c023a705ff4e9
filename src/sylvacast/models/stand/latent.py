"""Each draw's latent states by tree-year, its replicates of the data, and its pointwise log likelihoods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
import xarray as xr
from scipy import special

from sylvacast.models.shared.columns import floats, ints, starts
from sylvacast.models.shared.counts import POISSON, log_probability
from sylvacast.models.shared.maturation import is_mature
from sylvacast.models.shared.maturation_sampler import DETECTION
from sylvacast.models.stand.design import earlier_rings, exposure_of, ungrown
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.layout import RING_FLOOR_CM, Local, Readings
from sylvacast.models.stand.measurements import (
    DEGREES,
    MISTAKE_CM,
    class_edges,
    given_earlier_ring,
    ring_centres,
    tape_sds,
)
from sylvacast.models.stand.parameters import P, Segment
from sylvacast.models.stand.posterior import Posterior
from sylvacast.models.stand.prior_density import segment
from sylvacast.models.stand.regression import predict
from sylvacast.models.stand.residuals import PRECISION, draw_yearly, transitions
from sylvacast.models.stand.survival import hazards
from sylvacast.numerics.jit import Floats, Ints

Snapshot = dict[str, np.ndarray]
POINTWISE = "log_likelihood_"  # a prefix of names
_LEAST_DIAMETER_CM, _SURVIVAL_TRIES = 0.1, 6


def reconstruct(posterior: Posterior, latent: xr.Dataset, rng: np.random.Generator) -> Snapshot:
    """States and replicated data by name, as (chain and draw, ...), from the full draws that chains kept."""
    kept = {str(name): draws.to_numpy().reshape(-1, *draws.shape[2:]) for name, draws in latent.items()}
    exposure, stacked = exposure_of(posterior.arrays.study, posterior.arrays.groupings), Snapshot()
    for number, point in enumerate(kept["point"].astype(float)):
        posterior.restore({name: draws[number] for name, draws in kept.items()})
        posterior.gradient(point)
        draw = _Draw(posterior, point, posterior.values(point), exposure, rng)
        found = draw.states() | draw.censuses() | draw.rings() | draw.crowns() | draw.deaths()
        for name, array in (found | draw.reproduction()).items():
            if name not in stacked:
                stacked[name] = np.empty((len(kept["point"]), array.size), np.float32)
            stacked[name][number] = array
    return stacked


@dataclass
class _Draw:
    """One point, which `posterior.data` describes."""

    posterior: Posterior
    point: Floats
    values: Floats
    exposure: Ints  # by tree-year
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.arrays, self.paths = self.posterior.arrays, self.posterior.data.paths
        self.study, self.design = self.arrays.study, self.arrays.design
        self.row = ints(self.study.years["row"])

    def _segment(self, which: Segment) -> Floats:
        return segment(self.values, self.design.priors, which)

    @cached_property
    def _season(self) -> Floats:
        """By tree-year, the effect of the year and its weather on ln increment."""
        weather = self.study.weather.to_numpy() @ self._segment(Segment.GROWTH_WEATHER)
        year = self._segment(Segment.GROWTH_YEAR)[self.arrays.groupings[Segment.GROWTH_YEAR].level]
        return year + weather[self.study.years["period"]]

    @cached_property
    def _increments(self) -> Floats:
        """Each interval's growth, shared among its years by their effects and by residuals drawn anew."""
        years, paths, row, values = self.study.years, self.paths, self.row, self.values
        means = paths.deviation - values[P.GROWTH_TREE_SD] * paths.vigour[self.design.rows.tree]
        start, weight = starts(years["tree"], len(self.study.trees)), floats(years["weight"])
        shocks = self.rng.standard_normal(row.size)
        residual = draw_yearly(values[P.GROWTH_LAG], values[P.GROWTH_SD], means, start, row, weight, shocks)
        shape = np.exp(self._season + paths.spread[row] * (residual - means[row]))
        return shape * (paths.increment / np.bincount(row, weight * shape))[row]

    def states(self) -> Snapshot:
        study, first, grown = self.study, self.design.censuses.first, self._increments.cumsum()
        entry = study.censuses["tree_year"].to_numpy()[first]
        start = self.posterior.true_diameters(self.point)[first] - grown[entry]
        start += ungrown(study.censuses)[first] * self.paths.increment[self.row[entry]]
        by_period = np.empty(len(study.periods))
        by_period[study.years["period"]] = self._season
        states = {
            "diameter": np.maximum(start[study.years["tree"]] + grown, _LEAST_DIAMETER_CM),
            "increment": self._increments,
            "growth_effect": self.values[P.GROWTH_TREE_SD] * self.paths.vigour,
            "growth_year": by_period,
        }
        if study.parts & {"crowns", "shade"}:
            states["light"] = np.exp(self.posterior.light(self.point, self.arrays.lighting))
        return states

    def censuses(self) -> Snapshot:
        censuses, step = self.design.censuses, self.study.censuses["resolution"].to_numpy()
        true, sd = self.posterior.true_diameters(self.point), tape_sds(self.values, censuses)
        readings = censuses.readings
        scale = np.where(readings.share > 0, readings.share * sd, np.sqrt(readings.known))
        scale[self.rng.random(true.size) < readings.mistaken / (1 + readings.mistaken)] = MISTAKE_CM
        read = true + scale * self.rng.standard_t(DEGREES, true.size)
        read = np.where(step > 0, step * np.round(read / np.maximum(step, 1e-9)), read)
        change = self._increments_anew() - self.paths.increment
        gained = (self.design.rows.grows * change).cumsum()[censuses.row] - censuses.to_come * change[
            censuses.row
        ]
        return {
            "true_diameter": true,
            "census": read,
            "census_anew": read + gained - gained[censuses.first][censuses.tree],
            POINTWISE + "census": _log_density(readings, true, sd),
        }

    def _increments_anew(self) -> Floats:
        """Each interval's increment with a new shock, given the tree's past and that it lived through it."""
        rows, exposures, values, paths = self.design.rows, self.design.exposures, self.values, self.paths
        table = transitions(values[P.GROWTH_LAG], values[P.GROWTH_SD], 0.0, rows.pairs)
        scale, growth = paths.spread / table[rows.pair, PRECISION], paths.growth.copy()
        waiting = np.arange(growth.size)
        for _ in range(_SURVIVAL_TRIES if "deaths" in self.study.parts else 1):
            shock = self.rng.standard_normal(waiting.size) - paths.shock[waiting]
            growth[waiting] = paths.growth[waiting] + scale[waiting] * shock
            if "deaths" in self.study.parts:
                hazard = exposures.survived * hazards(values, self.design.priors, exposures, growth)[0]
                waiting = waiting[
                    np.bincount(exposures.row, hazard)[waiting] > self.rng.exponential(size=waiting.size)
                ]
        return np.exp(growth)

    def rings(self) -> Snapshot:
        """Replicates of the rings, and predictions of new cores for the held-out trees."""
        values, held_out, rings = self.values, self.study.held_out, self.design.rings

        def widths(centre: Floats, earlier: Ints) -> Floats:
            shocks = self.rng.standard_t(DEGREES, centre.size).clip(-30, 30)
            error = values[P.RING_SD] * _ring_errors(values[P.RING_LAG], earlier, shocks)
            return np.maximum(np.exp(centre + error) - RING_FLOOR_CM, 0.0) / CM_PER_MM_OF_RING

        cores, core = np.unique(held_out["core_index"], return_inverse=True)
        shown = values[P.RING_SHARE] * self._increments[ints(held_out["tree_year"])]
        new = shown * self.rng.lognormal(0, values[P.CORE_SD], cores.size)[core]
        centres, _ = ring_centres(
            values, self.posterior.local(self.point, Local.CORE), rings, self.paths.increment
        )
        return {
            "ring": widths(centres, rings.earlier),
            "held_out": widths(np.log(new + RING_FLOOR_CM), earlier_rings(held_out)),
            "held_out_centre": shown / CM_PER_MM_OF_RING,
            POINTWISE + "ring": _log_density(rings.readings, *given_earlier_ring(values, rings, centres)),
        }

    def crowns(self) -> Snapshot:
        crowns, area_sd, class_sd = self.design.crowns, self.values[P.CROWN_AREA_SD], self.values[P.CLASS_SD]
        areas, light = (
            self.posterior.light(self.point, each) for each in (crowns.area_lighting, crowns.class_lighting)
        )
        below = special.expit(
            (class_edges(self.values, self.design.priors)[crowns.census] - light[:, None]) / (class_sd or 1.0)
        )
        chance = np.diff(below)[np.arange(light.size), crowns.crown_class]
        return {
            "crown_class": (below[:, 1:-1] < self.rng.random((light.size, 1))).sum(axis=1),
            "crown_area": self.rng.lognormal(areas, _scale(crowns.areas, area_sd)),
            POINTWISE + "crown_class": np.log(chance.clip(1e-300)),
            POINTWISE + "crown_area": _log_density(crowns.areas, areas, area_sd),
        }

    def deaths(self) -> Snapshot:
        if "deaths" not in self.study.parts:
            return {}
        exposures, trees = self.design.exposures, len(self.study.trees)
        hazard, tree = (
            hazards(self.values, self.design.priors, exposures, self.paths.growth)[0],
            self.design.rows.tree[exposures.row],
        )
        dying = np.bincount(tree[exposures.dying], exposures.dying_years * hazard[exposures.dying], trees)
        died = np.log(np.where(dying > 0, -np.expm1(-dying), 1.0))
        return {
            "risk": -np.expm1(-hazard)[self.exposure],
            POINTWISE + "survival": died - np.bincount(tree, exposures.survived * hazard),
        }

    def reproduction(self) -> Snapshot:
        """Maturity, crops and replicated records. This overwrites part of `point`."""
        posterior, study, values, rng = self.posterior, self.study, self.values, self.rng
        if not self.arrays.maturity:
            return {}
        records = self.arrays.maturity.sampler.records
        found: Snapshot = {"mature": is_mature(records, posterior.status)}
        detectable = (posterior.status.female | records.males_recorded)[study.years["tree"]]
        chance = (
            posterior.maturation_parameters[DETECTION] * (found["mature"] & detectable)[records.seen >= 0]
        )
        found["reproduction"] = rng.random(chance.size) < chance
        if "reproduction" in study.parts:
            found[POINTWISE + "reproduction"] = np.log(
                np.where(records.seen[records.seen >= 0], chance, 1 - chance)
            )
        if "traps" not in study.parts:
            return found

        traps, workspace, shared = self.design.traps, posterior.data.workspace, values[P.TREE_CORRELATION]
        found["seeds"] = np.full(self.row.size, np.nan)
        found["seeds"][study.trapping.sources["tree_year"]] = workspace.crop * posterior.data.bearing.bears
        own = np.sqrt(1 - shared**2) * posterior.local(self.point, Local.SEED)
        found["seed_effect"] = values[P.SEED_TREE_SD] * (shared * self.paths.vigour + own)
        found["seed_year"] = predict(values, traps.seasons)
        omega, exposure, cells = (
            POISSON + values[P.COUNT_SD] ** 2,
            np.exp(traps.log_exposure),
            study.trapping.cells,
        )
        counted = cells["exposure"].to_numpy() > 0
        least, most = floats(cells[["count_min", "count_max"]])[counted].T
        found[POINTWISE + "seeds"] = log_probability(least, most, (exposure * workspace.rain)[counted], omega)
        found["count"] = rng.poisson(rng.gamma(1 / omega, omega * exposure * workspace.rain))
        rng.standard_normal(out=self.point[posterior.n_global + self.design.at[Local.SEED] :])
        posterior.gradient(self.point)
        found["count_by_covariates"] = rng.poisson(rng.gamma(1 / omega, omega * exposure * workspace.rain))
        return found


def _ring_errors(lag: float, earlier: Ints, shocks: Floats) -> Floats:
    """An AR(1) along each core, a year at a time."""
    errors, done = shocks / np.sqrt(1 - lag**2), earlier < 0
    while (ready := ~done & done[earlier]).any():
        errors[ready], done = lag * errors[earlier[ready]] + shocks[ready], done | ready
    return errors


def _scale(readings: Readings, sd: Floats | float) -> Floats:
    return np.sqrt(readings.known + (readings.share * sd) ** 2)


def _log_density(readings: Readings, centre: Floats, sd: Floats | float) -> Floats:
    if not centre.size:
        return centre
    error, odds = readings.value - centre, readings.mistaken
    usual = scipy.stats.t.logpdf(error, readings.degrees, scale=_scale(readings, sd))
    if not odds.size:
        return usual
    return np.log((np.exp(usual) + odds * scipy.stats.t.pdf(error, DEGREES, scale=MISTAKE_CM)) / (1 + odds))
