import itertools

import numpy as np
import pandas as pd
import pytest
from gradients import assert_gradient_matches
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit, logsumexp
from seedling_fits import problem_of, saved

from sylvacast.inference.chain import Target
from sylvacast.models.seedlings import simulate
from sylvacast.models.seedlings.angles import angle_of, cosine_and_sine
from sylvacast.models.seedlings.convolution import convolve
from sylvacast.models.seedlings.density import density

chances = st.floats(1e-4, 1 - 1e-4)


def term_by_term(old, new, total, p, q, missed):
    x, y = np.ogrid[: old + 1, : new + 1]
    logs = stats.binom.logpmf(x, old, p) + stats.binom.logpmf(y, new, q)
    logs = logs + stats.poisson.logpmf(total - x - y, missed)
    weights = np.exp(logs - logsumexp(logs))
    return logsumexp(logs), (weights * x).sum(), (weights * (total - x - y)).sum()


def convolved(rows):
    old, new, total, p, q, missed = np.array(rows, dtype=float).T
    return convolve(np.array([old, new, total]), np.array([p / (1 - p), q / (1 - q), missed])).T


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 10))
def test_angles_match_the_library(y, x):
    np.testing.assert_allclose(cosine_and_sine(y), (np.cos(y), np.sin(y)), atol=1e-12)
    assert angle_of(x, y) == pytest.approx(np.arctan2(y, x), abs=1e-13)


@given(
    st.lists(
        st.tuples(*[st.integers(0, 60)] * 3, chances, chances, st.floats(1e-6, 100)), min_size=1, max_size=5
    )
)
def test_convolution_is_exact_even_far_in_the_tails(rows):
    np.testing.assert_allclose(convolved(rows), [term_by_term(*row) for row in rows], rtol=1e-10, atol=1e-9)


def test_convolution_is_exact_at_the_ends_of_its_range_without_missed_seedlings():
    rows = [
        (a, b, m, 0.9, 0.05, 0.0)
        for a, b in itertools.product((0, 1, 2, 40), repeat=2)
        for m in (0, a, a + b)
    ]
    np.testing.assert_allclose(convolved(rows), [term_by_term(*row) for row in rows], atol=1e-9)
    assert np.isnan(convolved([(1, 2, 4, 0.5, 0.5, 0.0)])[0, 0])


@pytest.mark.parametrize("size", [60, 130, 220, 600])
@pytest.mark.parametrize(("p", "q", "missed"), [(0.5, 0.5, 0.0), (0.8, 0.2, 30.0), (0.97, 0.02, 45.0)])
def test_convolution_is_exact_on_both_sides_of_the_switch_to_series(size, p, q, missed):
    mean = size * (p + q) + missed
    for row in [(size, size, round(mean * share), p, q, missed) for share in (0.6, 1.0, 1.3)]:
        np.testing.assert_allclose(convolved([row])[0], term_by_term(*row), rtol=1e-11, atol=1e-9)


def test_convolution_of_a_million_seedlings_is_a_binomial():
    log_chance, from_old, _ = convolved([(600_000, 400_000, 301_000, 0.3, 0.3, 0.0)])[0]
    assert log_chance == pytest.approx(stats.binom.logpmf(301_000, 1_000_000, 0.3), abs=1e-7)
    assert from_old == pytest.approx(0.6 * 301_000)


def enumerated(row, following, arrival, p, q, found):
    """The paper's model for one census, by a sum over the true arrivals and every class of survivor."""
    true = np.arange(row.new, row.new + 300)[:, None, None]
    chance = stats.poisson.pmf(true, arrival) * stats.binom.pmf(row.new, true, found)
    if following is not None:
        x, y = np.ogrid[: row.old + 1, : row.new + 1]
        chance = chance * stats.binom.pmf(x, row.old, p) * stats.binom.pmf(y, row.new, q)
        chance = chance * stats.binom.pmf(following.old - x - y, true - row.new, q)
        for survivors, tag in (x, following.old_survived), (y, following.new_survived):
            chance = chance * (1 if pd.isna(tag) else survivors == tag)
    return np.log(chance.sum())


