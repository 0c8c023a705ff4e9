"""Size classes of one inch, in which bin-years are compared."""

from typing import NamedTuple, Self

import numpy as np

from sylvacast.models.ipm.pseudo.kernel import CELL_CM
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.numerics.jit import Floats

_CELLS = 10
WIDTH_CM = _CELLS * CELL_CM


class SizeClasses(NamedTuple):
    """The last class holds the largest stem, and all that would grow beyond it."""

    members: Floats  # (cell, class): 1 or 0
    from_cm: Floats
    area_ha: Floats  # on which a plot's stems of that class are counted

    @classmethod
    def of(cls, survey: Visits) -> Self:
        label = np.minimum(np.arange(survey.stems.shape[1]), survey.stems.indices.max()) // _CELLS
        members = np.eye(label[-1] + 1)[label]
        counts, per_ha = (each.sum(axis=0) @ members for each in (survey.counts, survey.stems))
        # Taken from the stems' own expansions, since not every inventory has a design of fixed areas.
        found = np.flatnonzero(counts)
        nearest = found[np.minimum(np.searchsorted(found, np.arange(counts.size)), found.size - 1)]
        return cls(members, survey.diameter[::_CELLS][: counts.size], counts[nearest] / per_ha[nearest])
