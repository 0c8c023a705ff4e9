"""Scheduling every fit: a task for each chain, in rounds, until the stopping rule holds."""

from collections.abc import Generator, Mapping, Sequence
from typing import Any

from distributed import Client, Future, as_completed

from sylvacast.errors import NotEnoughData
from sylvacast.inference.diagnostics import next_batch
from sylvacast.models.registry import model_named
from sylvacast.pipeline import tasks
from sylvacast.pipeline.cluster import stream
from sylvacast.pipeline.plan import Job
from sylvacast.pipeline.progress import Progress
from sylvacast.pipeline.tasks import Outcome
from sylvacast.store.output import Output
from sylvacast.store.trees import create_group

Steps = Generator[Future, Any, Outcome]


def fit_all(
    client: Client,
    jobs: Sequence[Job],
    output: Output,
    seed: int,
    fingerprints: Mapping[str, str],
    progress: Progress,
) -> dict[Job, Outcome]:
    """Run `jobs` side by side. One that cannot be done says why, and costs no other its result."""
    for fit in {job.fit for job in jobs}:
        create_group(output.store("posterior", fit))
    waiting: dict[Future, tuple[Job, Steps]] = {}
    for job in jobs:
        steps = _steps(client, job, output, seed, fingerprints[job.options.model], progress)
        waiting[next(steps)] = job, steps

    outcomes = {}
    queue = as_completed(list(waiting), loop=client.loop)
    for future in queue:
        job, steps = waiting.pop(future)
        try:
            following = steps.send(future.result())
        except StopIteration as end:
            outcomes[job] = end.value
        except NotEnoughData as reason:
            outcomes[job] = Outcome("skipped", str(reason))
        except Exception as error:
            outcomes[job] = Outcome("failed", f"{type(error).__name__}: {error}")
        else:
            waiting[following] = job, steps
            queue.add(following)
            continue
        steps.close()
        progress.end_fit(job.fit, job.taxon.name, outcomes[job].status, outcomes[job].reason)
    return {job: outcomes[job] for job in jobs}


def _steps(
    client: Client, job: Job, output: Output, seed: int, fingerprint: str, progress: Progress
) -> Steps:
    """One fit. It yields each future whose result decides what comes next."""

    def submit(task: Any, *arguments: Any) -> Future:
        return client.submit(task, *arguments, pure=False, priority=job.taxon.size)

    options = job.options
    first = options.draws or model_named(options.model).first_draws
    most = options.draws or options.max_draws
    prepared = submit(tasks.prepare, job, output)
    chains: list[Future | None] = [None] * options.chains
    drawn = 0
    while draws := next_batch(drawn, first, most):
        seeds = (stream(seed, job.fit, job.taxon.name, chain, drawn) for chain in range(options.chains))
        started = [
            submit(tasks.sample, prepared, chain, draws, s) for chain, s in zip(chains, seeds, strict=True)
        ]
        progress.follow(job.fit, started)
        chains, drawn = list(started), drawn + draws
        if drawn < most and (yield submit(tasks.assess, chains)).converged:
            break
    outcome: Outcome = yield submit(tasks.finish, job, prepared, chains, output, seed, fingerprint)
    return outcome
