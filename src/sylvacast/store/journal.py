"""The journal of a run, which says what it is doing and keeps a second run out of its folder.

Runs take numbers, each by creating the next file, and the highest number owns the folder. The owner
rewrites its file every few seconds. So no clocks are compared, and a killed run leaves no lock to clear.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import psutil

from sylvacast.errors import InputError, RunStopped
from sylvacast.store.output import Output

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0
RUNNING = "running"


class Journal:
    def __init__(self, output: Output, number: int) -> None:
        self.output, self.number = output, number
        self.superseded = False
        self._writing = threading.Lock()
        self._entry = {"host": socket.gethostname(), "pid": os.getpid(), "started": _now()}
        self._entry |= {"state": RUNNING, "ending": "finished", "message": "", "fits": [], "forecasts": []}

    def note(self, **facts: Any) -> None:
        """They are stored with the next beat. `ending` is the state to take if no error ends the run."""
        self._entry = self._entry | facts

    def end(self) -> None:
        self.note(state=self._entry["ending"])

    def check_owner(self) -> None:
        self.superseded = max(_numbers(self.output), default=0) > self.number
        self.stop_if_superseded()

    def stop_if_superseded(self) -> None:
        """As of the last beat, so it costs nothing."""
        if self.superseded:
            raise RunStopped(f"{self.output.url} was taken over by another run, while this one was silent.")

    def write(self) -> None:
        with self._writing:
            self.check_owner()
            self.output.runs.write(f"{self.number}.json", self._content())

    def begin(self) -> bool:
        return self.output.runs.create(f"{self.number}.json", self._content())

    def beat(self, ended: threading.Event) -> None:
        while not ended.wait(BEAT_SECONDS):
            with suppress(RunStopped):  # a store that stays down stops the tasks, which say why
                self.write()

    def _content(self) -> bytes:
        return json.dumps(self._entry | {"updated": _now()}).encode()


@contextmanager
def hold(output: Output, say: Callable[[str], None]) -> Iterator[Journal]:
    """Own `output` for the length of the block, and record how the block ends."""
    output.claim()
    while not (journal := Journal(output, _free_number(output, say))).begin():
        pass
    ended = threading.Event()
    threading.Thread(target=journal.beat, args=[ended], daemon=True).start()
    try:
        journal.check_owner()
        for number in _numbers(output):
            if number < journal.number:
                output.runs.remove(f"{number}.json")
        yield journal
        journal.end()
    except KeyboardInterrupt:
        journal.note(state="interrupted")
        raise
    except BaseException as error:
        journal.note(state="stopped", message=str(error) or type(error).__name__)
        raise
    finally:
        ended.set()
        with suppress(RunStopped):
            journal.write()


def latest(output: Output) -> tuple[int, dict[str, Any]]:
    """The number and entry of the last run. The entry is empty if there is none, or it cannot be read."""
    number = max(_numbers(output), default=0)
    try:
        return number, json.loads(output.runs.read(f"{number}.json") or b"{}")
    except ValueError:
        return number, {}


def has_died(entry: dict[str, Any]) -> bool:
    """Whether the run was on this machine, and its process is gone."""
    if entry.get("host") != socket.gethostname():
        return False
    try:
        return bool(psutil.Process(entry["pid"]).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _free_number(output: Output, say: Callable[[str], None]) -> int:
    """The next number, once the last run is known to be over."""
    number, entry = seen = latest(output)
    if not number or entry.get("state", RUNNING) != RUNNING or has_died(entry):
        return number + 1
    for poll in range(10):
        if poll == 2:
            say(f"The last run did not end. Waiting {SILENCE_SECONDS:.0f} s for a sign that it is alive.")
        time.sleep(SILENCE_SECONDS / 10)
        if (now := latest(output)) == seen:
            continue
        if (entry := now[1]).get("state") != RUNNING:
            return _free_number(output, say)
        raise InputError(
            f"{output.url} is in use by another run (process {entry['pid']} on {entry['host']}, since "
            f"{entry['started']}); wait for it to end, or choose another --out."
        )
    return number + 1


def _numbers(output: Output) -> list[int]:
    stems = (name.removesuffix(".json") for name in output.runs.names())
    return [int(stem) for stem in stems if stem.isdecimal()]


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
