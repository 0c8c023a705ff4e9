"""Runs one chain: Gibbs steps for maturation and sex, alternating with Hamiltonian Monte Carlo."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sylvacast.inference.chain import State, statistics
from sylvacast.inference.hierarchical import HierarchicalChain
from sylvacast.models.base import Batch, Taxon
from sylvacast.models.shared.plots import on_plots
from sylvacast.models.stand.naming import name_parameters
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.posterior import Posterior, StandArrays
from sylvacast.models.stand.results import summarise_fit
from sylvacast.models.stand.study import select_study


@dataclass(frozen=True)
class Stand:
    arrays: StandArrays

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        posterior, drawn = Posterior(self.arrays, state), int(state["drawn"]) if state else 0
        if state is None:
            chain = HierarchicalChain.warm_up(posterior, posterior.start(rng), rng)
        else:
            chain = HierarchicalChain.resume(posterior, state)
        reports, values, maturation_parameters, kept = [], [], [], []
        for number in range(drawn, drawn + draws):
            reports.append(chain.advance(rng))
            values.append(posterior.values(chain.point))
            maturation_parameters.append(posterior.maturation_parameters)
            if number == drawn or number % (10 if number < 400 else 20 if number < 1200 else 100) == 0:
                whole = {"number": number, "point": chain.point.astype(np.float32), **posterior.state}
                kept.append({name: np.array(value) for name, value in whole.items()})
        latent = {
            name: (("draw", f"{name}_index")[: value.ndim + 1], np.stack([one[name] for one in kept]))
            for name, value in kept[0].items()
        }
        return Batch(
            name_parameters(self.arrays, np.array(values), np.array(maturation_parameters)),
            statistics(reports, chain.step).drop_vars("tree_depth"),
            chain.state | posterior.state | {"drawn": np.array(drawn + draws)},
            xr.Dataset(latent),
        )

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        return summarise_fit(self.arrays, draws["posterior"], draws["latent"], rng)


def prepare(inputs: xr.DataTree, taxon: Taxon, options: StandOptions) -> Stand:
    return Stand(
        StandArrays.of(select_study(on_plots(inputs, options.plots), taxon, options), taxon.name, options)
    )
