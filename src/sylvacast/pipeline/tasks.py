"""The steps of a fit, as they run on workers. Draws pass through checkpoints, and only outcomes return."""

import json
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.rates import growth_rate_table, rate_table, stable_size_table
from sylvacast.inference.diagnostics import judge, parameter_table
from sylvacast.inventory import Inventory
from sylvacast.models.base import Problem, Taxon
from sylvacast.models.job import Job
from sylvacast.models.registry import model_named
from sylvacast.pipeline.keys import own_options, visible
from sylvacast.store.checkpoints import Checkpoint, Convergence, Work
from sylvacast.store.datatrees import open_tree, versions, write_tree
from sylvacast.store.output import Output
from sylvacast.store.schema import rows_of

Chains = Sequence[Sequence[Checkpoint]]


@dataclass(frozen=True)
class Outcome:
    """How a job ended, with its rows of the tables, by their names."""

    status: str
    reason: str = ""
    cpu_seconds: float = 0.0
    min_ess: float = np.nan
    max_r_hat: float = np.nan
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


class Prepared(NamedTuple):
    problem: Problem
    cpu_seconds: float


def _inputs_of(job: Job, draft: Output) -> xr.DataTree:
    inputs = visible(open_tree(draft.store("inputs")), job.options)
    return inputs if job.cutoff is None else Inventory.from_tree(inputs).until(job.cutoff).to_tree()


def summarise(job: Job, draft: Output, share: int) -> Any:
    """A share of the first stage of `job`, and of all others in its group."""
    pooling = model_named(job.options.model).pooling(job.options)
    assert pooling
    return pooling.summarise(_inputs_of(job, draft), own_options(job.options), share)


def pool(job: Job, shares: Sequence[Any]) -> Any:
    pooling = model_named(job.options.model).pooling(job.options)
    assert pooling
    return pooling.combine(shares)


def prepare(job: Job, draft: Output, after: Sequence[tuple[Taxon, Checkpoint]], pooled: Any) -> Prepared:
    began, model = time.thread_time(), model_named(job.options.model)
    earlier = [[(taxon, _saved_fit(taxon, saved)) for taxon, saved in after]] if after else []
    keys = {} if pooled is None else {"pool": pooled}
    problem = model.prepare(_inputs_of(job, draft), job.taxon, own_options(job.options), *earlier, **keys)
    return Prepared(problem, time.thread_time() - began)


def _saved_fit(taxon: Taxon, saved: Checkpoint) -> xr.DataTree:
    """A finished fit's groups, with the attributes `status` and `members`."""
    work = saved.load()
    assert work.convergence
    attrs = {"status": work.convergence.status, "members": np.asarray(taxon.members).tolist()}
    return xr.DataTree.from_dict({"": xr.Dataset(attrs=attrs), **work.groups})


def sample(prepared: Prepared, before: Checkpoint | None, draws: int, seed: np.random.SeedSequence) -> Work:
    """The next batch of a chain. Its state always comes from the store, as it would after a crash."""
    began = time.thread_time()
    state = before.load(groups=()).state if before else None
    batch = prepared.problem.sample(np.random.default_rng(seed), draws, state)
    groups = {"posterior": batch.posterior, "sample_stats": batch.stats}
    if batch.latent is not None:
        groups["latent"] = batch.latent
    return Work(groups, state=batch.state, cpu_seconds=time.thread_time() - began)


def assess(chains: Chains, note: Checkpoint) -> bool:
    """Whether the chains have converged. The diagnostics are saved for `sylvacast status`."""
    groups, _ = _gather(chains, ["posterior", "sample_stats"])
    convergence = _convergence(groups, parameter_table(groups["posterior"]))
    note.save(Work(convergence=convergence))
    return not convergence.reason


def finish(prepared: Prepared, chains: Chains, seed: np.random.SeedSequence) -> Work:
    """The whole fit, converged or not."""
    began = time.thread_time()
    groups, sampling_seconds = _gather(chains)
    groups |= prepared.problem.results(groups, np.random.default_rng(seed))
    work = _judged(groups)
    return replace(work, cpu_seconds=prepared.cpu_seconds + sampling_seconds + time.thread_time() - began)


def adopt(source: xr.DataTree) -> Work:
    """A stored fit, as if it had just been drawn."""
    return _judged({name: node.to_dataset() for name, node in source.children.items()})


def _judged(groups: Mapping[str, xr.Dataset]) -> Work:
    parameters = parameter_table(groups["posterior"])
    tables = {"parameters": parameters, "rates": rate_table(groups.get("rates", xr.Dataset()))}
    return Work(groups, tables, convergence=_convergence(groups, parameters))


def _convergence(groups: Mapping[str, xr.Dataset], parameters: pd.DataFrame) -> Convergence:
    verdict = judge(parameters, groups["sample_stats"])
    return Convergence(groups["posterior"].sizes["draw"], verdict.min_ess, verdict.max_r_hat, verdict.reason)


def store(job: Job, saved: Checkpoint, draft: Output, provenance: Mapping[str, Any]) -> Outcome:
    """Write a finished fit, new or reused, to the run's posterior store."""
    work = saved.load()
    found = work.convergence
    assert found
    attrs = {
        "fit": job.fit,
        "table": job.table,
        "role": job.role.value,
        "taxon": job.taxon.name,
        "part": job.taxon.part,
        "members": np.asarray(job.taxon.members).tolist(),
        "model": job.options.model,
        "model_version": model_named(job.options.model).version,
        "options": json.dumps(job.options.model_dump(mode="json")),
        "status": found.status,
        **provenance,
        **({} if job.cutoff is None else {"cutoff": job.cutoff}),
    }
    # ArviZ reads attributes from the groups, and xarray from the tree.
    groups = {**work.groups, "posterior": work.groups["posterior"].assign_attrs(attrs | versions())}
    write_tree(draft.store("posterior", job.fit, job.taxon.name), groups, attrs)
    tables = dict(work.tables)
    if job.cutoff is None:
        tables |= {name: rows_of(group) for name, group in groups.items() if "table_columns" in group.attrs}
    if bins := groups.get("asymptotics"):
        tables |= {"growth_rates": growth_rate_table(bins), "stable_sizes": stable_size_table(bins)}
    return Outcome(found.status, found.reason, work.cpu_seconds, found.min_ess, found.max_r_hat, tables)


def _join(groups: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    groups = [group.drop_vars("draw", errors="ignore") for group in groups]
    joined = xr.concat(groups, dim, data_vars="all", coords="minimal", compat="override", join="override")
    return joined.assign_coords({name: np.arange(joined.sizes[name]) for name in {dim, "draw"}})


def _gather(chains: Chains, names: Collection[str] | None = None) -> tuple[dict[str, xr.Dataset], float]:
    """The groups by chain and draw, and the CPU seconds that they took."""
    works = [[batch.load(names) for batch in chain] for chain in chains]
    groups = {
        name: _join([_join([work.groups[name] for work in chain], "draw") for chain in works], "chain")
        for name in works[0][0].groups
    }
    return groups, sum(work.cpu_seconds for chain in works for work in chain)
