"""Installs a wheel and a git URL of this checkout in fresh, read-only environments, and uses each.

    python benchmarks/install.py python3.11 python3.13

Every environment simulates inputs and checks them. The last Python's wheel also runs the whole demo, which
takes some minutes. The wheel is built from the working tree, and the git URL names the last commit.
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
STACK = ("zarr", "xarray", "numba", "pandas")
# Root ignores permissions, unless it gives up the capability to.
BOUND_BY_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def call(*command: str | Path, folder: Path) -> str:
    """Run a command away from the checkout, with a cache of its own. A failure ends the whole check."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} gave {done.returncode}:\n{done.stdout}{done.stderr}")
    return (done.stdout + done.stderr).strip()


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def try_out(python: str, source: str, folder: Path, *, demo: bool) -> None:
    def installed(program: str, *arguments: str) -> str:
        return call(*BOUND_BY_PERMISSIONS, folder / "env/bin" / program, *arguments, folder=folder)

    call(python, "-m", "venv", "env", folder=folder)
    call(folder / "env/bin/python", "-m", "pip", "install", "--quiet", source, folder=folder)
    call("chmod", "-R", "a-w", "env", folder=folder)
    package = installed("python", "-c", "import sylvacast; print(sylvacast.__path__[0])")
    writable = installed("python", "-c", f"import os; print(os.access({package!r}, os.W_OK))")
    if not Path(package).is_relative_to(folder) or writable != "False":
        sys.exit(f"{package} is not a read-only copy in the new environment.")
    versions = f"from importlib.metadata import version; print(*(f'{{n}} {{version(n)}}' for n in {STACK}))"
    print(f"{installed('python', '--version')}, {source}\n  {installed('python', '-c', versions)}")

    times = []
    for _ in range(5):
        start = time.perf_counter()
        installed("sylvacast", "--help")
        times.append(time.perf_counter() - start)
    print(f"  --help: {statistics.median(times):.2f} s")
    installed("sylvacast", "simulate", "--out", "simulated", "--plots", "100")
    installed("sylvacast", "check", "simulated/demo.toml")
    print("  simulate and check: done", flush=True)
    if demo:
        before = cpu_seconds()
        print(installed("sylvacast", "demo", "--out", "demo", "--workers", "1"))
        print(f"  demo: {cpu_seconds() - before:.0f} CPU seconds", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pythons", nargs="+", help="the interpreters to try")
    parser.add_argument("--no-demo", action="store_true", help="only simulate and check")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which to keep the demo")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch).resolve()
        call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", CHECKOUT, folder=root)
        wheel = str(next(root.glob("*.whl")))
        commit = call("git", "-C", CHECKOUT, "rev-parse", "HEAD", folder=root)
        for python in arguments.pythons:
            for source in f"git+{CHECKOUT.as_uri()}@{commit}", wheel:
                demo = not arguments.no_demo and (python, source) == (arguments.pythons[-1], wheel)
                with tempfile.TemporaryDirectory(dir=root) as folder:
                    try_out(shutil.which(python) or python, source, Path(folder), demo=demo)
                    if demo and arguments.keep:
                        shutil.copytree(Path(folder, "demo"), arguments.keep)


if __name__ == "__main__":
    main()
