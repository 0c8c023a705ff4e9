"""Runs one chain: Gibbs steps for maturation and sex, alternating with Hamiltonian Monte Carlo."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sylvacast.inference.chain import State
from sylvacast.inference.switching import SwitchingChain
from sylvacast.models.base import Batch, Taxon
from sylvacast.models.fecundity.design import Block, Scalar
from sylvacast.models.fecundity.gibbs import DiscreteStates, FecundityArrays
from sylvacast.models.fecundity.latent import mean_crop, observed_rows, snapshot
from sylvacast.models.fecundity.options import FecundityOptions
from sylvacast.models.fecundity.parameters import name_parameters
from sylvacast.models.fecundity.priors import MEAN, PRECISION, reflect
from sylvacast.models.fecundity.results import summarise_fit
from sylvacast.models.fecundity.study import FecundityStudy, select_study
from sylvacast.models.fecundity.user_priors import settle_priors
from sylvacast.models.shared.plots import on_plots
from sylvacast.numerics.jit import Floats

WARM_UP = 300
_STALLED_STEP = 0.03  # a smaller step means that warm-up missed the typical set, so it is repeated
_LATENT_DRAWS = 50  # of each batch


@dataclass(frozen=True)
class Fecundity:
    study: FecundityStudy
    arrays: FecundityArrays

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        if state is None:
            discrete = DiscreteStates.start(self.arrays, rng)
            chain = SwitchingChain.warm_up(
                discrete.target, start_position(discrete, rng), rng, WARM_UP, max_rank=0
            )
            if chain.step < _STALLED_STEP:
                chain = SwitchingChain.warm_up(discrete.target, chain.position, rng, WARM_UP, max_rank=0)
        else:
            discrete = DiscreteStates(self.arrays, state)
            chain = SwitchingChain.resume(discrete.target, state)
        global_draws = np.empty((draws, discrete.full_data.at[Block.PLOT]))
        maturation_parameters = np.empty((draws, 4))
        means = np.empty(draws)
        observed, reports, snapshots = observed_rows(self.study), [], []
        drawn, every = int(state["drawn"]) if state else 0, max(draws // _LATENT_DRAWS, 1)
        for draw in range(draws):
            reports.append(chain.advance(rng))
            reflect(chain.position, self.arrays.priors)
            discrete.target.evaluate(chain.position)
            global_draws[draw], maturation_parameters[draw] = (
                chain.position[: global_draws.shape[1]],
                discrete.maturation_parameters,
            )
            means[draw] = mean_crop(discrete, chain.position, observed)
            if draw % every == 0:
                snapshots.append(snapshot(self.study, discrete, chain.position, rng))
        latent = {
            name: (("draw", *dims), np.stack([one[name][1] for one in snapshots]))
            for name, (dims, _) in snapshots[0].items()
        }
        latent["number"] = ("draw",), drawn + np.arange(0, draws, every)
        posterior = name_parameters(self.study, self.arrays, global_draws, maturation_parameters, means)
        state = chain.state | discrete.state | {"drawn": np.array(drawn + draws)}
        return Batch(posterior, chain.statistics(reports), state, xr.Dataset(latent))

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        return summarise_fit(self.study, self.arrays, draws["posterior"], draws["latent"], rng)


def prepare(inputs: xr.DataTree, taxon: Taxon, options: FecundityOptions) -> Fecundity:
    study = select_study(on_plots(inputs, options.plots), taxon, options)
    priors = settle_priors(taxon, options)
    return Fecundity(study, FecundityArrays.of(study, priors, published=options.variant == "clark2004"))


def start_position(discrete: DiscreteStates, rng: np.random.Generator) -> Floats:
    """A dispersed starting point near the prior means, scaled so that it predicts the total seed count."""
    data = discrete.full_data
    position = rng.normal(0.0, 0.5, data.at[-1])
    head = position[: data.at[Block.PLOT]]
    head[:] = data.priors[MEAN] + head / np.sqrt(np.maximum(data.priors[PRECISION], 1.0))
    position[Scalar.TREE_SD : len(Scalar)] = rng.uniform(0.3, 1.0, len(Scalar) - Scalar.TREE_SD)
    if data.design.published:
        position[Scalar.LOG_U] += 5.0
    discrete.target.evaluate(position)
    position[Scalar.LOG_CROP] = np.log(
        data.counts.sum() / (np.exp(data.design.log_exposure) @ data.work.rain)
    )
    reflect(position, data.priors)
    return position
