"""What the fits and forecasts of a run share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any

import xarray as xr
from distributed import Future

from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.models.job import Job
from sylvacast.pipeline.cluster import Cluster
from sylvacast.pipeline.flow import results
from sylvacast.pipeline.keys import Keys
from sylvacast.pipeline.progress import Progress
from sylvacast.store.checkpoints import Checkpoint, Condition, Work
from sylvacast.store.datatrees import open_tree
from sylvacast.store.journal import Journal
from sylvacast.store.output import Output
from sylvacast.store.saved import SavedWork

FIT = "fit"


@dataclass(frozen=True)
class Context:
    """Tasks read the inputs from `draft`, save their work in `output`, and write results to `draft`."""

    cluster: Cluster
    output: Output
    draft: Output
    inputs: xr.DataTree
    keys: Keys
    journal: Journal
    progress: Progress

    @property
    def saved(self) -> SavedWork:
        return SavedWork(self.output, self.journal.number)

    @cached_property
    def allometry(self) -> Future:
        """That of the inventory, which is fitted once."""
        return self.cluster.submit("heights", _allometry, self.draft, priority=1e18)

    def checkpoint(self, key: str, name: str) -> Checkpoint:
        return Checkpoint(self.output.saved / key, name)

    def finished(self, job: Job) -> Checkpoint:
        """Where the whole fit is saved."""
        return self.checkpoint(self.keys.of_job(job), FIT)

    def ensure(
        self, label: str, place: Checkpoint, make: Callable[..., Work], *arguments: Any, **how: Any
    ) -> Future:
        """A task that saves `make(*arguments)` at `place`, unless it is there and whole already."""

        @wraps(make, assigned=["__name__"], updated=[])
        def task(*given: Any) -> tuple[Checkpoint, Condition]:
            if (found := place.condition()) != "whole":
                place.save(make(*given))
            return place, found

        return self.cluster.submit(label, task, *arguments, **how)

    async def wait(self, stage: str, ensured: Sequence[Future]) -> int:
        """Follow tasks of `ensure` to their ends, and return how many found their work done."""
        self.progress.follow(stage, ensured)
        found = await results(ensured)
        for place, condition in found:
            self.tell_of_damage(place, condition)
        return sum(condition == "whole" for _, condition in found)

    def tell_of_damage(self, place: Checkpoint, condition: Condition) -> None:
        if condition == "damaged":
            self.progress.say(f"{place.url} was damaged, so its work is done again.")


def stored_inventory(draft: Output) -> Inventory:
    return Inventory.from_tree(open_tree(draft.store("inputs")))


def _allometry(draft: Output) -> Allometry:
    return Allometry.fit(stored_inventory(draft))
