"""The Dask cluster of a run, and the random streams of its tasks."""

import hashlib
import logging
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager

import dask
import numpy as np
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from sylvacast.errors import InputError

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_MOST_DEFAULT_WORKERS = 16
_SETTINGS = {
    # Dask's profiler walks the stack a hundred times a second, and Numba's compiler keeps a very deep one.
    "distributed.worker.profile.enabled": False,
    # By Dask's default, each scratch array of a kernel goes back to the system and is faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


def stream(seed: int, *names: object) -> np.random.SeedSequence:
    """The seed of one task. It depends on names alone, never on the order in which work is done."""
    digest = hashlib.sha256(repr(names).encode()).digest()
    return np.random.SeedSequence([seed, int.from_bytes(digest[:16])])


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Client]:
    """A client of the scheduler at that address, or else of a new local cluster on loopback."""
    with _join(scheduler) if scheduler else _start(workers) as client:
        client.run(_one_blas_thread)
        yield client


def _one_blas_thread() -> None:
    """Dask owns the parallelism, and the sums of a threaded BLAS would differ between machines."""
    import scipy.linalg  # noqa: F401  (loads the second BLAS, which Numba calls)

    threadpool_limits(1)


def _join(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answered ({error}).") from None


@contextmanager
def _start(workers: int | None) -> Iterator[Client]:
    # A new process runs the main script again unless it is hidden, and few scripts guard against that.
    script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        with (
            dask.config.set(_SETTINGS),
            LocalCluster(
                n_workers=workers or min(CPU_COUNT, _MOST_DEFAULT_WORKERS),
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client
    finally:
        sys.modules["__main__"] = script
