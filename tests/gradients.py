import numpy as np


def assert_gradient_matches(target, position, rtol=1e-5, atol=1e-5, step=1e-5):
    """Hold a target's gradient to central finite differences of its density."""
    shifts = step * np.eye(position.size)
    slopes = [
        (target.evaluate(position + s)[0] - target.evaluate(position - s)[0]) / (2 * step) for s in shifts
    ]
    np.testing.assert_allclose(target.evaluate(position)[1], slopes, rtol=rtol, atol=atol)
