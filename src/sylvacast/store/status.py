"""How far a run has come, from its folder alone."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from sylvacast.errors import InputError, RunStopped
from sylvacast.store import journal
from sylvacast.store.checkpoints import Checkpoint
from sylvacast.store.output import Output

_FIT_COLUMNS = ["fit", "taxon", "status", "draws", "min_ess", "max_r_hat", "reason"]
_FORECAST_COLUMNS = ["forecast", "fit", "taxon", "chunks_done", "chunks"]


@dataclass(frozen=True)
class RunStatus:
    """The last run's `state`: running, finished, failed, interrupted, stopped, killed or damaged.

    In `fits`, `draws` are those that every chain has saved, and the diagnostics are the latest.
    """

    state: str
    message: str
    fits: pd.DataFrame
    forecasts: pd.DataFrame


def status(out: str | os.PathLike[str]) -> RunStatus:
    """The progress and diagnostics of the run that writes to `out`, or that last wrote to it."""
    output = Output.at(out)
    output.check_usable()
    _, entry = journal.latest(output)
    if not entry:
        raise InputError(f"{output.url} has no readable journal; expected the folder of a run.")
    fits = [_fit_row(output, fit) for fit in entry["fits"]]
    forecasts = [each | {"chunks_done": _chunks_done(output, each)} for each in entry["forecasts"]]
    return RunStatus(
        *_state(output, entry),
        pd.DataFrame(fits, columns=_FIT_COLUMNS),
        pd.DataFrame(forecasts, columns=_FORECAST_COLUMNS),
    )


def _state(output: Output, entry: dict[str, Any]) -> tuple[str, str]:
    updated = datetime.fromisoformat(entry["updated"])
    last = f"Process {entry['pid']} on {entry['host']} last wrote at {updated:%Y-%m-%d %H:%M:%S} UTC."
    if entry["state"] == journal.RUNNING:
        is_silent = (datetime.now(UTC) - updated).total_seconds() > journal.SILENCE_SECONDS
        return "killed" if is_silent or journal.has_died(entry) else journal.RUNNING, last
    if entry["state"] == "finished" and (damage := output.damage()):
        return "damaged", damage
    return entry["state"], entry["message"] or last


def _chunks_done(output: Output, forecast: dict[str, Any]) -> int:
    """Chunks are dropped once they have been added up."""
    names = [each.name for each in Checkpoint.all_in(output.saved / forecast["key"])]
    return len(names) if all(name.startswith("chunk-") for name in names) else int(forecast["chunks"])


def _fit_row(output: Output, fit: dict[str, Any]) -> dict[str, Any]:
    saved = {each.name: each for each in Checkpoint.all_in(output.saved / fit["key"])}
    drawn: Counter[int] = Counter()
    for chain, end in (map(int, name.split("-")[1:]) for name in saved if name.startswith("chain-")):
        drawn[chain] = max(drawn[chain], end)
    row: dict[str, Any] = {"status": "sampling" if drawn else "waiting", "reason": ""}
    row["draws"] = min(drawn[chain] for chain in range(fit["chains"]))
    for name in saved.keys() & {"fit"} or saved.keys() & {"verdict"}:
        with suppress(RunStopped):  # the next run names the damage, and mends it
            if found := saved[name].load(groups=()).convergence:
                row |= {"min_ess": found.min_ess, "max_r_hat": found.max_r_hat, "reason": found.reason}
                row |= {"status": found.status, "draws": found.draws} if name == "fit" else {}
    return row | fit
