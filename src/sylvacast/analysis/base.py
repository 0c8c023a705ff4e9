"""What an analysis of finished fits is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# Groups for the store, and tidy tables, each by its name.
Analysed = tuple[Mapping[str, xr.Dataset], Mapping[str, pd.DataFrame]]


@dataclass(frozen=True)
class Analysis:
    """`make` is given one taxon's stored fit of `model`, and a random generator.

    If `together`, it is given instead the fits of all taxa of a `[fit]` table, by taxon. It may raise
    `NotEnoughData`. Saved results are reused until `version` is raised.
    """

    name: str
    model: str
    make: Callable[[Any, np.random.Generator], Analysed]
    together: bool = False
    version: int = 1
