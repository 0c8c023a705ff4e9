"""The cost of whole runs, beside release 0.1.0 on the same machine.

    git worktree add ../released 88205a2
    python benchmarks/speed.py ../released --out DIR --state minnesota.toml --small coweeta.toml

A run is the command line, from files to report, on the default workers. Each version first compiles its
kernels in a small run that is not timed, except for `--demo`, which starts without compiled code.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from simulated_nation import STATES, write_nation
from threadpoolctl import threadpool_limits

import sylvacast as sc

HERE = Path(__file__).parents[1]


class Cost(NamedTuple):
    cpu: float
    wall: float

    def __str__(self) -> str:
        return f"{self.cpu:.1f} CPU s in {self.wall:.1f} s"


def timed(checkout: Path, out: Path, *arguments: object, **environment: str) -> Cost:
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "sylvacast", *map(str, arguments), "--out", str(out)]
    before, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    environment |= {"PYTHONPATH": str(checkout.resolve() / "src")}
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    cost = Cost(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, time.perf_counter() - began)
    print(f"  {out.name}: {cost}; {done.stdout.splitlines()[-2]}", flush=True)
    return cost


def compare(name: str, released: Path, out: Path, *arguments: object) -> tuple[Cost, Cost]:
    old = timed(released, out / f"{name}-released", *arguments)
    new = timed(HERE, out / name, *arguments)
    print(
        f"{name}: {old.cpu / new.cpu:.2f} times less CPU, {old.wall / new.wall:.2f} times as fast", flush=True
    )
    return old, new


def what_ifs(stored: Path, whole: Cost) -> None:
    """From a stored fit: one more scenario for the state, and one stand of 50 trees for 50 years."""
    fit, inventory = sc.open_fit(stored), sc.open_inventory(stored)
    trees = pd.DataFrame({"plot": "home", "tree": range(50), "year": 2024})
    trees = trees.assign(diameter_cm=np.linspace(13, 50, 50), species=np.resize(list(fit.taxa)[:5], 50))
    design = [{"from_cm": 12.7, "area_m2": 1000}]
    stand = sc.read_inventory(inventory={"path": {"trees": trees}, "design": design})
    for _ in range(2):  # the first warms Python
        began = time.perf_counter()
        sc.summarise(sc.project(fit, stand, until=2074)["carbon_t_per_ha"].sum("taxon"))
    print(f"one stand: {time.perf_counter() - began:.2f} s")

    began = time.process_time()
    forecast = sc.project(fit, inventory, until=2050, scenarios={"uncut": sc.Scenario(harvest_times=0)})
    sc.summarise(forecast["carbon_t_per_ha"].sel(scenario="uncut").sum("taxon"))
    cpu = time.process_time() - began
    print(f"one more scenario: {cpu:.1f} CPU s, {cpu / whole.cpu:.3f} of the release's whole run", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("released", type=Path, help="a checkout of release 0.1.0")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--state", type=Path, help="a pipeline that fits and projects a state")
    parser.add_argument("--small", type=Path, help="a pipeline whose fit is trivial")
    parser.add_argument("--nation", action="store_true", help="4,340 simulated plots, on one and two workers")
    parser.add_argument("--demo", action="store_true")
    arguments = parser.parse_args()
    released, out = arguments.released, arguments.out

    if arguments.small:
        compare("compiling", released, out, "run", arguments.small)
        compare("small", released, out, "run", arguments.small)
    if arguments.state or arguments.nation:
        compare("compiling", released, out, "run", write_nation(out, 100, 1, 1))
    if arguments.state:
        old, _ = compare("state", released, out, "run", arguments.state)
        with threadpool_limits(1):
            what_ifs(out / "state", old)
    if arguments.nation:
        nation = write_nation(out, 4340, 20, len(STATES))
        _, two = compare("nation", released, out, "run", nation, "--workers", 2)
        one = timed(HERE, out / "nation-alone", "run", nation, "--workers", 1)
        print(f"nation: {one.wall / two.wall:.2f} times as fast on two workers as on one")
    if arguments.demo:
        with tempfile.TemporaryDirectory() as old_cache, tempfile.TemporaryDirectory() as new_cache:
            old = timed(released, out / "demo-released", "demo", NUMBA_CACHE_DIR=old_cache)
            new = timed(HERE, out / "demo", "demo", NUMBA_CACHE_DIR=new_cache)
        print(f"demo: {old.cpu / new.cpu:.2f} times less CPU, {old.wall / new.wall:.2f} times as fast")


if __name__ == "__main__":
    main()
