"""deploy/slurm.py on a real SLURM cluster, whose nodes are network namespaces of this machine."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from services import DEPLOY, started
from toy_model import COUNTS

import sylvacast

RUN = (
    shlex.join([sys.executable, str(DEPLOY / "slurm.py")])
    + " pipeline.toml --out out --cores 2 --gigabytes 2 --interface cluster --poll 0.5"
)


@pytest.fixture
def on_slurm(tmp_path):
    """Runs a shell script on the head node, and returns what it printed."""
    if not os.environ.get("SYLVACAST_TEST_SLURM"):
        pytest.skip("a real SLURM cluster takes minutes; set SYLVACAST_TEST_SLURM=1")
    for name in ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare"):
        if not shutil.which(name):
            pytest.skip(f"{name} is not on the path; see the manual's page on clusters")
    probe = "unshare --net --uts --pid --fork --mount-proc ip link add v0 type veth peer name v1"
    if subprocess.run(probe.split(), capture_output=True).returncode:
        pytest.skip("this user may not make namespaces")
    subprocess.run([DEPLOY / "certificates.sh"], cwd=tmp_path, check=True)
    (tmp_path / "counts.csv").write_text(COUNTS)
    (tmp_path / "pipeline.toml").write_text(
        "[inputs]\nseedlings = 'counts.csv'\n[fit.seedlings]\nchains = 2\ndraws = 4000\n"
    )

    def run(script):
        with started([Path(__file__).with_name("slurm_cluster.sh"), "bash", "-c", script], tmp_path) as head:
            head.wait(900)
        return (tmp_path / "log").read_text()

    return run


def test_ended_jobs_of_several_workers_are_replaced(on_slurm, tmp_path, scheduler, monkeypatch):
    printed = on_slurm(f"""
        {RUN} --jobs 2 &
        until [ $(cat slurm-[12].out 2>&- | grep -c 'Registered to') = 4 ] || ! kill -0 $!; do sleep 0.2; done
        until compgen -G 'out/.work/saved/*/chain-*' >/dev/null || ! kill -0 $!; do sleep 0.05; done
        echo "HTTP ports: $({{ ss -Hltn; ip -all netns exec ss -Hltn; }} | grep -c 127.0.0.1)"
        scancel --signal=KILL --full 1 2
        wait $!
        echo "exit status $?, with $(squeue --noheader --states=pending,running | wc -l) jobs left"
    """)
    assert "exit status 0, with 0 jobs left" in printed
    assert "Job 1 has ended, and is being replaced" in printed
    assert "Job 2 has ended, and is being replaced" in printed
    assert "HTTP ports: 0" in printed
    logs = "".join((tmp_path / f"slurm-{job}.out").read_text() for job in (1, 2))
    assert set(re.findall(r"Start worker at: +tls://([\d.]+)", logs)) == {"10.77.0.1", "10.77.0.2"}
    monkeypatch.setattr("sylvacast.pipeline.execution.render", lambda results: "")
    unbroken = sylvacast.run(tmp_path / "pipeline.toml", tmp_path / "unbroken", scheduler=scheduler)
    xr.testing.assert_identical(sylvacast.open_results(tmp_path / "out").posterior, unbroken.posterior)


def test_jobs_that_are_refused_or_never_bring_a_worker_end_the_run(on_slurm):
    printed = on_slurm(f"""
        {RUN} --jobs 1 --queue absent; echo "refused: $?"
        DASK_JOBQUEUE__SLURM__PYTHON={shutil.which("false")} {RUN} --jobs 1; echo "fruitless: $?"
    """)
    assert "refused: 2" in printed
    assert "invalid partition" in printed
    assert "fruitless: 1" in printed
    assert "4 jobs ended with no worker connected; see slurm-" in printed
    assert "Traceback" not in printed
