"""From a pipeline and its inputs to the list of fits, refusing what cannot be done before any is begun."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import xarray as xr

from sylvacast.analysis.links import life_cycles, with_links
from sylvacast.errors import InputError
from sylvacast.estimation.land import Land
from sylvacast.forecast.land_use import check_land_changes
from sylvacast.forecast.managing import Managements
from sylvacast.forecast.matching import match_species, require_a_match
from sylvacast.forecast.projection import projected_land
from sylvacast.inventory import Inventory
from sylvacast.migration.opening import open_fit
from sylvacast.models.base import FitOptions, Taxon
from sylvacast.models.job import Job
from sylvacast.models.registry import model_named
from sylvacast.pipeline.spec import Pipeline
from sylvacast.store.results import group_name


def with_stored_options(pipeline: Pipeline, file: str) -> Pipeline:
    """Each fit that is taken `from` a store has the options that it was made with."""
    fits = dict(pipeline.fit)
    for name, options in pipeline.fit.items():
        if options.source:
            with _naming(f"{file}: fit.{name}.from"):
                stored = open_fit(options.source, name)
                if stored.model != options.model:
                    raise InputError(f"found a fit of the model {stored.model}; expected {options.model}.")
            fits[name] = (
                type(options).model_validate(stored.options).model_copy(update={"source": options.source})
            )
    return pipeline.model_copy(update={"fit": fits})


def plan(pipeline: Pipeline, inputs: xr.DataTree, file: str) -> list[Job]:
    jobs = []
    for name, options in pipeline.fit.items():
        with _naming(f"{file}: fit.{name}"):
            own = _stored_jobs(name, options, inputs) if options.source else _jobs_of(name, options, inputs)
            if model_named(options.model).projects:
                if pipeline.project:
                    pipeline.project.check_against(
                        own[0].options.model_dump(), Inventory.from_tree(inputs).climate
                    )
                    taxa = {job.taxon.name: job.taxon.members for job in own}
                    stored = open_fit(options.source, name) if options.source else None
                    Managements.of(pipeline.project, Inventory.from_tree(inputs), taxa, stored)
                if pipeline.hindcast:
                    cutoffs = pipeline.hindcast.by_cutoff
                    own += [job for year in cutoffs for job in _refits(own, year, dated=len(cutoffs) > 1)]
            jobs += own
    with _naming(file):
        _check_paths_differ(jobs)
        jobs = with_links(jobs, inputs)
        life_cycles(pipeline.life_cycle, jobs)
        if pipeline.domains.columns:
            with _naming("domains"):
                pipeline.domains.of(inventory := Inventory.from_tree(inputs), Land.current(inventory))
        if pipeline.project:
            inventory = Inventory.from_tree(inputs)
            partition, *_ = projected_land(inventory, pipeline.project, pipeline.domains)
            check_land_changes(pipeline.project, inventory, partition.land)
        if pipeline.hindcast:
            for hindcast in pipeline.hindcast.by_cutoff.values():
                hindcast.revisits(Inventory.from_tree(inputs))
    return jobs


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _jobs_of(name: str, options: FitOptions, inputs: xr.DataTree) -> list[Job]:
    model = model_named(options.model)
    options = model.settle(inputs, options)
    return [Job(name, options, taxon) for taxon in model.taxa(inputs, options)]


def _stored_jobs(name: str, options: FitOptions, inputs: xr.DataTree) -> list[Job]:
    assert options.source
    fit, inventory = open_fit(options.source, name).load(), Inventory.from_tree(inputs)
    members, _ = match_species(fit, inventory)
    require_a_match(members, inventory)
    jobs = []
    for taxon, tree in fit.taxa.items():
        whole = Taxon(
            taxon, members[taxon], int(inventory.species_table["records"][list(members[taxon])].sum())
        )
        parts = {"": tree, **fit.parts.get(taxon, {})}
        jobs += [Job(name, options, replace(whole, part=part), source=each) for part, each in parts.items()]
    return jobs


def _refits(jobs: list[Job], cutoff: int, *, dated: bool) -> list[Job]:
    refits = [replace(job, cutoff=cutoff, dated=dated) for job in jobs if not job.taxon.part]
    named, options = [job for job in refits if not job.taxon.pooled], jobs[0].options
    for name, rival in model_named(options.model).rivals(options).items():
        refits += [replace(job, rival=name, options=rival) for job in named]
    return refits


def _check_paths_differ(jobs: list[Job]) -> None:
    seen = set()
    for job in jobs:
        path = f"{group_name(job.fit)}/{group_name(job.taxon.name)}"
        if path.casefold() in seen:
            raise InputError(f"fit.{job.table}: two fits would be stored as {path}; rename or remove one.")
        if group_name(job.taxon.name).casefold() == "all" and model_named(job.options.model).projects:
            raise InputError(
                f"fit.{job.table}: found a species named {job.taxon.name!r}, which names the total."
            )
        seen.add(path.casefold())
