"""Run a pipeline on workers that SLURM starts and replaces, with TLS between all the processes.

    deploy/certificates.sh
    python deploy/slurm.py PIPELINE.toml --out DIR --jobs 10 --queue normal

Start it in a folder that the nodes share, on a node that they can reach.
"""

import argparse
import os
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

SETTINGS = os.environ.setdefault("DASK_CONFIG", str(Path(__file__).resolve().with_name("dask.yaml")))

from dask_jobqueue import SLURMCluster  # noqa: E402  (Dask reads its settings when it is imported)
from distributed import Security  # noqa: E402

from sylvacast.cli import main  # noqa: E402
from sylvacast.pipeline.local_cluster import STOP_HTTP  # noqa: E402

MOST_ROUNDS_WITHOUT_WORKERS = 3


class Jobs(threading.Thread):
    """Keeps `count` jobs in SLURM's queue.

    dask-jobqueue's `adapt` never asks SLURM, and so misses the end of a job that had several workers or none.
    """

    def __init__(self, cluster: SLURMCluster, count: int, seconds: float) -> None:
        super().__init__()
        self.cluster, self.count, self.seconds = cluster, count, seconds
        self.ids: set[str] = set()
        self.done = threading.Event()
        self.gave_up = False

    def submit(self) -> None:
        while len(self.ids) < self.count:
            answer = slurm("sbatch", "--parsable", script=self.cluster.job_script())
            self.ids.add(answer.split()[-1].partition(";")[0])

    def run(self) -> None:
        fruitless = 0
        while not self.done.wait(self.seconds):
            try:
                ended = self.ids - set(slurm("squeue", "--me", "--all", "--noheader", "--format=%i").split())
                self.ids -= ended
                fruitless = 0 if self.cluster.scheduler.workers else fruitless + len(ended)
                if fruitless > MOST_ROUNDS_WITHOUT_WORKERS * self.count:
                    last = max(ended, key=int)
                    say(f"{fruitless} jobs ended with no worker connected; see slurm-{last}.out.")
                    self.gave_up = True
                    os.kill(os.getpid(), signal.SIGTERM)
                    return
                for job in sorted(ended):
                    say(f"Job {job} has ended, and is being replaced.")
                self.submit()
            except OSError as error:  # a busy controller, or a limit on jobs, may pass
                say(f"{error} Trying again in {self.seconds:g} s.")

    def cancel(self) -> None:
        self.done.set()
        if self.is_alive():
            self.join()
        if self.ids:
            with suppress(OSError):  # workers also end when they lose their scheduler
                slurm("scancel", *self.ids)


def slurm(*command: str, script: str = "") -> str:
    # A user's defaults for squeue could hide our jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    ended = subprocess.run(command, input=script, env=environment, capture_output=True, text=True)
    if ended.returncode:
        raise OSError(" ".join(ended.stderr.split()) + ".")
    return ended.stdout


def say(text: str) -> None:
    print(f"slurm.py: {text}", file=sys.stderr)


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
parser.add_argument("--poll", type=float, default=30, help="seconds between looks at the queue; default: 30")
parser.add_argument("--dry-run", action="store_true", help="print the job script, and submit nothing")
arguments = parser.parse_args()

if min(arguments.jobs, arguments.cores, arguments.gigabytes, arguments.poll) <= 0:
    parser.error("expected --jobs, --cores, --gigabytes and --poll to be above 0.")
if not Path((security := Security()).tls_ca_file).is_file():
    parser.error(f"found no {security.tls_ca_file}; run deploy/certificates.sh in this folder first.")
signal.signal(signal.SIGTERM, signal.default_int_handler)
# TLS does not cover HTTP, which the other users of a node could read.
no_http = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--preload", shlex.quote(STOP_HTTP)]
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
    worker_extra_args=["--name", "job-$SLURM_JOB_ID", *no_http],
    scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
) as cluster:
    cluster.scheduler.http_server.stop()
    if arguments.dry_run:
        print(cluster.job_script())
        sys.exit()
    jobs = Jobs(cluster, arguments.jobs, arguments.poll)
    try:
        try:
            jobs.submit()
        except OSError as error:
            if not jobs.ids:
                parser.exit(2, f"slurm.py: no job could be submitted: {error}\n")
        jobs.start()
        status = main(
            ["run", arguments.pipeline, "--out", arguments.out, "--scheduler", cluster.scheduler_address]
        )
    finally:
        jobs.cancel()
sys.exit(1 if jobs.gave_up else status)
