"""The error of having sampled these plots, as a Bayesian bootstrap within each stratum.

A plot's weights are gamma draws of its own. They are balanced, so that a stratum keeps its area in every
draw, and a plot keeps its own on average. The first year's mean is then the design-based estimate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.estimation.land import Land
from sylvacast.inventory import Inventory
from sylvacast.models.ipm.forecast import DRAWS, substream
from sylvacast.numerics.jit import Floats, Ints

_MOST_ROUNDS = 200  # of balancing; only a stratum of a few plots needs more than ten
_LEAST_SHAPE = 0.25  # a stratum of two plots would ask for 0: all the weight on one of them


@dataclass(frozen=True)
class Bootstrap:
    shape: Floats  # of each stratum's gamma
    scale: Floats  # (stratum, draw)
    seed: np.random.SeedSequence

    @classmethod
    def of(cls, inventory: Inventory, land: Land, seed: np.random.SeedSequence) -> Self:
        """Dirichlet weights of shape α give a total the variance n / (n α + 1) · Σ (t − t̄)².

        So α is set to match `design_estimates`.
        """
        plots, strata = land.plots, len(land.strata)
        count = np.maximum(np.bincount(plots["stratum"], minlength=strata), 1)
        shape = np.maximum(((count - 1) / land.strata["inflation"].to_numpy() - 1) / count, _LEAST_SHAPE)
        known = inventory.plots["identity"].to_numpy()[plots["plot_index"]]
        identity = np.where(plots["plot_index"] >= 0, known, np.arange(len(plots)))
        bootstrap = cls(shape, np.ones((strata, DRAWS)), seed)
        for stratum, rows in plots.groupby("stratum").indices.items():
            raw, area = (
                bootstrap._raw(identity[rows], np.full(rows.size, stratum)),
                plots["expansion"].to_numpy()[rows],
            )
            scale = bootstrap.scale[stratum]
            for _ in range(_MOST_ROUNDS if area.any() else 0):
                correction = area.sum() / (area * DRAWS / (raw @ scale) @ raw * scale)
                scale *= correction
                if np.abs(correction - 1).max() < 1e-10:
                    break
        return bootstrap

    def weights(self, identity: Ints, stratum: Ints) -> Floats:
        """(plot, draw), each row with the mean 1."""
        weights = self._raw(identity, stratum) * self.scale[stratum]
        return weights / weights.mean(axis=1, keepdims=True)

    def _raw(self, identity: Ints, stratum: Ints) -> Floats:
        plots = zip(identity.tolist(), self.shape[stratum], strict=True)
        return (
            np.array([substream(self.seed, each).standard_gamma(shape, DRAWS) for each, shape in plots])
            + 1e-12
        )
