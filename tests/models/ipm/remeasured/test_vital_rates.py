"""`IpmRates`, held to the equations of its docstrings and to the regressions that were fitted."""

import numpy as np
import pytest
import xarray as xr
from scipy import special
from scipy.interpolate import CubicSpline

from sylvacast.inference.draws import thin
from sylvacast.models.ipm.remeasured import fitting
from sylvacast.models.ipm.remeasured.likelihood import expected_events
from sylvacast.models.ipm.remeasured.vital_rates import (
    RATES,
    SEVERITIES,
    IpmRates,
    Stocking,
    cutting_terms,
    increment_moments,
    knots_from,
    size_basis,
    stand_terms,
)
from sylvacast.sources.fia.inventory import NATIONAL_DESIGN

DRAWS = 3


def stored(tree):
    return thin(tree["posterior"].to_dataset(), DRAWS), tree["constant_data"].to_dataset()


def log_rate(rates, name, terms, random, diameter):
    """As (stem, draw), for terms of one value each."""
    if name in ("ingrowth", "logging"):
        return np.log(getattr(rates, name)(terms, random)) * np.ones((diameter.size, 1))
    at_knots = rates.log_growth(terms, random) if name == "growth" else rates.log_hazard(terms, random)
    return size_basis(diameter, rates.knots) @ at_knots


@pytest.mark.parametrize("name", RATES)
def test_each_rate_is_log_linear_as_its_equation_says(fits, name):
    draws, constants = stored(fits[0][1])
    rng, diameter = np.random.default_rng(0), np.array([2.54, 3.3, 12.7, 27.0, 80.0, 140.0])
    terms = {term: rng.normal() for term in constants["term"].values}
    x = {term: terms[term] - constants["term_mean"].sel(rate=name, term=term).item() for term in terms}
    random, flat = rng.normal(size=DRAWS), diameter.clip(max=80)

    def summed(effects, dim):
        return sum(effects.sel({dim: term}).to_numpy() * x[term] for term in effects[dim].values)

    level = draws[f"{name}_level"].to_numpy()
    if name in ("growth", "mortality"):
        level = CubicSpline(np.log(draws["knot_cm"]), level.T, bc_type="natural")(np.log(flat))
        level += np.outer(np.log(flat / 12.7), summed(draws[f"{name}_by_size"], "crowding"))
    expected = level + summed(draws[f"{name}_effect"], f"{name}_term") + random
    expected = (
        expected + {"growth": -5, "mortality": 5, "ingrowth": -5, "logging": 0}[name] * terms["overstocked"]
    )
    found = log_rate(IpmRates.of(draws, constants), name, terms, random, diameter)
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=1e-12)


@pytest.mark.parametrize("name", RATES)
def test_each_rate_is_the_one_that_its_regression_fits(problem, fits, name):
    draws, constants = stored(fits[0][1])
    census, regression = problem.census, problem.regressions[name]
    records, rates = regression.records, IpmRates.of(draws, constants)
    diameter = fitting.midway_diameters(census)
    if name == "growth":
        diameter = diameter[census.stems["change"].notna()]
    fitted = []
    for parameters in regression.parameters_of(draws):
        part, log_factor, _ = expected_events(parameters, records)
        fitted.append(np.log(part / regression.exposure) + log_factor[regression.record_interval])

    for record in np.linspace(0, records.exposure.size - 1, 25, dtype=int):
        interval = regression.intervals[regression.record_interval[record]]
        period, area = (census.intervals[each].iloc[interval] for each in ("period", "area"))
        random = draws[f"{name}_period"].isel(period=period, area=area).to_numpy()
        found = log_rate(rates, name, dict(census.terms.iloc[interval]), random, diameter[[record]])
        np.testing.assert_allclose(found[0], [each[record] for each in fitted], atol=1e-9)


def test_the_share_cut_is_logistic_and_gives_the_likelihood_that_is_fitted(problem, fits):
    draws, constants = stored(fits[0][1])
    target = problem.targets["cut"]
    cut, at_risk, own_share, mean, precision = target.data
    level, effect, spread = (draws[f"cut_{each}"].to_numpy() for each in ("level", "own_share", "spread"))
    rates = IpmRates.of(draws, constants)
    expected = special.expit(level.T + effect * 0.3 - spread * 1.2)
    np.testing.assert_allclose(rates.share_cut(0.3, -1.2), expected)

    # (logging, severity, class, draw)
    share = rates.share_cut(own_share[:, None, None, None], SEVERITIES[:, None, None])
    taken, left = cut.T[:, None, :, None], (at_risk - cut).T[:, None, :, None]
    likelihood = special.logsumexp((taken * np.log(share) + left * np.log1p(-share)).sum(axis=2), axis=1)
    positions = np.column_stack([level, effect, np.log(spread)])
    prior = -0.5 * ((positions - mean) @ precision * (positions - mean)).sum(axis=1)
    assert np.ptp([target.evaluate(each)[0] for each in positions] - prior - likelihood.sum(axis=0)) < 1e-6


def test_taxa_joined_in_single_precision_keep_their_own_rates(fits):
    apart = [stored(tree) for _, tree in fits]
    joined = IpmRates.of(
        *(xr.concat(each, "taxon", data_vars="all") for each in zip(*apart, strict=True)), np.float32
    )
    terms = dict.fromkeys(apart[0][1]["term"].values, 0.4)
    for taxon, each in enumerate(apart):
        for method in IpmRates.log_growth, IpmRates.log_hazard, IpmRates.ingrowth, IpmRates.logging:
            found = method(joined, terms)[..., taxon, :]
            assert found.dtype == np.float32
            np.testing.assert_allclose(found, method(IpmRates.of(*each), terms), rtol=1e-5, atol=1e-6)


def test_the_terms_by_hand():
    saplings, trees = 10 / NATIONAL_DESIGN.recruit_ha, 2 / NATIONAL_DESIGN.tree_ha
    own, everyone = Stocking(trees, 3.0, saplings, 1.0), Stocking(500.0, 10.0, 4000.0, 5.0)
    terms = stand_terms(own, everyone, NATIONAL_DESIGN, 12.0) | cutting_terms(own, 1 / 3, 0.2)
    logs = {"trees": 2, "saplings": 2, "own_trees": 4, "own_saplings": 6, "own_cut": 2, "overstocked": 1.25}
    plain = {"own_share": 0.25, "own_present": 1, "cut": 0.2}
    assert terms == pytest.approx({name: np.log(each) for name, each in logs.items()} | plain)


def test_an_increment_that_is_nothing_or_exponential_has_the_stated_variance():
    growth, linear, square = 0.2, 0.6, 0.5
    mean_square, gain = increment_moments(growth, linear, square)
    assert mean_square - growth**2 == pytest.approx(linear * growth + square * growth**2)
    assert growth / gain * 2 * gain**2 == pytest.approx(mean_square)


@pytest.mark.parametrize(
    ("least", "knots"),
    [(2.54, [2.54, 5, 10, 20, 40, 80]), (9.05, [9.05, 20, 40, 80]), (20, [20, 40, 80]), (30, [30, 60, 120])],
)
def test_knots_begin_at_the_least_diameter(least, knots):
    assert knots_from(least).tolist() == knots
