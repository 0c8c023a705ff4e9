from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from fia_files import SUBPLOT, Fiadb, as_inventory
from scipy import stats

from sylvacast.forecast.hindcast import _last_trend
from sylvacast.forecast.scores import crps, score_table
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import MEASURES
from sylvacast.store.variables.fia import ACRE_HA


def test_scores_by_hand():
    cells = [
        ("oak", "all", 9, 0, 5, 9, 9, 40),
        ("oak", "a", 1, 4, 3, 2, 0.5, 30),
        ("oak", "b", 5, 1, 3, 7, 1.5, 10),
        ("oak", "never held it", 0, 0, 0, 0, 0, 5),
        ("all", "a", 10, 14, 13, 18, 0.7, 30),
    ]
    columns = ["taxon", "region", "start", "observed", "mean", "trend", "crps", "plots"]
    table = pd.DataFrame(cells, columns=columns).eval("q05 = mean - 1.5").eval("q95 = mean + 1.5")
    table = table.assign(fit="f", method="m", measure="x", cutoff=2014)
    scores = score_table(pd.concat([table, table.assign(method="rival")])).set_index("method")
    assert scores.index.tolist() == ["m", "rival", "trend"]
    assert scores.loc["m", ["cells", "bias", "coverage", "crps"]].tolist() == [2, 0.5, 0.5, 1]
    assert scores["ratio"].tolist() == pytest.approx(np.sqrt(np.array([5, 5, 40]) / 25))
    assert scores["weighted_ratio"].tolist() == pytest.approx(np.sqrt(np.array([70, 70, 480]) / 430))
    assert scores.loc["trend", ["cells", "crps"]].tolist() == [2, 4]
    assert np.isnan(scores.loc["trend", "coverage"])
    assert score_table(table, total=True)["ratio"].tolist() == [0.25, 1]


def test_the_crps_of_a_normal_distribution():
    draws, z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000), np.array([-2.0, 0.0, 0.7])
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    shuffled = np.random.default_rng(0).permutation(draws)
    np.testing.assert_allclose(crps(np.tile(shuffled[:, None], 3), z), exact, atol=1e-4)


@pytest.mark.parametrize(("years", "trees"), [(5, 1.5), (10, 0.5), (20, 0)])
def test_the_last_trend_goes_on_until_nothing_is_left(tmp_path, years, trees):
    """One plot loses one of its five trees in five years. The other, with one tree, has a single visit."""
    fia = Fiadb()
    first = fia.visit(plot=1, year=2005)
    stems, second = [fia.tree(first, 9.0) for _ in range(5)], fia.revisit(first, 2010)
    for stem in stems[1:]:
        fia.again(stem, second, 9.0)
    fia.again(stems[0], second, 9.0, STATUSCD=2)
    fia.tree(fia.visit(plot=2, year=2010), 9.0)
    known = as_inventory(fia.read(tmp_path))
    valuation = SimpleNamespace(allometry=Allometry.fit(known))
    application = SimpleNamespace(valuation=valuation, taxa={}, measures=MEASURES[:1])
    found = _last_trend(known, np.array([1, 2]), np.full(2, years), application, lambda x: x.mean(0)[None])
    assert found.item() == pytest.approx(trees * SUBPLOT / ACRE_HA)
