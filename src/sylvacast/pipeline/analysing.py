"""Scheduling the analyses of finished fits: one saved task each, and one to store what it made."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import sylvacast
from sylvacast.analysis import life_cycle
from sylvacast.analysis.base import Analysis
from sylvacast.analysis.links import life_cycles
from sylvacast.analysis.registry import ANALYSES
from sylvacast.errors import NotEnoughData
from sylvacast.models.job import Job
from sylvacast.numerics.seeds import stream
from sylvacast.pipeline.context import Context
from sylvacast.pipeline.fitting import Fitting
from sylvacast.pipeline.flow import FATAL, describe, result
from sylvacast.pipeline.keys import digest
from sylvacast.pipeline.tables import table
from sylvacast.store.checkpoints import Checkpoint, Work
from sylvacast.store.datatrees import consolidate, create_group, open_tree, versions, write_tree
from sylvacast.store.output import Output


class _Subject(NamedTuple):
    """What is analysed, and where in the store that goes. `taxon` is empty for all taxa together."""

    analysis: str
    fit: str
    taxon: str

    @property
    def path(self) -> list[str]:
        return list(filter(None, self))


class _Recipe(NamedTuple):
    """`task(given, draft, jobs, seed)` makes an analysis. With the fits, `terms` are all that decides it."""

    task: Callable[..., Work]
    given: object
    terms: object
    needs_all: bool = False


class Analysing:
    """Runs each analysis as soon as its fits end. Its failure does not touch them."""

    def __init__(
        self,
        context: Context,
        fitting: Fitting,
        jobs: Sequence[Job],
        cycles: Sequence[life_cycle.LifeCycle] = (),
    ) -> None:
        self.context, self.fitting = context, fitting
        self.keys: list[str] = []
        planned: dict[_Subject, tuple[_Recipe, list[Job]]] = {}
        for analysis in ANALYSES:
            recipe = _Recipe(_analyse, analysis, analysis.version)
            for job in jobs:
                if job.options.model == analysis.model and job.fit == job.table:
                    subject = _Subject(analysis.name, job.fit, "" if analysis.together else job.taxon.name)
                    planned.setdefault(subject, (recipe, []))[1].append(job)
        for stages, cycle in life_cycles(cycles, jobs).items():
            recipe = _Recipe(_life_cycle, cycle, [life_cycle.VERSION, cycle.model_dump()], needs_all=True)
            planned[_Subject(life_cycle.NAME, stages.trees.fit, stages.trees.taxon.name)] = recipe, [*stages]
        for parent in sorted({tuple(each.path[:n]) for each in planned for n in range(len(each.path))}):
            create_group(context.draft.store("analysis", *parent), versions())
        self.planned = planned

    async def tables(self) -> dict[str, pd.DataFrame]:
        """Run all, and seal the store. Among the tables, "analyses" says how each analysis ended."""
        if not self.planned:
            return {}
        made = await asyncio.gather(*(self._analyse(subject, *how) for subject, how in self.planned.items()))
        consolidate(self.context.draft.store("analysis"))
        names = dict.fromkeys(name for tables in made for name in tables)
        return {name: table(name, (tables[name] for tables in made if name in tables)) for name in names}

    async def _analyse(
        self, subject: _Subject, recipe: _Recipe, jobs: Sequence[Job]
    ) -> dict[str, pd.DataFrame]:
        fitted = await self.fitting.fitted(jobs)
        tables, status, reason = {}, "ok", ""
        try:
            if recipe.needs_all and (lost := [job for job in jobs if job not in fitted]):
                raise NotEnoughData(f"“{lost[0].fit}” of {lost[0].taxon.name} has no draws")
            tables = await self._make(subject, recipe, fitted)
        except NotEnoughData as lack:
            status, reason = "skipped", str(lack)
        except FATAL:
            raise
        except Exception as error:
            status, reason = "failed", describe(error)
            self.context.progress.say(f"The analysis {', '.join(subject.path)} failed: {reason}")
        return {"analyses": pd.DataFrame([subject._asdict() | {"status": status, "reason": reason}])} | tables

    async def _make(self, subject: _Subject, recipe: _Recipe, jobs: Sequence[Job]) -> dict[str, pd.DataFrame]:
        if not jobs:
            raise NotEnoughData("no fit has draws")
        context, label = self.context, ", ".join(subject.path)
        fits = [context.keys.of_job(job) for job in jobs]
        self.keys.append(key := digest(sylvacast.__version__, recipe.terms, subject, fits))
        context.saved.label(key, "analysis", *subject)
        saved, seed = context.checkpoint(key, "analysis"), stream(context.keys.seed, "analysis", *subject)
        made = context.ensure(label, saved, recipe.task, recipe.given, context.draft, jobs, seed)
        await context.wait("analyses", [made])
        return await result(context.cluster.submit(label, _store_analysis, context.draft, subject, saved))


def _analyse(analysis: Analysis, draft: Output, jobs: Sequence[Job], seed: np.random.SeedSequence) -> Work:
    fits = {job.taxon.name: open_tree(draft.store("posterior", job.fit, job.taxon.name)) for job in jobs}
    given = fits if analysis.together else fits[jobs[0].taxon.name]
    groups, tables = analysis.make(given, np.random.default_rng(seed))
    return Work(groups, tables=tables)


def _life_cycle(cycle: life_cycle.LifeCycle, draft: Output, jobs: Sequence[Job], _: object) -> Work:
    trees, seeds, seedlings = (open_tree(draft.store("posterior", job.fit, job.taxon.name)) for job in jobs)
    groups, tables = life_cycle.analyse(open_tree(draft.store("inputs")), trees, seeds, seedlings, cycle)
    return Work(groups, tables=tables)


def _store_analysis(draft: Output, subject: _Subject, saved: Checkpoint) -> Mapping[str, pd.DataFrame]:
    work = saved.load()
    names = {"fit": subject.fit} | ({"taxon": subject.taxon} if subject.taxon else {})
    write_tree(draft.store("analysis", *subject.path), work.groups, names)
    return {name: rows.assign(**names)[[*names, *rows]] for name, rows in work.tables.items()}
