"""A run, from its inputs in memory to its published results."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import xarray as xr

from sylvacast.errors import InputError, RunStopped
from sylvacast.forecast.maps import geopackage
from sylvacast.models.job import Job
from sylvacast.models.registry import model_named
from sylvacast.pipeline.analysing import Analysing
from sylvacast.pipeline.cluster import Cluster
from sylvacast.pipeline.context import Context, stored_inventory
from sylvacast.pipeline.estimating import estimates
from sylvacast.pipeline.fitting import Fitting
from sylvacast.pipeline.flow import result_of, run_to_end
from sylvacast.pipeline.forecasting import Forecasting
from sylvacast.pipeline.keys import Keys, fingerprints
from sylvacast.pipeline.plan import plan
from sylvacast.pipeline.progress import Progress
from sylvacast.pipeline.spec import Pipeline
from sylvacast.pipeline.tables import fit_tables, table
from sylvacast.report.page import render
from sylvacast.store import datatrees
from sylvacast.store.catalog import catalog_text
from sylvacast.store.journal import hold
from sylvacast.store.output import Output
from sylvacast.store.publishing import publish
from sylvacast.store.results import FITTED, Results

Tables = dict[str, pd.DataFrame]


def execute(
    options: Pipeline,
    name: str,
    groups: dict[str, xr.Dataset],
    tables: Tables,
    output: Output,
    cluster: Cluster,
    bars: Progress,
    *,
    only_fits: bool = False,
) -> Results:
    """Run the pipeline that errors call `name`. `groups` go to `inputs.zarr`, and are then let go."""
    with cluster.computing(groups):
        jobs = plan(options, xr.DataTree.from_dict(groups), name)
    few = min((model_named(job.options.model).few_records for job in jobs), default=0)
    cluster.connect(brief=sum(job.taxon.size for job in jobs) < few)
    with hold(output, bars.say) as journal, bars:
        if damage := output.damage():
            bars.say(f"{damage} This run will mend it.")
        draft = output.draft(journal.number)
        _store_inputs(cluster, draft, groups)
        groups.clear()
        keys = Keys(options.seed, result_of(cluster.submit("inputs", fingerprints, draft.store("inputs"))))
        inputs = datatrees.open_tree(draft.store("inputs"))
        context = Context(cluster, output, draft, inputs, keys, journal, bars)
        computed, kept = run_to_end(_compute(context, options, jobs, only_fits), journal.stop_if_superseded)
        cluster.close()
        _seal(draft, options)
        written = _write_files(draft, tables | computed, only_fits)
        published = publish(draft, journal, bars.say)
        context.saved.tidy(kept)
        return replace(published.stores(published.manifest()), tables=written)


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
    context: Context, options: Pipeline, jobs: list[Job], only_fits: bool
) -> tuple[Tables, dict[str, list[str] | None]]:
    """Fit and forecast into the draft. Returns the tables, and the saved work that a later run could use."""
    datatrees.create_group(context.draft.store("posterior"))
    if options.project:
        datatrees.create_group(context.draft.store("projection"))
    for job in jobs:
        context.saved.label(context.keys.of_job(job), "fit", job.fit, job.taxon.name)
    fitting = Fitting(context, jobs)
    forecasting = Forecasting(context, fitting, jobs, options)
    analysing = Analysing(context, fitting, jobs, options.life_cycle)
    context.journal.write()
    stages = [analysing.tables(), forecasting.tables()]
    stages += [] if only_fits else [estimates(context, jobs, options.domains)]
    made = (await asyncio.gather(*stages, *fitting.fits.values()))[: len(stages)]
    tables = fit_tables({job: fitting.outcomes[job] for job in jobs})
    tables |= {name: rows for each in made for name, rows in each.items() if name != "notes"}
    if len(notes := table("notes", (each["notes"] for each in made if "notes" in each))):
        tables["notes"] = notes
    fitted = [job for job in jobs if fitting.outcomes[job].status in FITTED]
    kept = {context.keys.of_job(job): [context.finished(job).file] for job in fitted}
    return tables, {**dict.fromkeys(analysing.keys), **forecasting.kept, **kept}


def _seal(draft: Output, options: Pipeline) -> None:
    attrs = {"title": options.title, "seed": options.seed, **datatrees.versions()}
    attrs["fits"] = [{"name": name, "model": fit.model} for name, fit in options.fit.items()]
    attrs["applied"] = [name for name, fit in options.fit.items() if fit.source]
    attrs |= {"simulated": options.simulated, "where": options.domains.where, "units": options.units}
    if options.hindcast:
        first, *later = options.hindcast.by_cutoff
        attrs["hindcast_cutoff"] = [first, *later] if later else first
    datatrees.create_group(draft.store("posterior"), attrs)
    datatrees.consolidate(draft.store("posterior"))
    if options.project:
        scenarios = options.project.all_scenarios.items()
        described = [{"name": name, **each.model_dump(exclude_defaults=True)} for name, each in scenarios]
        datatrees.create_group(draft.store("projection"), {"scenarios": described, **datatrees.versions()})
        datatrees.consolidate(draft.store("projection"))


def _write_files(draft: Output, tables: Tables, only_fits: bool) -> Mapping[str, pd.DataFrame]:
    """All that is made from the stores and the tables. Returns the tables as a reader will find them."""
    plots = tables.pop("plots", None)
    for name, rows in tables.items():
        draft.write_table(name, rows)
    if "stocking" in tables and (layers := geopackage(stored_inventory(draft), tables, plots)):
        draft.write("maps.gpkg", layers)
    results = draft.results()
    draft.write("catalog.yaml", catalog_text(results).encode())
    if not only_fits:
        draft.write("report.html", render(results).encode())
    return results.tables
