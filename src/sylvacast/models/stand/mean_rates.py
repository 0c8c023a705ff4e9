"""Growth, survival, seeds and maturity by diameter, beside the plain means of the records.

A record is a tree from one census to the next, and has the size that it was taped at first. Growth and
survival are means over the records near each size, so they hold for the trees, plots and years observed.
"""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inference.draws import thin_each_chain
from sylvacast.models.stand.design import ungrown
from sylvacast.models.stand.groupings import exposure
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.latent import Snapshot
from sylvacast.models.stand.parameters import Segment
from sylvacast.models.stand.posterior import StandArrays
from sylvacast.models.stand.study import StandStudy
from sylvacast.models.stand.vital_rates import VitalRates
from sylvacast.numerics.jit import Bools, Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_REPEATS = 4  # of each kept draw, with other weights
_BORROWED, _SIZE_WINDOW = 2, 0.2  # records, and a width in ln² diameter
_NEAR = 0.125  # of a size, where that is more than half of the step between sizes
_DESCRIPTIONS = {
    "growth": {"units": "cm yr-1", "long_name": "mean growth in diameter"},
    "survival": {"units": "1", "long_name": "chance of surviving a year"},
    "seeds": {"units": "yr-1", "long_name": "mean seeds of a mature, seed-bearing tree"},
    "mature": {"units": "1", "long_name": "probability of being mature"},
}


