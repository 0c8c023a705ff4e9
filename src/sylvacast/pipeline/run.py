"""A pipeline from its file to its report."""

import os
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr
from distributed import Client

from sylvacast.errors import InputError
from sylvacast.pipeline.cluster import Cluster
from sylvacast.pipeline.execution import execute
from sylvacast.pipeline.frames import Source, loaded, name_of
from sylvacast.pipeline.inputs import input_groups, input_table, read_pipeline
from sylvacast.pipeline.plan import plan, with_stored_options
from sylvacast.pipeline.progress import Progress
from sylvacast.pipeline.reading import Readers
from sylvacast.store.output import Output
from sylvacast.store.results import Results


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
        options = with_stored_options(options, name_of(pipeline))
        readings = read_pipeline(options)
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
        options = with_stored_options(options, name_of(pipeline))
        readings = read_pipeline(options, Readers(cluster))
        groups, tables = input_groups(readings), {"inputs": input_table(readings)}
        del readings
        return execute(options, name_of(pipeline), groups, tables, output, cluster, bars)
