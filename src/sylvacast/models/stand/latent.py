"""Each draw's latent states by tree-year, and its posterior predictive replicates of the data."""

import numpy as np
import xarray as xr

from sylvacast.models.shared.counts import POISSON
from sylvacast.models.shared.maturation import is_mature
from sylvacast.models.shared.maturation_sampler import DETECTION
from sylvacast.models.stand import survival
from sylvacast.models.stand.density import growth_years, seed_years
from sylvacast.models.stand.layout import RING_FLOOR_CM, Local, Readings, local
from sylvacast.models.stand.measurements import DEGREES, class_edges, ring_centres, true_diameters
from sylvacast.models.stand.parameters import DIAMETER_KNOTS_CM, GROWTH_KNOTS_CM, P, Segment
from sylvacast.models.stand.posterior import Posterior
from sylvacast.models.stand.prior_density import segment
from sylvacast.models.stand.study import CM_PER_MM_OF_RING
from sylvacast.numerics.jit import Floats

Snapshot = dict[str, np.ndarray]


def reconstruct(posterior: Posterior, latent: xr.Dataset, rng: np.random.Generator) -> Snapshot:
    """States and replicated data by name, as (chain and draw, ...), from the full draws that chains kept."""
    kept = {str(name): draws.to_numpy().reshape(-1, *draws.shape[2:]) for name, draws in latent.items()}
    stacked: Snapshot = {}
    for number, point in enumerate(kept["point"]):
        posterior.restore({name: draws[number] for name, draws in kept.items()})
        point = point.astype(float)
        values, standard = posterior.values(point), posterior.standardised(point)
        found = _states(posterior, values, standard)
        found |= _readings(posterior, values, standard, rng) | _records(posterior, point, found, rng)
        for name, array in found.items():
            stacked.setdefault(name, np.empty((len(kept["point"]), array.size), np.float32))[number] = array
    return stacked


def _states(posterior: Posterior, values: Floats, standard: Floats) -> Snapshot:
    study, design, data = posterior.arrays.study, posterior.arrays.design, posterior.data
    row = study.years["row"].to_numpy()
    priors = design.priors
    paths = data.paths
    growth_effect = local(standard, design.at, Local.GROWTH)
    states = {
        "diameter": paths.diameter[row],
        "increment": paths.increment[row],
        "growth_effect": values[P.GROWTH_TREE_SD] * growth_effect,
        "growth_year": growth_years(values, priors, design.periods),
    }
    if study.parts & {"crowns", "shade"}:
        states["light"] = np.exp(paths.light[row])
    if "deaths" in study.parts:
        growth_knots = survival.growth_hazards(
            values[P.RISK_LEVEL], segment(values, priors, Segment.RISK_SLOPE)
        )
        size_knots = survival.size_hazards(segment(values, priors, Segment.SIZE_RISK))
        hazard = survival.hazard_spline(growth_knots[None], GROWTH_KNOTS_CM, paths.growth[row])
        states["risk"] = -np.expm1(
            -hazard - survival.hazard_spline(size_knots[None], DIAMETER_KNOTS_CM, paths.size[row])
        )[0]
    if posterior.arrays.maturity:
        states["mature"] = is_mature(posterior.arrays.maturity.sampler.records, posterior.status)
    if "traps" in study.parts:
        states["seeds"] = np.full(row.size, np.nan)
        states["seeds"][study.trapping.sources["tree_year"]] = data.workspace.crop * data.bearing.bears
        shared, seed_effect = values[P.TREE_CORRELATION], local(standard, design.at, Local.SEED)
        states["seed_effect"] = values[P.SEED_TREE_SD] * (
            shared * growth_effect + np.sqrt(1 - shared**2) * seed_effect
        )
        states["seed_year"] = seed_years(values, priors, design.periods, design.traps)
    return states


def _readings(posterior: Posterior, values: Floats, standard: Floats, rng: np.random.Generator) -> Snapshot:
    """Replicates of censuses, rings and crowns, and predictions of new cores for the held-out trees."""
    study, design, paths = posterior.arrays.study, posterior.arrays.design, posterior.data.paths
    measurements, held_out = design.measurements, study.held_out

    def scale(readings: Readings, sd: P) -> Floats:
        return readings.own_sd + readings.share * values[sd]

    def widths(centre: Floats) -> Floats:
        read = np.exp(centre + values[P.RING_SD] * rng.standard_t(DEGREES, centre.size).clip(-30, 30))
        return np.maximum(read - RING_FLOOR_CM, 0.0) / CM_PER_MM_OF_RING

    cores, core = np.unique(held_out["core_index"], return_inverse=True)
    shown = values[P.RING_SHARE] * paths.increment[study.years["row"].to_numpy()[held_out["tree_year"]]]
    noticed = paths.light[measurements.class_row] + values[P.CLASS_SD] * rng.logistic(
        size=measurements.class_row.size
    )
    errors = scale(measurements.tape, P.TAPE_SD) * rng.standard_t(DEGREES, measurements.ungrown.size)
    return {
        "census": true_diameters(measurements, paths) + errors,
        "ring": widths(ring_centres(values, local(standard, design.at, Local.CORE), measurements, paths)[0]),
        "held_out": widths(
            np.log(shown * rng.lognormal(0, values[P.CORE_SD], cores.size)[core] + RING_FLOOR_CM)
        ),
        "held_out_centre": shown / CM_PER_MM_OF_RING,
        "crown_class": np.searchsorted(class_edges(values)[1:-1], noticed),
        "crown_area": rng.lognormal(
            paths.light[measurements.areas.row], scale(measurements.areas, P.CROWN_AREA_SD)
        ),
    }


def _records(posterior: Posterior, point: Floats, states: Snapshot, rng: np.random.Generator) -> Snapshot:
    """Replicates of the records of reproduction and of seed counts. This overwrites part of `point`."""
    maturity, design, records = posterior.arrays.maturity, posterior.arrays.design, {}
    if maturity:
        detectable = (posterior.status.female | maturity.sampler.records.males_recorded)[
            posterior.arrays.study.years["tree"]
        ]
        could = (states["mature"] & detectable)[maturity.sampler.records.seen >= 0]
        records["reproduction"] = could & (
            rng.random(could.size) < posterior.maturation_parameters[DETECTION]
        )
    if "seeds" in states:
        omega = POISSON + posterior.values(point)[P.COUNT_SD] ** 2
        exposure = np.exp(design.traps.log_exposure)
        records["count"] = rng.poisson(rng.gamma(1 / omega, omega * exposure * posterior.data.workspace.rain))
        rng.standard_normal(out=point[posterior.n_global + design.at[Local.SEED] :])
        posterior.gradient(point)
        records["count_by_covariates"] = rng.poisson(
            rng.gamma(1 / omega, omega * exposure * posterior.data.workspace.rain)
        )
    return records
