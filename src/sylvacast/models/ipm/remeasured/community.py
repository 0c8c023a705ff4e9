"""The first stage of a fit: what all the species of an inventory say together.

It does not depend on which taxa are named. Each common species is a group of its own, and the rare ones are
one group.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.models.base import Pooling
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.remeasured import cutting, priors
from sylvacast.models.ipm.remeasured.census import Census, take_censuses
from sylvacast.models.ipm.remeasured.fitting import fit_rates
from sylvacast.models.ipm.remeasured.pooling import Hierarchy, Likelihood, Pooled
from sylvacast.models.ipm.remeasured.vital_rates import RATES
from sylvacast.numerics.jit import Floats

MOST_GROUPS = 24
LEAST_SHARE = 0.005  # of the records of living stems, for a species to be a group of its own
LEAST_RECORDS = 50
LEAST_SURVIVORS = 30
LEAST_PLOTS = 5
SHARES = 4  # tasks, among which the groups are dealt

Codes = tuple[int, ...]


def common_species(species: pd.DataFrame) -> list[Codes]:
    """The codes of each, the commonest first. Varieties share their species' name."""
    present = species[species["present"]]
    records = present.groupby("name")["records"].sum().sort_values(ascending=False, kind="stable")
    common = records[records >= max(LEAST_SHARE * records.sum(), LEAST_RECORDS)].head(MOST_GROUPS)
    return [tuple(present.index[present["name"] == name].tolist()) for name in common.index]


def split(members: Collection[int], common: Sequence[Codes]) -> list[Codes]:
    """Some species, as groups. The rare ones come last."""
    groups = [tuple(code for code in codes if code in members) for codes in common]
    groups.append(tuple(sorted(set(members).difference(*common))))
    return [each for each in groups if each]


def survivors_and_plots(census: Census) -> tuple[int, int]:
    survivors = census.stems.dropna(subset="change")
    return len(survivors), census.intervals["plot"].iloc[survivors["interval"]].nunique()


def stands_alone(census: Census) -> bool:
    """Whether a taxon has enough data to be fitted without the help of others."""
    survivors, plots = survivors_and_plots(census)
    return survivors >= LEAST_SURVIVORS and plots >= LEAST_PLOTS


class Summary(NamedTuple):
    """One group's evidence. The mappings are by rate, and the first two also have "cut"."""

    members: Codes
    likelihoods: Mapping[str, Likelihood]
    hierarchies: Mapping[str, Hierarchy]
    effect_sds: Mapping[str, Floats]
    events: Mapping[str, float]


class Share(NamedTuple):
    common: Sequence[Codes]
    summaries: Sequence[Summary]


def summarise(inputs: xr.DataTree, options: IpmOptions, share: int) -> Share:
    """Every `SHARES`-th group, from the one numbered `share`."""
    inventory = Inventory.from_tree(inputs)
    common = common_species(inventory.species_table)
    groups = split(inventory.species_table.query("present").index, common)[share::SHARES]
    censuses = zip(groups, take_censuses(inventory, groups, options.columns) if groups else [], strict=True)
    return Share(common, [_summary(members, census) for members, census in censuses if stands_alone(census)])


def _summary(members: Codes, census: Census) -> Summary:
    rates, periods = fit_rates(census, {}, {}).regressions, census.period_ends.size
    hierarchies = {
        name: Hierarchy(each.weak, priors.usual_process(each.rate), periods, census.states)
        for name, each in rates.items()
    }
    return Summary(
        members,
        {name: each.likelihood() for name, each in rates.items()} | {"cut": cutting.likelihood(census)},
        hierarchies | {"cut": hierarchies["logging"]._replace(weak=cutting.WEAK, periods=0)},
        {name: each.effect_sds for name, each in rates.items()},
        {name: each.records.plot_events.sum() for name, each in rates.items()},
    )


@dataclass(frozen=True)
class Pool:
    """What a taxon borrows from the others. If no group could be fitted alone, it has no `groups`."""

    common: Sequence[Codes]
    groups: Sequence[Codes]
    rates: Mapping[str, Pooled]
    effect_sds: Mapping[str, Floats]

    @classmethod
    def of(cls, shares: Sequence[Share]) -> Self:
        common, summaries = shares[0].common, [each for share in shares for each in share.summaries]
        if not summaries:
            return cls(common, [], {}, {})
        rates = {
            name: Pooled.of(hierarchy, [each.likelihoods[name] for each in summaries])
            for name, hierarchy in summaries[0].hierarchies.items()
        }

        def usual_sds(name: str) -> Floats:
            weights = [np.sqrt(1 + each.events[name]) for each in summaries]
            return np.average([each.effect_sds[name] for each in summaries], axis=0, weights=weights)

        return cls(common, [each.members for each in summaries], rates, {n: usual_sds(n) for n in RATES})

    def priors(self, members: Codes) -> tuple[dict[str, priors.RatePrior], tuple[Floats, Floats]]:
        """A taxon's prior of each rate, and the mean and covariance of that of cutting."""
        if not self.groups:
            return {}, (cutting.WEAK.mean, cutting.WEAK.covariance)
        own = [number for number, codes in enumerate(self.groups) if set(codes) & set(members)]
        of_rates = {name: self.rates[name].rate_prior(own, self.effect_sds[name]) for name in RATES}
        return of_rates, self.rates["cut"].given_others(own)


POOLING = Pooling(SHARES, summarise, Pool.of)
