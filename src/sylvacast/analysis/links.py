"""Pairing the fits that `[[fit.NAME.link]]` and `[[life_cycle]]` name."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from sylvacast.analysis.life_cycle import LifeCycle
from sylvacast.errors import InputError, suggest
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.job import Job
from sylvacast.store.variables.stand import species_code

_DATED = ("censuses", "tree_years", "rings", "crowns", "estimates", "seeds")


class Stages(NamedTuple):
    """The fits of one life cycle."""

    trees: Job
    seeds: Job
    seedlings: Job


def with_links(jobs: Sequence[Job], inputs: xr.DataTree) -> list[Job]:
    """`jobs`, in which each linked taxon waits for its stand, and the links name both in full."""
    settled: dict[str, IpmOptions] = {}
    stands: dict[tuple[str, str], Job] = {}
    for table, options in {
        job.table: job.options for job in jobs if job.cutoff is None and job.source is None
    }.items():
        if not isinstance(options, IpmOptions) or not options.link:
            continue
        key, links = f"fit.{table}.link", []
        for link in options.link:
            own = [job for job in jobs if job.table == table]
            taxon = _find(link.taxon, own, ["ipm"], f"{key}.taxon").taxon.name
            if (table, taxon) in stands:
                raise InputError(f"{key}: {taxon!r} is linked twice; expected one stand for a taxon.")
            stand = stands[table, taxon] = _find(link.stand or taxon, jobs, ["stand"], f"{key}.stand")
            links.append(link.model_copy(update={"taxon": taxon, "stand": _path(stand)}))
        settled[table] = options.model_copy(update={"link": tuple(links)})

    def linked(job: Job) -> Job:
        if not _is_remeasured(job) or job.table not in settled:
            return job
        stand = stands.get((job.table, job.taxon.name))
        if stand and job.cutoff is not None and (last := last_stand_year(inputs)) > job.cutoff:
            raise InputError(
                f"fit.{job.table}.link: the stand has data of {last}, which a hindcast from {job.cutoff} "
                f"must not learn from; expected a cutoff of {last} or later, or a stand without those years."
            )
        return replace(job, options=settled[job.table], after=(stand,) if stand else ())

    return [linked(job) for job in jobs]


def last_stand_year(inputs: xr.DataTree) -> int:
    """Of all species, since neighbours cast shade."""
    stand = inputs.children["stand"]
    years = [stand["trees"]["first_dead"], *(stand[name]["year"] for name in _DATED)]
    return max(int(each.to_numpy().max(initial=0)) for each in years)


def life_cycles(cycles: Sequence[LifeCycle], jobs: Sequence[Job]) -> dict[Stages, LifeCycle]:
    found: dict[Stages, LifeCycle] = {}
    for cycle in cycles:
        trees = _find(cycle.taxon, jobs, ["ipm"], "life_cycle.taxon")
        if not _is_remeasured(trees):
            raise InputError(
                f'life_cycle.taxon: {_path(trees)} is a pseudo fit; expected method = "remeasured".'
            )
        if trees.source is not None:
            raise InputError(
                f"life_cycle.taxon: {_path(trees)} comes `from` another run; expected a fit of these plots."
            )
        if any(stages.trees == trees for stages in found):
            raise InputError(f"life_cycle: {_path(trees)} has two; expected one for a taxon.")
        seeds = _find(cycle.seeds or trees.taxon.name, jobs, ["fecundity", "stand"], "life_cycle.seeds")
        seedlings = _find(cycle.seedlings or trees.taxon.name, jobs, ["seedlings"], "life_cycle.seedlings")
        names = {"taxon": _path(trees), "seeds": _path(seeds), "seedlings": _path(seedlings)}
        found[Stages(trees, seeds, seedlings)] = cycle.model_copy(update=names)
    return found


def _is_remeasured(job: Job) -> bool:
    return isinstance(job.options, IpmOptions) and job.options.method == "remeasured"


def _path(job: Job) -> str:
    return f"{job.fit}/{job.taxon.name}"


def _find(name: str, jobs: Sequence[Job], models: Sequence[str], key: str) -> Job:
    """The fit called `taxon` or `fit/taxon`, of the first of `models` that has one."""
    whole = [job for job in jobs if job.fit == job.table and job.options.model in models]
    for model in models:
        found = [job for job in whole if job.options.model == model and _is_called(job, name)]
        if len(found) > 1:
            raise InputError(f"{key}: {name!r} names several fits; expected one of {[*map(_path, found)]}.")
        if found:
            return found[0]
    known = list(dict.fromkeys(job.taxon.name for job in whole))
    hint = suggest(name, known) or f" Expected one of: {', '.join(known[:20])}."
    missing = f"no {' or '.join(models)} fit has the taxon {name!r}."
    raise InputError(f"{key}: {missing}{hint if known else ' The pipeline has no such fit.'}")


def _is_called(job: Job, name: str) -> bool:
    """A taxon of one species also answers to that species' code; and a code like acerRubr to its name."""
    name = name.removeprefix(f"{job.fit}/").replace("_", " ").strip()
    sole = list(map(str, job.taxon.members)) if len(job.taxon.members) == 1 else []
    names = {each.replace("_", " ").casefold() for each in [job.taxon.name, *sole]}
    return name.casefold() in names or species_code(name) in names
