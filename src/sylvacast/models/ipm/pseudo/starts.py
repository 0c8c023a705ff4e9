"""What the kernel is applied to: single visits, or the mean plots of bin-years."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sylvacast.models.ipm.pseudo import kernel
from sylvacast.models.ipm.pseudo import parameters as p
from sylvacast.numerics.jit import Floats


class Starts(NamedTuple):
    stems: sparse.csr_array | Floats  # (start, cell), per hectare
    crowding: Floats
    z: Floats  # (start, variable)

    def ahead(self, theta: Floats, features: Floats) -> Floats:
        """`features` (cell, feature) of each start a year later."""
        chances = kernel.move_chances(theta[p.GROWTH], theta[p.GROWTH_SD])[0]
        grown = self.stems @ np.tensordot(chances, kernel.after_moves(features), 1)
        survival = kernel.survival(self.crowding, theta[p.ODDS], theta[p.CROWDING])
        born = kernel.recruitment(self.crowding, theta[p.RECRUITMENT], theta[p.RECRUIT_CROWDING])
        recruit = kernel.recruit_means(features, theta[p.DECAY])[0]
        recruits = np.outer(born * self.stems.sum(axis=1), recruit)
        return np.exp(self.z @ theta[p.CLIMATE :])[:, None] * (survival[:, None] * grown + recruits)
