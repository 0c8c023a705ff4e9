"""The two samplers of the seedlings model: NUTS, and independent draws from a grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import xlog1py, xlogy

from sylvacast.inference.chain import Chain, State, Target
from sylvacast.models.base import Batch
from sylvacast.models.seedlings.density import NEW, OLD, SLOPES, density
from sylvacast.models.seedlings.grid import MOST_CELLS, Axis, cell_masses, cells_for
from sylvacast.models.seedlings.layout import SeedlingsLayout, label_rates
from sylvacast.numerics.jit import Floats

_WARM_UP = 200
_LATENT_EVERY = 10


@dataclass(frozen=True)
class NutsSampler:
    layout: SeedlingsLayout

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        target = Target(density, self.layout.data)
        if state is None:
            chain = Chain.warm_up(target, self._start(target, rng), rng, _WARM_UP, max_rank=20)
        else:
            chain = Chain.resume(target, state)
        positions, stats = chain.draw(rng, draws)
        named = self.layout.label(positions)
        per_quadrat = [group.dim for group in self.layout.groups if group.by == "quadrat"]
        # Thinned draws keep the parameters beside the effects, as predictions need the two together.
        latent = named.isel(draw=slice(0, None, _LATENT_EVERY)).copy(deep=True) if per_quadrat else None
        return Batch(named.drop_dims(per_quadrat), stats, chain.state, latent)

    def _start(self, target: Target, rng: np.random.Generator) -> Floats:
        """A point near a mode, optimised from random rates. The sds are held, as their mode can be zero."""
        data = self.layout.data
        first_sd = SLOPES + data.slope_predictor.size
        start = np.where(data.free < SLOPES, rng.uniform(-1, 1, data.free.size) / data.scale, 0.0)
        sds = (data.free >= first_sd) & (data.free < first_sd + len(data.levels))
        start[sds] = (np.log(data.effect_scale) + rng.uniform(-1.5, -0.5, sds.sum())) / data.scale[sds]
        return _maximise(target, start, ~sds) + rng.normal(size=start.size)


def _maximise(target: Target, start: Floats, moving: np.ndarray) -> Floats:
    def objective(position: Floats) -> tuple[float, Floats]:
        value, gradient = target.evaluate(position)
        return (-value, -gradient * moving) if np.isfinite(value) else (1e300, np.zeros(position.size))

    options = {"maxiter": 100, "ftol": 1e-13, "gtol": 1e-3}
    return minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x


@dataclass(frozen=True)
class GridSampler:
    """Survival on a grid, and the arrival rate by its conjugate gamma, when every seedling is counted."""

    old: Axis
    new: Axis
    mass: Floats
    shape: float
    rate: float
    held: dict[str, float]

    @classmethod
    def of(cls, layout: SeedlingsLayout, old: Axis, new: Axis) -> Self:
        data, priors = layout.data, layout.options.priors
        transitions, repeats = np.unique(data.unresolved, axis=1, return_counts=True)
        known = [
            axis.log_prior(prior)
            + xlogy(survivors, axis.centres)
            + xlog1py(tagged - survivors, -axis.centres)
            for axis, prior, (tagged, survivors) in zip(
                (old, new), (priors.p_old, priors.p_new), data.resolved.sum(axis=2), strict=True
            )
        ]
        (mass,) = cell_masses(transitions, repeats[None], old, new, np.add.outer(*known), tolerance=1e-5)
        gamma = priors.arrival_rate
        return cls(
            old, new, mass, gamma.shape + data.new.sum(), gamma.rate + data.new.size, layout.options.held
        )

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        i, j = np.unravel_index(rng.choice(self.mass.size, draws, p=self.mass.ravel()), self.mass.shape)
        rates = {
            "p_old": rng.uniform(self.old.edges[i], self.old.edges[i + 1]),
            "p_new": rng.uniform(self.new.edges[j], self.new.edges[j + 1]),
            "f_new": np.ones(draws),
            "arrival_rate": rng.gamma(self.shape, 1 / self.rate, draws).clip(1e-300),  # it can round to 0
        }
        stats = xr.Dataset({"diverging": ("draw", np.zeros(draws, dtype=bool))})
        return Batch(label_rates(rates, self.held), stats, {"cell": np.array([i[-1], j[-1]])})


def _mode_and_covariance(layout: SeedlingsLayout) -> tuple[Floats, Floats]:
    """The Laplace approximation to the posterior of the two logits of survival."""
    data, target = layout.data, Target(density, layout.data)
    mode = _maximise(target, np.zeros(data.free.size), np.ones(data.free.size))
    pair = np.searchsorted(data.free, [OLD, NEW])
    steps, scale = 0.01 * np.eye(mode.size)[pair], data.scale[pair]
    slopes = np.array([target.evaluate(mode - step)[1] - target.evaluate(mode + step)[1] for step in steps])
    curvature = slopes[:, pair] / 0.02 / np.outer(scale, scale)
    if np.linalg.eigvalsh(curvature).min() <= 0:  # between two modes: span every probability
        return np.zeros(2), np.eye(2)
    return data.origin[[OLD, NEW]] + scale * mode[pair], np.linalg.inv(curvature).astype(float)


def sampler(layout: SeedlingsLayout) -> NutsSampler | GridSampler:
    """The grid if detection is minimal and a grid can resolve the two survival rates; otherwise NUTS."""
    options = layout.options
    if options.detection != "minimal" or options.terms or {"p_old", "p_new"} & set(options.held):
        return NutsSampler(layout)
    mode, covariance = _mode_and_covariance(layout)
    if (cells := cells_for(covariance, 500)) > MOST_CELLS:
        return NutsSampler(layout)
    old, new = (Axis.around(mode[i], covariance[i, i] ** 0.5, cells) for i in range(2))
    return GridSampler.of(layout, old, new)
