"""What every reader returns."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`, but the work may be done in other processes."""


@dataclass
class Reading:
    """One input, read and checked.

    `groups` go under the input's name in `inputs.zarr`; the key "" is that group itself. `counts` are the
    rows of `inputs.csv`: what was read, and what was set aside, as `set_aside_<what>_<reason>`. `notes` are
    plain sentences that the reader of a report must see, such as what a missing table costs.
    """

    groups: dict[str, xr.Dataset]
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
