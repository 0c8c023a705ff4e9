import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from stand_fits import TINY, prepared, simulated
from stand_reference import log_posterior

from sylvacast.inference import preconditioner as preconditioners
from sylvacast.models.stand.background import redraw_background
from sylvacast.models.stand.density import log_density
from sylvacast.models.stand.effects import tree_means
from sylvacast.models.stand.interweaving import log_likelihood, summed
from sylvacast.models.stand.layout import Local
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.posterior import Posterior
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
    censuses["diameter"][(censuses["tree_index"] == 4).to_numpy()] = 3.0  # and on its rounded corner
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


def auxiliary(posterior, point):
    """Each tree's one coordinate on which nothing depends, scaled to a standard normal."""
    design = posterior.arrays.design
    means = tree_means(
        posterior.values(point),
        point[posterior.n_global :],
        design.at,
        design.rows,
        posterior.data.bearing.immature_share,
        posterior.data.shock_weights,
    )
    return means.g - means.correction * means.sd_of_mean


def log_jacobian(posterior, point):
    """By finite differences, of the map from a point to what `log_posterior` is a density of."""
    design = posterior.arrays.design
    moved = np.r_[
        : posterior.n_global, posterior.n_global + np.arange(design.at[Local.START], design.at[Local.SEED])
    ]

    def mapped(point):
        values = posterior.values(point)[design.priors.free]
        working = np.log(values, out=values, where=design.priors.table[:, 4] > 0)
        effects = posterior.standardised(point)[design.at[Local.GROWTH] : design.at[Local.SEED]]
        first = posterior.data.paths.diameter[: design.rows.cored.size].copy()
        return np.concatenate([working, first, auxiliary(posterior, point), effects])

    steps = 1e-6 * np.eye(point.size)[moved]
    return np.linalg.slogdet([(mapped(point + step) - mapped(point - step)) / 2e-6 for step in steps])[1]


def test_the_density_is_that_of_the_equations(posterior):
    tried = points(posterior, 3)
    ours = np.array([density(posterior, point) for point in tried])
    plain = [
        log_posterior(posterior, point)
        + log_jacobian(posterior, point)
        - (auxiliary(posterior, point) ** 2).sum() / 2
        for point in tried
    ]
    assert np.ptp(ours) > 1
    assert posterior.data.paths.size.min() == pytest.approx(np.log(3))
    assert posterior.arrays.design.rows.back_calculated.any() == ("cores" in posterior.arrays.study.parts)
    np.testing.assert_allclose(np.diff(ours), np.diff(plain), atol=2e-3)


def test_standardised_effects_lead_back_to_their_point(posterior):
    point = points(posterior, 1)[0]
    np.testing.assert_allclose(posterior.moved(point, posterior.standardised(point)), point, atol=1e-9)


def test_the_gradient_equals_finite_differences(posterior):
    point = points(posterior, 1)[0]
    step = 1e-3 if "traps" in posterior.arrays.study.parts else 1e-6  # seed rain is in single precision
    steps = step * np.eye(point.size)
    differences = [
        (density(posterior, point + h) - density(posterior, point - h)) / (2 * step) for h in steps
    ]
    np.testing.assert_allclose(
        posterior.gradient(point), differences, rtol=3 * step + 1e-5, atol=50 * step + 1e-4
    )


def test_a_preconditioner_changes_the_coordinates_and_nothing_else(posterior):
    tried = list(points(posterior, 2))
    plain = preconditioners.initial(tried[0][: posterior.n_global], posterior.owner, tried[0].size)
    preconditioner = preconditioners.estimate(plain, tried, posterior.gradient, posterior.surrogate)
    position, gradient = preconditioners.from_model(preconditioner, tried[0]), np.empty(tried[0].size)
    np.testing.assert_allclose(preconditioners.to_model(preconditioner, position), tried[0], atol=1e-4)
    assert preconditioner.axis_scale.size > len(posterior.arrays.study.trees)
    step = np.random.default_rng(0).normal(0, 2e-4, position.size)
    ahead, behind, _ = (
        log_density(position + h, gradient, (preconditioner, posterior.data)) for h in (step, -step, 0)
    )
    assert (ahead - behind) / 2 == pytest.approx(gradient @ step, rel=0.02, abs=2e-4)


