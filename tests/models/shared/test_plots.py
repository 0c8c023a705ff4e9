import numpy as np
import pandas as pd
import pytest

from sylvacast.errors import InputError
from sylvacast.models.fecundity import Survey, Truth, simulate
from sylvacast.models.shared.plots import on_plots
from sylvacast.models.shared.taxa import table


@pytest.fixture(scope="module")
def inputs():
    return simulate(Truth(), Survey(trees=4, traps=3, years=2), np.random.default_rng(0)).inputs


@pytest.mark.parametrize(
    ("group", "owner"), [("tree_years", "tree"), ("censuses", "tree"), ("seeds", "trap")]
)
def test_records_stay_with_their_trees_and_traps(inputs, group, owner):
    def records(stand):
        rows = table(stand, group).join(table(stand, f"{owner}s"), on=f"{owner}_index")
        if group == "tree_years":
            rows["light"] = stand["stand/covariates"]["value"].to_numpy()[:, 0]
        return rows.drop(columns=f"{owner}_index")

    expected = records(inputs).query("plot_index != 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(records(on_plots(inputs, ["P03", "P01"])), expected)


def test_an_unknown_plot_is_refused(inputs):
    with pytest.raises(InputError, match="plots: the stand has no plot 'P3'"):
        on_plots(inputs, ["P3"])
