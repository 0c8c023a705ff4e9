"""Running pieces of work side by side, when each decides its next tasks from the results of its last.

A piece is a generator. It yields a list of futures and of other pieces, and is sent their results when all
have ended. If one of them failed, the error is raised at the `yield`.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from distributed import Future, KilledWorker

from sylvacast.errors import RunStopped
from sylvacast.pipeline.cluster import SchedulerLost, WrongVersion

Steps = Generator[Sequence["Future | Piece"], list[Any], Any]
# These are no fault of one piece, and end the run.
FATAL = (RunStopped, WrongVersion)


@dataclass(eq=False)
class Piece:
    """Work under way. When `ended`, `value` is what its steps returned."""

    steps: Steps
    value: Any = None
    ended: bool = False
    awaited: Sequence["Future | Piece"] = ()
    missing: int = 0
    followers: list["Piece"] = field(default_factory=list)


def run_all(pieces: Sequence[Piece], between: Callable[[], None]) -> None:
    """Drive `pieces` to their ends, calling `between` before each step."""
    woken: SimpleQueue[Piece] = SimpleQueue()
    for piece in pieces:
        piece.missing = 1
        woken.put(piece)
    left = len(pieces)
    while left:
        piece = woken.get()
        piece.missing -= 1
        if piece.missing:
            continue
        between()
        try:
            piece.awaited = _advance(piece)
        except StopIteration as end:
            piece.value, piece.ended, piece.awaited, left = end.value, True, (), left - 1
            for follower in piece.followers:
                woken.put(follower)
            continue
        piece.missing = len(piece.awaited) + 1
        woken.put(piece)
        for each in piece.awaited:
            if isinstance(each, Future):
                each.add_done_callback(lambda _, piece=piece: woken.put(piece))
            elif each.ended:
                woken.put(piece)
            else:
                each.followers.append(piece)


def _advance(piece: Piece) -> Sequence[Future | Piece]:
    try:
        results = [each.value if isinstance(each, Piece) else result_of(each) for each in piece.awaited]
    except FATAL:
        raise
    except Exception as error:
        return piece.steps.throw(error)
    return piece.steps.send(results if piece.steps.gi_suspended else None)  # type: ignore[attr-defined, arg-type]


def result_of(future: Future) -> Any:
    try:
        return future.result()
    except Exception as error:
        if future.status == "error":
            raise
        raise SchedulerLost() from error


def describe(error: Exception) -> str:
    if isinstance(error, KilledWorker):
        return (
            f"{error.allowed_failures + 1} workers in turn died while they ran it, perhaps for lack of memory"
        )
    return f"{type(error).__name__}: {error}"
