"""Awaiting Dask futures in coroutines, each of which decides its next tasks from the results of its last."""

import asyncio
import concurrent.futures
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar

from anyio.from_thread import start_blocking_portal
from distributed import Future, KilledWorker

from sylvacast.errors import RunStopped
from sylvacast.pipeline.cluster import SchedulerLost, WrongVersion, describe_deaths

Value = TypeVar("Value")

# These are no fault of one fit, and end the run.
FATAL = (RunStopped, WrongVersion)
_CHECK_SECONDS = 0.2


def run_to_end(work: Coroutine[Any, Any, Value], check: Callable[[], None] = lambda: None) -> Value:
    """Return what `work` returns. It is cancelled, with its tasks, by Ctrl-C or an error from `check`.

    The event loop has a thread of its own, because in a notebook this thread already runs one.
    """
    with start_blocking_portal() as portal:
        running = portal.start_task_soon(lambda: work)
        while not concurrent.futures.wait([running], _CHECK_SECONDS).done:
            check()
        return running.result()


async def result(future: Future) -> Any:
    """What the task returned. An error of the task is raised here."""
    return await asyncio.wrap_future(_fetching(future))


async def results(futures: Iterable[Future]) -> list[Any]:
    """An error is raised only when all the tasks have ended, so that none is cut off from saving its work."""
    ended = await asyncio.gather(*map(result, futures), return_exceptions=True)
    for each in ended:
        if isinstance(each, BaseException):
            raise each
    return ended


def result_of(future: Future) -> Any:
    """`result`, for use outside a coroutine."""
    return _fetching(future).result()


def describe(error: Exception) -> str:
    return describe_deaths(error) if isinstance(error, KilledWorker) else f"{type(error).__name__}: {error}"


def _fetching(future: Future) -> concurrent.futures.Future[Any]:
    """A Dask future can be awaited only on its client's event loop."""
    if future.client.status != "running":
        raise SchedulerLost()
    return asyncio.run_coroutine_threadsafe(_fetch(future), future.client.loop.asyncio_loop)


async def _fetch(future: Future) -> Any:
    try:
        return await future
    except Exception as error:
        if future.status == "error":
            raise
        raise SchedulerLost() from error