@pytest.mark.parametrize("case", [name for name, options in CASES.items() if "without" in options])
def test_interweaving_keeps_every_path_and_uses_their_marginal_density(inputs, case):
    posterior = posterior_of(inputs, case)
    design, point, rng = posterior.arrays.design, points(posterior, 1)[0], np.random.default_rng(0)
    rows = [years["row"].to_numpy() for _, years in posterior.arrays.study.years.groupby("tree")]

    def plain(point):
        effects, values = posterior.standardised(point)[design.at[Local.GROWTH] :], posterior.values(point)
        lag, sd, tree_sd = values[[P.GROWTH_LAG, P.GROWTH_SD, P.GROWTH_TREE_SD]]
        return sum(
            stats.multivariate_normal.logpdf(
                posterior.data.paths.residual[own] + tree_sd * effect,
                cov=tree_sd**2 + sd**2 / (1 - lag**2) * lag ** abs(np.subtract.outer(*[range(own.size)] * 2)),
            )
            for own, effect in zip(rows, effects, strict=False)
        )

    before, old = plain(point), posterior.values(point)
    sums, paths = (
        summed(old, posterior.data),
        np.array(posterior.data.paths._replace(residual=posterior.data.paths.size)),
    )
    posterior.interweave(point, rng)
    after, new = plain(point), posterior.values(point)
    np.testing.assert_allclose(
        posterior.data.paths._replace(residual=posterior.data.paths.size), paths, atol=1e-7
    )
    ours = [log_likelihood(values, sums, design.priors, *np.empty((2, len(rows)))) for values in (old, new)]
    assert abs(after - before) > 0.1
    assert ours[1] - ours[0] == pytest.approx(after - before, abs=1e-5)


def test_the_background_is_drawn_from_its_conditional_density(inputs):
    posterior = posterior_of(inputs, "everything")
    point, rng = points(posterior, 1)[0], np.random.default_rng(0)
    at, draws = list(posterior.arrays.design.priors.free).index(P.BACKGROUND), []
    for _ in range(1500):
        posterior.gradient(point)
        redraw_background(point[: posterior.n_global], posterior.data, rng)
        draws.append(point[at])
    rain = posterior.data.workspace.rain.copy()
    posterior.gradient(point)
    np.testing.assert_allclose(rain, posterior.data.workspace.rain, rtol=1e-6)
    grid = np.linspace(-14, 6, 801)
    logs = np.array([density(posterior, np.where(np.arange(point.size) == at, x, point)) for x in grid])
    below = special.softmax(logs).cumsum()
    assert stats.kstest(draws[::3], lambda x: np.interp(x, grid + 0.0125, below)).pvalue > 0.001


@pytest.mark.parametrize(
    ("last", "prior", "other_mode"),
    [(12.5, {}, "fast"), (10.0, {"growth_intercept": {"mean": -4, "sd": 0}}, "last tape")],
)
def test_a_tree_that_died_after_fast_growth_jumps_between_modes_in_detailed_balance(last, prior, other_mode):
    inputs = simulated(0, replace(TINY, interval=3, cored=0.0), risk_level=0.1).inputs.copy(deep=True)
    censuses, trees = inputs["stand/censuses"], inputs["stand/trees"]
    dead = np.flatnonzero((np.bincount(censuses["tree_index"]) == 2) & (trees["first_dead"] > 0))[0]
    censuses["diameter"][np.flatnonzero(censuses["tree_index"] == dead)] = [8.0, last]
    posterior = Posterior(prepared(inputs, without=("traps", "reproduction"), prior={"all": prior}).arrays)
    rng, tree = np.random.default_rng(0), posterior.arrays.study.trees.query("tree_index == @dead").index[0]
    point, own = (
        posterior.start(rng),
        posterior.n_global + tree + posterior.arrays.design.at[[Local.MEAN, Local.START]],
    )

    def mode():
        log_density, paths = density(posterior, point), posterior.data.paths
        trusted = "last tape" if paths.diameter[tree] > 9 else "first tape"
        return log_density, "fast" if paths.increment[tree] > 0.4 else trusted

    grid, found = list(itertools.product(np.arange(-10, 12, 0.15), np.arange(-6, 30, 0.6))), []
    for point[own] in grid:
        found.append(mode())
    moves, rises = Counter(), []
    for cell in rng.choice(len(grid), 4000, p=special.softmax([log for log, _ in found])):
        point[own] = grid[cell]
        before, old = mode()
        posterior.jump(point, rng)
        after, new = mode()
        moves[old, new] += 1
        rises += [after - before] * (old != new)
    there, back = moves["first tape", other_mode], moves[other_mode, "first tape"]
    assert there > 30
    assert stats.binomtest(there, there + back).pvalue > 0.001
    assert stats.wilcoxon(rises).pvalue > 0.001  # as many go up as down, and as far
