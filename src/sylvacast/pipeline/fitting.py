"""Scheduling every fit: a task for each batch of each chain, in rounds, until the stopping rule holds."""

import asyncio
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import groupby, pairwise
from operator import attrgetter

from distributed import Future

from sylvacast.errors import NotEnoughData
from sylvacast.inference.diagnostics import next_batch
from sylvacast.models.job import Job
from sylvacast.models.registry import model_named
from sylvacast.numerics.seeds import stream
from sylvacast.pipeline import tasks
from sylvacast.pipeline.context import Context
from sylvacast.pipeline.flow import FATAL, describe, result
from sylvacast.pipeline.tasks import Outcome
from sylvacast.store.checkpoints import Checkpoint
from sylvacast.store.datatrees import create_group
from sylvacast.store.results import FITTED


class Fitting:
    """Starts an asyncio task for each job, the longest first. `outcomes` holds how each has ended."""

    def __init__(self, context: Context, jobs: Sequence[Job]) -> None:
        self.context = context
        for fit in {job.fit for job in jobs}:
            create_group(context.draft.store("posterior", fit))
        self._priority = priorities(jobs)
        self._order = {job: n for _, own in groupby(jobs, attrgetter("table")) for n, job in enumerate(own)}
        self._pools: dict[str, Future] = {}
        longest_first = sorted(jobs, key=self._priority.__getitem__, reverse=True)
        self.fits = {job: asyncio.create_task(self._fit(job)) for job in longest_first}
        self.outcomes: dict[Job, Outcome] = {}
        self._notes = {
            job: {"fit": job.fit, "taxon": job.taxon.name, "chains": job.options.chains}
            | {"key": context.keys.of_job(job)}
            for job in jobs
        }
        context.journal.note(fits=list(self._notes.values()))

    async def fitted(self, jobs: Sequence[Job]) -> list[Job]:
        """Wait for `jobs` to end, and return those that have draws."""
        return [job for job in jobs if (await self.fits[job]).status in FITTED]

    def announce(self, job: Job, outcome: Outcome, *, reused: bool = False) -> Outcome:
        self.outcomes[job] = outcome
        self._notes[job] = self._notes[job] | {"status": outcome.status, "reason": outcome.reason}
        self.context.journal.note(fits=list(self._notes.values()))
        status = f"{outcome.status}, reused" if reused else outcome.status
        self.context.progress.end_fit(job.fit, job.taxon.name, status, outcome.reason)
        return outcome

    async def _fit(self, job: Job) -> Outcome:
        """One that cannot be done says why, and costs only those that build on it their results."""
        context, finished = self.context, self.context.finished(job)
        submit = partial(context.cluster.submit, job.label, priority=self._priority[job])
        for earlier in job.after:
            if (outcome := await self.fits[earlier]).status not in FITTED:
                reason = f"it builds on “{earlier.fit}” of {earlier.taxon.name}, which has no draws"
                return self.announce(job, Outcome(outcome.status, reason))
        try:
            condition = "absent"
            if finished.folder.holds(finished.file):
                condition = await result(submit(Checkpoint.condition, finished))
                context.tell_of_damage(finished, condition)
            if condition != "whole" and job.source is not None:
                await result(context.ensure(job.label, finished, tasks.adopt, job.source))
            elif condition != "whole":
                await self._sample(job)
            provenance = {"seed": context.keys.seed, "input_fingerprint": context.keys.of_inputs(job.options)}
            if job.source is not None:
                provenance = {name: job.source.attrs[name] for name in provenance}
            provenance["order"] = self._order[job]
            outcome = await result(submit(tasks.store, job, finished, context.draft, provenance))
        except NotEnoughData as reason:
            return self.announce(job, Outcome("skipped", str(reason)))
        except FATAL:
            raise
        except Exception as error:
            return self.announce(job, Outcome("failed", describe(error)))
        return self.announce(job, outcome, reused=condition == "whole")

    def _pool(self, job: Job) -> Future | None:
        """The first stage that the jobs of a group share. It is begun by the first of them that needs it."""
        pooling = model_named(job.options.model).pooling(job.options)
        if pooling and job.group not in self._pools:
            label, first = f"{job.group}, all species", max(self._priority.values()) + 1
            submit = partial(self.context.cluster.submit, label, priority=first)
            shares = [
                submit(tasks.summarise, job, self.context.draft, each) for each in range(pooling.shares)
            ]
            self._pools[job.group] = submit(tasks.pool, job, shares)
        return self._pools.get(job.group)

    async def _sample(self, job: Job) -> None:
        context, options, priority = self.context, job.options, self._priority[job]
        submit = partial(context.cluster.submit, job.label, priority=priority)
        ensure = partial(context.ensure, job.label, priority=priority)
        place = partial(context.checkpoint, context.keys.of_job(job))
        seed = partial(stream, context.keys.seed, job.undated.fit, job.taxon.name)

        earlier = [(each.taxon, context.finished(each)) for each in job.after]
        prepared = submit(tasks.prepare, job, context.draft, earlier, self._pool(job))
        chains: list[list[Checkpoint]] = [[] for _ in range(options.chains)]
        batch, most, drawn = model_named(options.model).first_draws, options.draws or options.max_draws, 0
        while draws := options.draws or next_batch(drawn, batch, most):
            started: list[Future] = []
            for number, chain in enumerate(chains):
                for start, end in _batches(drawn, draws, batch):
                    arguments = prepared, chain[-1] if chain else None, end - start, seed(number, start)
                    chain.append(place(f"chain-{number}-{end}"))
                    after = started[-1] if start > drawn else None
                    started.append(ensure(chain[-1], tasks.sample, *arguments, after=after))
            # The next task is queued now, so that a short fit does not slip in before it.
            drawn += draws
            verdict = submit(tasks.assess, chains, place("verdict"), after=started) if drawn < most else None
            if reused := await context.wait(job.fit, started):
                context.progress.say(f"{job.fit}, {job.taxon.name}: {reused} checkpoints were reused.")
            if verdict is None or await result(verdict):
                break
        await result(ensure(context.finished(job), tasks.finish, prepared, chains, seed("results")))


def _batches(drawn: int, draws: int, longest: int) -> list[tuple[int, int]]:
    """A round, cut evenly. The cuts depend on counts alone, so a resumed run makes the same ones."""
    count = -(-draws // longest)
    return list(pairwise(drawn + draws * i // count for i in range(count + 1)))


def priorities(jobs: Sequence[Job]) -> Mapping[Job, float]:
    """Each job's rough cost, with that of the longest line of jobs that wait for it."""
    followers: dict[Job, list[Job]] = {job: [] for job in jobs}
    for job in jobs:
        for earlier in job.after:
            followers[earlier].append(job)

    @cache
    def ahead(job: Job) -> float:
        own = job.taxon.size * model_named(job.options.model).effort
        return own + max(map(ahead, followers[job]), default=0.0)

    return {job: ahead(job) for job in jobs}
