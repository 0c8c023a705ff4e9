"""Contrasts and shares of variance, on made-up forecasts whose answers are known."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from sylvacast.forecast.tables import contrast_table
from sylvacast.forecast.variance import SOURCES, as_density, replicate_weights, variance_shares
from sylvacast.models.ipm.forecast import DRAWS, member_of_draw

CASES, PLOTS = 100, 40


@pytest.mark.parametrize("per_ha", [False, True])
@pytest.mark.parametrize(
    ("shares", "members"),
    [((0.1, 0.2, 0.3, 0.4), 4), ((0.6, 0.3, 0, 0.1), 1), ((0.05, 0.05, 0, 0.9), 1), ((0.5, 0.4, 0.1, 0), 20)],
)
def test_known_shares_are_recovered(shares, members, per_ha):
    rng = np.random.default_rng(1)
    parameters, chance, climate, sample = np.sqrt(shares)
    models = stats.zscore(np.arange(members)) if members > 1 else np.zeros(1)
    on_plots = sample * np.sqrt(PLOTS) * stats.zscore(rng.normal(size=PLOTS))
    shared = 50 + parameters * rng.normal(size=(CASES, 1, DRAWS)) + climate * models[member_of_draw(members)]
    weights = rng.gamma(1, size=(PLOTS, CASES * DRAWS))
    if not per_ha:
        weights /= weights.mean(axis=0)
    weights = weights.reshape(PLOTS, CASES, DRAWS).swapaxes(0, 1)

    def project(weights):
        area = weights.mean(axis=1, keepdims=True)
        return area * (shared + chance * rng.normal(size=shared.shape)) + (on_plots @ weights / PLOTS)[
            :, None
        ], area

    total, area = project(weights)
    again, its_area = project(np.array([replicate_weights(each, members) for each in weights]))
    if per_ha:
        total, again = total / area, as_density(again, its_area, np.full(CASES, PLOTS), members)
    found = variance_shares(total, again, members)
    for source, share in zip(SOURCES, shares, strict=True):
        assert found[source].std() < 0.06
        # Weights that sum to the area have n / (n + 1) of the variance, which moves a share by up to 0.007.
        assert found[source].mean() == pytest.approx(
            share, abs=4 * found[source].std() / np.sqrt(CASES) + 0.007
        )


def test_what_does_not_vary_has_no_shares():
    rounded = 7 + 1e-15 * np.random.default_rng(0).normal(size=(2, DRAWS))
    assert np.isnan([variance_shares(*rounded, 1)[source] for source in SOURCES]).all()


@pytest.mark.parametrize(("count", "years"), [(6, list(range(2028, 2043))), (7, [2030, 2040, 2042])])
def test_every_pair_of_scenarios_is_contrasted(count, years):
    names, spread = ["baseline", *"abcdef"][:count], np.linspace(-9.9, 9.9, 100)
    values = 100 + np.arange(count)[:, None] * (spread + 2) + np.arange(count)[:, None] ** 2
    draws = xr.DataArray(values, {"scenario": names}, ("scenario", "draw"))
    draws = draws.expand_dims(cell=1, year=range(2028, 2043), axis=(1, 2)).to_dataset(name="trees")
    rows = contrast_table(draws.assign_coords(region=("cell", ["all"]), domain=("cell", ["all"])))
    pairs = dict(iter(rows[rows["against"] != "start"].groupby(["against", "scenario"])))
    assert set(pairs) == set(combinations(names, 2))
    assert len(pairs["baseline", "c"]) == 15
    assert pairs["a", "c"]["year"].tolist() == years
    # c − a is 2 (spread + 6).
    np.testing.assert_allclose(pairs["a", "c"][["mean", "p_positive"]], [[12, 0.8]] * len(years))
