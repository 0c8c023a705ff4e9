"""Counting the death of a worker only against the tasks that were running on it.

Dask counts it against every task that it had sent there, and fails a task whose count passes
`allowed-failures`. So one fit that runs out of memory would fail all those that are queued behind it.
"""

import asyncio
import threading
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from dask.typing import Key
from distributed import Scheduler, SchedulerPlugin, Worker, get_worker

_MARK = "sylvacast-"
# Of the threads of one worker process.
_starting = threading.Lock()
_ended = threading.Condition()
_running: set[Key] = set()


def task_key(name: str, label: str) -> Key:
    """A new key, which `DeathCounter` knows for one of ours."""
    return name, label, _MARK + uuid.uuid4().hex


@contextmanager
def reported_as_running() -> Iterator[None]:
    """Within a task: tell the scheduler of its start, and wait for the answer, as it may die at once."""
    worker = get_worker()
    key = worker.get_current_task()
    alone = worker.state.nthreads > 1 and _ask(worker, "sylvacast_is_last_try", key=key)
    try:
        with ExitStack() as turn:
            turn.enter_context(_starting)
            with _ended:
                _ended.wait_for(lambda: not (alone and _running))
                _running.add(key)
                keys = list(_running)
            _ask(worker, "sylvacast_running", worker=worker.address, keys=keys)
            if not alone:
                turn.close()
            yield
    finally:
        with _ended:
            _running.discard(key)
            _ended.notify_all()


class DeathCounter(SchedulerPlugin):
    """Keeps Dask's count, `TaskState.suspicious`, for our tasks. It leaves all others alone."""

    name = "sylvacast-death-counter"
    idempotent = True

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        self.scheduler = scheduler
        self.running: dict[str, set[Key]] = {}
        self.while_running: Counter[Key] = Counter()
        # A task can also kill a worker before it starts, as its arguments arrive.
        self.unexplained: Counter[Key] = Counter()
        scheduler.handlers["sylvacast_running"] = self.set_running
        scheduler.handlers["sylvacast_is_last_try"] = self.is_last_try

    def is_last_try(self, key: Key) -> bool:
        """Such a task runs alone on a worker of several threads, so that no neighbour can fail it."""
        return self.while_running[key] >= self.scheduler.allowed_failures > 0

    def set_running(self, worker: str, keys: Sequence[Key]) -> None:
        if worker in self.scheduler.workers:
            before, self.running[worker] = self.running.get(worker, set()), set(keys)
            for key in before.union(keys):
                self._set_count(key)

    def transition(self, key: Key, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        if finish == "processing" and _is_ours(key):
            self._set_count(key)
        elif finish == "forgotten":
            del self.while_running[key], self.unexplained[key]

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != "all" or not isinstance(msg, dict) or msg.get("action") != "remove-worker":
            return
        sent = set(msg["processing-tasks"])
        running = self.running.pop(msg["worker"], set()) & sent
        if not msg.get("expected"):
            self.while_running.update(running)
            if not running and all(map(_is_ours, sent)):
                self.unexplained.update(sent)

    def _set_count(self, key: Key) -> None:
        if (task := self.scheduler.tasks.get(key)) and task.processing_on:
            is_running = key in self.running.get(task.processing_on.address, ())
            # Dask will add one if the worker dies, which a queued task has taken off beforehand.
            task.suspicious = self.while_running[key] if is_running else self.unexplained[key] - 1


def _is_ours(key: Key) -> bool:
    return isinstance(key, tuple) and str(key[-1]).startswith(_MARK)


def _ask(asking: Worker, handler: str, **arguments: Any) -> Any:
    call = getattr(asking.scheduler, handler)(**arguments)
    return asyncio.run_coroutine_threadsafe(call, asking.loop.asyncio_loop).result()  # type: ignore[attr-defined]
