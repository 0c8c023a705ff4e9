from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from stand_fits import TINY, prepared, simulated
from stand_reference import log_posterior, natural

from sylvacast.inference import preconditioner as preconditioners
from sylvacast.models.stand.density import log_density
from sylvacast.models.stand.layout import Local, Readings
from sylvacast.models.stand.measurements import DEGREES, MISTAKEN, error_log_likelihood
from sylvacast.models.stand.parameters import P, Segment
from sylvacast.models.stand.posterior import Posterior
from sylvacast.models.stand.residuals import draw_yearly
from sylvacast.store.schema import dataset
from sylvacast.store.variables.stand import ESTIMATES

CASES = {
    "everything": {"covariates": ("rain",)},
    "the paper's priors": {"priors": "clark2010"},
    "the paper's priors without seeds": {"priors": "clark2010", "without": ("traps",)},
    "censuses alone": {"without": ("cores", "crowns", "shade", "reproduction", "traps", "deaths")},
    "few crowns": {"without": ("traps",)},
    "own priors": {
        "without": ("traps",),
        "prior": {"all": {"growth_size": {"upper": 0.3}, "tape_sd": {"sd": 0}}},
    },
}


@pytest.fixture(scope="module")
def inputs():
    inputs = simulated(
        0, replace(TINY, trees=12, years=17, interval=4), female_share=0.6, risk_level=0.05
    ).inputs.copy(deep=True)
    for group in "censuses", "tree_years", "crowns":  # so that some rings come before the first census
        rows = inputs[f"stand/{group}"].to_dataset()
        late = (rows["year"] < 2005) & rows["tree_index"].isin(inputs["stand/rings"]["tree_index"][-1])
        inputs[f"stand/{group}"] = rows.isel({late.dims[0]: ~late})
    censuses = inputs["stand/censuses"]
    censuses["diameter"][(censuses["tree_index"] == 3).to_numpy()] = 2.6  # under the least size that counts
    censuses["day"][::3], censuses["diameter_sd"][::5] = 170, 0.2
    own = {
        "increment": [0.3, np.nan],
        "increment_sd": [0.1, np.nan],
        "light": [np.nan, 8],
        "light_sd": [np.nan, 3],
    }
    inputs["stand/estimates"] = dataset(ESTIMATES, own | {"tree_index": [0, 1], "year": [2001, 2001]})
    return inputs


def posterior_of(inputs, case):
    if case == "few crowns":
        inputs, crowns = inputs.copy(), inputs["stand/crowns"].to_dataset()
        inputs["stand/crowns"] = crowns.isel({crowns["year"].dims[0]: crowns["tree_index"].to_numpy() < 5})
    made = Posterior(prepared(inputs, **CASES[case]).arrays)
    assert bool(made.arrays.design.priors.scaled.size) == (case == "few crowns")
    return made


@pytest.fixture(scope="module", params=CASES)
def posterior(request, inputs):
    return posterior_of(inputs, request.param)


def points(posterior, how_many):
    rng = np.random.default_rng(3)
    start = posterior.start(rng)
    return start + rng.normal(0, 0.1, (how_many, start.size))


def density(posterior, point):
    return posterior.evaluate(point, posterior.data)[0]


def log_jacobian(posterior, point):
    """By finite differences. The rest of the point maps to itself, so it adds nothing."""
    at = posterior.n_global + posterior.arrays.design.at
    moved = np.r_[: at[0], at[Local.GROWTH] : at[Local.LIGHT], at[Local.VIGOUR] : at[Local.SEED]]
    ahead, behind = (
        [np.concatenate(natural(posterior, point + step)) for step in h * np.eye(point.size)[moved]]
        for h in (1e-6, -1e-6)
    )
    return np.linalg.slogdet(np.subtract(ahead, behind) / 2e-6)[1]


def test_the_density_is_that_of_the_equations(posterior):
    tried = points(posterior, 3)
    ours = np.array([density(posterior, point) for point in tried])
    plain = [log_posterior(posterior, point) + log_jacobian(posterior, point) for point in tried]
    assert np.ptp(ours) > 1
    np.testing.assert_allclose(np.diff(ours), np.diff(plain), atol=2e-3)


def test_random_effects_are_independent_but_for_their_mean(inputs):
    grouping = posterior_of(inputs, "everything").arrays.groupings[Segment.CLASS_CENSUS]._replace(copies=1)
    basis, records = grouping.principal_axes()[0], np.bincount(grouping.level)
    centring = np.eye(records.size) - records / records.sum()
    np.testing.assert_allclose(basis @ basis.T, centring @ centring.T, atol=1e-12)


