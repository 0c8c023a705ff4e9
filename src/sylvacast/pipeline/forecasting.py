"""Scheduling projections and hindcasts: a task for each chunk of plots, then one to add them up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr
from distributed import Client, Future

from sylvacast.analysis import hindcast, projection
from sylvacast.analysis.land import Land, current_land, visited_land
from sylvacast.models import ipm
from sylvacast.models.ipm.forecast import Forecaster
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.pipeline.cluster import stream
from sylvacast.pipeline.plan import Job
from sylvacast.pipeline.progress import Progress
from sylvacast.pipeline.spec import Hindcast, Project
from sylvacast.pipeline.tasks import Outcome
from sylvacast.store.output import Output
from sylvacast.store.results import FITTED
from sylvacast.store.trees import create_group, open_tree, write_tree


@dataclass(frozen=True)
class Community:
    """Fitted jobs that are projected together: all of a remeasured fit, or one taxon of a pseudo fit."""

    options: IpmOptions
    jobs: tuple[Job, ...]

    @property
    def names(self) -> tuple[str, str]:
        """The fit and the first taxon."""
        return self.jobs[0].fit, self.jobs[0].taxon.name


def communities(outcomes: Mapping[Job, Outcome], *, refits: bool) -> list[Community]:
    together: dict[tuple[IpmOptions, str, str, str], list[Job]] = {}
    for job, outcome in outcomes.items():
        if isinstance(job.options, IpmOptions) and outcome.status in FITTED and bool(job.refit) == refits:
            apart = job.taxon.name if job.options.method == "pseudo" else ""
            together.setdefault((job.options, job.table, job.refit, apart), []).append(job)
    return [Community(key[0], tuple(jobs)) for key, jobs in together.items() if not jobs[0].taxon.part]


@dataclass(frozen=True)
class Forecasting:
    """Submits the forecasts of a run. Each method returns a future table for each community."""

    client: Client
    inputs: xr.DataTree
    output: Output
    seed: int
    progress: Progress

    def project(self, community: Community, project: Project) -> Future:
        land = current_land(self.inputs)
        years = range(projection.start_year(self.inputs, land), project.until + 1)
        outlook = projection.Outlook(years, project.all_scenarios, community.options.variables)
        create_group(self.output.store("projection", community.names[0]))
        forecaster, chunks = self._spread("projection", projection.project_chunk, community, land, outlook)
        return self._submit(_store_projection, self.output, community, forecaster, chunks, land, outlook)

    def hindcast(self, community: Community, options: Hindcast) -> Future:
        revisits = hindcast.revisits(self.inputs.children["fia"], options.cutoff, options.until)
        land = visited_land(self.inputs, revisits.index.to_numpy())
        trial = hindcast.Trial(options.cutoff, revisits["years"].to_dict(), community.options.variables)
        forecaster, chunks = self._spread("hindcast", hindcast.predict_chunk, community, land, trial)
        return self._submit(
            _score, self.output, community, forecaster, chunks, land, revisits["end"].to_dict()
        )

    def _spread(
        self, stage: str, task: Any, community: Community, land: Land, terms: object
    ) -> tuple[Future, list[Future]]:
        seed = stream(self.seed, stage, *community.names)
        forecaster = self._submit(_load_forecaster, self.output, community, seed)
        chunks = [
            self._submit(_on_inputs, task, self.output, forecaster, piece, terms, piece_seed)
            for number, piece in enumerate(land.chunks())
            for piece_seed in [stream(self.seed, stage, *community.names, number)]
        ]
        self.progress.follow(stage, chunks)
        return forecaster, chunks

    def _submit(self, task: Any, *arguments: Any) -> Future:
        return self.client.submit(task, *arguments, pure=False)


def _open_fit(output: Output, job: Job) -> xr.DataTree:
    return open_tree(output.store("posterior", job.fit, job.taxon.name))


def _load_forecaster(output: Output, community: Community, seed: Any) -> Forecaster:
    fits = [(job.taxon, _open_fit(output, job)) for job in community.jobs]
    return ipm.forecaster(open_tree(output.store("inputs")), community.options, fits, seed)


def _on_inputs(task: Any, output: Output, *arguments: Any) -> Any:
    return task(open_tree(output.store("inputs")), *arguments)


def _store_projection(
    output: Output,
    community: Community,
    forecaster: Forecaster,
    chunks: Sequence[projection.Chunk],
    land: Land,
    outlook: projection.Outlook,
) -> pd.DataFrame:
    inputs, tables = open_tree(output.store("inputs")), []
    for position, job in enumerate(community.jobs[: len(forecaster.taxa)]):
        result = projection.assemble(inputs, _open_fit(output, job), position, chunks, land, outlook)
        names = {"fit": job.fit, "taxon": job.taxon.name}
        write_tree(output.store("projection", *names.values()), {"": result}, names)
        tables.append(projection.projection_table(result).assign(**names))
    return pd.concat(tables)


def _score(
    output: Output,
    community: Community,
    forecaster: Forecaster,
    chunks: Sequence[Any],
    land: Land,
    end_visit: Mapping[int, int],
) -> pd.DataFrame:
    taxa = [job.taxon for job in community.jobs[: len(forecaster.taxa)]]
    table = hindcast.hindcast_table(
        open_tree(output.store("inputs")).children["fia"], taxa, chunks, land, end_visit
    )
    job = community.jobs[0]
    return table.assign(fit=job.table, refit=job.refit, method=community.options.method)
