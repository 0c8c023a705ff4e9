"""The one estimator: totals and ratios of any values of parts, by domain, with their standard errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from sylvacast.estimation.domains import Partition
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints


def design_estimates(
    partition: Partition, values: Floats, *, combined: bool = False
) -> dict[str, pd.DataFrame]:
    """The `total` and its `total_se`, and the `per_ha` and its `per_ha_se`, of each column of `values`.

    `values` are (part, column), and already expanded. Each result is indexed by `evalid` and `domain`, and
    the area of forest is its last column. If `combined`, all the evaluations are taken as one.

    With t the sum over a plot's parts in the domain, and a the plot's expansion, a stratum adds

        inflation · n / (n − 1) · Σ (t − a Σt / Σa)²

    to the variance of the total. The ratio R = Y / X to the domain's area has the variance of the total of
    y − R x, over X².
    """
    land, counted = partition.land, partition.counted
    stratum, expansion = (land.plots[name].to_numpy() for name in ("stratum", "expansion"))
    evalid = np.zeros(len(land.strata), int) if combined else land.strata["evalid"].to_numpy()
    count = np.bincount(stratum, minlength=evalid.size)
    factor = land.strata["inflation"].to_numpy() * count / np.maximum(count - 1, 1) * (count > 1)
    area, squares = (sum_by(stratum, expansion**power, evalid.size) for power in (1, 2))

    part = np.repeat(np.flatnonzero(counted), partition.index.shape[1])
    (member, domain), on_plots = _grouped(
        land.parts["member"].to_numpy()[part], partition.index[counted].ravel()
    )
    sums = on_plots @ np.column_stack([values, land.parts["area"]])[part]
    (own, cell_domain), in_strata = _grouped(stratum[member], domain)
    (row_evalid, row_domain), in_rows = _grouped(evalid[own], cell_domain)

    def variance(t: Floats) -> Floats:
        mean = in_strata @ t / area[own, None]
        spread = in_strata @ t**2 - 2 * mean * (in_strata @ (t * expansion[member, None]))
        return in_rows @ (factor[own, None] * np.maximum(spread + mean**2 * squares[own, None], 0))

    summing = in_rows @ in_strata
    total = summing @ sums
    forest = np.where(total[:, -1:] > 0, total[:, -1:], np.nan)
    ratio = total / forest
    results = {
        "total": total,
        "total_se": np.sqrt(variance(sums)),
        "per_ha": ratio,
        "per_ha_se": np.sqrt(variance(sums - (summing.T @ ratio) * sums[:, -1:])) / forest,
    }
    names = np.array(partition.names, object)[row_domain]
    index = pd.MultiIndex.from_arrays([row_evalid, names], names=["evalid", "domain"])
    alone = count[np.unique(own)].max(initial=0) < 2  # one plot says nothing of its error
    return {
        name: pd.DataFrame(np.nan if alone and name.endswith("_se") else each, index, range(total.shape[1]))
        for name, each in results.items()
    }


def _grouped(outer: Ints, inner: Ints) -> tuple[Sequence[Ints], sparse.csr_array]:
    """The distinct pairs of two keys, and the matrix that sums rows by them."""
    size = inner.max(initial=0) + 1
    distinct, group = np.unique(outer.astype(np.int64) * size + inner, return_inverse=True)
    ones = np.ones(group.size), (group, np.arange(group.size))
    return np.divmod(distinct, size), sparse.csr_array(ones, (distinct.size, group.size))
