"""What one draw says of each tree in each year, and the data that it would have led to."""

import numpy as np
import xarray as xr

from sylvacast.models.shared.counts import POISSON
from sylvacast.models.stand import survival
from sylvacast.models.stand.density import growth_years, seed_years
from sylvacast.models.stand.layout import RING_FLOOR_CM, Own, Readings, own
from sylvacast.models.stand.parameters import DIAMETER_KNOTS_CM, GROWTH_KNOTS_CM, P, Run
from sylvacast.models.stand.posterior import Posterior
from sylvacast.models.stand.prior_density import run
from sylvacast.models.stand.readings import DEGREES, class_edges, ringed, taped
from sylvacast.models.stand.study import CM_PER_MM_OF_RING
from sylvacast.numerics.jit import Floats

Snapshot = dict[str, np.ndarray]


def replay(posterior: Posterior, latent: xr.Dataset, rng: np.random.Generator) -> Snapshot:
    """States and replicated data by name, as (chain and draw, ...), from the whole draws that chains kept."""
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
    row, priors, paths, vigour = (
        study.years["row"].to_numpy(),
        design.priors,
        data.paths,
        own(standard, design.at, Own.GROWTH),
    )
    states = {
        "diameter": paths.diameter[row],
        "increment": paths.increment[row],
        "growth_effect": values[P.GROWTH_TREE_SD] * vigour,
        "growth_year": growth_years(values, priors, design.periods),
    }
    if study.parts & {"crowns", "shade"}:
        states["light"] = np.exp(paths.light[row])
    if "deaths" in study.parts:
        by_growth = survival.growth_hazards(values[P.RISK_LEVEL], run(values, priors, Run.RISK_SLOPE))
        by_size = survival.size_hazards(run(values, priors, Run.SIZE_RISK))
        hazard = survival.between(by_growth[None], GROWTH_KNOTS_CM, paths.growth[row])
        states["risk"] = -np.expm1(
            -hazard - survival.between(by_size[None], DIAMETER_KNOTS_CM, paths.size[row])
        )[0]
    if posterior.arrays.maturity:
        states["mature"] = np.arange(row.size) >= posterior.status.onset[study.years["tree"]]
    if "traps" in study.parts:
        states["seeds"] = np.full(row.size, np.nan)
        states["seeds"][study.trapping.sources["tree_year"]] = data.shed.crop * data.bearing.bears
        shared, lasting = values[P.TREE_CORRELATION], own(standard, design.at, Own.SEED)
        states["seed_effect"] = values[P.SEED_TREE_SD] * (shared * vigour + np.sqrt(1 - shared**2) * lasting)
        states["seed_year"] = seed_years(values, priors, design.periods, design.traps)
    return states


def _readings(posterior: Posterior, values: Floats, standard: Floats, rng: np.random.Generator) -> Snapshot:
    """Tapes, rings and crowns, measured afresh; and new cores from the trees whose own were held out."""
    study, design, paths = posterior.arrays.study, posterior.arrays.design, posterior.data.paths
    evidence, held_out = design.evidence, study.held_out

    def scale(readings: Readings, sd: P) -> Floats:
        return readings.own_sd + readings.share * values[sd]

    def widths(centre: Floats) -> Floats:
        read = np.exp(centre + values[P.RING_SD] * rng.standard_t(DEGREES, centre.size).clip(-30, 30))
        return np.maximum(read - RING_FLOOR_CM, 0.0) / CM_PER_MM_OF_RING

    cores, core = np.unique(held_out["core_index"], return_inverse=True)
    shown = values[P.RING_SHARE] * paths.increment[study.years["row"].to_numpy()[held_out["tree_year"]]]
    noticed = paths.light[evidence.class_row] + values[P.CLASS_SD] * rng.logistic(
        size=evidence.class_row.size
    )
    errors = scale(evidence.tape, P.TAPE_SD) * rng.standard_t(DEGREES, evidence.ungrown.size)
    return {
        "census": taped(evidence, paths) + errors,
        "ring": widths(ringed(values, own(standard, design.at, Own.CORE), evidence, paths)[0]),
        "held_out": widths(
            np.log(shown * rng.lognormal(0, values[P.CORE_SD], cores.size)[core] + RING_FLOOR_CM)
        ),
        "held_out_centre": shown / CM_PER_MM_OF_RING,
        "crown_class": np.searchsorted(class_edges(values)[1:-1], noticed),
        "crown_area": rng.lognormal(paths.light[evidence.areas.row], scale(evidence.areas, P.CROWN_AREA_SD)),
    }


def _records(posterior: Posterior, point: Floats, states: Snapshot, rng: np.random.Generator) -> Snapshot:
    """Reproduction and seed counts, recorded afresh. This spoils `point`."""
    maturity, design, records = posterior.arrays.maturity, posterior.arrays.design, {}
    if maturity:
        showy = (posterior.status.female | maturity.records.males_recorded)[
            posterior.arrays.study.years["tree"]
        ]
        could = (states["mature"] & showy)[maturity.records.seen >= 0]
        records["reproduction"] = could & (rng.random(could.size) < posterior.rates[3])
    if "seeds" in states:
        omega, exposure = (
            POISSON + posterior.values(point)[P.COUNT_SD] ** 2,
            np.exp(design.traps.log_exposure),
        )
        records["count"] = rng.poisson(rng.gamma(1 / omega, omega * exposure * posterior.data.shed.rain))
        rng.standard_normal(out=point[posterior.head + design.at[Own.SEED] :])
        posterior.gradient(point)
        records["count_by_covariates"] = rng.poisson(
            rng.gamma(1 / omega, omega * exposure * posterior.data.shed.rain)
        )
    return records
