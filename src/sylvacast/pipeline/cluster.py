"""The Dask cluster of a run."""

import gc
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache, cached_property
from typing import Any, Self
from weakref import WeakSet

import dask
import xarray as xr
from dask.utils import key_split
from distributed import Client, Future, KilledWorker, get_worker
from distributed.utils import silence_logging_cmgr
from threadpoolctl import ThreadpoolController

import sylvacast
from sylvacast.errors import InputError, RunStopped
from sylvacast.pipeline.local_cluster import local_cluster
from sylvacast.pipeline.watchdog import Watchdog
from sylvacast.pipeline.worker_deaths import DeathCounter, reported_as_running, task_key

_CONNECT_SECONDS = 15


class Cluster(ExitStack):
    """A Dask cluster, reached when first needed: `scheduler`, or else a local one of `workers` processes.

    `scheduler` is an address, or a client. Leaving cancels the unfinished tasks, and leaves that client open.
    """

    def __init__(
        self, workers: int | None, scheduler: str | Client | None, say: Callable[[str], None]
    ) -> None:
        super().__init__()
        self.workers, self.scheduler, self.say = workers, scheduler, say
        self._in_process = False
        self._submitted: WeakSet[Future] = WeakSet()

    def __enter__(self) -> Self:
        # Workers may be threads of this process, which gets its own setting back afterwards.
        self.enter_context(_blas().limit(limits=1))
        return self

    def connect(self, *, brief: bool = False) -> Client:
        """Unless workers were asked for, `brief` work stays in this process."""
        self._in_process = brief and not self.workers
        return self.client

    @cached_property
    def client(self) -> Client:
        gc.collect()  # a client that once failed to connect would hang this one, if collected as it starts
        client = self.enter_context(_join(self.scheduler) if self.scheduler else self._start())
        if self.scheduler:
            try:
                if not client.nthreads():
                    self.say(f"Waiting for a worker to join {client.scheduler.address}.")
                    client.wait_for_workers(1)
                _check_versions(client)
            except OSError as error:
                raise SchedulerLost() from error
        client.subscribe_topic("all", self._tell_of_lost_worker)
        self.callback(self._leave, client)
        client.register_plugin(DeathCounter())
        if self.scheduler or not self._in_process:
            self.enter_context(Watchdog(client, self.say, own_cluster=not self.scheduler).watching())
        self.enter_context(_stopping_for_killed_workers())
        return client

    def submit(
        self, label: str, task: Callable[..., Any], *arguments: Any, priority: float = 0, after: object = None
    ) -> Future:
        """Run `task` once the futures among `arguments` and `after` are done. `label` names its work."""
        if self.client.status != "running":
            raise SchedulerLost()
        key = task_key(task.__name__, label)
        future = self.client.submit(
            _guarded, sylvacast.__version__, after, task, *arguments, key=key, priority=priority
        )
        self._submitted.add(future)
        return future

    def computing(self, groups: Mapping[str, xr.Dataset]) -> dask.config.set:
        """A block in which the lazy arrays of `groups`, if there are any, are computed by the workers."""
        return dask.config.set({"scheduler": self.client} if any(g.chunks for g in groups.values()) else {})

    @contextmanager
    def _start(self) -> Iterator[Client]:
        with (
            local_cluster(1 if self._in_process else self.workers, processes=not self._in_process) as cluster,
            _closing(Client(cluster, set_as_default=False)) as client,
        ):
            yield client

    def _leave(self, client: Client) -> None:
        if client.status == "running":
            with suppress(OSError):
                client.unsubscribe_topic("all")
                client.cancel(list(self._submitted))

    def _tell_of_lost_worker(self, event: tuple[float, Any]) -> None:
        facts = event[1] if isinstance(event[1], dict) else {}
        if facts.get("action") == "remove-worker" and facts.get("processing-tasks"):
            self.say(f"Worker {facts['worker']} was lost. Its tasks start again from their checkpoints.")


def active_cluster(say: Callable[[str], None]) -> Cluster:
    """For a `with` block: the active Dask client, which stays open, or else a temporary local cluster."""
    try:
        client = Client.current()
    except ValueError:
        client = None
    return Cluster(None, client, say)


class SchedulerLost(RunStopped):
    def __init__(self) -> None:
        super().__init__("The Dask scheduler was lost, or it cancelled the run's tasks.")


class WrongVersion(InputError):
    """A process of the cluster has another release, whose draws might differ."""

    @classmethod
    def of(cls, process: str, found: str | None, expected: str) -> "WrongVersion":
        has = f"has sylvacast {found}" if found else "cannot import sylvacast"
        return cls(f"{process} {has}; expected {expected}, as the run has. Install the same on all.")


def describe_deaths(error: KilledWorker) -> str:
    return f"{error.allowed_failures + 1} workers in turn died while they ran it, perhaps for lack of memory"


@contextmanager
def _stopping_for_killed_workers() -> Iterator[None]:
    """For a task that belongs to no one fit, such as reading an input."""
    try:
        yield
    except KilledWorker as error:
        raise RunStopped(f"The task {key_split(error.task)} failed: {describe_deaths(error)}.") from None


@contextmanager
def _closing(client: Client) -> Iterator[Client]:
    """Run and close without Dask's own tracebacks, which it logs if the scheduler has gone."""
    log = logging.getLogger(Client.__module__)
    log.addFilter(while_running := lambda _: client.status == "running")
    try:
        with silence_logging_cmgr(logging.WARNING):
            yield client
    finally:
        try:
            with silence_logging_cmgr(logging.CRITICAL):
                client.close()
        except (OSError, ValueError):  # how its attempt to reconnect ended; TLS can give either
            client.status = "closed"
        finally:
            log.removeFilter(while_running)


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
    with reported_as_running():
        _blas().limit(limits=1)
        return task(*arguments)


@cache
def _blas() -> ThreadpoolController:
    """Tasks use one thread: Dask owns the parallelism, and threaded sums would differ between machines."""
    import scipy.linalg  # noqa: F401  (loads the second BLAS, which Numba calls)

    return ThreadpoolController()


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