def mean_rates(
    arrays: StandArrays, posterior: xr.Dataset, draws: Snapshot, rng: np.random.Generator
) -> xr.Dataset:
    """The rates by chain and draw, with each one's `_stems` and `_observed` as coordinates."""
    study, chains = arrays.study, posterior.sizes["chain"]
    records, true = _growth_records(study, draws)
    sizes = np.unique(_nearest_size(records["size"].to_numpy()))
    repeats = int(np.clip(posterior.sizes["draw"] * chains // len(true), 1, _REPEATS))
    near = _near(records["size"].to_numpy(), sizes)
    rates = {"growth": _bootstrap(records, true.repeat(repeats, axis=0), sizes, near, rng)}
    plain = {
        "growth_stems": near.sum(axis=1),
        "growth_observed": near @ records["rate"].to_numpy() / near.sum(axis=1),
    }
    if "deaths" in study.parts:
        survival, plain["survival_stems"], plain["survival_observed"] = _survival(study, draws["risk"], sizes)
        rates["survival"] = survival.repeat(repeats, axis=0)
    if arrays.maturity:
        thinned = thin_each_chain(posterior, len(rates["growth"]) // chains)
        rates |= _reproduction(arrays, VitalRates(thinned, arrays.design.reference), sizes)
        years = {"mature": study.years[study.years["reproductive"] >= 0], "seeds": study.trapping.sources}
        plain |= {
            f"{name}_stems": _near(rows["diameter"].to_numpy(), sizes).sum(axis=1)
            for name, rows in years.items()
            if name in rates
        }
    variables = {
        name: (("chain", "draw", "diameter_cm"), rates[name].reshape(chains, -1, sizes.size), attrs)
        for name, attrs in _DESCRIPTIONS.items()
        if name in rates
    }
    return xr.Dataset(
        variables, {"diameter_cm": sizes} | {name: ("diameter_cm", each) for name, each in plain.items()}
    )


def _nearest_size(diameter: Floats) -> Floats:
    """Sizes are 1 cm apart up to 5 cm, and then 5 cm apart."""
    return np.where(diameter < 5, np.floor(diameter + 0.5).clip(1), 5 * np.floor(diameter / 5 + 0.5))


def _near(diameter: Floats, sizes: Floats) -> Bools:
    """As (size, record)."""
    wide = (sizes[:, None] > 20) & (np.abs(diameter / sizes[:, None] - 1) < _NEAR)
    return wide | (_nearest_size(diameter) == sizes[:, None])


def _growth_records(study: StandStudy, draws: Snapshot) -> tuple[pd.DataFrame, Floats]:
    """The records, and their true rates by draw. A tree that was taped only once has one for each ring."""
    tapes = study.censuses.assign(time=study.censuses["year"] - ungrown(study.censuses))
    steps = -tapes.groupby("tree")[["diameter", "time"]].diff(-1).query("time < 0")
    taped = tapes.loc[steps.index, ["tree"]].assign(
        size=tapes["diameter"][steps.index], rate=steps["diameter"] / steps["time"]
    )
    true = np.diff(draws["true_diameter"])[:, steps.index] / steps["time"].to_numpy()
    rings = study.rings[~study.rings["tree"].isin(taped["tree"])].groupby("tree_year")["width"].mean()
    ringed = study.years.loc[rings.index, ["tree"]].assign(
        size=study.years["expected"][rings.index], rate=CM_PER_MM_OF_RING * rings
    )
    records = pd.concat([taped, ringed])
    return records, np.hstack([true, draws["increment"][:, rings.index]])


def _bootstrap(
    records: pd.DataFrame, true: Floats, sizes: Floats, near: Bools, rng: np.random.Generator
) -> Floats:
    """Mean rates under Rubin's Bayesian bootstrap of the trees, as they are only a sample.

    Each size also borrows a few records from the sizes around it, or one tree alone would seem to settle it.
    """
    tree, means = records["tree"].to_numpy(), np.empty((len(true), sizes.size))
    weights = rng.standard_exponential((len(true), tree.max() + 1))
    for size, own, mean in zip(sizes, near, means.T, strict=True):
        kernel = np.exp(-(np.log(records["size"].to_numpy() / size) ** 2) / _SIZE_WINDOW)
        borrowed = rng.choice(tree.size, (len(true), _BORROWED), p=kernel / kernel.sum())
        rates = np.hstack([true[:, own], np.take_along_axis(true, borrowed, axis=1)])
        shares = np.hstack([weights[:, tree[own]], rng.standard_exponential(borrowed.shape)])
        mean[:] = np.average(rates, axis=1, weights=shares)
    return means


def _survival(study: StandStudy, risk: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
    """The fitted survival by draw, the records, and the plain survival. The two weigh the years alike.

    A year in which a tree may have died counts by the chance that it was still alive, at its size's rate.
    """
    years = exposure(study)
    tapes = study.censuses.set_index("tree_year")["diameter"].reindex(years.index)
    years = years.assign(
        size=tapes.groupby(years["tree"]).ffill().fillna(study.years["expected"]),
        record=tapes.notna().cumsum(),
    )
    years = years[years["survived"] | years["dying"]]
    into, span = ((years[end] - years["last_alive"]).to_numpy() for end in ("year", "first_dead"))
    fitted, stems, plain = (
        np.full((len(risk), sizes.size), np.nan),
        np.zeros(sizes.size, int),
        np.full(sizes.size, np.nan),
    )
    for k, own in enumerate(_near(years["size"].to_numpy(), sizes)):
        if own.any():
            dying, survival = years["dying"].to_numpy()[own], 0.5
            deaths, left = (dying & (into[own] == 0)).sum(), np.where(dying, span[own] - into[own], 1)
            for _ in range(30):  # the EM algorithm, for a constant rate under interval censoring
                alive = np.where(
                    dying,
                    survival ** into[own].clip(0)
                    * (1 - survival**left)
                    / (1 - survival ** span[own].clip(1)),
                    1.0,
                )
                survival = np.clip(1 - deaths / alive.sum(), 1e-9, 1 - 1e-9)
            fitted[:, k] = 1 - risk[:, years.index[own]] @ alive / alive.sum()
            stems[k], plain[k] = years.loc[own, "record"].nunique(), round(survival, 8)
    return fitted, stems, plain


def _reproduction(arrays: StandArrays, vital_rates: VitalRates, sizes: Floats) -> dict[str, Floats]:
    """Maturity and seeds from the fitted equations, each in the shade of trees of about that size."""
    study, shade = arrays.study, arrays.study.years["shade"].to_numpy()
    apart = np.log(study.years["diameter"].to_numpy() / sizes[:, None]) ** 2
    near = np.exp(-(apart - apart.min(axis=1, keepdims=True)) / 0.1)
    usual_shade, square = (near @ power / near.sum(axis=1) for power in (shade, shade**2))
    light = vital_rates.light(sizes) + vital_rates["light_shade"] * usual_shade
    light_variance = vital_rates["light_sd"] ** 2 + vital_rates["light_shade"] ** 2 * (
        square - usual_shade**2
    ).clip(0)
    by_light = [vital_rates.mature(sizes, light + node * np.sqrt(light_variance)) for node in _NODES]
    rates = {"mature": np.average(by_light, axis=0, weights=_WEIGHTS)}
    if "traps" in study.parts:
        spread = (
            vital_rates["seed_sd"] ** 2
            + vital_rates["seed_tree_sd"] ** 2
            + vital_rates["seed_light"] ** 2 * light_variance
        )
        crops = [
            share
            * np.exp(vital_rates.seeds(species, sizes, light, vital_rates.growth(species, sizes, light, 0.0)))
            for species, share in study.trees["species"].value_counts(normalize=True).items()
        ]
        rates["seeds"] = np.sum(crops, axis=0) * np.exp(spread / 2) * _mean_season(arrays, vital_rates)
    return rates


def _mean_season(arrays: StandArrays, vital_rates: VitalRates) -> Floats:
    """The mean factor of the years and their weather on the crop."""
    effects = vital_rates["seed_year"][:, arrays.groupings[Segment.SEED_YEAR].level]
    if "seed_weather" in vital_rates:
        weather = arrays.study.weather.to_numpy()[arrays.study.trapping.columns["period"]]
        effects = effects + vital_rates["seed_weather"] @ weather.T
    return np.exp(effects).mean(axis=1, keepdims=True)
