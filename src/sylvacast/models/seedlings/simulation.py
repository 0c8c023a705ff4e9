"""Counts made from known rates."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def simulate(
    rng: np.random.Generator,
    *,
    quadrats: int = 60,
    years: int = 5,
    p_old: ArrayLike = 0.8,
    p_new: ArrayLike = 0.3,
    f_new: float = 1.0,
    arrival_rate: ArrayLike = 1.0,
    first_old: ArrayLike = 1,
    tagged: int = 0,
) -> pd.DataFrame:
    """A long table of counts, as `read_seedlings` reads it, with quadrats and years numbered from 1.

    A rate is a number or broadcasts to (quadrat, year); survival is from that year to the next. `first_old`
    old seedlings stand in each quadrat at the start. The first `tagged` quadrats have tags.
    """
    shape = (quadrats, years)
    arrivals = rng.poisson(np.asarray(arrival_rate, float), shape)
    new = rng.binomial(arrivals, f_new)
    old_chance, new_chance = (np.broadcast_to(np.asarray(p, float), shape) for p in (p_old, p_new))
    old, tags = np.zeros(shape, dtype=np.int64), np.full((2, *shape), np.nan)
    old[:, 0] = first_old
    for t in range(years - 1):
        from_old, from_new = (
            rng.binomial(old[:, t], old_chance[:, t]),
            rng.binomial(new[:, t], new_chance[:, t]),
        )
        old[:, t + 1] = from_old + from_new + rng.binomial(arrivals[:, t] - new[:, t], new_chance[:, t])
        tags[:, :tagged, t + 1] = from_old[:tagged], from_new[:tagged]
    quadrat, year = np.indices(shape).reshape(2, -1) + 1
    table = pd.DataFrame({"quadrat": quadrat, "year": year, "old": old.ravel(), "new": new.ravel()})
    if tagged:
        table["old_survived"], table["new_survived"] = (pd.array(part.ravel(), "Int64") for part in tags)
    return table
