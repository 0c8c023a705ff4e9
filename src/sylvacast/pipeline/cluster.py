"""The Dask cluster of a run, and the random streams of its tasks."""

import gc
import hashlib
import logging
import sys
import types
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from weakref import WeakSet

import dask
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from distributed import Client, Future, LocalCluster, Security, get_worker
from distributed.utils import silence_logging_cmgr
from threadpoolctl import threadpool_limits

import sylvacast
from sylvacast.errors import InputError, RunStopped

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_MOST_DEFAULT_WORKERS = 16
_SETTINGS = {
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


def stream(seed: int, *names: object) -> np.random.SeedSequence:
    """The seed of one task. It depends on names alone, never on the order in which work is done."""
    digest = hashlib.sha256(repr(names).encode()).digest()
    return np.random.SeedSequence([seed, int.from_bytes(digest[:16])])


class Cluster(ExitStack):
    """A Dask cluster, reached when first needed: `scheduler`, or else a local one of `workers` processes.

    `scheduler` is an address, or a client. Leaving cancels the unfinished tasks, and leaves that client open.
    """

    def __init__(
        self, workers: int | None, scheduler: str | Client | None, say: Callable[[str], None]
    ) -> None:
        super().__init__()
        self.workers, self.scheduler, self.say = workers, scheduler, say
        self._submitted: WeakSet[Future] = WeakSet()

    def connect(self) -> Client:
        return self.client

    @cached_property
    def client(self) -> Client:
        gc.collect()  # a client that once failed to connect would hang this one, if collected as it starts
        client = self.enter_context(_join(self.scheduler) if self.scheduler else _start(self.workers))
        if self.scheduler:
            if not client.nthreads():
                self.say(f"Waiting for a worker to join {client.scheduler.address}.")
                client.wait_for_workers(1)
            _check_versions(client)
        client.subscribe_topic("all", self._tell_of_lost_worker)
        self.callback(self._leave, client)
        return client

    def submit(
        self, label: str, task: Callable[..., Any], *arguments: Any, priority: float = 0, after: object = None
    ) -> Future:
        """Run `task` once the futures among `arguments` and `after` are done. `label` names its work."""
        if self.client.status != "running":
            raise SchedulerLost()
        key = task.__name__, label, uuid.uuid4().hex
        future = self.client.submit(
            _guarded, sylvacast.__version__, after, task, *arguments, key=key, priority=priority
        )
        self._submitted.add(future)
        return future

    def computing(self, groups: Mapping[str, xr.Dataset]) -> dask.config.set:
        """A block in which the lazy arrays of `groups`, if there are any, are computed by the workers."""
        return dask.config.set({"scheduler": self.client} if any(g.chunks for g in groups.values()) else {})

    def _leave(self, client: Client) -> None:
        if client.status == "running":
            with suppress(OSError):
                client.unsubscribe_topic("all")
                client.cancel(list(self._submitted))

    def _tell_of_lost_worker(self, event: tuple[float, Any]) -> None:
        facts = event[1] if isinstance(event[1], dict) else {}
        if facts.get("action") == "remove-worker" and facts.get("processing-tasks"):
            self.say(f"Worker {facts['worker']} was lost. Its tasks start again from their checkpoints.")


class SchedulerLost(RunStopped):
    def __init__(self) -> None:
        super().__init__("The Dask scheduler was lost, or it cancelled the run's tasks.")


class WrongVersion(InputError):
    """A process of the cluster has another release, whose draws might differ."""

    @classmethod
    def of(cls, process: str, found: str | None, expected: str) -> "WrongVersion":
        has = f"has sylvacast {found}" if found else "cannot import sylvacast"
        return cls(f"{process} {has}; expected {expected}, as the run has. Install the same on all.")


@contextmanager
def _closing(client: Client) -> Iterator[Client]:
    """Close without Dask's own tracebacks, which it logs if the scheduler has gone."""
    try:
        yield client
    finally:
        with silence_logging_cmgr(logging.CRITICAL):
            client.close()


def _check_versions(client: Client) -> None:
    def installed() -> str | None:  # nested, so that it is sent whole, and needs no sylvacast to arrive
        try:
            return str(__import__("sylvacast").__version__)
        except ImportError:
            return None

    found = {f"The scheduler {client.scheduler.address}": client.run_on_scheduler(installed)}
    found |= {f"Worker {name}": each for name, each in client.run(installed, on_error="ignore").items()}
    for process, version in found.items():
        if version != sylvacast.__version__:
            raise WrongVersion.of(process, version, sylvacast.__version__)


def _guarded(version: str, _after: object, task: Callable[..., Any], *arguments: Any) -> Any:
    """Workers join and restart at any time, so each task sees to its own."""
    if version != sylvacast.__version__:
        raise WrongVersion.of(f"Worker {get_worker().address}", sylvacast.__version__, version)
    _one_blas_thread()
    return task(*arguments)


@cache
def _one_blas_thread() -> None:
    """Dask owns the parallelism, and the sums of a threaded BLAS would differ between machines."""
    import scipy.linalg  # noqa: F401  (loads the second BLAS, which Numba calls)

    threadpool_limits(1)


def _join(scheduler: object) -> AbstractContextManager[Client]:
    if isinstance(scheduler, str):
        return _closing(_connect(scheduler))
    if not isinstance(scheduler, Client):
        kind = type(scheduler).__name__
        raise InputError(f"scheduler: found a {kind}; expected an address or a `distributed.Client`.")
    if scheduler.status != "running" or scheduler.asynchronous:
        state = "asynchronous" if scheduler.asynchronous else scheduler.status
        raise InputError(f"scheduler: the client is {state}; expected one that is running and synchronous.")
    return nullcontext(scheduler)


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        hint = " Check the certificates in Dask's `distributed.comm.tls`." * address.startswith("tls:")
        cause = " ".join(str(error).split())
        raise InputError(f"--scheduler {address}: no Dask scheduler answered ({cause}).{hint}") from None


@contextmanager
def _start(workers: int | None) -> Iterator[Client]:
    security = Security()
    authority = security.get_tls_config_for_role("client")["ca_file"]
    if security.require_encryption and not Path(authority or "").is_file():
        raise InputError(
            f"Dask's settings require TLS, but there is no certificate at {authority}; "
            "make one, or unset DASK_CONFIG."
        )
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
                preload=[_IGNORE_CTRL_C],
                silence_logs=logging.CRITICAL,
            ) as cluster,
            _closing(Client(cluster, set_as_default=False)) as client,
        ):
            yield client
    finally:
        sys.modules["__main__"] = script
