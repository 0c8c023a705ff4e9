"""The draws of one fit, and the errors that it expects in years to come. Draws are on the last axis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from sylvacast.inference.draws import thin
from sylvacast.models.ipm.pseudo.parameters import MISFIT, POSITIVE, PROCESS
from sylvacast.models.ipm.pseudo.records import root
from sylvacast.numerics.jit import Floats

_MISFIT_MEMORY = 0.9  # the correlation of the misfit from one projected year to the next


@dataclass(frozen=True)
class FitDraws:
    """Those of the shared fit, or of one bin's."""

    theta: Floats  # (parameter, draw)
    misfit: Floats  # (statistic, draw)
    error_root: Floats
    seed: int

    @classmethod
    def read(cls, fit: xr.DataTree, draws: int) -> Self:
        constants = fit.children["constant_data"].to_dataset().compute()
        posterior = thin(fit.children["posterior"].to_dataset().compute(), draws).transpose(..., "draw")
        # A Cox process has no misfit, and a fit of release 0.1.0 no δ1.
        rows = [posterior.get(name, np.zeros(posterior.sizes["draw"])) for name in POSITIVE]
        theta = np.vstack([*rows, *posterior.get("climate_effect", ())])
        misfit = thin(constants[["misfit"]], draws)["misfit"].transpose(..., "draw").to_numpy()
        return cls(
            theta, misfit, root(constants["error_covariance"].to_numpy()), int(constants["error_seed"])
        )

    def process_error(self, year: int, label: int) -> Floats:
        """The log error of a bin-year, as (statistic, draw). Its exponential has the mean 1."""
        variance = (self.error_root**2).sum(axis=1, keepdims=True) * self.theta[PROCESS] ** 2
        return self.theta[PROCESS] * self._noise(0, year, label) - variance / 2

    def misfits(self, steps: int) -> Floats:
        """The misfit as (step, statistic, draw). It drifts away from what the data showed."""
        path = [self.misfit]
        for step in range(steps):
            fresh = np.sqrt(1 - _MISFIT_MEMORY**2) * self.theta[MISFIT] * self._noise(1, step)
            path.append(_MISFIT_MEMORY * path[-1] + fresh)
        return np.array(path)[1:]

    def _noise(self, *key: int) -> Floats:
        return self.error_root @ np.random.default_rng([self.seed, *key]).standard_normal(self.misfit.shape)
