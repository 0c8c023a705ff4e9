"""Runs killed at random moments, each carried on by the same command, against an unbroken run.

    python benchmarks/kills.py --folder DIR [--runs 20] [--first 1] [--plots 60] [--workers 1] [--quick]

The client and its workers all get SIGKILL. A run that ends before its moment is tried again at another.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import sylvacast

PIPELINE = """
[inputs]
fia = "fia"
climate = "prism"
seedlings = "coweeta_acer_rubrum.csv"

[fit.ipm]
top = 1
chains = 2
max_draws = 1500

[fit.seedlings]
chains = 2
draws = 4000

[project]
until = 2030
"""
QUICK = """
[inputs]
seedlings = "coweeta_acer_rubrum.csv"

[fit.seedlings]
chains = 2
draws = 20000
"""

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--folder", type=Path, required=True)
parser.add_argument("--runs", type=int, default=20)
parser.add_argument(
    "--first", type=int, default=1, help="the number of the first run, which seeds its moment"
)
parser.add_argument("--plots", type=int, default=60)
parser.add_argument("--workers", type=int, default=1)
parser.add_argument("--quick", action="store_true", help="seedlings alone, with no plots or projection")
arguments = parser.parse_args()

inputs = arguments.folder / ("quick" if arguments.quick else f"{arguments.plots}-plots")
file, timing = inputs / "kills.toml", inputs / "unbroken-seconds"


def start(out):
    command = [sys.executable, "-m", "sylvacast", "run", file, "--out", out, f"--workers={arguments.workers}"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        command,
        env=os.environ | {"NUMBA_CACHE_DIR": str(inputs / "compiled")},
        start_new_session=True,
        **quiet,
    )


def kill_at_random(out, seconds, rng):
    while True:
        shutil.rmtree(out, ignore_errors=True)
        process, moment = start(out), rng.uniform(0, seconds)
        try:
            process.wait(moment)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            return moment


if not timing.exists():
    shutil.rmtree(inputs, ignore_errors=True)
    sylvacast.simulate(inputs, plots=arguments.plots)
    file.write_text(QUICK if arguments.quick else PIPELINE)
    for name in ("unbroken", "timed"):  # the first compiles the kernels, and the rest find them cached
        began = time.time()
        assert start(inputs / name).wait() == 0
    timing.write_text(f"{time.time() - began:.1f}")

unbroken, seconds, same = sylvacast.open_results(inputs / "unbroken"), float(timing.read_text()), 0
for number in range(arguments.first, arguments.first + arguments.runs):
    out = inputs / "killed"
    moment = kill_at_random(out, seconds, np.random.default_rng(number))
    saved = len(list(out.glob(".work/saved/*/*.npz")))
    is_same = start(out).wait() == 0
    if is_same:
        resumed = sylvacast.open_results(out)
        pairs = [(resumed.posterior, unbroken.posterior), (resumed.projection, unbroken.projection)]
        is_same = all(theirs is None or ours.identical(theirs) for ours, theirs in pairs)
    same += is_same
    verdict = "the same draws" if is_same else "DIFFERENT"
    print(
        f"run {number}: killed at {moment:.1f} of {seconds} s with {saved} checkpoints: {verdict}", flush=True
    )
print(f"{same} of {arguments.runs} resumed to the same draws")
sys.exit(same != arguments.runs)
