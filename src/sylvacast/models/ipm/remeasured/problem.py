"""One taxon's remeasured fit. Its rates share no parameter, so each has a small chain of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sylvacast.errors import NotEnoughData
from sylvacast.inference.chain import Chain, State, Target
from sylvacast.inference.near_normal import NearNormalChain
from sylvacast.inventory import Inventory
from sylvacast.models.base import Batch, Taxon
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.provenance import provenance
from sylvacast.models.ipm.remeasured import asymptotics, cutting, fitting, summaries
from sylvacast.models.ipm.remeasured.census import Census, take_census
from sylvacast.models.ipm.remeasured.link import Linked
from sylvacast.models.ipm.remeasured.posterior import density
from sylvacast.models.ipm.remeasured.regression import Regression

LEAST_SURVIVORS = 30
LEAST_PLOTS = 5
CUTTING_WARM_UP = 150


@dataclass(frozen=True)
class Remeasured:
    census: Census
    regressions: Mapping[str, Regression]
    constants: xr.Dataset
    data: Mapping[str, Any]
    bins: int
    provenance: Mapping[str, xr.Dataset]
    linked: Linked | None = None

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

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        posterior, constants = draws["posterior"], self.constants
        return {
            "observed_data": summaries.observed_data(self.census),
            "constant_data": constants,
            "latent": summaries.plot_effects(self.census, self.regressions, posterior, rng),
            "rates": summaries.rates_by_size(self.census, self.regressions, posterior, constants),
            "asymptotics": asymptotics.by_climate_bin(self.census, posterior, constants, self.bins),
            **self.provenance,
        } | ({"link": self.linked.group} if self.linked else {})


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
    inventory: Inventory, taxon: Taxon, options: IpmOptions, stand: xr.DataTree | None = None
) -> Remeasured:
    """`stand` is the stored fit that `options` link to this taxon, if any."""
    census = take_census(inventory, taxon.members, options.columns)
    survivors = census.stems.dropna(subset="change")
    plots = census.intervals["plot"].iloc[survivors["interval"]].nunique()
    if len(survivors) < LEAST_SURVIVORS or plots < LEAST_PLOTS:
        raise NotEnoughData(
            f"{len(survivors)} stems on {plots} plots were measured twice; "
            f"a fit needs {LEAST_SURVIVORS} on {LEAST_PLOTS}"
        )
    links = {link.taxon: link for link in options.link}
    linked = None if stand is None else Linked.to(stand, links[taxon.name], census.knots)
    evidence = linked.evidence if linked else {}
    diameters = fitting.midway_diameters(census)
    growth, scatter = fitting.fit_growth(census, diameters, evidence.get("growth"))
    mortality = fitting.fit_mortality(census, diameters, evidence.get("mortality"))
    ingrowth, dispersion = fitting.fit_ingrowth(census)
    fitted = growth, mortality, ingrowth, fitting.fit_logging(census)
    regressions = {each.name: each for each in fitted}
    targets = {name: each.target() for name, each in regressions.items()} | {"cut": cutting.target(census)}
    constants = summaries.constant_data(census, regressions, scatter, dispersion)
    data = {name: each.data for name, each in targets.items()}
    return Remeasured(
        census, regressions, constants, data, options.bins, provenance(inventory, taxon.members), linked
    )