def test_the_gradient_equals_finite_differences(posterior):
    point = points(posterior, 1)[0]
    # Seed rain is in single precision.
    step, rtol, atol = (
        (1e-3, 3e-3, 0.05) if "traps" in posterior.arrays.study.parts else (5e-5, 1.3e-5, 1.5e-4)
    )
    steps = step * np.eye(point.size)
    differences = [
        (density(posterior, point + h) - density(posterior, point - h)) / (2 * step) for h in steps
    ]
    np.testing.assert_allclose(posterior.gradient(point), differences, rtol=rtol, atol=atol)


def test_a_gross_error_in_a_diameter_says_nothing_of_the_tapes_precision():
    def pull_on_the_scale(mistaken):
        readings, pull = (
            Readings(np.array([19.3]), np.ones(1), np.zeros(1), DEGREES, np.array([mistaken])),
            np.full(1, 0.1),
        )
        error_log_likelihood(readings, np.array([14.3]), pull)
        return pull[0]

    assert pull_on_the_scale(0.0) == pytest.approx(DEGREES, rel=0.01)
    assert 0 < pull_on_the_scale(MISTAKEN) < 0.05 * DEGREES


def test_a_preconditioner_changes_the_coordinates_and_adds_their_jacobian(posterior):
    tried = list(points(posterior, 2))
    first = preconditioners.initial(posterior.n_global, posterior.owner, tried[0].size)
    preconditioner = preconditioners.estimate(
        first, tried[1], tried, posterior.scaling, posterior.gradient, posterior.surrogate(tried[1])
    )
    positions, gradient = (
        [preconditioners.from_model(preconditioner, each) for each in tried],
        tried[0].copy(),
    )
    np.testing.assert_allclose(preconditioners.to_model(preconditioner, positions[0])[0], tried[0], atol=1e-4)

    def transformed(position):
        return log_density(position, gradient, (preconditioner, posterior.data))

    added = []
    for position in positions:
        point = preconditioners.to_model(preconditioner, position)[0]
        steps = 1e-2 * np.eye(point.size)
        moves = [preconditioners.to_model(preconditioner, position + h)[0] - point for h in steps]
        added.append(transformed(position) - density(posterior, point) - np.linalg.slogdet(moves)[1])
    assert added[0] == pytest.approx(added[1], abs=1e-3)
    step = np.random.default_rng(0).normal(0, 2e-4, gradient.size)
    ahead, behind, _ = (transformed(positions[0] + h) for h in (step, -step, 0))
    assert (ahead - behind) / 2 == pytest.approx(gradient @ step, rel=0.02, abs=2e-4)


@pytest.mark.parametrize("step", ["interweave", "redraw_tape_errors"])
def test_a_slice_step_draws_from_its_conditional_density(inputs, step, monkeypatch):
    posterior = posterior_of(inputs, "censuses alone")
    point, rng, priors = points(posterior, 1)[0], np.random.default_rng(0), posterior.arrays.design.priors
    at, draws = priors.mixed[2] if step == "interweave" else list(priors.free).index(P.TAPE_SD), []
    monkeypatch.setattr("sylvacast.models.stand.posterior._CENSUS_WIDTH", 1e-12)  # holds the others
    for _ in range(1500):
        getattr(posterior, step)(point, rng)
        draws.append(point[at])
    grid = np.arange(-10, 10 if step == "interweave" else 4, 0.01)  # a tape errs by less than 50 cm
    logs = [density(posterior, np.where(np.arange(point.size) == at, x, point)) for x in grid]
    below = special.softmax(logs).cumsum()
    assert stats.kstest(draws[::3], lambda x: np.interp(x, grid + 0.005, below)).pvalue > 0.001


def test_yearly_residuals_have_their_distribution_given_their_means():
    row, weight, means = np.array([0, 0, 0, 1, 1]), np.array([0, 0.5, 0.5, 0.5, 0.5]), np.array([0.4, -0.2])
    centre, *moved = (
        draw_yearly(0.6, 0.3, means, np.array([0, 5]), row, weight, shocks) for shocks in np.eye(6, 5, -1)
    )
    prior = 0.3**2 / (1 - 0.6**2) * 0.6 ** abs(np.subtract.outer(*[range(5)] * 2))
    averaging = (row == [[0], [1]]) * weight
    gain = prior @ averaging.T @ np.linalg.inv(averaging @ prior @ averaging.T)
    np.testing.assert_allclose(centre, gain @ means)
    np.testing.assert_allclose(
        (moved - centre).T @ (moved - centre), prior - gain @ averaging @ prior, atol=1e-12
    )
