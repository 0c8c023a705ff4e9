"""From a pipeline and its inputs to the list of fits, refusing what cannot be done before any is begun."""

from dataclasses import replace

import xarray as xr

from sylvacast.analysis.hindcast import revisits
from sylvacast.analysis.land import current_land
from sylvacast.errors import InputError, suggest
from sylvacast.models import ipm
from sylvacast.models.base import FitOptions
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.registry import model_named
from sylvacast.pipeline.job import Job
from sylvacast.pipeline.links import life_cycles, with_links
from sylvacast.pipeline.spec import Hindcast, Pipeline, Project
from sylvacast.store.results import group_name


def plan(pipeline: Pipeline, inputs: xr.DataTree, file: str) -> list[Job]:
    jobs = []
    for name, options in pipeline.fit.items():
        try:
            jobs += _jobs_of(name, options, pipeline, inputs)
        except InputError as error:
            raise InputError(f"{file}: fit.{name}: {error}") from None
    try:
        _check_paths_differ(jobs)
        jobs = with_links(jobs, inputs)
        life_cycles(pipeline.life_cycle, jobs)
        if pipeline.project:
            _check_project(pipeline.project, inputs)
        if pipeline.hindcast:
            _check_hindcast(pipeline.hindcast, inputs)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return jobs


def _jobs_of(name: str, options: FitOptions, pipeline: Pipeline, inputs: xr.DataTree) -> list[Job]:
    if not isinstance(options, IpmOptions):
        return [Job(name, options, taxon) for taxon in model_named(options.model).taxa(inputs, options)]

    options = ipm.with_method(inputs, options)
    _check_climate(options, pipeline, inputs)
    jobs = [Job(name, options, taxon) for taxon in ipm.MODEL.taxa(inputs, options)]
    if pipeline.hindcast:
        whole = [job for job in jobs if not job.taxon.part]
        refits = [replace(job, refit="hindcast", cutoff=pipeline.hindcast.cutoff) for job in whole]
        jobs += refits
        if options.method == "remeasured":
            rival = options.model_copy(update={"method": "pseudo", "link": ()})
            named = [job for job in refits if job.taxon.name != ipm.POOLED]
            jobs += [replace(job, refit="hindcast_pseudo", options=rival) for job in named]
    return jobs


def _check_climate(options: IpmOptions, pipeline: Pipeline, inputs: xr.DataTree) -> None:
    known = list(map(str, inputs["climate"].data_vars))
    for variable in options.variables:
        if variable not in known:
            hint = suggest(variable, known)
            raise InputError(f"`variables` has {variable!r}, but the climate input has {known}.{hint}")
    for name, scenario in pipeline.project.scenarios.items() if pipeline.project else ():
        if unused := set(scenario.shifted) - set(options.variables):
            raise InputError(f"scenario {name!r} shifts {min(unused)}, which is not among `variables`.")
        if scenario.harvest_times != 1 and options.method == "pseudo":
            raise InputError(f'scenario {name!r} scales harvest, which only method = "remeasured" estimates.')


def _check_paths_differ(jobs: list[Job]) -> None:
    seen = set()
    for job in jobs:
        path = f"{group_name(job.fit)}/{group_name(job.taxon.name)}"
        if path.casefold() in seen:
            raise InputError(f"fit.{job.table}: two fits would be stored as {path}; rename or remove one.")
        seen.add(path.casefold())


def _check_project(project: Project, inputs: xr.DataTree) -> None:
    last = int(inputs["fia/visits"]["year"].max())
    if project.until <= last:
        raise InputError(
            f"project.until: found {project.until}; expected a year after the last visit, {last}."
        )
    if not current_land(inputs).area.size:
        raise InputError("project: no plot had forest at its latest visit, so there is nothing to project.")


def _check_hindcast(hindcast: Hindcast, inputs: xr.DataTree) -> None:
    if revisits(inputs.children["fia"], hindcast.cutoff, hindcast.until).empty:
        years = inputs["fia/visits"]["year"]
        raise InputError(
            f"hindcast.cutoff: no plot was measured by {hindcast.cutoff} and again afterwards; "
            f"the visits run from {int(years.min())} to {int(years.max())}."
        )
