"""Wall time and peak memory of a whole run, beside pandas reading the same tree table.

    python benchmarks/run_cost.py PIPELINE.toml --out DIR [--trees TREE.csv] [--cold]

With `--cold`, no compiled code is at hand, as on a first run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import pandas as pd
import psutil

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("pipeline")
parser.add_argument("--out", required=True)
parser.add_argument("--trees")
parser.add_argument("--cold", action="store_true")
arguments = parser.parse_args()

with tempfile.TemporaryDirectory() as empty:
    command = [sys.executable, "-m", "sylvacast", "run", arguments.pipeline, "--out", arguments.out]
    began, peak, cpu = time.perf_counter(), 0, {}
    run = subprocess.Popen(command, env=os.environ | ({"NUMBA_CACHE_DIR": empty} if arguments.cold else {}))
    while run.poll() is None:
        for process in psutil.Process().children(recursive=True):
            try:
                peak, cpu[process.pid] = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            except psutil.NoSuchProcess:
                continue
        time.sleep(0.5)
    wall = time.perf_counter() - began
print(f"wall {wall:.0f} s, CPU {sum(cpu.values()):.0f} s, largest process {peak / 2**30:.2f} GB")
if arguments.trees:
    began = time.perf_counter()
    pd.read_csv(arguments.trees)
    print(f"{wall / (time.perf_counter() - began):.0f} times as long as pandas.read_csv of the tree table")
