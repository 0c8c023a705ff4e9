"""Scheduling the analyses of finished fits: one saved task each, and one to store what it made."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import sylvacast
from sylvacast.analysis.base import Analysis
from sylvacast.analysis.registry import ANALYSES
from sylvacast.errors import NotEnoughData
from sylvacast.pipeline.cluster import stream
from sylvacast.pipeline.context import Context
from sylvacast.pipeline.fitting import Fitting
from sylvacast.pipeline.flow import FATAL, Piece, Steps, describe
from sylvacast.pipeline.keys import digest
from sylvacast.pipeline.plan import Job
from sylvacast.pipeline.tables import table
from sylvacast.store.checkpoints import Checkpoint, Work
from sylvacast.store.output import Output
from sylvacast.store.results import FITTED
from sylvacast.store.trees import consolidate, create_group, open_tree, versions, write_tree


class _Subject(NamedTuple):
    """What is analysed, and where in the store that goes. `taxon` is empty for all taxa together."""

    analysis: str
    fit: str
    taxon: str

    @property
    def path(self) -> list[str]:
        return list(filter(None, self))


class Analysing:
    """A piece of work for each analysis. It begins when its fits end, and its failure does not touch them."""

    def __init__(self, context: Context, fitting: Fitting, jobs: Sequence[Job]) -> None:
        self.context, self.fitting = context, fitting
        self.keys: list[str] = []
        planned: dict[tuple[Analysis, _Subject], list[Job]] = {}
        for analysis in ANALYSES:
            for job in jobs:
                if job.options.model == analysis.model and job.fit == job.table:
                    subject = _Subject(analysis.name, job.fit, "" if analysis.together else job.taxon.name)
                    planned.setdefault((analysis, subject), []).append(job)
        for parent in sorted({tuple(each.path[:n]) for _, each in planned for n in range(len(each.path))}):
            create_group(context.draft.store("analysis", *parent), versions())
        self.pieces = [Piece(self._analyse(*which, its)) for which, its in planned.items()]

    def finish(self) -> dict[str, pd.DataFrame]:
        """Seal the store, and return the tables. Among them, "analyses" says how each analysis ended."""
        if not self.pieces:
            return {}
        consolidate(self.context.draft.store("analysis"))
        made = [piece.value for piece in self.pieces]
        names = dict.fromkeys(name for tables in made for name in tables)
        return {name: table(name, (tables[name] for tables in made if name in tables)) for name in names}

    def _analyse(self, analysis: Analysis, subject: _Subject, jobs: Sequence[Job]) -> Steps:
        outcomes = yield [self.fitting.pieces[job] for job in jobs]
        fitted = [job for job, outcome in zip(jobs, outcomes, strict=True) if outcome.status in FITTED]
        tables, status, reason = {}, "ok", ""
        try:
            tables = yield from self._make(analysis, subject, fitted)
        except NotEnoughData as lack:
            status, reason = "skipped", str(lack)
        except FATAL:
            raise
        except Exception as error:
            status, reason = "failed", describe(error)
            self.context.progress.say(f"The analysis {', '.join(subject.path)} failed: {reason}")
        return {"analyses": pd.DataFrame([subject._asdict() | {"status": status, "reason": reason}])} | tables

    def _make(self, analysis: Analysis, subject: _Subject, jobs: Sequence[Job]) -> Steps:
        if not jobs:
            raise NotEnoughData("no fit has draws")
        context, label = self.context, ", ".join(subject.path)
        fits = [context.keys.of_job(job) for job in jobs]
        self.keys.append(key := digest(sylvacast.__version__, analysis.version, subject, fits))
        saved, seed = context.checkpoint(key, "analysis"), stream(context.keys.seed, "analysis", *subject)
        made = context.ensure(label, saved, _analyse, context.draft, analysis, jobs, seed)
        yield from context.wait("analyses", [made])
        (tables,) = yield [context.cluster.submit(label, _store_analysis, context.draft, subject, saved)]
        return tables


def _analyse(draft: Output, analysis: Analysis, jobs: Sequence[Job], seed: np.random.SeedSequence) -> Work:
    fits = {job.taxon.name: open_tree(draft.store("posterior", job.fit, job.taxon.name)) for job in jobs}
    given = fits if analysis.together else fits[jobs[0].taxon.name]
    groups, tables = analysis.make(given, np.random.default_rng(seed))
    return Work(groups, tables=tables)


def _store_analysis(draft: Output, subject: _Subject, saved: Checkpoint) -> Mapping[str, pd.DataFrame]:
    work = saved.load()
    names = {"fit": subject.fit} | ({"taxon": subject.taxon} if subject.taxon else {})
    write_tree(draft.store("analysis", *subject.path), work.groups, names)
    return {name: rows.assign(**names)[[*names, *rows]] for name, rows in work.tables.items()}
