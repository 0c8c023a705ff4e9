"""How near the projection kernel comes to the processor's arithmetic limit.

    python benchmarks/kernel.py OUT

OUT is a run of a state. Every call of the kernel in one scenario is timed, and its useful operations are
counted: those on nodes that hold stems, in the draws in which they do. The limit is that of a loop of
independent multiply-adds in registers, on the same core.
"""

import sys
import time

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import sylvacast as sc
from sylvacast.models.ipm.remeasured import stand
from sylvacast.numerics.lanes import LANES, lane, lanes

STEP, RATES, MOVES = 9, 62, 22  # operations on a node: the first each year, and the others each interval
_COUNTED_EVERY = 20  # calls


@numba.njit
def multiply_adds(count: int, x: float) -> float:
    a, b, c, d, e, f = lanes(x), lanes(x + 1), lanes(x + 2), lanes(x + 3), lanes(x + 4), lanes(x + 5)
    for _ in range(count):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
    return lane(a + b + c + d + e + f, 0)


def limit(count: int = 10**8) -> float:
    multiply_adds(1, 0.5)
    began = time.thread_time()
    multiply_adds(count, 0.5)
    return 2 * 6 * LANES * count / (time.thread_time() - began)


def main(folder: str) -> None:
    advance, seconds, operations = stand.advance, [], []

    def timed(tables, state, now, *rest) -> None:
        began = time.thread_time()
        advance(tables, state, now, *rest)
        seconds.append(time.thread_time() - began)
        if len(seconds) % _COUNTED_EVERY == 0:
            yearly = STEP + 4 * tables.values.shape[2]  # two sums of every measure
            operations.append(np.count_nonzero(state.stems) * (now.years * yearly + RATES + MOVES))

    stand.advance = timed
    forecast = sc.project(sc.open_fit(folder), sc.open_inventory(folder), until=2050)
    began = time.process_time()
    forecast["carbon_t_per_ha"].sum("taxon").compute(scheduler="synchronous")
    whole, reached, most = time.process_time() - began, np.mean(operations) / np.mean(seconds[1:]), limit()
    print(f"the kernel takes {sum(seconds):.1f} of {whole:.1f} CPU s")
    print(f"{reached / 1e9:.1f} of {most / 1e9:.1f} GFLOP/s, or {reached / most:.0%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1])
