"""Which saved work is kept. Work is dropped only when later runs have done the same job in other ways."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

from sylvacast.store.output import Output

VERSIONS_KEPT = 3


@dataclass(frozen=True)
class SavedWork:
    """The saved work of `output`, as the run with this `number` uses it."""

    output: Output
    number: int

    def label(self, key: str, *job: str) -> None:
        """Say, before it is saved, what job the work under `key` does, such as ("fit", "ipm", "Acer")."""
        self.output.labels.write(key, json.dumps([self.number, *job]).encode())

    def tidy(self, used: Mapping[str, Collection[str] | None]) -> None:
        """Drop the oldest versions of each job that this run has finished. Other jobs are left alone.

        `used` has the keys of those jobs, each with the files to keep, or None for all.
        """
        saved, labels = self.output.saved, self.output.labels
        finished = {key for key in used if (saved / key).names()}
        for key, files in used.items():
            if files is not None:
                (saved / key).clear(but=files)

        # Work without a label is of release 0.1.0, whose keys no run makes any more.
        kept = set(saved.names()) & {*labels.names(), *used}
        jobs: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
        for key in kept:
            with suppress(ValueError, TypeError):  # work whose label is damaged stays
                number, *job = json.loads(labels.read(key) or b"")
                jobs[tuple(job)][key] = int(number)
        for last_used in jobs.values():
            if finished & last_used.keys():
                recent = sorted(set(last_used.values()))[-VERSIONS_KEPT:]
                kept -= {key for key, number in last_used.items() if number not in recent} - used.keys()
        saved.clear(but=kept)
        labels.clear(but=kept)
