"""A changing area, against following each year's land by itself."""

import numpy as np
import xarray as xr

from sylvacast.forecast.land_use import LandChange

YEARS = 6


def test_layers_agree_with_following_every_cohort_of_land():
    rng = np.random.default_rng(0)
    stand, gain = np.array([0, 0, 0, 1, 2, 2]), np.array([0.1, 0.03, 0, 0, 0.2, 0.05])
    change = LandChange(np.array([0, 0, 1, 1, 0, 1]), np.array([[0.9, 0.8], [1.0, 0.95]]), gain)
    stock, flows = rng.random((2, stand.size, YEARS, 2))
    flows[:, 0] = 0

    found = 0
    for layer in change.layers(np.arange(stand.size), stand):
        weight = layer.parts * layer.scale[stand]
        sums = {
            name: (("year", "draw"), np.tensordot(weight, each, 1))
            for name, each in [("stock", stock), ("flows", flows)]
        }
        sums |= dict.fromkeys(["end_sizes", "end_area"], ("draw", np.full(2, weight.sum())))
        found = found + layer.through_time(xr.Dataset(sums))

    expected = {name: np.zeros((YEARS, 2)) for name in ("stock", "flows", "land_use")}
    for part, kept in enumerate(change.kept[change.kind]):
        for joined in range(YEARS):
            area = np.full(2, gain[part] if joined else 1.0)
            expected["stock"][joined] += area * stock[part, 0]
            expected["land_use"][joined] += area * stock[part, 0] * (joined > 0)
            for age, year in enumerate(range(joined + 1, YEARS), 1):
                expected["land_use"][year] -= area * (1 - kept) * stock[part, age - 1]
                area = area * kept
                expected["stock"][year] += area * stock[part, age]
                expected["flows"][year] += area * flows[part, age]
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-6, err_msg=name)
    np.testing.assert_allclose(found["end_area"], (change.kept[change.kind] ** (YEARS - 1)).sum(axis=0))
