"""Scheduling projections and hindcasts: a saved task for each chunk of plots, then tasks to add them up."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from distributed import Future

import sylvacast
from sylvacast.forecast.pieces import Piece
from sylvacast.forecast.projection import VERSION, Outlook
from sylvacast.forecast.scores import score_table
from sylvacast.forecast.stored import reported_taxa
from sylvacast.inventory import SOURCES
from sylvacast.models.job import Job
from sylvacast.models.registry import model_named
from sylvacast.pipeline import forecast_tasks as tasks
from sylvacast.pipeline.context import Context
from sylvacast.pipeline.fitting import Fitting
from sylvacast.pipeline.flow import FATAL, describe, result, results
from sylvacast.pipeline.inputs import scenario_path
from sylvacast.pipeline.keys import digest
from sylvacast.pipeline.spec import Pipeline
from sylvacast.pipeline.tables import table
from sylvacast.store.checkpoints import Checkpoint, Work
from sylvacast.store.datatrees import create_group
from sylvacast.store.fit import Role

Tables = list[Mapping[str, pd.DataFrame]]


class Forecasting:
    """Runs each fit's forecast as soon as its own jobs end. `kept` lists the saved work worth keeping."""

    def __init__(self, context: Context, fitting: Fitting, jobs: Sequence[Job], pipeline: Pipeline) -> None:
        self.context, self.fitting, self.pipeline = context, fitting, pipeline
        self.groups: dict[tuple[str, str], list[Job]] = {}
        for job in jobs:
            if model_named(job.options.model).projects and (pipeline.project or job.cutoff is not None):
                self.groups.setdefault((job.table, job.group), []).append(job)
        self.kept: dict[str, list[str] | None] = {}
        self._notes: list[dict[str, Any]] = []

    async def tables(self) -> dict[str, pd.DataFrame]:
        """Among them, "notes" on what is beyond a fit, and "plots", which is for the maps."""
        made = [
            each
            for tables in await asyncio.gather(*map(self._after_fits, self.groups.values()))
            for each in tables
        ]
        projected = ["projection", "contrasts", "budget", "variance", "sizes", "outside_climate", "plots"]
        names = projected * bool(self.pipeline.project) + ["notes"]
        tables = {name: table(name, (each[name] for each in made if name in each)) for name in names}
        if self.pipeline.hindcast:
            scored = [each["hindcast"] for each in made if "hindcast" in each]
            tables["hindcast"] = table("hindcast", (rows[rows["role"] == Role.HINDCAST] for rows in scored))
            if scored:
                tables["hindcast_scores"] = score_table(pd.concat(scored))
                tables["hindcast_scores_total"] = score_table(pd.concat(scored), total=True)
        return tables

    async def _after_fits(self, planned: Sequence[Job]) -> Tables:
        """A forecast that fails marks its own fits as failed."""
        jobs = await self.fitting.fitted(planned)
        whole = {job.taxon.name for job in jobs if not job.taxon.part}
        if not (jobs := [job for job in jobs if job.taxon.name in whole]):
            return []
        forecast: Callable[[list[Job]], Awaitable[Tables]]
        forecast = self._project if jobs[0].cutoff is None else self._hindcast
        try:
            return await forecast(jobs)
        except FATAL:
            raise
        except Exception as error:
            reason = f"the draws were stored, but the forecast failed: {describe(error)}"
            for job in jobs:
                self.fitting.announce(
                    job, replace(self.fitting.outcomes[job], status="failed", reason=reason)
                )
            return []

    async def _project(self, jobs: list[Job]) -> Tables:
        context, pipeline, fit = self.context, self.pipeline, jobs[0].group
        assert pipeline.project
        submit = partial(context.cluster.submit, f"projection of {fit}")
        paths, options = (
            tasks.paths_of(context.draft, jobs),
            (pipeline.project, pipeline.domains, pipeline.seed),
        )
        planned = submit(tasks.plan_projection, context.draft, fit, paths, context.allometry, *options)
        plan = await result(planned)
        outlook, taxa = submit(getattr, planned, "outlook"), reported_taxa(plan.outlook)
        for note in plan.outlook.application.notes:
            context.progress.say(f"{fit}: {note}")
        forecasters = _Forecasters(context, fit, paths, outlook, plan.pieces)

        async def sums_of(key: str, name: str, outlook: Future) -> None:
            places = [context.checkpoint(key, f"sums-{number}") for number in range(len(taxa))]
            if set(await results([submit(Checkpoint.condition, each) for each in places])) != {"whole"}:
                scenario = plan.scenarios[name], scenario_path(name), context.draft
                chunks = await self._chunks(
                    "projection", key, forecasters, tasks.project_chunk, outlook, *scenario
                )
                ensure = partial(context.ensure, f"projection of {fit}")
                started = [ensure(each, tasks.reduce, outlook, n, chunks) for n, each in enumerate(places)]
                await context.wait("projection", started)
            self.kept[key] = [each.file for each in places]

        keys: dict[str, str] = {}
        for name, scenario in plan.scenarios.items():
            terms = scenario.model_dump(exclude={"climate"}), context.keys.of_groups([scenario_path(name)])
            keys[name] = self._key(
                jobs,
                f"projection, {name}",
                plan.pieces,
                pipeline.project.until,
                pipeline.domains.model_dump(),
                terms,
            )
        replicate = submit(Outlook.replicate, outlook)
        again = {
            name: self._key(jobs, f"variance, {name}", plan.pieces, keys[name], "replicate")
            for name in pipeline.project.decomposed
        }
        alike = {key: (name, outlook) for name, key in keys.items()}  # two scenarios may be the same
        alike |= {key: (name, replicate) for name, key in again.items()}
        for failure in await asyncio.gather(
            *(sums_of(key, *each) for key, each in alike.items()), return_exceptions=True
        ):
            if failure:
                raise failure
        notes = list(plan.outlook.application.notes)
        create_group(context.draft.store("projection", fit), {"notes": notes})
        stored = [
            submit(
                tasks.store_projection,
                context.draft,
                fit,
                outlook,
                number,
                {name: context.checkpoint(key, f"sums-{number}") for name, key in keys.items()},
            )
            for number in range(len(taxa))
        ]
        stored += [
            submit(
                tasks.decompose,
                fit,
                outlook,
                number,
                name,
                plan.scenarios[name].members,
                *(context.checkpoint(each, f"sums-{number}") for each in (keys[name], key)),
            )
            for number in range(len(taxa))
            for name, key in again.items()
        ]
        return [*await results(stored), {"notes": pd.DataFrame({"fit": fit, "note": notes})}]

    async def _hindcast(self, jobs: list[Job]) -> Tables:
        context, job = self.context, jobs[0]
        assert self.pipeline.hindcast
        assert job.cutoff
        options = self.pipeline.hindcast.by_cutoff[job.cutoff]
        submit, paths = (
            partial(context.cluster.submit, f"hindcast of {job.group}"),
            tasks.paths_of(context.draft, jobs),
        )
        planned = submit(
            tasks.plan_hindcast,
            context.draft,
            job.undated.group,
            paths,
            context.allometry,
            options,
            self.pipeline.seed,
        )
        plan, trial = await result(planned), submit(getattr, planned, "trial")
        key = self._key(jobs, "hindcast", plan.pieces, options.model_dump())
        forecasters = _Forecasters(context, job.group, paths, trial, plan.pieces)
        chunks = await self._chunks("hindcast", key, forecasters, tasks.predict_chunk, trial)
        self.kept[key] = None
        rows = await result(submit(tasks.score, planned, chunks))
        return [
            {"hindcast": rows.assign(fit=job.table, role=job.role, method=job.options.model_dump()["method"])}
        ]

    def _key(self, jobs: Sequence[Job], name: str, pieces: Sequence[Piece], *terms: object) -> str:
        """Name a forecast's saved work. `terms` are all that decides it, but for the fits and the inputs."""
        context, keys, fit = self.context, self.context.keys, jobs[0].group
        inputs, fits = keys.of_groups([*SOURCES, "climate", "regions"]), [keys.of_job(job) for job in jobs]
        key = digest(sylvacast.__version__, VERSION, keys.seed, fits, inputs, len(pieces), terms)
        context.saved.label(key, name, fit)
        taxa = list(dict.fromkeys(job.taxon.name for job in jobs))
        taxon = taxa[0] if len(taxa) == 1 else f"{len(taxa)} taxa"
        self._notes.append({"forecast": name, "fit": fit, "taxon": taxon, "key": key, "chunks": len(pieces)})
        context.journal.note(forecasts=list(self._notes))
        return key

    async def _chunks(
        self, stage: str, key: str, forecasters: "_Forecasters", task: Callable[..., Work], *arguments: Any
    ) -> list[Checkpoint]:
        """Run `task` on every piece, unless its work is saved already."""
        pieces, label = forecasters.pieces, f"{stage} of {forecasters.fit}"
        places = [self.context.checkpoint(key, f"chunk-{number}") for number in range(len(pieces))]
        given = zip(places, pieces, forecasters.narrowed(), strict=True)
        await self.context.wait(
            stage, [self.context.ensure(label, at, task, *own, *arguments) for at, *own in given]
        )
        return places


class _Forecasters:
    """A fit's draws for each piece. They are loaded once, and only if some chunk has to be made."""

    def __init__(
        self, context: Context, fit: str, paths: Sequence[str], shared: Future, pieces: Sequence[Piece]
    ) -> None:
        self.fit, self.pieces = fit, pieces
        self._submit = partial(context.cluster.submit, f"draws of {fit}")
        self._arguments = context.draft, fit, paths, shared
        self._narrowed: list[Future] = []

    def narrowed(self) -> list[Future]:
        if not self._narrowed:
            whole = self._submit(tasks.load_forecaster, *self._arguments)
            self._narrowed = [self._submit(Piece.narrowed, piece, whole) for piece in self.pieces]
        return self._narrowed
