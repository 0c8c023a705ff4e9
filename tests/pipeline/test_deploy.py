"""The files of deploy/, held to the tools that will read them."""

import json
import os
import subprocess
import sys
from importlib import metadata

import jsonschema
import pytest
import yaml
from services import DEPLOY, program

from sylvacast.cli import _parser

CRD = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/daskjob.yaml"


def assert_parses(command):
    """The program that a container starts accepts its arguments."""
    if command[0] == "sylvacast":
        assert _parser().parse_args(command[1:]).scheduler.startswith("tls://")
        return
    (entry,) = metadata.entry_points(group="dask_cli", name=command[1])
    assert any(word.startswith("tls") for word in command)
    entry.load().make_context(command[1], command[2:])


def closed(schema):
    """`schema`, refusing the unknown keys that Kubernetes would drop or refuse."""
    if "items" in schema:
        return schema | {"items": closed(schema["items"])}
    if "properties" not in schema:
        return schema
    properties = {name: closed(each) for name, each in schema["properties"].items()}
    return {"additionalProperties": False} | schema | {"properties": properties}


def test_the_dask_job_meets_the_operators_schema():
    text = metadata.distribution("dask-kubernetes").locate_file(CRD).read_text()
    (version,) = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    job = yaml.safe_load((DEPLOY / "daskjob.yaml").read_text())
    assert job["apiVersion"] == f"kubernetes.dask.org/{version['name']}"
    jsonschema.validate(job["spec"], schema, jsonschema.Draft4Validator)
    cluster = job["spec"]["cluster"]["spec"]
    for pod in (job["spec"]["job"], cluster["scheduler"], cluster["worker"]):
        assert_parses(pod["spec"]["containers"][0]["args"])
    cluster["worker"]["spec"]["containers"][0]["volumeMount"] = []
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(job["spec"], schema, jsonschema.Draft4Validator)


def test_compose_accepts_its_file_and_publishes_no_port(tmp_path):
    command = [
        program("docker-compose", "docker-compose"),
        "-f",
        DEPLOY / "compose.yaml",
        "config",
        "--format=json",
    ]
    environment = {"DATA": str(tmp_path), "USER_ID": "1000", "HOME": str(tmp_path)}
    services = json.loads(subprocess.check_output(command, env=environment))["services"]
    assert set(services) == {"scheduler", "worker", "run"}
    for service in services.values():
        assert "ports" not in service
        assert_parses(service["command"])


def test_the_slurm_job_starts_one_worker_a_core_with_tls(tmp_path):
    subprocess.run([DEPLOY / "certificates.sh"], cwd=tmp_path, check=True)
    assert (tmp_path / "tls").stat().st_mode & 0o077 == 0
    loopback = "lo" if sys.platform == "linux" else "lo0"
    options = f"p.toml --out out --cores 3 --queue long --interface {loopback} --dry-run".split()
    environment = {name: value for name, value in os.environ.items() if name != "DASK_CONFIG"}
    command = [sys.executable, DEPLOY / "slurm.py", *options]
    script = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    for expected in ("-p long", "--mem=12G", "tls://127.0.0.1", "--nworkers 3", "--nthreads 1", "--tls-key"):
        assert expected in script
