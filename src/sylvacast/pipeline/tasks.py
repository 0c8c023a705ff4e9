"""The steps of a fit, as they run on workers. Draws pass between workers, and only outcomes return."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.hindcast import known_by
from sylvacast.analysis.rates import growth_rate_table, rate_table
from sylvacast.inference.chain import State
from sylvacast.inference.diagnostics import Verdict, judge, parameter_table
from sylvacast.models.base import Problem
from sylvacast.models.registry import model_named
from sylvacast.pipeline.cluster import stream
from sylvacast.pipeline.plan import Job
from sylvacast.store.output import Output
from sylvacast.store.trees import open_tree, versions, write_tree


@dataclass(frozen=True)
class Outcome:
    """How a job ended, with its rows of the tables of the same names."""

    status: str
    reason: str = ""
    cpu_seconds: float = 0.0
    min_ess: float = np.nan
    max_r_hat: float = np.nan
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)
    growth_rates: pd.DataFrame = field(default_factory=pd.DataFrame)


class Prepared(NamedTuple):
    problem: Problem
    cpu_seconds: float


class Drawn(NamedTuple):
    """One chain so far, as groups of the store."""

    groups: dict[str, xr.Dataset]
    state: State
    cpu_seconds: float


def prepare(job: Job, output: Output) -> Prepared:
    began = time.thread_time()
    inputs = open_tree(output.store("inputs"))
    if job.cutoff is not None:
        inputs = known_by(inputs, job.cutoff)
    problem = model_named(job.options.model).prepare(inputs, job.taxon, job.options)
    return Prepared(problem, time.thread_time() - began)


def sample(prepared: Prepared, before: Drawn | None, draws: int, seed: np.random.SeedSequence) -> Drawn:
    began = time.thread_time()
    batch = prepared.problem.sample(np.random.default_rng(seed), draws, before.state if before else None)
    groups = {"posterior": batch.posterior, "sample_stats": batch.stats}
    if batch.latent is not None:
        groups["latent"] = batch.latent
    if before:
        groups = {name: _join([before.groups[name], group], "draw") for name, group in groups.items()}
    return Drawn(groups, batch.state, (before.cpu_seconds if before else 0.0) + time.thread_time() - began)


def assess(chains: Sequence[Drawn]) -> Verdict:
    groups = _gather(chains)
    return judge(parameter_table(groups["posterior"]), groups["sample_stats"])


def finish(
    job: Job, prepared: Prepared, chains: Sequence[Drawn], output: Output, seed: int, fingerprint: str
) -> Outcome:
    """Store the fit, converged or not."""
    began = time.thread_time()
    groups = _gather(chains)
    parameters = parameter_table(groups["posterior"])
    verdict = judge(parameters, groups["sample_stats"])
    status = "ok" if verdict.converged else "unconverged"
    rng = np.random.default_rng(stream(seed, job.fit, job.taxon.name, "results"))
    groups |= prepared.problem.results(groups, rng)
    provenance: dict[str, Any] = {
        "fit": job.fit,
        "taxon": job.taxon.name,
        "members": np.asarray(job.taxon.members).tolist(),
        "model": job.options.model,
        "options": json.dumps(job.options.model_dump(mode="json")),
        "seed": seed,
        "input_fingerprint": fingerprint,
        "status": status,
        **({} if job.cutoff is None else {"cutoff": job.cutoff}),
    }
    # ArviZ reads attributes from the groups, and xarray from the tree.
    groups["posterior"] = groups["posterior"].assign_attrs(provenance | versions())
    write_tree(output.store("posterior", job.fit, job.taxon.name), groups, provenance)
    cpu = prepared.cpu_seconds + sum(chain.cpu_seconds for chain in chains) + time.thread_time() - began
    rates = rate_table(groups.get("rates", xr.Dataset()))
    growth = growth_rate_table(groups["asymptotics"]) if "asymptotics" in groups else pd.DataFrame()
    return Outcome(status, verdict.reason, cpu, verdict.min_ess, verdict.max_r_hat, parameters, rates, growth)


def _join(groups: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    groups = [group.drop_vars("draw", errors="ignore") for group in groups]
    joined = xr.concat(groups, dim, data_vars="all", coords="minimal", compat="override", join="override")
    return joined.assign_coords({name: np.arange(joined.sizes[name]) for name in {dim, "draw"}})


def _gather(chains: Sequence[Drawn]) -> dict[str, xr.Dataset]:
    return {name: _join([chain.groups[name] for chain in chains], "chain") for name in chains[0].groups}
