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
from sylvacast.models.ipm.remeasured.vital_rates import (
    GROWTH,
    INGROWTH,
    LOGGING,
    MORTALITY,
    NORMAL,
    RATES,
    SEVERITIES,
    IpmRates,
    Stocking,
    cutting_terms,
    history_terms,
    stand_terms,
)
from sylvacast.numerics.jit import Floats, Ints, Singles, jit

MULTIPLIERS = 64
SD_CLASSES = 16  # draws of like sd share their interval effects, whose table then stays in the cache
MOST_RECRUITS_PER_HA = 27_800  # in one interval
_MOST_EXACT_MEAN = 200.0  # above this, a count is drawn in units of several stems
_SEVERITIES = SEVERITIES.astype(np.float32)


class Drawn(NamedTuple):
    """The first five are as in `IntervalRates`."""

    log_growth: Singles
    log_hazard: Singles
    cut: Singles
    cut_year: Ints
    recruits: Singles
    taken: Singles  # (taxon, draw): the basal area of trees that loggings and treatments cut


@dataclass(frozen=True)
class Dynamics:
    """The draws of taxa that grow together. Arrays end in (taxon, draw)."""

    rates: IpmRates
    design: PlotDesign  # of the fit
    years: int  # of an interval
    competes: Singles  # 0 for a taxon whose stems another one already counts
    log_multipliers: Singles  # (rate, taxon, class of sd, choice): equally likely interval effects
    sd_class: Ints  # (rate, …)
    recruit_dispersion: Floats
    variables: Sequence[str]
    most_basal_area: float
    uses_history: bool
    covariate_mean: Floats  # (variable, taxon, 1)
    covariate_sd: Floats
    anomaly_sd: Floats

    @classmethod
    def of(cls, draws: xr.Dataset, constants: xr.Dataset, design: PlotDesign, competes: np.ndarray) -> Self:
        sds = np.array([draws[f"{name}_interval_sd"].transpose("taxon", "draw") for name in RATES])[:LOGGING]
        classes = np.array_split(np.sort(sds), min(SD_CLASSES, sds.shape[-1]), axis=-1)
        class_of_rank = np.repeat(np.arange(len(classes)), [each.shape[-1] for each in classes])
        return cls(
            IpmRates.of(draws, constants, np.float32),
            design,
            max(round(float(constants["interval_years"][0])), 1),
            competes.astype(np.float32),
            np.log(multipliers(np.stack([each.mean(axis=-1) for each in classes], -1))).astype(np.float32),
            class_of_rank[sds.argsort().argsort()],
            constants["recruit_dispersion"].to_numpy(),
            constants["variable"].values.tolist(),
            float(constants["most_basal_area"][0]),
            bool(constants["uses_history"][0]),
            *(constants[f"climate_{name}"].to_numpy().T[..., None] for name in ("mean", "sd", "anomaly_sd")),
        )

    def covariate_terms(self, felt: Floats, normal: Floats) -> dict[str, Singles]:
        """From their means over an interval, (variable, draw), and the plot's `normal` of each."""
        terms = {}
        for j, name in enumerate(self.variables):
            if name + NORMAL in self.rates.coefficients["growth"].effect:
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
        rates, (_, taxa, draws) = self.rates, stocking.shape
        wait, (severity, timing) = (
            rng.standard_exponential(draws, np.float32),
            rng.random((2, draws), np.float32),
        )
        chances = rng.random((LOGGING + 1, taxa, draws), np.float32)
        own = Stocking(*stocking[:4])
        everyone = Stocking(*(self.competes @ stocking[:4] + unmodelled))
        terms = stand_terms(own, everyone, self.design, self.most_basal_area) | dict(covariates)
        terms |= history_terms(cut_before if self.uses_history else cut_before + np.nan, everyone)

        # A logging is an event of the plot. Its rate is the mean of the taxa's, by their basal areas.
        weight = self.competes[:, None] * (own.tree_area + own.sapling_area)
        rate = (weight * rates.logging(terms, effects[LOGGING])).sum(axis=0) / (weight.sum(axis=0) + 1e-12)
        logged = wait < rate * (harvest_times * self.years)
        cut = rates.share_cut(terms["own_share"], _SEVERITIES[(severity * SEVERITIES.size).astype(int)])
        cut *= logged & (own.trees + own.saplings > 0)
        taken = (cut[1:] * stocking[4:]).sum(axis=0)
        taken += treated * (own.tree_area - taken)
        share_cut = self.competes @ taken / (everyone.tree_area + 1e-12)
        terms |= cutting_terms(own, taken / (own.tree_area + 1e-12), share_cut)

        random = _with_interval_effects(effects, self.log_multipliers, self.sd_class, chances)
        area = self.design.recruit_ha * forest_share
        expected = ((1 - counted[0]) * rates.ingrowth(terms, random[INGROWTH]) + counted[1]) * (
            area * self.years
        )
        most = np.ceil(MOST_RECRUITS_PER_HA * self.design.recruit_ha)
        recruits = negative_binomial(expected, self.recruit_dispersion, chances[LOGGING], most)
        return Drawn(
            rates.log_growth(terms, random[GROWTH]),
            rates.log_hazard(terms, random[MORTALITY]),
            cut,
            (timing * self.years).astype(np.int64),
            recruits / (area * self.years),
            taken,
        )


def multipliers(interval_sd: Floats, count: int = MULTIPLIERS) -> Floats:
    """Equally likely values of an interval's gamma effect, on a new last axis: the means of its slices."""
    shape = interval_sd[..., None] ** -2
    edges = special.gammaincinv(shape, np.arange(count + 1) / count)
    return np.maximum(count * np.diff(special.gammainc(shape + 1, edges)), 1e-12)


@jit
def _with_interval_effects(
    effects: Singles, log_multipliers: Singles, sd_class: Ints, chances: Singles
) -> Singles:
    summed = effects[: len(sd_class)].copy()
    for rate, taxon in np.ndindex(summed.shape[:2]):
        table = log_multipliers[rate, taxon]
        for draw in range(summed.shape[2]):
            choice = np.uint32(chances[rate, taxon, draw] * MULTIPLIERS)
            summed[rate, taxon, draw] += table[np.uint64(sd_class[rate, taxon, draw]), choice]
    return summed


@jit
def negative_binomial(mean: Singles, dispersion: Floats, chance: Singles, most: float) -> Singles:
    """Counts, (taxon, draw), by inversion, so that one chance gives like counts in like scenarios."""
    counts = np.zeros(mean.shape, np.float32)
    for taxon in range(dispersion.size):
        ratio, log_ratio = dispersion[taxon], np.log(dispersion[taxon])
        for draw in range(mean.shape[1]):
            unit = max(mean[taxon, draw] / _MOST_EXACT_MEAN, 1.0)
            shape, left, count = mean[taxon, draw] / unit / (ratio - 1), float(chance[taxon, draw]), 0
            if left > 1 - shape * log_ratio:  # else it is surely below the chance of none
                mass = np.exp(-shape * log_ratio)
                while left > mass and count * unit < most:
                    left, count = left - mass, count + 1
                    mass *= (shape + count - 1) / count * (1 - 1 / ratio)
                counts[taxon, draw] = min(count * unit, most)
    return counts
