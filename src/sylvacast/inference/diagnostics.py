"""Posterior summaries, convergence diagnostics, and the stopping rule."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inference.mixing import diagnose
from sylvacast.numerics.jit import Floats

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
SUMMARY = ("mean", "q05", "q50", "q95")


def summarise(draws: Floats, *, few: bool = False) -> dict[str, Floats]:
    """The columns `mean, q05, q50, q95`, over the first axis.

    With `few`, quantiles use the Weibull plotting position, which gives 90% predictive coverage from 19 draws
    up. The default quantiles of 40 draws cover only 86%.
    """
    ordered, count = np.sort(np.moveaxis(draws, 0, -1)), len(draws)  # far quicker than `np.quantile`
    chances = np.array([0.05, 0.5, 0.95])
    below, above = np.divmod(
        np.clip(chances * (count + 1) - 1 if few else chances * (count - 1), 0, count - 1), 1
    )
    low, high = (ordered[..., np.minimum(below + step, count - 1).astype(int)] for step in (0, 1))
    with np.errstate(invalid="ignore"):
        quantiles = np.where(low == high, low, low + above * np.subtract(high, low, dtype=float))
    quantiles = np.where(np.isnan(ordered[..., -1:]), np.nan, quantiles)
    return dict(zip(SUMMARY, [draws.mean(axis=0), *np.moveaxis(quantiles, -1, 0)], strict=True))


def parameter_table(posterior: xr.Dataset) -> pd.DataFrame:
    """A row of summaries and diagnostics for each number in `posterior`, named as `variable[label]`.

    In a variable with the attribute `fixed`, the constant elements were not sampled, and have no diagnostics.
    """
    labels: list[str] = []
    arrays, fixed = [], []
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose(..., "chain", "draw")
        labels += _labels(str(name), variable)
        arrays.append(variable.to_numpy().reshape(-1, *variable.shape[-2:]))
        fixed += [bool(variable.attrs.get("fixed"))] * len(arrays[-1])
    draws = np.concatenate(arrays, dtype=float)
    pooled, held = draws.reshape(len(draws), -1).T, np.array(fixed) & (np.ptp(draws, axis=(1, 2)) == 0)
    diagnostics = {name: np.where(held, np.nan, each) for name, each in diagnose(draws).items()}
    columns = {"parameter": labels, **summarise(pooled), "sd": pooled.std(axis=0, ddof=1), **diagnostics}
    return pd.DataFrame(columns)


def _labels(name: str, variable: xr.DataArray) -> list[str]:
    if variable.ndim == 2:
        return [name]
    index = pd.MultiIndex.from_product([variable[dim].to_numpy() for dim in variable.dims[:-2]])
    return [f"{name}[{', '.join(map(str, labels))}]" for labels in index]


@dataclass(frozen=True)
class Verdict:
    """The worst diagnostics of a fit, and in `reason` each way in which it has not converged."""

    min_ess: float
    max_r_hat: float
    reason: str

    @property
    def converged(self) -> bool:
        return not self.reason


def judge(parameters: pd.DataFrame, stats: xr.Dataset) -> Verdict:
    """Apply the stopping rule to a `parameter_table` and the `sample_stats` that go with it."""
    sampled = parameters.dropna(subset="r_hat").set_index("parameter")
    ess, r_hat = sampled[["ess_bulk", "ess_tail"]].min(axis=1), sampled["r_hat"]
    divergent = float(stats["diverging"].mean())
    faults = []
    if r_hat.max() >= MAX_R_HAT:
        faults.append(f"R-hat of {r_hat.idxmax()} is {r_hat.max():.3f}, not below {MAX_R_HAT}")
    if ess.min() < MIN_ESS:
        faults.append(f"{ess.idxmin()} has {int(ess.min())} effective draws, fewer than {MIN_ESS}")
    if divergent >= MAX_DIVERGENT:
        faults.append(f"{divergent:.1%} of steps diverged, not under {MAX_DIVERGENT:.1%}")
    return Verdict(float(ess.min()), float(r_hat.max()), "; ".join(faults))


def next_batch(drawn: int, first: int, most: int) -> int:
    """How many more draws each unconverged chain takes: `first`, then half as many again, up to `most`."""
    return min(max(first, drawn // 2), most - drawn)
