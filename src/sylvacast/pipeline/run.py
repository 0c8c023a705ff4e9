"""A pipeline from its file to its report."""

import os
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr
from distributed import Future

from sylvacast.analysis.hindcast import score_table
from sylvacast.analysis.stock import design_totals
from sylvacast.errors import InputError
from sylvacast.models.registry import model_named
from sylvacast.pipeline import cluster, spec
from sylvacast.pipeline.fitting import fit_all
from sylvacast.pipeline.forecasting import Community, Forecasting, communities
from sylvacast.pipeline.inputs import input_groups, input_table, read_inputs
from sylvacast.pipeline.plan import Job, plan
from sylvacast.pipeline.progress import Progress
from sylvacast.pipeline.tables import fit_tables, table
from sylvacast.pipeline.tasks import Outcome
from sylvacast.report.page import render
from sylvacast.store import trees
from sylvacast.store.catalog import catalog_text
from sylvacast.store.output import Output, open_results
from sylvacast.store.results import Results


@dataclass(frozen=True)
class Account:
    """What a run would read and fit: the rows of `inputs.csv`, the readers' notes, and a row for each fit."""

    inputs: pd.DataFrame
    notes: list[str]
    fits: pd.DataFrame


def check(pipeline: str | os.PathLike[str]) -> Account:
    """Read and account for the inputs of a pipeline file, and list its fits, but fit nothing."""
    options = spec.load(pipeline)
    readings = read_inputs(options)
    jobs = plan(options, xr.DataTree.from_dict(input_groups(readings)), os.fspath(pipeline))
    fits = [(job.fit, job.taxon.name, job.taxon.size) for job in jobs]
    notes = [note for reading in readings.values() for note in reading.notes]
    return Account(input_table(readings), notes, pd.DataFrame(fits, columns=["fit", "taxon", "records"]))


def run(
    pipeline: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a pipeline file, and write its stores, tables, catalog and report to the folder or URL `out`.

    Work goes to the Dask `scheduler` at that address, or else to a local cluster of `workers` processes.
    A wrong pipeline or input raises `InputError` before anything is written. A fit that fails does not
    raise: see `status` in the table "fits".
    """
    if workers is not None and (workers < 1 or scheduler):
        raise InputError(f"--workers {workers}: expected 1 or more, and no --scheduler, which has its own.")
    options, final = spec.load(pipeline), Output.at(out)
    final.check_usable()
    readings = read_inputs(options)
    groups = input_groups(readings)
    inputs = xr.DataTree.from_dict(groups)
    jobs = plan(options, inputs, os.fspath(pipeline))

    with final.replaced() as output, Progress(shown=progress) as bars:
        trees.write_tree(output.store("inputs"), groups, {})
        trees.consolidate(output.store("inputs"))
        with cluster.connect(workers, scheduler) as client:
            trees.create_group(output.store("posterior"))
            outcomes = fit_all(client, jobs, output, options.seed, _fingerprints(jobs, inputs), bars)
            forecasts = _forecast(Forecasting(client, inputs, output, options.seed, bars), options, outcomes)
        tables = {"inputs": input_table(readings), **fit_tables(outcomes), **forecasts}
        if "fia" in inputs.children and "sample" in inputs["fia"].children:
            taxa = {job.taxon.name: job.taxon.members for job in jobs if job.options.model == "ipm"}
            tables["stock"] = design_totals(inputs.children["fia"], taxa)
        _publish(output, options, tables)
    return open_results(final.url)


def _fingerprints(jobs: list[Job], inputs: xr.DataTree) -> dict[str, str]:
    """For each model, a digest of the inputs that it reads."""
    return {
        model: trees.fingerprint(
            node.to_dataset() for name in model_named(model).inputs for node in inputs.children[name].subtree
        )
        for model in {job.options.model for job in jobs}
    }


def _forecast(
    forecasting: Forecasting, options: spec.Pipeline, outcomes: dict[Job, Outcome]
) -> dict[str, pd.DataFrame]:
    """The tables of the projection and the hindcast. A forecast that fails marks its own fits as failed."""

    def collect(futures: dict[Community, Future]) -> list[pd.DataFrame]:
        pieces = []
        for community, future in futures.items():
            try:
                pieces.append(future.result())
            except Exception as error:
                reason = f"the draws were stored, but the forecast failed: {type(error).__name__}: {error}"
                for job in community.jobs:
                    outcomes[job] = replace(outcomes[job], status="failed", reason=reason)
                    forecasting.progress.end_fit(job.fit, job.taxon.name, "failed", reason)
        return pieces

    tables = {}
    if project := options.project:
        trees.create_group(forecasting.output.store("projection"))
        futures = {each: forecasting.project(each, project) for each in communities(outcomes, refits=False)}
        tables["projection"] = table("projection", collect(futures))
    if hindcast := options.hindcast:
        futures = {each: forecasting.hindcast(each, hindcast) for each in communities(outcomes, refits=True)}
        pieces = collect(futures)
        tables["hindcast"] = table("hindcast", (piece[piece["refit"] == "hindcast"] for piece in pieces))
        if pieces:
            tables["hindcast_scores"] = score_table(pd.concat(pieces))
    return tables


def _publish(output: Output, options: spec.Pipeline, tables: dict[str, pd.DataFrame]) -> None:
    """Seal the stores, then write all that is made from them."""
    attrs = {"title": options.title, "seed": options.seed, **trees.versions()}
    attrs["fits"] = [{"name": name, "model": fit.model} for name, fit in options.fit.items()]
    if options.hindcast:
        attrs["hindcast_cutoff"] = options.hindcast.cutoff
    trees.create_group(output.store("posterior"), attrs)
    trees.consolidate(output.store("posterior"))
    if options.project:
        scenarios = options.project.all_scenarios.items()
        described = [{"name": name, **each.model_dump(exclude_defaults=True)} for name, each in scenarios]
        trees.create_group(output.store("projection"), {"scenarios": described, **trees.versions()})
        trees.consolidate(output.store("projection"))
    for name, rows in tables.items():
        output.write_table(name, rows)
    results = open_results(output.url)
    output.write_text("catalog.yaml", catalog_text(results))
    output.write_text("report.html", render(results))
