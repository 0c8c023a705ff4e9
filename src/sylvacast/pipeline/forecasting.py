"""Scheduling projections and hindcasts: a saved task for each chunk of plots, then tasks to add them up."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from distributed import Future

import sylvacast
from sylvacast.analysis import hindcast, projection
from sylvacast.analysis.land import Land, current_land, visited_land
from sylvacast.models import ipm
from sylvacast.models.ipm.forecast import Forecaster
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.pipeline.cluster import stream
from sylvacast.pipeline.context import Context
from sylvacast.pipeline.fitting import Fitting
from sylvacast.pipeline.flow import FATAL, describe, result, results
from sylvacast.pipeline.job import Job
from sylvacast.pipeline.keys import digest
from sylvacast.pipeline.spec import Hindcast, Project
from sylvacast.pipeline.tasks import open_fit
from sylvacast.store.checkpoints import Checkpoint, Work
from sylvacast.store.datatrees import create_group, open_tree, write_tree
from sylvacast.store.output import Output
from sylvacast.store.results import group_name


@dataclass(frozen=True)
class Community:
    """Jobs that are projected together: all of a remeasured fit, or one taxon of a pseudo fit."""

    options: IpmOptions
    jobs: tuple[Job, ...]

    @property
    def names(self) -> tuple[str, str]:
        """The fit and the first taxon."""
        return self.jobs[0].fit, self.jobs[0].taxon.name

    @property
    def whole(self) -> list[Job]:
        """The jobs whose taxa are forecast. The rest are their parts."""
        return [job for job in self.jobs if not job.taxon.part]


Tables = list[pd.DataFrame]
_Forecast = Callable[[Community], Awaitable[Tables]]


def communities(jobs: Sequence[Job]) -> list[Community]:
    together: dict[tuple[IpmOptions, str, str, str], list[Job]] = {}
    for job in jobs:
        if isinstance(job.options, IpmOptions):
            apart = job.taxon.name if job.options.method == "pseudo" else ""
            together.setdefault((job.options, job.table, job.refit, apart), []).append(job)
    return [Community(key[0], tuple(jobs)) for key, jobs in together.items()]


class Forecasting:
    """Runs each forecast as soon as its own fits end."""

    def __init__(self, context: Context, fitting: Fitting) -> None:
        self.context, self.fitting = context, fitting
        self.notes: list[dict[str, Any]] = []

    async def projections(self, jobs: Sequence[Job], options: Project) -> Tables:
        chosen = communities([job for job in jobs if not job.refit])
        return await self._each(chosen, partial(self._project, options))

    async def hindcasts(self, jobs: Sequence[Job], options: Hindcast) -> Tables:
        chosen = communities([job for job in jobs if job.refit])
        return await self._each(chosen, partial(self._hindcast, options))

    async def _each(self, chosen: Sequence[Community], forecast: _Forecast) -> Tables:
        made = await asyncio.gather(*(self._after_fits(each, forecast) for each in chosen))
        return [rows for tables in made for rows in tables]

    async def _after_fits(self, planned: Community, forecast: _Forecast) -> Tables:
        """A forecast that fails marks its own fits as failed."""
        fitted = tuple(await self.fitting.fitted(planned.jobs))
        if not (community := replace(planned, jobs=fitted)).whole:
            return []
        try:
            return await forecast(community)
        except FATAL:
            raise
        except Exception as error:
            reason = f"the draws were stored, but the forecast failed: {describe(error)}"
            for job in fitted:
                failure = replace(self.fitting.outcomes[job], status="failed", reason=reason)
                self.fitting.announce(job, failure)
            return []

    @cached_property
    def _current_land(self) -> Land:
        return current_land(self.context.inputs)

    async def _project(self, options: Project, community: Community) -> Tables:
        context, land = self.context, self._current_land
        years = range(projection.start_year(context.inputs, land), options.until + 1)
        outlook = projection.Outlook(years, options.all_scenarios, community.options.variables)
        spread = _Spread(self, "projection", community, land)
        chunks = []
        for name, scenario in outlook.scenarios.items():
            given = context.keys.of_groups([f"scenarios/{group_name(name)}"])
            terms = options.until, scenario.model_dump(exclude={"climate"}), given
            chunks.append(spread.chunks(f"projection, {name}", terms, _project_chunk, outlook, name))
        await context.wait("projection", spread.started)
        create_group(context.draft.store("projection", community.names[0]))
        return await results(
            [
                spread.submit(
                    _store_projection, context.draft, job, context.finished(job), i, chunks, land, outlook
                )
                for i, job in enumerate(community.whole)
            ]
        )

    async def _hindcast(self, options: Hindcast, community: Community) -> Tables:
        context = self.context
        revisits = hindcast.revisits(context.inputs.children["fia"], options.cutoff, options.until)
        land = visited_land(context.inputs, revisits.index.to_numpy())
        trial = hindcast.Trial(options.cutoff, revisits["years"].to_dict(), community.options.variables)
        spread = _Spread(self, "hindcast", community, land)
        chunks = spread.chunks("hindcast", options.model_dump(), _predict_chunk, trial)
        await context.wait("hindcast", spread.started)
        scored = spread.submit(_score, context.draft, community, chunks, land, revisits["end"].to_dict())
        return [await result(scored)]


class _Spread:
    """The tasks of one community on the chunks of some land."""

    def __init__(self, forecasting: Forecasting, stage: str, community: Community, land: Land) -> None:
        self.context, self.notes = forecasting.context, forecasting.notes
        self.community, self.pieces = community, land.chunks()
        self.label = f"{stage} of {community.jobs[0].label}"
        self.submit = partial(self.context.cluster.submit, self.label)
        self.seed = partial(stream, self.context.keys.seed, stage, *community.names)
        saved = [self.context.finished(job) for job in community.jobs]
        self.forecaster = self.submit(_load_forecaster, self.context.draft, community, saved, self.seed())
        self.started: list[Future] = []

    def chunks(
        self, name: str, terms: object, task: Callable[..., Work], *arguments: Any
    ) -> list[Checkpoint]:
        """Start `task` on every chunk. `terms` are all that decides it, but for the fits and the land."""
        context, keys = self.context, self.context.keys
        fits = [keys.of_job(job) for job in self.community.jobs]
        land = keys.of_groups(["fia/strata", "fia/sample", "regions"])
        key = digest(sylvacast.__version__, task.__name__, fits, land, len(self.pieces), terms)
        places = [context.checkpoint(key, f"chunk-{number}") for number in range(len(self.pieces))]
        if all(note["key"] != key for note in self.notes):  # two scenarios may be alike
            context.saved.label(key, name, *self.community.names)
            for number, (place, piece) in enumerate(zip(places, self.pieces, strict=True)):
                given = context.draft, self.forecaster, piece, *arguments, self.seed(number)
                self.started.append(context.ensure(self.label, place, task, *given))
        whole = self.community.whole
        taxon = whole[0].taxon.name if len(whole) == 1 else f"{len(whole)} taxa"
        self.notes.append(
            {"forecast": name, "fit": whole[0].fit, "taxon": taxon, "key": key, "chunks": len(places)}
        )
        context.journal.note(forecasts=list(self.notes))
        return places


def _load_forecaster(
    draft: Output, community: Community, saved: Sequence[Checkpoint], seed: Any
) -> Forecaster:
    groups = "posterior", "constant_data", "latent"
    fits = [
        (job.taxon, open_fit(job.taxon, each, groups))
        for job, each in zip(community.jobs, saved, strict=True)
    ]
    return ipm.forecaster(open_tree(draft.store("inputs")), community.options, fits, seed)


def _project_chunk(draft: Output, *arguments: Any) -> Work:
    taxa = projection.project_chunk(open_tree(draft.store("inputs")), *arguments)
    return Work({str(position): sums for position, sums in enumerate(taxa)})


def _predict_chunk(draft: Output, *arguments: Any) -> Work:
    return Work(arrays={"sums": hindcast.predict_chunk(open_tree(draft.store("inputs")), *arguments)})


def _store_projection(
    draft: Output,
    job: Job,
    saved: Checkpoint,
    position: int,
    scenarios: Sequence[Sequence[Checkpoint]],
    land: Land,
    outlook: projection.Outlook,
) -> pd.DataFrame:
    own = str(position)
    chunks = [(chunk.load([own]).groups[own] for chunk in scenario) for scenario in scenarios]
    fit = open_fit(job.taxon, saved, ["constant_data"])
    assembled = projection.assemble(open_tree(draft.store("inputs")), fit, chunks, land, outlook)
    names = {"fit": job.fit, "taxon": job.taxon.name}
    write_tree(draft.store("projection", *names.values()), {"": assembled}, names)
    return projection.projection_table(assembled).assign(**names)


def _score(
    draft: Output,
    community: Community,
    chunks: Sequence[Checkpoint],
    land: Land,
    end_visit: Mapping[int, int],
) -> pd.DataFrame:
    fia, job = open_tree(draft.store("inputs")).children["fia"], community.jobs[0]
    sums = np.asarray(sum(chunk.load().arrays["sums"] for chunk in chunks))
    table = hindcast.hindcast_table(fia, [job.taxon for job in community.whole], sums, land, end_visit)
    return table.assign(fit=job.table, refit=job.refit, method=community.options.method)
