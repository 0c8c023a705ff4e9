"""One plot's rates for the coming interval, from its stand and its random effects, in every draw.

Competition is read at the start of each interval and held until the next, exactly as in the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import special

from sylvacast.inventory import PlotDesign
from sylvacast.models.ipm.remeasured.rate_kernel import Packed, Plot, fill_rates
from sylvacast.models.ipm.remeasured.vital_rates import (
    CUT_CLASS_EDGES_CM,
    LOGGING,
    NORMAL,
    RATES,
    SEVERITIES,
    STAND_TERMS,
    IpmRates,
)
from sylvacast.numerics.jit import Floats, Singles, jit

MULTIPLIERS = 64
SD_CLASSES = 16  # draws of like sd share their interval effects, whose table then stays in the cache
MOST_RECRUITS_PER_HA = 27_800  # in one interval
_MOST_EXACT_MEAN = 200.0  # above this, a count is drawn in units of several stems
_SEVERITIES, _CLASSES = SEVERITIES.astype(np.float32), CUT_CLASS_EDGES_CM.size


class Drawn(NamedTuple):
    """The first five are as in `IntervalRates`."""

    log_growth: Singles
    log_hazard: Singles
    cut: Singles
    cut_year: Singles
    recruits: Singles
    taken: Singles  # (taxon, draw): the basal area of trees that loggings and treatments cut


@dataclass(frozen=True)
class Dynamics:
    """The draws of taxa that grow together. Arrays end in (taxon, draw)."""

    packed: Packed
    knots: Floats
    covariates: Sequence[str]  # the names of their terms
    design: PlotDesign  # of the fit
    years: int  # of an interval
    competes: Singles  # 0 for a taxon whose stems another one already counts
    log_multipliers: Singles  # (rate, taxon, class of sd, choice): equally likely interval effects
    sd_class: np.ndarray  # (rate, …)
    recruit_dispersion: Floats
    variables: Sequence[str]
    uses_history: bool
    covariate_mean: Floats  # (variable, taxon, 1)
    covariate_sd: Floats
    anomaly_sd: Floats

    @classmethod
    def of(cls, draws: xr.Dataset, constants: xr.Dataset, design: PlotDesign, competes: np.ndarray) -> Self:
        sds = np.array([draws[f"{name}_interval_sd"].transpose("taxon", "draw") for name in RATES])[:LOGGING]
        classes = np.array_split(np.sort(sds), min(SD_CLASSES, sds.shape[-1]), axis=-1)
        class_of_rank = np.repeat(np.arange(len(classes)), [each.shape[-1] for each in classes])
        rates, competes = IpmRates.of(draws, constants, np.float32), competes.astype(np.float32)
        covariates = [name for name in rates.coefficients["growth"].effect if name not in STAND_TERMS]
        return cls(
            Packed.of(rates, covariates, competes, design, float(constants["most_basal_area"][0])),
            rates.knots,
            covariates,
            design,
            max(round(float(constants["interval_years"][0])), 1),
            competes,
            np.log(multipliers(np.stack([each.mean(axis=-1) for each in classes], -1))).astype(np.float32),
            class_of_rank[sds.argsort().argsort()].astype(np.uint8),
            constants["recruit_dispersion"].to_numpy(),
            constants["variable"].values.tolist(),
            bool(constants["uses_history"][0]),
            *(constants[f"climate_{name}"].to_numpy().T[..., None] for name in ("mean", "sd", "anomaly_sd")),
        )

    def covariate_terms(self, felt: Floats, normal: Floats) -> dict[str, Singles]:
        """From their means over an interval, (variable, draw or 1), and the plot's `normal` of each."""
        terms = {}
        for j, name in enumerate(self.variables):
            if name + NORMAL in self.covariates:
                terms[name + NORMAL] = (normal[j] - self.covariate_mean[j]) / self.covariate_sd[j]
                terms[name] = (felt[j] - normal[j]) / self.anomaly_sd[j]
            else:
                terms[name] = (felt[j] - self.covariate_mean[j]) / self.covariate_sd[j]
        return {name: each.astype(np.float32) for name, each in terms.items()}

    def draw(
        self,
        stocking: Singles,
        unmodelled: Singles,
        covariates: Mapping[str, Singles],
        effects: Singles,
        counted: tuple[Singles, Singles],
        forest_share: float,
        harvest_times: Singles,
        treated: Singles,
        cut_before: Singles,
        rng: np.random.Generator,
    ) -> Drawn:
        """An interval's rates, from `stocking` (7, taxon, draw) and the plot and period `effects`.

        `counted` is the share of ingrowth that counted saplings foretell, and that ingrowth, each (taxon, 1).
        `harvest_times` is (taxon, 1), and `treated` the share of each taxon's trees that treatments cut.
        `cut_before` is the `taken` of the last interval, or NaN.
        It takes the same random numbers whatever happens, so that scenarios have them in common.
        """
        shape = taxa, draws = stocking.shape[1:]
        wait, (severity, timing) = (
            rng.standard_exponential(draws, np.float32),
            rng.random((2, draws), np.float32),
        )
        bits = rng.bit_generator.random_raw(shape)
        random, chance = _with_interval_effects(effects, self.log_multipliers, self.sd_class, bits)
        width = max((each.shape[1] for each in covariates.values()), default=1)
        felt = np.empty((len(self.covariates), taxa, width), np.float32)
        for j, name in enumerate(self.covariates):
            felt[j] = covariates[name]
        before = cut_before if self.uses_history else np.nan
        plot = Plot(
            np.ascontiguousarray(stocking.swapaxes(0, 1)),
            unmodelled,
            felt,
            random,
            np.divide(wait, self.years, dtype=np.float32),
            harvest_times,
            _SEVERITIES[(severity * SEVERITIES.size).astype(int)],
            treated.astype(np.float32, copy=False),
            cut_before if np.shape(before) == shape else np.full(shape, before, np.float32),
        )
        by_size, cut = (
            np.empty((2, self.knots.size, *shape), np.float32),
            np.zeros((_CLASSES, *shape), np.float32),
        )
        ingrowth, taken = np.empty((2, *shape), np.float32)
        fill_rates(self.packed, plot, by_size, ingrowth, cut, taken)

        exposure = np.float32(self.design.recruit_ha * forest_share * self.years)
        expected = ingrowth * ((1 - counted[0]) * exposure) + counted[1] * exposure
        most = np.ceil(MOST_RECRUITS_PER_HA * self.design.recruit_ha)
        recruits = negative_binomial(expected, self.recruit_dispersion, chance, most) / exposure
        return Drawn(by_size[0], by_size[1], cut, np.floor(timing * self.years), recruits, taken)


