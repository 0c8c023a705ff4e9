"""Run a pipeline on workers that SLURM starts and replaces, with TLS between all the processes.

    deploy/certificates.sh
    python deploy/slurm.py PIPELINE.toml --out DIR --jobs 10 --queue normal

Start it in a folder that the nodes share, on a node that they can reach.
"""

import argparse
import os
import shlex
import signal
import sys
from pathlib import Path

SETTINGS = os.environ.setdefault("DASK_CONFIG", str(Path(__file__).resolve().with_name("dask.yaml")))

from dask_jobqueue import SLURMCluster  # noqa: E402  (Dask reads its settings when it is imported)
from distributed import Security  # noqa: E402

from sylvacast.cli import main  # noqa: E402

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("pipeline")
parser.add_argument("--out", required=True, help="a shared folder, or an fsspec URL")
parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs to keep going; default: %(default)s")
parser.add_argument("--cores", type=int, default=8, help="of a job, each a worker; default: %(default)s")
parser.add_argument("--gigabytes", type=int, default=4, help="of a worker; default: %(default)s")
parser.add_argument("--walltime", default="04:00:00", help="of a job; default: %(default)s")
parser.add_argument("--queue")
parser.add_argument("--account")
parser.add_argument("--interface", help="the network between the nodes, such as ib0")
parser.add_argument("--dry-run", action="store_true", help="print the job script, and submit nothing")
arguments = parser.parse_args()

if not Path((security := Security()).tls_ca_file).is_file():
    parser.error(f"found no {security.tls_ca_file}; run deploy/certificates.sh in this folder first.")
signal.signal(signal.SIGTERM, signal.default_int_handler)
with SLURMCluster(
    job_name="sylvacast",
    cores=arguments.cores,
    processes=arguments.cores,
    memory=f"{arguments.cores * arguments.gigabytes}GiB",
    walltime=arguments.walltime,
    queue=arguments.queue,
    account=arguments.account,
    interface=arguments.interface,
    security=security,
    job_script_prologue=[f"export DASK_CONFIG={shlex.quote(SETTINGS)}"],
    worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    scheduler_options={"dashboard_address": "127.0.0.1:0"},
) as cluster:
    if arguments.dry_run:
        print(cluster.job_script())
        sys.exit()
    # Unlike `scale`, this submits a new job for each one that is preempted or reaches its time limit.
    cluster.adapt(minimum_jobs=arguments.jobs, maximum_jobs=arguments.jobs)
    status = main(
        ["run", arguments.pipeline, "--out", arguments.out, "--scheduler", cluster.scheduler_address]
    )
sys.exit(status)
