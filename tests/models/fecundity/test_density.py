import fecundity_reference as reference
import numpy as np
import pytest

from sylvacast.models.fecundity.problem import start_position


@pytest.fixture(params=["default", "clark2004"])
def case(request):
    problem = reference.problem_of(reference.awkward_inputs(), variant=request.param, covariates=("light",))
    discrete, _, rng = reference.started(problem)
    positions = np.array([start_position(discrete, rng) for _ in range(4)])
    positions[1, 3:11] *= -1  # the sign of a standard deviation is free
    assert 0.2 < discrete.bearing().mean() < 0.8
    return problem, discrete, positions


def test_density_equals_the_equations(case):
    problem, discrete, positions = case
    ours = [discrete.target.evaluate(position)[0] for position in positions]
    plain = [reference.log_posterior(problem, position, discrete.bearing()) for position in positions]
    np.testing.assert_allclose(np.diff(ours), np.diff(plain), rtol=1e-5, atol=2e-3)


def test_gradient_equals_finite_differences_of_the_equations(case):
    problem, discrete, positions = case
    position, bearing = positions[1], discrete.bearing()
    slopes = [
        np.diff([reference.log_posterior(problem, position + side * shift, bearing) for side in (-1, 1)])
        / 2e-5
        for shift in 1e-5 * np.eye(position.size)
    ]
    np.testing.assert_allclose(discrete.target.evaluate(position)[1], np.ravel(slopes), rtol=1e-3, atol=1e-3)
