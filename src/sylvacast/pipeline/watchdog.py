"""Watching the workers of a run, so that it never waits for them in silence."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dask.utils import format_bytes
from distributed import Client, Nanny, Status, Worker

POLL_SECONDS = 2.0
_POLLS_TO_RESTART = 15
_MOST_STARTS = 3


class Watchdog:
    """Resumes workers that Dask has paused for good, and says when none is left.

    Dask pauses a worker near its memory limit until the memory falls. An idle worker's seldom does.
    """

    def __init__(self, client: Client, say: Callable[[str], None], *, own_cluster: bool) -> None:
        self.client, self.say, self.own_cluster = client, say, own_cluster
        self._paused: set[str] = set()
        self._pause_fractions: dict[str, float] = {}
        self._empty_polls = 0
        self._tried: set[int | None] = set()  # the processes started since a worker was last seen

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Afterwards, the resumed workers may pause again, as their owner has set them to."""
        loop: Any = self.client.loop
        polling = asyncio.run_coroutine_threadsafe(self._poll(), loop.asyncio_loop)
        try:
            yield
        finally:
            polling.cancel()
            if (fractions := self._pause_fractions) and self.client.status == "running":
                with suppress(OSError):
                    self.client.run(_allow_pausing, fractions, workers=list(fractions), on_error="ignore")

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            if self.client.status != "running":
                return
            with suppress(OSError):  # the tasks report a lost scheduler
                workers = (await self.client.scheduler.identity(n_workers=-1))["workers"]
                await self._resume({address: w for address, w in workers.items() if w["status"] == "paused"})
                self._empty_polls = 0 if workers else self._empty_polls + 1
                await self._check_any_left()

    async def _resume(self, paused: dict[str, dict[str, int]]) -> None:
        # One that has only just paused may yet free its memory, by moving results to disk.
        stuck, self._paused = list(self._paused.intersection(paused)), set(paused)
        resumed = await self.client.run(_resume_if_idle, workers=stuck, on_error="ignore") if stuck else {}
        for address, fraction in resumed.items():
            if fraction is not None:
                self._pause_fractions[address] = fraction
                limit = format_bytes(paused[address]["memory_limit"])
                self.say(
                    f"Worker {address} was paused near its memory limit of {limit}, and now carries on. "
                    "If it dies, use fewer workers, or give each more memory."
                )

    async def _check_any_left(self) -> None:
        if not self.own_cluster:
            if self._empty_polls == _POLLS_TO_RESTART:
                self.say(f"No worker is left. Waiting for one to join {self.client.scheduler.address}.")
        elif self._cannot_restart(list(self.client.cluster.workers.values())):
            self.say("No worker is left, and none could be started again. If memory is short, use fewer.")
            await self.client.close()

    def _cannot_restart(self, nannies: list[Nanny]) -> bool:
        """A nanny whose memory limit is below a new worker's needs kills and restarts it for ever."""
        self._tried = self._tried | {nanny.pid for nanny in nannies} if self._empty_polls else set()
        looping = self._empty_polls >= _POLLS_TO_RESTART and len(self._tried) > _MOST_STARTS * len(nannies)
        return looping or all(nanny.status in (Status.closed, Status.failed) for nanny in nannies)


def _resume_if_idle(dask_worker: Worker) -> float | None:
    """Returns the share of its memory at which the worker used to pause, if it was resumed."""
    if dask_worker.status != Status.paused or dask_worker.state.executing_count:
        return None
    manager = dask_worker.memory_manager
    fraction, manager.memory_pause_fraction = manager.memory_pause_fraction, False
    dask_worker.status = Status.running
    return fraction


def _allow_pausing(fractions: dict[str, float], dask_worker: Worker) -> None:
    dask_worker.memory_manager.memory_pause_fraction = fractions[dask_worker.address]
