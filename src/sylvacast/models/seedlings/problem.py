"""One taxon's fit: its draws, and the groups that are stored beside them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sylvacast.inference.chain import State
from sylvacast.inference.draws import thin, total_draws
from sylvacast.models.base import Batch, Taxon
from sylvacast.models.seedlings import checks, comparisons
from sylvacast.models.seedlings.counts import Counts, counts_of
from sylvacast.models.seedlings.density import ARRIVAL, OLD
from sylvacast.models.seedlings.layout import SeedlingsLayout, informing, label_rates, lay_out
from sylvacast.models.seedlings.options import RATES, SeedlingsOptions
from sylvacast.models.seedlings.sampling import GridSampler, NutsSampler, sampler

_CHECKED_DRAWS, _TAGGING_DRAWS = 400, 100
_PRIOR_DRAWS = 4000


@dataclass(frozen=True)
class Seedlings:
    """`counted` are the counts as read, and `counts` as fitted: they differ under minimal detection."""

    counted: Counts
    counts: Counts
    layout: SeedlingsLayout
    sampler: NutsSampler | GridSampler

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        return self.sampler.sample(rng, draws, state)

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        posterior, latent = draws["posterior"], draws.get("latent")
        whole = posterior if latent is None else latent
        some, few = (thin(whole, min(most, total_draws(whole))) for most in (_CHECKED_DRAWS, _TAGGING_DRAWS))
        groups = {
            "observed_data": self._observed(),
            "prior": self._prior(rng),
            "predicted": checks.predictions(self.counts, self.layout, some, rng),
            "survival": checks.survival(self.counts, self.layout, some, rng),
            "tagging": comparisons.tagging(self.counts, self.layout, posterior, few),
            "sensitivity": comparisons.sensitivity(self.counted, self.layout.options, posterior, rng),
        }
        groups["seedling_survival"] = checks.yearly_table(groups["survival"])
        if latent is not None:
            groups["latent"] = latent[[name for name in latent.data_vars if name not in posterior]]
        return groups

    def _observed(self) -> xr.Dataset:
        counts, options, size = self.counted, self.layout.options, self.counted.transitions
        columns = {
            "quadrat": ("census", counts.quadrat_names[counts.quadrat], "the quadrat counted"),
            "year": ("census", counts.year, "year of the count"),
            "new": ("census", counts.new, "first-year seedlings"),
            "old": ("transition", counts.old, "old seedlings; transition i begins at census i"),
            "next_old": ("transition", counts.next_old, "old seedlings a year later"),
            "old_survived": ("transition", counts.old_survived, "tagged survivors of `old`; NaN if untagged"),
            "new_survived": ("transition", counts.new_survived, "tagged survivors of `new`; NaN if untagged"),
            "excess": ("transition", counts.excess, "of `next_old`, those that no counted seedling explains"),
        }
        notes = []
        if options.detection == "minimal" and counts.excess.any():
            notes.append(
                f"Minimal detection added {counts.excess.sum():,.0f} first-year seedlings to "
                f"{np.count_nonzero(counts.excess):,} censuses, to explain the next year's counts."
            )
        for name, at_risk in ("p_old", counts.old), ("p_new", counts.new[:size]):
            if not at_risk.any() and name not in options.held:
                notes.append(f"No {name[2:]} seedling was followed for a year, so {name} rests on its prior.")
        for row, key in (ARRIVAL, "arrival_covariates"), (OLD, "survival_covariates"):
            for name in getattr(options, key):
                values = informing(counts, row, name)
                notes.append(
                    f"Rates of {key.split('_')[0]} are given at the mean {name}, {values.mean():.4g}, "
                    f"and their slopes for a rise of one standard deviation, {values.std():.4g}."
                )
        variables = {
            name: (dim, values, {"long_name": text}) for name, (dim, values, text) in columns.items()
        }
        return xr.Dataset(variables, attrs={"notes": notes})

    def _prior(self, rng: np.random.Generator) -> xr.Dataset:
        (shape, rate), *betas = self.layout.data.priors
        draws = [rng.gamma(shape, 1 / rate, _PRIOR_DRAWS), *(rng.beta(a, b, _PRIOR_DRAWS) for a, b in betas)]
        return label_rates(dict(zip(RATES, draws, strict=True)), self.layout.options.held).expand_dims(
            "chain"
        )


def prepare(inputs: xr.DataTree, taxon: Taxon, options: SeedlingsOptions) -> Seedlings:
    counted = counts_of(inputs, taxon, options)
    counts = counted.raised() if options.detection == "minimal" else counted
    layout = lay_out(counts, options)
    return Seedlings(counted, counts, layout, sampler(layout))
