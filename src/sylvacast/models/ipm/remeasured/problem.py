"""One taxon's remeasured fit. Its rates share no parameter, so each has a small chain of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import NotEnoughData
from sylvacast.inference.chain import Chain, State, Target
from sylvacast.inference.diagnostics import parameter_table
from sylvacast.inference.near_normal import NearNormalChain
from sylvacast.inventory import Inventory
from sylvacast.models.base import Batch, Taxon
from sylvacast.models.ipm.forecast import DRAWS
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.provenance import provenance
from sylvacast.models.ipm.remeasured import asymptotics, community, cutting, fitting, groups, summaries
from sylvacast.models.ipm.remeasured.census import Census, take_censuses
from sylvacast.models.ipm.remeasured.community import Codes, Pool
from sylvacast.models.ipm.remeasured.link import Evidence, Linked
from sylvacast.models.ipm.remeasured.posterior import density
from sylvacast.models.ipm.remeasured.regression import Regression
from sylvacast.store.schema import dataset

CUTTING_WARM_UP = 150
MOST_R_HAT_OF_A_GROUP = 1.1  # between the halves of its one chain


@dataclass(frozen=True)
class Rates:
    """The posterior of some species' rates."""

    members: Codes
    census: Census
    regressions: Mapping[str, Regression]
    constants: xr.Dataset
    data: Mapping[str, Any]
    species_effects: pd.DataFrame

    @classmethod
    def of(cls, members: Codes, census: Census, pool: Pool, stand: Mapping[str, Evidence]) -> Self:
        of_rates, of_cutting = pool.priors(members)
        fitted, effects = fitting.fit_rates(census, of_rates, stand), {}
        if len(community.split(members, pool.common)) == 1 and census.stems["species"].nunique() > 1:
            for name, stems in ("growth", census.stems.dropna(subset="change")), ("mortality", census.stems):
                effects[name] = fitted.regressions[name].tell_apart(stems["species"].to_numpy())
        targets = {name: each.target() for name, each in fitted.regressions.items()}
        data = {
            name: each.data for name, each in (targets | {"cut": cutting.target(census, of_cutting)}).items()
        }
        effects_table = pd.DataFrame(effects, columns=["growth", "mortality"], dtype=float)
        return cls(
            members, census, fitted.regressions, summaries.constant_data(census, fitted), data, effects_table
        )

    @property
    def targets(self) -> dict[str, Target]:
        """Made on use: a kernel that is sent to another worker is compiled there again, cache or not."""
        return {
            name: Target(density if name in self.regressions else cutting.density, data)
            for name, data in self.data.items()
        }

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        parameters, reports = [], []
        following: dict[str, np.ndarray] = {}
        for name, target in self.targets.items():
            regression = self.regressions.get(name)
            sampler = NearNormalChain if regression else Chain
            if state:
                chain = sampler.resume(target, {key.removeprefix(f"{name}_"): state[key] for key in state})
            elif regression:
                chain = NearNormalChain.warm_up(target, rng.uniform(-2, 2, target.data.offset.size + 1), rng)
            else:
                chain = Chain.warm_up(target, rng.uniform(-2, 2, cutting.SIZE), rng, CUTTING_WARM_UP)
            positions, report = chain.draw(rng, draws)
            parameters.append(
                regression.label(positions, target.data)
                if regression
                else cutting.label(positions, self.census.design.least_cm)
            )
            reports.append(report.drop_vars("tree_depth", errors="ignore"))
            following |= {f"{name}_{key}": value for key, value in chain.state.items()}
        labels = {"period": self.census.period_ends.round(1), "area": np.array(self.census.areas, object)}
        posterior = xr.merge(parameters, compat="equals", join="exact").assign_coords(labels)
        return Batch(posterior, _combine(xr.concat(reports, "rate")), following)

    def one_chain(self, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
        """What a projection needs of them: the groups `groups.STORED`."""
        posterior = self.sample(rng, DRAWS, None).posterior.expand_dims(chain=[0])
        posterior = posterior.assign_coords(draw=np.arange(DRAWS))
        latent = summaries.plot_effects(self.census, self.regressions, posterior, rng)
        return posterior, self.constants, latent.drop_vars("plot_effect")


@dataclass(frozen=True)
class Remeasured:
    """The chains draw the `whole` taxon. If it holds several `groups`, each then gets a chain of its own."""

    whole: Rates
    groups: Sequence[Rates]
    bins: int
    provenance: Mapping[str, xr.Dataset]
    linked: Linked | None = None

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        return self.whole.sample(rng, draws, state)

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        posterior, census, constants = draws["posterior"], self.whole.census, self.whole.constants
        regressions = self.whole.regressions
        results = {
            "observed_data": summaries.observed_data(census),
            "constant_data": constants,
            "latent": summaries.plot_effects(census, regressions, posterior, rng),
            "rates": summaries.rates_by_size(census, regressions, posterior, constants),
            "asymptotics": asymptotics.by_climate_bin(census, posterior, constants, self.bins),
            **self.provenance,
            "species": self._species(),
        } | ({"link": self.linked.group} if self.linked else {})
        if self.groups:
            chains = [each.one_chain(rng) for each in self.groups]
            results["observed_data"].attrs["notes"] += self._doubts([each[0] for each in chains])
            for name, own in zip(groups.STORED, zip(*chains, strict=True), strict=True):
                results[f"group_{name}"] = xr.concat(own, "group", data_vars="all", coords="minimal")
        return results

    def _species(self) -> xr.Dataset:
        species, parts = self.provenance["species"], self.groups or [self.whole]
        number = pd.Series({code: number for number, each in enumerate(parts) for code in each.members})
        effects = pd.concat([each.species_effects for each in parts]).add_suffix("_effect")
        codes = species["code"].to_numpy()
        table = (
            effects.reindex(codes, fill_value=0.0)
            .fillna(0.0)
            .assign(group=number.reindex(codes, fill_value=-1))
        )
        return species.assign(dataset(summaries.SPECIES_GROUPS, table))

    def _doubts(self, posteriors: Sequence[xr.Dataset]) -> list[str]:
        names = self.provenance["species"]["name"]
        r_hats = [parameter_table(each)["r_hat"].max() for each in posteriors]
        return [
            f"The chain of the species grouped with {names.sel(code=each.members[0]).item()} has an R-hat of "
            f"{r_hat:.2f}, so its forecast is in doubt. Name it in `taxa` to draw it until it converges."
            for each, r_hat in zip(self.groups, r_hats, strict=True)
            if r_hat > MOST_R_HAT_OF_A_GROUP
        ]


def _combine(reports: xr.Dataset) -> xr.Dataset:
    """The `sample_stats` of the rates' chains, as those of one."""
    return xr.merge(
        [
            reports[["lp", "energy", "n_steps"]].sum("rate"),
            reports[["diverging"]].max("rate"),
            reports[["acceptance_rate", "step_size"]].mean("rate"),
        ]
    )


def prepare(
    inventory: Inventory, taxon: Taxon, options: IpmOptions, pool: Pool, stand: xr.DataTree | None = None
) -> Remeasured:
    """`stand` is the stored fit that `options` link to this taxon, if any."""
    parts = community.split(taxon.members, pool.common)
    members = [taxon.members, *parts * (len(parts) > 1)]
    censuses = take_censuses(inventory, members, options.columns)
    survivors, plots = community.survivors_and_plots(censuses[0])
    if not survivors or not (pool.groups or community.stands_alone(censuses[0])):
        needs = "1" if pool.groups else f"{community.LEAST_SURVIVORS} on {community.LEAST_PLOTS}"
        raise NotEnoughData(f"{survivors} stems on {plots} plots were measured twice; a fit needs {needs}")
    links = {link.taxon: link for link in options.link}
    linked = None if stand is None else Linked.to(stand, links[taxon.name], censuses[0].knots)
    evidence = linked.evidence if linked else {}
    if lacking := [
        codes for codes, each in zip(members, censuses, strict=True) if each.stems["change"].isna().all()
    ]:
        # Species that were never measured twice take the rates of the last group that was.
        *parts, last = [each for each in parts if each not in lacking]
        members = [taxon.members, *[*parts, sum(lacking, last)] * bool(parts)]
        censuses = take_censuses(inventory, members, options.columns)
    whole, *own = (Rates.of(*each, pool, evidence) for each in zip(members, censuses, strict=True))
    return Remeasured(whole, own, options.bins, provenance(inventory, taxon.members), linked)
