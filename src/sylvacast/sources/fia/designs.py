"""Which visits follow the national design of the annual inventory, and which lie on its base grid.

A visit is of the national design if its `KINDCD` is 1, 2 or 3. Without one, its `DESIGNCD` must be 1, 115,
116, 230 to 242, 311 to 323, 328 or 501 to 506. A design other than 1 is set aside if most of its trees lack
the national `TPA_UNADJ`. Plots with an `INTENSITY` over 1 or a `SUBCYCLE` of 99 are off the base grid.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sylvacast.sources.fia.rows import Rows
from sylvacast.store.variables.fia import ACRE_HA, FRAME_HA
from sylvacast.store.variables.inventory import Status

_ANNUAL_KINDS = (1, 2, 3)  # KINDCD
_STANDARD_DESIGN = 1
_ANNUAL_DESIGNS = (_STANDARD_DESIGN, 115, 116, *range(230, 243), *range(311, 324), 328, *range(501, 507))
_NOT_FOR_ESTIMATES = 99  # SUBCYCLE


def is_national_expansion(per_acre: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether trees per acre are those of the national microplots, subplots or macroplots."""
    matches = [np.abs(per_acre * area / ACRE_HA - 1) < 0.005 for area in FRAME_HA]
    return np.asarray(np.any(matches, axis=0))


def of_other_design(visits: Rows, records: Rows) -> NDArray[np.bool_]:
    """KINDCD decides, or else DESIGNCD. A regional code counts only if its trees' expansions bear it out."""
    design, kind = visits["DESIGNCD"], visits["KINDCD"]
    annual = np.where(kind < 0, (design < 0) | np.isin(design, _ANNUAL_DESIGNS), np.isin(kind, _ANNUAL_KINDS))
    stated = (records["STATUSCD"] == Status.ALIVE) & (records["TPA_UNADJ"] > 0)
    votes = np.where(is_national_expansion(records["TPA_UNADJ"][stated]), 1, -1)
    by_visit = pd.Series(np.bincount(records["visit"][stated], votes, len(visits)) * annual)
    by_design = by_visit.groupby([visits["STATECD"], design]).transform("sum").to_numpy()
    return np.asarray(~annual | ((design > _STANDARD_DESIGN) & (by_design < 0)))


def on_base_grid(visits: Rows) -> NDArray[np.bool_]:
    """The visits that sample their state evenly. In a state with no base plot, the denser grid does."""
    sampled = visits["SUBCYCLE"] != _NOT_FOR_ESTIMATES
    base = sampled & (visits["INTENSITY"] <= 1)
    return np.where(np.isin(visits["STATECD"], visits["STATECD"][base]), base, sampled)
