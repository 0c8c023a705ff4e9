"""Runs on separate scheduler and worker processes, with the TLS settings of deploy/ and a real S3 server."""

import gc
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import fsspec
import psutil
import pytest
import xarray as xr
from distributed import Client, Security
from services import DEPLOY, LOOPBACK, free_ports, is_listening, s3_server, started, wait_for
from toy_model import COUNTS

import sylvacast
from sylvacast.cli import main
from sylvacast.pipeline import cluster as clusters
from sylvacast.store.folder import Folder

SEEDLINGS = "[inputs]\nseedlings = '{}'\n[fit.seedlings]\nchains = 2\ndraws = 16000\n"
QUIET = ["--dashboard-address", f"{LOOPBACK}:0", "--host", LOOPBACK]


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as environment, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in environment.items():
            patch.setenv(name, value)
        system = fsspec.filesystem("s3", use_listings_cache=False)
        system.mkdir("forest")
        yield system


@dataclass
class Deployment:
    """Each process works in a folder of its own, which holds only the certificates."""

    folder: Path
    address: str
    processes: ExitStack
    scheduler: subprocess.Popen | None = None

    def start(self, name, *command, **more):
        (home := self.folder / name).mkdir(exist_ok=True)
        if not (home / "tls").exists():
            (home / "tls").symlink_to(self.folder / "tls")
        environment = os.environ | {"DASK_CONFIG": str(DEPLOY / "dask.yaml"), **more}
        return self.processes.enter_context(started([sys.executable, "-m", *command], home, environment))

    def worker(self, name, *options):
        return self.start(name, "dask", "worker", self.address, "--nthreads", 1, *QUIET, *options)

    def run(self, name, pipeline, out):
        return self.start(name, "sylvacast", "run", pipeline, "--out", out, "--scheduler", self.address)

    def log(self, name):
        return (self.folder / name / "log").read_text()

    def client(self, certificates):
        files = {"ca_file": "ca.crt", "client_cert": "tls.crt", "client_key": "tls.key"}
        security = Security(**{f"tls_{role}": str(certificates / file) for role, file in files.items()})
        gc.collect()  # as `Cluster` does
        return Client(self.address, security=security, timeout=10, set_as_default=False)


@pytest.fixture(scope="module")
def deployment(s3, tmp_path_factory):
    folder, (port,) = tmp_path_factory.mktemp("cluster"), free_ports(1)
    subprocess.run([DEPLOY / "certificates.sh"], cwd=folder, check=True)
    with ExitStack() as processes:
        made = Deployment(folder, f"tls://{LOOPBACK}:{port}", processes)
        made.scheduler = made.start(
            "scheduler", "dask", "scheduler", "--protocol", "tls", "--port", port, *QUIET
        )
        made.worker("worker")
        wait_for(lambda: is_listening(port))
        yield made


def test_an_object_store_creates_once_and_replaces_whole(s3):
    folder = Folder.at("s3://forest/odd [1]*")
    assert [folder.create("lock", content) for content in (b"first", b"second")] == [True, False]
    assert folder.read("lock") == b"first"
    folder.write_all({"a.zarr/zarr.json": b"old", "a.zarr/stale": b"", "new/a.zarr/zarr.json": b"newer"})
    folder.take("a.zarr", folder / "new", folder / "spent")
    folder.remove("new")
    assert folder.sizes() == {"a.zarr/zarr.json": 5, "lock": 5}


def test_a_run_on_s3_survives_a_killed_worker_and_a_killed_client(
    s3, deployment, tmp_path, scheduler, monkeypatch
):
    s3.pipe_file("forest/in/counts.csv", COUNTS.encode())
    (file := tmp_path / "pipeline.toml").write_text(SEEDLINGS.format("s3://forest/in/counts.csv"))
    out = "s3://forest/runs/first"

    def saved():
        return len(s3.find(f"{out}/.work/saved"))

    with deployment.client(deployment.folder / "tls") as onlooker:
        onlooker.wait_for_workers(1)
        (pid,) = onlooker.run(os.getpid).values()
    client = deployment.run("first", file, out)
    wait_for(lambda: saved() or client.poll() is not None)
    psutil.Process(pid).kill()
    before = saved()
    wait_for(lambda: saved() >= before + 2 or client.poll() is not None)
    client.send_signal(signal.SIGKILL)
    assert client.wait() == -signal.SIGKILL, deployment.log("first")
    assert "was lost" in deployment.log("first")
    assert sylvacast.status(out).state == "killed"

    assert deployment.run("second", file, out).wait() == 0, deployment.log("second")
    assert "reused" in deployment.log("second")
    monkeypatch.setattr("sylvacast.pipeline.execution.render", lambda results: "")
    unbroken = sylvacast.run(file, tmp_path / "unbroken", scheduler=scheduler)
    xr.testing.assert_identical(sylvacast.open_results(out).posterior, unbroken.posterior)
    assert sylvacast.status(out).fits["status"].tolist() == ["ok"]


def test_a_client_needs_the_clusters_own_certificate(deployment, tmp_path):
    subprocess.run([DEPLOY / "certificates.sh"], cwd=tmp_path, check=True)
    with pytest.raises(OSError, match=r"TLS|certificate"):
        deployment.client(tmp_path / "tls")
    with pytest.raises(sylvacast.InputError, match="Check the certificates"):
        clusters.Cluster(None, deployment.address, print).connect()


def test_a_worker_of_another_version_is_refused(deployment, tmp_path):
    (file := tmp_path / "pipeline.toml").write_text(SEEDLINGS.format("counts.csv"))
    (tmp_path / "counts.csv").write_text(COUNTS)

    def set_version(version):
        __import__("sylvacast").__version__ = version

    with deployment.client(deployment.folder / "tls") as onlooker:
        onlooker.wait_for_workers(1)
        onlooker.run(set_version, "0.0.1")
        try:
            assert deployment.run("refused", file, tmp_path / "out").wait() == 2
            late = onlooker.submit(clusters._guarded, sylvacast.__version__, None, int)
            assert "has sylvacast 0.0.1" in str(late.exception())
        finally:
            onlooker.run(set_version, sylvacast.__version__)
    assert f"has sylvacast 0.0.1; expected {sylvacast.__version__}" in deployment.log("refused")
    assert not (tmp_path / "out").exists()


def test_a_prefix_that_holds_something_else_is_left_alone(s3, toy, capsys):
    s3.pipe_file("forest/thesis/chapter.tex", b"")
    for out, expected in (
        ("s3://forest/thesis", "other than a run"),
        ("s3://forest/thesis/chapter.tex", "other"),
    ):
        assert main(["run", str(toy.write()), "--out", out, "--scheduler", toy.scheduler]) == 2
        assert expected in capsys.readouterr().err
    assert s3.find("forest/thesis") == ["forest/thesis/chapter.tex"]


def test_a_lost_scheduler_stops_the_run_and_publishes_nothing(deployment, tmp_path):
    """This comes last, as it ends the deployment."""
    (file := tmp_path / "pipeline.toml").write_text(SEEDLINGS.format("counts.csv").replace("16000", "100000"))
    (tmp_path / "counts.csv").write_text(COUNTS)
    client = deployment.run("orphan", file, out := tmp_path / "out")
    wait_for(lambda: list(out.glob(".work/saved/*/*.npz")) or client.poll() is not None)
    deployment.scheduler.kill()
    assert client.wait(120) == 1
    assert "scheduler was lost" in deployment.log("orphan")
    assert "Traceback" not in deployment.log("orphan")
    assert sylvacast.status(out).state == "stopped"
    assert not (out / "posterior.zarr").exists()
