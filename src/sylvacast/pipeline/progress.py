"""Progress bars, on standard error. Without a terminal, a line for each thing that ends."""

from collections import Counter
from collections.abc import Sequence

import rich.progress
from distributed import Future
from rich.console import Console


class Progress(rich.progress.Progress):
    """A bar for each stage, which counts its tasks."""

    def __init__(self, *, shown: bool) -> None:
        super().__init__(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeElapsedColumn(),
            console=Console(stderr=True, quiet=not shown),
        )
        self._bars: dict[str, rich.progress.TaskID] = {}
        self._totals: Counter[str] = Counter()

    def say(self, text: str) -> None:
        self.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def follow(self, stage: str, futures: Sequence[Future]) -> None:
        if stage not in self._bars:
            self._bars[stage] = self.add_task(stage)
        bar = self._bars[stage]
        self._totals[stage] += len(futures)
        self.update(bar, total=self._totals[stage])
        for future in futures:
            future.add_done_callback(lambda done: self.advance(bar, done.status in ("finished", "error")))

    def end_fit(self, fit: str, taxon: str, status: str, reason: str) -> None:
        self.say(f"{fit}, {taxon}: {status}" + (f" ({reason})" if reason else ""))
