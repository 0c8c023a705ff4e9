"""A pipeline from its file to its report."""

import asyncio
import os
from collections import Counter
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr
from distributed import Client

from sylvacast.analysis.hindcast import score_table
from sylvacast.analysis.stock import design_totals
from sylvacast.errors import InputError, RunStopped
from sylvacast.pipeline import spec
from sylvacast.pipeline.analysing import Analysing
from sylvacast.pipeline.cluster import Cluster
from sylvacast.pipeline.context import Context
from sylvacast.pipeline.fitting import Fitting
from sylvacast.pipeline.flow import result, result_of, run_to_end
from sylvacast.pipeline.forecasting import Forecasting
from sylvacast.pipeline.frames import Source, loaded, name_of
from sylvacast.pipeline.inputs import input_groups, input_table, read_inputs
from sylvacast.pipeline.job import Job
from sylvacast.pipeline.keys import Keys, fingerprints
from sylvacast.pipeline.plan import plan
from sylvacast.pipeline.progress import Progress
from sylvacast.pipeline.reading import Readers
from sylvacast.pipeline.tables import fit_tables, table
from sylvacast.report.page import render
from sylvacast.store import datatrees
from sylvacast.store.catalog import catalog_text
from sylvacast.store.journal import hold
from sylvacast.store.output import Output, open_results
from sylvacast.store.publishing import publish
from sylvacast.store.results import FITTED, Results


@dataclass(frozen=True)
class Account:
    """The rows of a run's `inputs.csv`, the readers' notes, a row for each fit, and its `inputs.zarr`."""

    inputs: pd.DataFrame
    notes: list[str]
    fits: pd.DataFrame
    data: xr.DataTree = field(repr=False)


def check(pipeline: Source) -> Account:
    """Read and account for the inputs of a pipeline, and list its fits, but fit nothing."""
    with loaded(pipeline) as options:
        readings = read_inputs(options)
        data = xr.DataTree.from_dict(input_groups(readings))
        jobs = plan(options, data, name_of(pipeline))
    fits = [(job.fit, job.taxon.name, job.taxon.size) for job in jobs]
    notes = [note for reading in readings.values() for note in reading.notes]
    return Account(
        input_table(readings), notes, pd.DataFrame(fits, columns=["fit", "taxon", "records"]), data
    )


def run(
    pipeline: Source,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    progress: bool = True,
) -> Results:
    """Run a pipeline, and write its stores, tables, catalog and report to the folder or URL `out`.

    `pipeline` is a file, or a mapping with the same keys, in which data frames may stand for input files.
    Work goes to `scheduler`, a Dask address or a `Client` that is left open, or else to a local cluster
    of `workers` processes.
    A wrong pipeline or input raises `InputError` before anything is written. A fit that fails does not
    raise: see `status` in the table "fits". Results that would put a failure in place of a good result go
    to `out/failed-run`. If the store or the cluster gives out, `RunStopped` is raised. Whatever ends a run
    early, the same call carries it on.
    """
    if workers is not None and (workers < 1 or scheduler):
        raise InputError(f"--workers {workers}: expected 1 or more, and no --scheduler, which has its own.")
    output, bars = Output.at(out), Progress(shown=progress)
    with loaded(pipeline) as options, Cluster(workers, scheduler, bars.say) as cluster:
        output.check_usable()
        readings = read_inputs(options, Readers(cluster))
        groups = input_groups(readings)
        with cluster.computing(groups):
            jobs = plan(options, xr.DataTree.from_dict(groups), name_of(pipeline))
        tables = {"inputs": input_table(readings)}
        cluster.connect()
        with hold(output, bars.say) as journal, bars:
            if damage := output.damage():
                bars.say(f"{damage} This run will mend it.")
            draft = output.draft(journal.number)
            _store_inputs(cluster, draft, groups)
            del readings, groups
            keys = Keys(
                options.seed, result_of(cluster.submit("inputs", fingerprints, draft.store("inputs")))
            )
            context = Context(
                cluster, output, draft, datatrees.open_tree(draft.store("inputs")), keys, journal, bars
            )
            computed, kept = run_to_end(_compute(context, options, jobs), journal.stop_if_superseded)
            cluster.close()
            _complete(draft, options, tables | computed)
            published = publish(draft, journal, bars.say)
            context.saved.tidy(kept)
            return open_results(published.url)