def plain_log_posterior(table, named, options):
    """Written from the equations, as a density over the named parameters."""

    def term(name, **label):
        known = name in named and all(value in named[dim] for dim, value in label.items())
        return float(named[name].sel(label).sum()) if known else 0.0

    rows = {(row.quadrat, row.year): row for row in table.itertuples()}
    starts = [row.light for (quadrat, year), row in rows.items() if (quadrat, year + 1) in rows]
    total = 0.0
    for (quadrat, year), row in rows.items():
        light = (row.light - table["light"].mean()) / table["light"].std(ddof=0)
        shift = term("arrival_quadrat_effect", quadrat=str(quadrat)) + term("arrival_year_effect", year=year)
        arrival = term("arrival_rate") * np.exp(shift + term("arrival_slope") * light)
        shift = term("survival_quadrat_effect", survival_quadrat=str(quadrat))
        shift += term("survival_year_effect", survival_year=year)
        light = (row.light - np.mean(starts)) / np.std(starts)
        shifts = {"p_old": shift + term("old_survival_year_effect", old_survival_year=year), "p_new": shift}
        p, q = (expit(logit(term(n)) + shifts[n] + term(f"{n}_slope") * light) for n in shifts)
        total += enumerated(row, rows.get((quadrat, year + 1)), arrival, p, q, term("f_new"))

    priors = options.priors
    total += stats.gamma.logpdf(
        term("arrival_rate"), priors.arrival_rate.shape, scale=1 / priors.arrival_rate.rate
    )
    for name in {"p_old", "p_new", "f_new"} - set(options.held):
        total += stats.beta.logpdf(term(name), getattr(priors, name).alpha, getattr(priors, name).beta)
    for name in named.data_vars:
        if name.endswith("_slope"):
            total += stats.norm.logpdf(term(name), scale=priors.slope_scale)
        if name.endswith("_sd"):
            effects = named[name.replace("_sd", "_effect")].to_numpy()
            assert effects.sum() == pytest.approx(0, abs=1e-12)
            total += stats.halfnorm.logpdf(term(name), scale=priors.effect_scale)
            total -= (effects.size - 1) * np.log(term(name)) + 0.5 * (effects**2).sum() / term(name) ** 2
    return total


def log_jacobian(layout, position):
    steps = 1e-5 * np.eye(position.size)
    named = layout.label(np.vstack([position + steps, position - steps]))
    free = [
        values.to_numpy().reshape(2, position.size, -1)[..., : -1 if name.endswith("_effect") else None]
        for name, values in named.items()
        if "_times_" not in name and not values.attrs.get("fixed")
    ]
    ahead, behind = np.concatenate(free, axis=2)
    return np.linalg.slogdet((ahead - behind) / 2e-5)[1]


BOTH = ["quadrat", "year"]
OPTIONS = {
    "default": {},
    "perfect": {"detection": "perfect"},
    "fixed_arrivals": {"fixed": {"arrival_rate": 2.0}},
    "fixed_survival": {"fixed": {"p_new": 0.4}},
    "everything": {
        "arrival_effects": BOTH,
        "survival_effects": BOTH,
        "old_survival_effects": ["year"],
        "arrival_covariates": ["light"],
        "survival_covariates": ["light"],
        "priors": {
            "p_old": {"alpha": 2, "beta": 3},
            "f_new": {"alpha": 4},
            "arrival_rate": {"shape": 2, "rate": 0.5},
            "effect_scale": 0.7,
            "slope_scale": 2,
        },
    },
}


@pytest.mark.parametrize("case", OPTIONS)
def test_density_equals_enumeration_and_its_gradient_equals_differences(case, tmp_path):
    rng = np.random.default_rng(3)
    found = 1.0 if case == "perfect" else 0.5
    table = simulate(rng, quadrats=5, years=4, arrival_rate=3, first_old=3, f_new=found, tagged=3)
    table.loc[table["quadrat"] == 1, "new_survived"] = pd.NA
    table.loc[table["quadrat"] == 2, "old_survived"] = pd.NA
    table = table.assign(light=rng.normal(5, 2, len(table))).drop(index=17)
    layout = problem_of(saved(table, tmp_path), **OPTIONS[case]).layout
    target, gaps = Target(density, layout.data), []
    for position in rng.normal(0, 0.7, (4, layout.data.free.size)):
        assert_gradient_matches(target, position)
        plain = plain_log_posterior(table, layout.label(position[None]).isel(draw=0), layout.options)
        gaps.append(target.evaluate(position)[0] - plain - log_jacobian(layout, position))
    assert np.ptp(gaps) < 1e-6