def multipliers(interval_sd: Floats, count: int = MULTIPLIERS) -> Floats:
    """Equally likely values of an interval's gamma effect, on a new last axis: the means of its slices."""
    shape = interval_sd[..., None] ** -2
    edges = special.gammaincinv(shape, np.arange(count + 1) / count)
    return np.maximum(count * np.diff(special.gammainc(shape + 1, edges)), 1e-12)


@jit
def _with_interval_effects(
    effects: Singles, log_multipliers: Singles, sd_class: np.ndarray, bits: np.ndarray
) -> tuple[Singles, Singles]:
    """The effects, and a uniform chance. The 64 random `bits` of a taxon and draw serve for all."""
    summed, chance = np.empty_like(effects), np.empty(bits.shape, np.float32)
    for taxon in range(len(bits)):
        for draw in range(bits.shape[1]):
            left = bits[taxon, draw]
            for rate in range(LOGGING):
                choice, left = left % np.uint64(MULTIPLIERS), left // np.uint64(MULTIPLIERS)
                interval = log_multipliers[rate, taxon, sd_class[rate, taxon, draw], choice]
                summed[rate, taxon, draw] = effects[rate, taxon, draw] + interval
            summed[LOGGING, taxon, draw] = effects[LOGGING, taxon, draw]
            chance[taxon, draw] = np.int32(bits[taxon, draw] >> np.uint64(40)) * np.float32(2.0**-24)
    return summed, chance


@jit
def negative_binomial(mean: Singles, dispersion: Floats, chance: Singles, most: float) -> Singles:
    """Counts, (taxon, draw), by inversion, so that one chance gives like counts in like scenarios."""
    counts = np.zeros(mean.shape, np.float32)
    for taxon in range(dispersion.size):
        ratio, log_ratio = dispersion[taxon], np.log(dispersion[taxon])
        most_per_mean = log_ratio / (ratio - 1)  # bounds the chance of any
        for draw in range(mean.shape[1]):
            if chance[taxon, draw] > 1 - mean[taxon, draw] * most_per_mean:
                unit = max(mean[taxon, draw] / _MOST_EXACT_MEAN, 1.0)
                shape, left, count = mean[taxon, draw] / unit / (ratio - 1), float(chance[taxon, draw]), 0
                mass = np.exp(-shape * log_ratio)
                while left > mass and count * unit < most:
                    left, count = left - mass, count + 1
                    mass *= (shape + count - 1) / count * (1 - 1 / ratio)
                counts[taxon, draw] = min(count * unit, most)
    return counts