def _store_inputs(cluster: Cluster, draft: Output, groups: dict[str, xr.Dataset]) -> None:
    lazy = {path: group for path, group in groups.items() if group.chunks}
    url = draft.store("inputs")
    datatrees.write_tree(url, {path: group for path, group in groups.items() if path not in lazy}, {})
    try:
        seen, cause = result_of(cluster.submit("inputs", Output.holds, draft, "inputs.zarr/zarr.json")), ""
    except (RunStopped, ImportError) as error:
        seen, cause = False, f" A worker found: {error}"
    if not seen:
        raise InputError(
            "--out: the workers do not find what the run has written there; expected a shared disk or an "
            f"object store, which they reach by the same name.{cause}"
        )
    with cluster.computing(lazy):
        for path, group in lazy.items():
            datatrees.write_lazy_group(f"{url}/{path}", group)
    datatrees.consolidate(url)


async def _compute(
    context: Context, options: spec.Pipeline, jobs: list[Job]
) -> tuple[dict[str, pd.DataFrame], dict[str, list[str] | None]]:
    """Fit and forecast into the draft. Returns the tables, and the saved work that a later run could use."""
    datatrees.create_group(context.draft.store("posterior"))
    if options.project:
        datatrees.create_group(context.draft.store("projection"))
    for job in jobs:
        context.saved.label(context.keys.of_job(job), "fit", job.fit, job.taxon.name)
    fitting = Fitting(context, jobs)
    forecasting = Forecasting(context, fitting)
    analysing = Analysing(context, fitting, jobs, options.life_cycle)
    context.journal.write()
    analyses, projections, hindcasts, stock, *_ = await asyncio.gather(
        analysing.tables(),
        _projections(forecasting, jobs, options.project),
        _hindcasts(forecasting, jobs, options.hindcast),
        _stock(context, jobs),
        *fitting.fits.values(),
    )
    tables = fit_tables({job: fitting.outcomes[job] for job in jobs})
    tables |= analyses | projections | hindcasts | stock
    kept: dict[str, list[str] | None] = dict.fromkeys(analysing.keys)
    kept |= {note["key"]: None for note in forecasting.notes}
    fitted = [job for job in jobs if fitting.outcomes[job].status in FITTED]
    return tables, kept | {context.keys.of_job(job): [context.finished(job).file] for job in fitted}


async def _projections(
    forecasting: Forecasting, jobs: list[Job], options: spec.Project | None
) -> dict[str, pd.DataFrame]:
    if not options:
        return {}
    return {"projection": table("projection", await forecasting.projections(jobs, options))}


async def _hindcasts(
    forecasting: Forecasting, jobs: list[Job], options: spec.Hindcast | None
) -> dict[str, pd.DataFrame]:
    if not options:
        return {}
    scored = await forecasting.hindcasts(jobs, options)
    tables = {"hindcast": table("hindcast", (rows[rows["refit"] == "hindcast"] for rows in scored))}
    return tables | ({"hindcast_scores": score_table(pd.concat(scored))} if scored else {})


async def _stock(context: Context, jobs: list[Job]) -> dict[str, pd.DataFrame]:
    if "/fia/sample" not in context.inputs.groups:
        return {}
    found = dict.fromkeys((job.taxon.name, job.taxon.members) for job in jobs if job.options.model == "ipm")
    meanings = Counter(name for name, _ in found)  # two fits can pool different "other species"
    taxa = {name: members for name, members in found if meanings[name] == 1}
    return {"stock": await result(context.cluster.submit("stock", _design_totals, context.draft, taxa))}


def _design_totals(draft: Output, taxa: dict[str, tuple[int, ...]]) -> pd.DataFrame:
    return design_totals(datatrees.open_tree(draft.store("inputs")).children["fia"], taxa)


def _complete(output: Output, options: spec.Pipeline, tables: dict[str, pd.DataFrame]) -> None:
    """Seal the stores, then write all that is made from them."""
    attrs = {"title": options.title, "seed": options.seed, **datatrees.versions()}
    attrs["fits"] = [{"name": name, "model": fit.model} for name, fit in options.fit.items()]
    if options.hindcast:
        attrs["hindcast_cutoff"] = options.hindcast.cutoff
    datatrees.create_group(output.store("posterior"), attrs)
    datatrees.consolidate(output.store("posterior"))
    if options.project:
        scenarios = options.project.all_scenarios.items()
        described = [{"name": name, **each.model_dump(exclude_defaults=True)} for name, each in scenarios]
        datatrees.create_group(output.store("projection"), {"scenarios": described, **datatrees.versions()})
        datatrees.consolidate(output.store("projection"))
    for name, rows in tables.items():
        output.write_table(name, rows)
    results = output.results()
    output.write("catalog.yaml", catalog_text(results).encode())
    output.write("report.html", render(results).encode())
