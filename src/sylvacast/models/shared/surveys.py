"""Helpers that the stand and fecundity simulators share."""

import numpy as np
import pandas as pd

SEX_RECORDED = 0.5  # the chance that a tree seen reproducing has its sex noted


def scatter(plots: int, side_m: float, each: int, margin: float, rng: np.random.Generator) -> pd.DataFrame:
    """`each` labelled places on every plot, a share `margin` of its side away from the edges."""
    x, y = (side_m * rng.uniform(margin, 1 - margin, (2, plots * each))).round(1)
    plot, number = np.divmod(np.arange(x.size), max(each, 1))
    return pd.DataFrame({"plot_index": plot, "label": [f"{n + 1:04}" for n in number], "x": x, "y": y})
