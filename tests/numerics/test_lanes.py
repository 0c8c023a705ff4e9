import numpy as np

from sylvacast.numerics import blocks, lanes
from sylvacast.numerics.jit import jit
from sylvacast.numerics.lanes import LANES, row, set_row


@jit
def exp_and_log(x, exps, logs):
    for j in range(len(x)):
        set_row(exps, j, lanes.exp(row(x, j)))
        set_row(logs, j, lanes.log(row(exps, j)))


@jit
def double_and_add(array, active, sums):
    work = blocks.aligned(2 * len(array) * LANES).reshape(2, len(array), LANES)
    for first in range(0, active.size, LANES):
        block = blocks.block_of(active, first)
        blocks.add(sums, (), active, block, blocks.take(array, (0,), active, block, work[1]))
        blocks.gather(array, (), (), len(array), active, block, work[0])
        for j in range(len(array)):
            set_row(work[0], j, 2 * row(work[0], j))
        blocks.scatter(work[0], 0, len(array), active, block, array, ())


def test_exp_and_log_have_five_digits_and_exp_saturates():
    x = np.linspace(-100, 100, 500 * LANES, dtype=np.float32).reshape(-1, LANES)
    exps, logs = np.empty((2, *x.shape), np.float32)
    exp_and_log(x, exps, logs)
    np.testing.assert_allclose(exps, np.exp(x.clip(-80, 80), dtype=float), rtol=1e-5)
    np.testing.assert_allclose(logs, np.log(exps, dtype=float), rtol=1e-6, atol=1e-6)


def test_only_the_active_draws_move_whether_or_not_they_follow_one_another():
    before = np.random.default_rng(0).random((3, 80), np.float32)
    active = np.r_[3:19, 20:60:2, 77:80]
    is_active = np.isin(np.arange(80), active)
    array, sums = before.copy(), np.ones(80)
    double_and_add(array, active, sums)
    np.testing.assert_array_equal(array, before * (1 + is_active))
    np.testing.assert_array_equal(sums, 1 + before[0].astype(float) * is_active)
