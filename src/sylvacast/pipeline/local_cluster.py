"""The cluster that a run starts for itself, which only that run can use."""

import logging
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster, Security
from distributed.system import MEMORY_LIMIT

_LOOPBACK = "127.0.0.1"
_MOST_DEFAULT_WORKERS = 16
_WORKER_BYTES = 4 * 10**9  # the national benchmark peaks at 3.3 GB
_SETTINGS = {
    # TLS does not cover HTTP, where any user of the machine could read the logs.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # By default, a worker that takes 15 seconds to restart is dropped and never replaced.
    "distributed.deploy.lost-worker-timeout": "1h",
    # Dask's profiler walks the stack a hundred times a second, and Numba's compiler keeps a very deep one.
    "distributed.worker.profile.enabled": False,
    # Its health checks, at their usual pace, take several percent of a core from the workers.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    # By Dask's default, each scratch array of a kernel goes back to the system and is faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}
# Ctrl-C reaches every process of a terminal. The client alone answers it, and then closes the workers.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
STOP_HTTP = "def dask_setup(server): server.http_server.stop()"


def default_workers() -> int:
    """One for each core, as far as the memory goes. Both counts respect a container's or a job's limits."""
    return max(1, min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES, _MOST_DEFAULT_WORKERS))


@contextmanager
def local_cluster(workers: int | None, *, processes: bool = True) -> Iterator[LocalCluster]:
    """Workers on loopback. Every connection needs a TLS key that is made for this cluster.

    Without `processes` they are threads of this process, and so have nothing to import.
    """
    # A new process runs the main script again unless it is hidden, and few scripts guard against that.
    script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        with (
            dask.config.set(_SETTINGS),
            LocalCluster(
                n_workers=workers or default_workers(),
                threads_per_worker=1,
                processes=processes,
                memory_limit="auto" if processes else None,
                host=_LOOPBACK,
                security=Security.temporary(),
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "preload": [STOP_HTTP]},
                preload=[_IGNORE_CTRL_C] * processes + [STOP_HTTP],
                silence_logs=logging.CRITICAL,
            ) as cluster,
        ):
            yield cluster
    finally:
        sys.modules["__main__"] = script
