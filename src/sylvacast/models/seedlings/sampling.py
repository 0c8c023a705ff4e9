"""The two ways to draw from a posterior: a chain, or independent draws from an exact grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from sylvacast.inference.chain import Chain, State, Target
from sylvacast.models.base import Batch
from sylvacast.models.seedlings.density import NEW, OLD, SLOPES, density
from sylvacast.models.seedlings.grid import Axis, cell_masses, log_likelihoods
from sylvacast.models.seedlings.layout import Layout, label_rates
from sylvacast.models.seedlings.options import SeedlingsOptions
from sylvacast.numerics.jit import Floats

_WARM_UP = 200
_LATENT_EVERY = 10


@dataclass(frozen=True)
class Markov:
    layout: Layout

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
        """A point near a mode, climbed to from random rates. The sds stay put, as their mode can be zero."""
        data = self.layout.data
        first_sd = SLOPES + data.slope_predictor.size
        start = np.where(data.free < SLOPES, rng.uniform(-1, 1, data.free.size) / data.scale, 0.0)
        sds = (data.free >= first_sd) & (data.free < first_sd + len(data.levels))
        start[sds] = (np.log(data.effect_scale) + rng.uniform(-1.5, -0.5, sds.sum())) / data.scale[sds]
        return _climb(target, start, ~sds) + rng.normal(size=start.size)


def _climb(target: Target, start: Floats, moving: np.ndarray) -> Floats:
    def downhill(position: Floats) -> tuple[float, Floats]:
        value, gradient = target.evaluate(position)
        return (-value, -gradient * moving) if np.isfinite(value) else (1e300, np.zeros(position.size))

    options = {"maxiter": 100, "ftol": 1e-13, "gtol": 1e-3}
    return minimize(downhill, start, jac=True, method="L-BFGS-B", options=options).x


@dataclass(frozen=True)
class Exact:
    """Survival on a grid, and the arrival rate by its conjugate gamma, when every seedling is counted."""

    old: Axis
    new: Axis
    mass: Floats
    shape: float
    rate: float
    held: dict[str, float]

    @staticmethod
    def suits(options: SeedlingsOptions) -> bool:
        return (
            options.detection == "minimal"
            and not options.terms
            and not {"p_old", "p_new"} & set(options.held)
        )

    @classmethod
    def of(cls, layout: Layout) -> Self:
        data, priors = layout.data, layout.options.priors
        old, new = _axes(layout)
        transitions, repeats = np.unique(data.unresolved, axis=1, return_counts=True)
        at_nodes = log_likelihoods(transitions, repeats[None].astype(float), old, new)[0]
        old_tags, new_tags = (
            survivors * axis.nodes - tagged * np.logaddexp(0, axis.nodes)
            for axis, (tagged, survivors) in zip((old, new), data.resolved.sum(axis=2), strict=True)
        )
        log_prior = np.add.outer(old.log_prior(priors.p_old), new.log_prior(priors.p_new))
        mass = cell_masses(at_nodes + np.add.outer(old_tags, new_tags), old, new, log_prior)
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
            "arrival_rate": rng.gamma(self.shape, 1 / self.rate, draws),
        }
        stats = xr.Dataset({"diverging": ("draw", np.zeros(draws, dtype=bool))})
        return Batch(label_rates(rates, self.held), stats, {"cell": np.array([i[-1], j[-1]])})


def _axes(layout: Layout) -> list[Axis]:
    """Axes for the two survival rates, from the mode and the curvature there."""
    data, target = layout.data, Target(density, layout.data)
    mode = _climb(target, np.zeros(data.free.size), np.ones(data.free.size))
    steps = 0.01 * np.eye(mode.size)
    curvature = np.array([target.evaluate(mode - s)[1] - target.evaluate(mode + s)[1] for s in steps]) / 0.02
    variances = np.diag(np.linalg.pinv(curvature))
    # Between two modes the curvature is not positive, and the axis then spans every probability.
    sds = np.where(np.linalg.eigvalsh(curvature).min() > 0, np.sqrt(np.abs(variances)) * data.scale, np.inf)
    centres = data.origin[data.free] + data.scale * mode
    return [
        Axis.around(centres[i], sds[i], cells=500, nodes=40) for i in np.searchsorted(data.free, [OLD, NEW])
    ]


def sampler(layout: Layout) -> Markov | Exact:
    return Exact.of(layout) if Exact.suits(layout.options) else Markov(layout)
