"""The steps of a forecast, as they run on workers. Sums pass through checkpoints, and only tables return."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
import xarray as xr

from sylvacast.estimation.domains import Domains
from sylvacast.forecast import stored
from sylvacast.forecast.hindcast import Backtest, Hindcast, Trial
from sylvacast.forecast.pieces import Piece
from sylvacast.forecast.projection import LAND, Forecaster, Outlook, Projection, of_piece
from sylvacast.forecast.scenario import Project, Scenario
from sylvacast.inventory.allometry import Allometry
from sylvacast.models.job import Job
from sylvacast.pipeline.context import stored_inventory
from sylvacast.store.checkpoints import Checkpoint, Work
from sylvacast.store.datatrees import open_tree, write_tree
from sylvacast.store.fit import Fit
from sylvacast.store.output import Output


def paths_of(draft: Output, jobs: Sequence[Job]) -> list[str]:
    return [draft.store("posterior", job.fit, job.taxon.name) for job in jobs]


def plan_projection(
    draft: Output,
    name: str,
    paths: Sequence[str],
    allometry: Allometry,
    options: Project,
    domains: Domains,
    seed: int,
) -> Projection:
    fit = Fit.of(name, map(open_tree, paths))
    return Projection.plan(fit, stored_inventory(draft), allometry, options, domains, seed, budget=True)


def plan_hindcast(
    draft: Output, name: str, paths: Sequence[str], allometry: Allometry, options: Hindcast, seed: int
) -> Backtest:
    return Backtest.plan(
        Fit.of(name, map(open_tree, paths)), stored_inventory(draft), allometry, options, seed
    )


def load_forecaster(draft: Output, name: str, paths: Sequence[str], shared: Outlook | Trial) -> Forecaster:
    return shared.application.forecaster(
        Fit.of(name, map(open_tree, paths)), stored_inventory(draft), shared.seed
    )


def project_chunk(
    piece: Piece, forecaster: Forecaster, outlook: Outlook, scenario: Scenario, path: str, draft: Output
) -> Work:
    given = open_tree(draft.store("inputs"))[path].to_dataset() if scenario.climate else None
    groups, plots = outlook.project(piece, forecaster, scenario, of_piece(given, piece))
    return Work(groups, tables={"plots": plots})


def reduce(outlook: Outlook, position: int, chunks: Sequence[Checkpoint]) -> Work:
    """One of `reported_taxa`, in one scenario. The first also keeps the table of plots."""

    def group(name: str) -> Iterator[xr.Dataset]:
        return (each for chunk in chunks for each in chunk.load([name]).groups.values())

    tables = {} if position else {"plots": pd.concat([chunk.load(()).tables["plots"] for chunk in chunks])}
    return Work({"sums": stored.reduce(outlook, group(str(position)), group(LAND))}, tables=tables)


def store_projection(
    draft: Output, fit: str, outlook: Outlook, position: int, scenarios: Mapping[str, Checkpoint]
) -> dict[str, pd.DataFrame]:
    taxon, works = (
        stored.reported_taxa(outlook)[position],
        {name: each.load() for name, each in scenarios.items()},
    )
    groups, tables = stored.assemble(
        outlook, taxon, {name: work.groups["sums"] for name, work in works.items()}
    )
    if groups:
        write_tree(draft.store("projection", fit, taxon), groups, {"fit": fit, "taxon": taxon})
    tables = {name: rows.assign(fit=fit, taxon=taxon) for name, rows in tables.items()}
    if not position:
        tables["plots"] = pd.concat(
            [work.tables["plots"].assign(fit=fit, scenario=name) for name, work in works.items()]
        )
    return tables


def decompose(
    fit: str, outlook: Outlook, position: int, scenario: str, members: int, *runs: Checkpoint
) -> dict[str, pd.DataFrame]:
    """`runs` are the scenario and its replicate."""
    taxon, (sums, replicate) = (
        stored.reported_taxa(outlook)[position],
        (each.load().groups["sums"] for each in runs),
    )
    rows = stored.variance_rows(outlook, taxon, sums, replicate, members)
    return {"variance": rows.assign(fit=fit, taxon=taxon, scenario=scenario)}


def predict_chunk(piece: Piece, forecaster: Forecaster, trial: Trial) -> Work:
    return Work(
        {
            "found": xr.Dataset(
                {"sums": (("region", "taxon", "measure", "draw"), trial.predict(piece, forecaster))}
            )
        }
    )


def score(plan: Backtest, chunks: Sequence[Checkpoint]) -> pd.DataFrame:
    return plan.table(chunk.load().groups["found"]["sums"].to_numpy() for chunk in chunks)
