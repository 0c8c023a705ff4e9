"""Scheduling the analyses of finished fits: one saved task each, and one to store what it made."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import sylvacast
from sylvacast.analysis import life_cycle
from sylvacast.analysis.base import Analysis
from sylvacast.analysis.registry import ANALYSES
from sylvacast.errors import NotEnoughData
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.remeasured.census import take_census
from sylvacast.pipeline.cluster import stream
from sylvacast.pipeline.context import Context
from sylvacast.pipeline.fitting import Fitting
from sylvacast.pipeline.flow import FATAL, Piece, Steps, describe
from sylvacast.pipeline.job import Job
from sylvacast.pipeline.keys import digest
from sylvacast.pipeline.links import life_cycles
from sylvacast.pipeline.tables import table
from sylvacast.store.checkpoints import Checkpoint, Work
from sylvacast.store.datatrees import consolidate, create_group, open_tree, versions, write_tree
from sylvacast.store.output import Output
from sylvacast.store.results import FITTED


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
    """A piece of work for each analysis. It begins when its fits end, and its failure does not touch them."""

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
        self.pieces = [Piece(self._analyse(subject, *how)) for subject, how in planned.items()]

    def finish(self) -> dict[str, pd.DataFrame]:
        """Seal the store, and return the tables. Among them, "analyses" says how each analysis ended."""
        if not self.pieces:
            return {}
        consolidate(self.context.draft.store("analysis"))
        made = [piece.value for piece in self.pieces]
        names = dict.fromkeys(name for tables in made for name in tables)
        return {name: table(name, (tables[name] for tables in made if name in tables)) for name in names}

    def _analyse(self, subject: _Subject, recipe: _Recipe, jobs: Sequence[Job]) -> Steps:
        outcomes = yield [self.fitting.pieces[job] for job in jobs]
        fitted = [job for job, outcome in zip(jobs, outcomes, strict=True) if outcome.status in FITTED]
        tables, status, reason = {}, "ok", ""
        try:
            if recipe.needs_all and (lost := [job for job in jobs if job not in fitted]):
                raise NotEnoughData(f"“{lost[0].fit}” of {lost[0].taxon.name} has no draws")
            tables = yield from self._make(subject, recipe, fitted)
        except NotEnoughData as lack:
            status, reason = "skipped", str(lack)
        except FATAL:
            raise
        except Exception as error:
            status, reason = "failed", describe(error)
            self.context.progress.say(f"The analysis {', '.join(subject.path)} failed: {reason}")
        return {"analyses": pd.DataFrame([subject._asdict() | {"status": status, "reason": reason}])} | tables

    def _make(self, subject: _Subject, recipe: _Recipe, jobs: Sequence[Job]) -> Steps:
        if not jobs:
            raise NotEnoughData("no fit has draws")
        context, label = self.context, ", ".join(subject.path)
        fits = [context.keys.of_job(job) for job in jobs]
        self.keys.append(key := digest(sylvacast.__version__, recipe.terms, subject, fits))
        saved, seed = context.checkpoint(key, "analysis"), stream(context.keys.seed, "analysis", *subject)
        made = context.ensure(label, saved, recipe.task, recipe.given, context.draft, jobs, seed)
        yield from context.wait("analyses", [made])
        (tables,) = yield [context.cluster.submit(label, _store_analysis, context.draft, subject, saved)]
        return tables


def _analyse(analysis: Analysis, draft: Output, jobs: Sequence[Job], seed: np.random.SeedSequence) -> Work:
    fits = {job.taxon.name: open_tree(draft.store("posterior", job.fit, job.taxon.name)) for job in jobs}
    given = fits if analysis.together else fits[jobs[0].taxon.name]
    groups, tables = analysis.make(given, np.random.default_rng(seed))
    return Work(groups, tables=tables)


def _life_cycle(cycle: life_cycle.LifeCycle, draft: Output, jobs: Sequence[Job], _: object) -> Work:
    options = jobs[0].options
    assert isinstance(options, IpmOptions)
    census = take_census(open_tree(draft.store("inputs")), jobs[0].taxon.members, options.variables)
    trees, seeds, seedlings = (open_tree(draft.store("posterior", job.fit, job.taxon.name)) for job in jobs)
    groups, tables = life_cycle.analyse(census, trees, seeds, seedlings, cycle)
    return Work(groups, tables=tables)


def _store_analysis(draft: Output, subject: _Subject, saved: Checkpoint) -> Mapping[str, pd.DataFrame]:
    work = saved.load()
    names = {"fit": subject.fit} | ({"taxon": subject.taxon} if subject.taxon else {})
    write_tree(draft.store("analysis", *subject.path), work.groups, names)
    return {name: rows.assign(**names)[[*names, *rows]] for name, rows in work.tables.items()}
