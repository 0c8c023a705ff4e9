"""Schedules, lives and patterns, from fits that are written by hand so that the answers are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

from sylvacast.analysis.histories import by_elevation, decline_before_death, lagged_correlations
from sylvacast.analysis.lives import lives
from sylvacast.analysis.population import tally_by_size, tree_years
from sylvacast.analysis.schedules import SOURCES, schedules
from sylvacast.models.shared.groups import columns_along
from sylvacast.models.stand.parameters import GROWTH_KNOTS_CM, REFERENCES

DRAWS = 2
SEEDS = {"seed_intercept": np.log(100), "mature_intercept": 0.0, "mature_size": 50.0}


def known_fit(years=(0.0, 0.0, 0.0), risk=None, fastest=1000.0, **parameters):
    """Trees of 5, 20 and 40 cm, taped in 2001 and 2003 and growing 0.5 cm a year. The first then dies."""
    parameters = {"growth_intercept": np.log(0.5)} | parameters
    posterior = xr.Dataset(
        {name: (("chain", "draw"), np.broadcast_to(x, (1, DRAWS))) for name, x in parameters.items()},
        {"species": ["oak"], "growth_period": ["2001", "2002", "2003"]},
    )
    vectors = {"growth_year": years} | (
        {} if risk is None else {"risk_by_growth": risk + 0 * GROWTH_KNOTS_CM}
    )
    for name, values in (vectors | {"risk_by_size": np.zeros(3)}).items():
        posterior[name] = ("chain", "draw", f"of_{name}"), np.tile(values, (1, DRAWS, 1))
    diameter = np.add.outer([5.0, 20.0, 39.0], [0.0, 0.5, 1.0]).ravel()
    rows = pd.DataFrame({"tree_index": np.repeat(range(3), 3), "year": [2001, 2002, 2003] * 3})
    rows = rows.assign(shade=0.0, seen_alive=True, diameter_q50=diameter, light_q50=30.0, light=30.0)
    rows = rows.assign(increment=fastest, increment_q50=fastest)
    trees = pd.DataFrame({"first_dead": [2006, -1, -1]})
    taped = np.flatnonzero(rows["year"] != 2002)
    constants = {f"reference_{name}": value for name, value in REFERENCES["default"]._asdict().items()}
    groups = {
        "posterior": posterior,
        "constant_data": xr.Dataset(constants | {"region": ("plot", [""])}, {"plot": ["P"]}),
        "latent": columns_along("tree_year", diameter=diameter, **rows),
        "trees": columns_along(
            "tree", **trees.assign(plot="P", species="oak", entered=2001, last_alive=2003)
        ),
        "observed_data": columns_along("census", census_tree_year=taped, census_diameter=diameter[taped]),
    }
    return xr.DataTree.from_dict(groups)


def schedule(rate, light="usual", **parameters):
    groups, _ = schedules(known_fit(**parameters), np.random.default_rng(0))
    return groups["schedules"].sel(species="oak", rate=rate, light=light)


def life(trees=8, **parameters):
    groups, _ = lives(known_fit(**parameters), np.random.default_rng(0), trees)
    return groups["lives"].sel(species="oak").isel(draw=0)


def variances(found):
    return [float(found[f"variance_{source}"][0]) for source in SOURCES]


SPREADS = {"growth_tree_sd": 0.3, "growth_sd": 0.16, "growth_lag": 0.6, "years": (-0.1, 0.0, 0.1)}


def test_the_variance_of_growth_goes_to_its_sources():
    found = schedule("growth", growth_intercept=[-1.05, -0.95], **SPREADS)
    assert variances(found) == pytest.approx([0.05**2, 0.3**2, 0.02 / 3, 0.2**2])
    assert found["mean"][0] == pytest.approx(np.cosh(0.05) * np.exp(-1 + (0.3**2 + 0.02 / 3) / 2))
    width = np.log(found["tree_year_q95"] / found["tree_year_q05"])[0]
    assert width == pytest.approx(2 * 1.645 * sum(variances(found)) ** 0.5, rel=0.06)


def test_a_risk_that_goes_as_a_power_of_growth_inherits_its_variances():
    found = schedule("risk", risk=1e-6 / GROWTH_KNOTS_CM**2, growth_intercept=-2.0, **SPREADS)
    assert variances(found) == pytest.approx([0, 4 * 0.3**2, 4 * 0.02 / 3, 4 * 0.2**2], rel=0.05)
    median, variance = -2.0 - 0.2**2 / 2, 0.3**2 + 0.02 / 3 + 0.2**2
    assert found["mean"][0] == pytest.approx(1e-6 * np.exp(-2 * median + 2 * variance), rel=0.03)


def test_the_variance_of_growth_propagates_to_seeds():
    own = {"seed_tree_sd": 0.4, "seed_sd": 0.5, "seed_lag": 1.0, "tree_correlation": -0.5}
    found = schedule("seeds", **SEEDS | own | SPREADS)
    assert variances(found) == pytest.approx([0, 0.16 + 0.09 - 0.12, 0.02 / 3, 0.25 + 0.04])


def test_light_acts_and_unseen_points_are_marked():
    low, high = (schedule("growth", light, growth_light=0.2) for light in ("low", "high"))
    np.testing.assert_allclose(high["mean"] / low["mean"], 400**0.2)
    assert not low["trees_seen"].any()
    assert list(high["trees_seen"].sel(diameter_cm=[5, 12, 20, 40], method="nearest")) == [1, 0, 1, 1]


def test_a_steady_life_has_the_closed_form():
    found = life(risk=0.02, growth_intercept=np.log(0.7), **SEEDS)
    alive = 0.98 ** np.arange(200)
    expected = {
        "lifespan": alive.sum(),
        "alive_at_end": alive[-1],
        "age_grown": 35,  # 1 + 0.7 × 35 is the first diameter past 25 cm, and 28 years give the first past 20
        "share_grown": alive[34],
        "age_mature": 28,
        "diameter_mature": 20.6,
        "share_mature": alive[27],
        "lifetime_seeds": 100 * alive[27:].sum(),
        "years_below": alive[:6].sum() / alive.sum(),
        "years_above": alive[56:].sum() / alive.sum(),
    }
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected)
    np.testing.assert_allclose(found["growth"], 0.7)


def test_sizes_at_maturity_follow_the_fitted_curve():
    found = life(256, mature_intercept=-1.5, mature_size=0.3)
    assert found["diameter_mature"] == pytest.approx(20 + 1.5 / 0.3 + 0.5 / 2, abs=0.15)
    assert "lifespan" not in found
    assert special.expit(-1.5) == pytest.approx(
        float(schedule("mature", mature_intercept=-1.5, mature_size=0.3)["mean"].interp(diameter_cm=20)), 0.02
    )


def test_no_tree_matures_below_the_smallest_seen():
    assert life(mature_intercept=30.0, mature_size=0.0, growth_intercept=np.log(0.7))["age_mature"] == 6


def test_a_size_effect_stops_at_the_largest_tree():
    diameter = life(growth_size=1.0, growth_size2=0.5)["diameter"].sel(quantile=0.5)
    at_largest = 0.5 * np.exp(np.log(2) + 0.5 * np.log(2) ** 2)
    assert float(diameter[-1] - diameter[-2]) == pytest.approx(5 * at_largest)


def test_no_tree_grows_faster_than_any_that_was_seen():
    wild = {"growth_tree_sd": 2.0, "fastest": 0.8}
    assert life(256, **wild)["diameter"].sel(age=5).max() == pytest.approx(1 + 5 * 0.8)
    increments = np.exp(np.log(0.5) + 2.0 * special.ndtri((np.arange(10_000) + 0.5) / 10_000))
    assert schedule("growth", **wild)["mean"][0] == pytest.approx(increments.clip(max=0.8).mean(), rel=1e-4)


def keep_vigour_for_life(monkeypatch):
    for name in "VIGOUR_YEARS", "VIGOUR_GAIN":
        monkeypatch.setattr(f"sylvacast.analysis.lives.{name}", np.inf)


def test_drifting_vigour_limits_its_selection(monkeypatch):
    selecting = {"risk": (0.005 / GROWTH_KNOTS_CM**2).clip(max=0.9), "growth_tree_sd": 0.5}
    drifting = life(256, **selecting)["diameter"].sel(quantile=0.5)[-1]
    keep_vigour_for_life(monkeypatch)
    lasting = life(256, **selecting)["diameter"].sel(quantile=0.5)[-1]
    assert 0.5 * 200 < drifting < lasting


def test_the_vigorous_are_those_that_survive(monkeypatch):
    keep_vigour_for_life(monkeypatch)
    found = life(256, risk=0.005 / GROWTH_KNOTS_CM.clip(0.01), growth_tree_sd=0.5)
    vigour = np.linspace(-5, 5, 201)
    risk, weights = 0.005 / (0.5 * np.exp(0.5 * vigour)), np.exp(-(vigour**2) / 2)
    assert found["alive_at_end"] == pytest.approx(np.average((1 - risk) ** 199, weights=weights), rel=0.03)
    assert found["diameter"].sel(age=200, quantile=0.5) > 1.3 * 101


def test_the_censuses_are_tallied_without_the_model():
    fit = known_fit()
    tally = tally_by_size(fit, tree_years(fit), np.array([5, 10, 15, 40]))
    expected = {"trees": [1, 0, 2], "growth": [0.5, np.nan, 0.5], "share": [0.0, 0, 1]}
    expected |= {"at_risk": [4.0, 0, 4], "risk": [0.25, np.nan, 0]}
    pd.testing.assert_frame_equal(tally, pd.DataFrame(expected))


def stand(trees, years):
    tree, year = np.divmod(np.arange(trees * years), years)
    rows = pd.DataFrame({"tree": tree, "year": year, "dies": tree % 2 == 1, "plot": tree // 10})
    return rows.assign(species="oak", diameter=20.0, last_alive=years - 1)


def test_a_lag_is_found_at_its_own_year_and_trends_and_shared_years_are_not():
    years, noise = stand(20, 200), np.random.default_rng(0).standard_normal((2, 4000))
    trend = years["year"].to_numpy() * years["tree"].to_numpy() / 100 + np.sin(years["year"].to_numpy())
    seeds = np.exp(trend - 0.6 * np.roll(noise[0], 2) + 0.8 * noise[1]) * (years["year"].to_numpy() > 30)
    rows = lagged_correlations(years, {"growth": np.exp(trend + noise[0])[None], "seeds": seeds[None]})
    found = {labels: draws[0] for labels, _, draws in rows}
    assert found.pop(("growth", "seeds", 2)) == pytest.approx(-0.6, abs=0.04)
    assert len(found) == 9
    assert max(map(abs, found.values())) < 0.06


def test_the_decline_is_against_survivors_of_the_same_year_and_size():
    years = stand(24, 6)
    years.loc[years["tree"] % 4 == 0, "diameter"] = 60.0
    growth = years["diameter"] * (1 + years["year"] % 2) * np.where(years["dies"], 1 - years["year"] / 10, 1)
    rows = decline_before_death(years, {"growth": growth.to_numpy()[None]}, np.random.default_rng(0))
    assert [(labels[1], trees) for labels, trees, _ in rows] == [(back, 12) for back in range(6)]
    assert [draws[0] for *_, draws in rows] == pytest.approx([0.5, 0.6, 0.7, 0.8, 0.9, 1.0])


def test_plots_are_put_in_order_of_elevation_if_it_differs():
    years = stand(30, 2)
    states = {"growth": 1.0 + years["plot"].to_numpy()[None]}
    rows = by_elevation(years, states, pd.Series({0: 900.0, 2: 300.0}))
    assert [(labels[2], draws[0]) for labels, _, draws in rows] == [(300, 3), (900, 1)]
    assert not by_elevation(years, states, pd.Series({0: 900.0, 2: 900.0}))
