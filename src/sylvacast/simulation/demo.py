"""`sylvacast simulate` and `sylvacast demo`."""

import os
import shutil
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np

from sylvacast.errors import InputError
from sylvacast.pipeline.run import run
from sylvacast.simulation.region import write_region
from sylvacast.simulation.stand import write_stand
from sylvacast.store.output import Output
from sylvacast.store.results import Results

PLOT_RANGE = range(20, 200_001)
DEMO_PLOTS = 400
_SHIPPED = ("demo.toml", "coweeta_acer_rubrum.csv", "CREDITS.md")


def simulate(out: str | os.PathLike[str], *, plots: int = DEMO_PLOTS, seed: int = 1) -> Path:
    """Write simulated inputs in the real file formats to a new folder, and return their pipeline file."""
    folder = _local(out)
    if plots not in PLOT_RANGE:
        raise InputError(f"--plots {plots}: expected {PLOT_RANGE[0]} to {PLOT_RANGE[-1]:,}.")
    if seed < 0:
        raise InputError(f"--seed {seed}: expected 0 or more.")
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise InputError(f"{folder} is not empty; expected a new or empty folder.")
    return _write(folder, plots, seed)


def demo(
    out: str | os.PathLike[str] = "sylvacast-demo",
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Simulate inputs into `out/simulated`, and run them into `out`. Inputs that are there already stay."""
    folder = _local(out)
    Output.at(folder).claim()
    pipeline = _write(folder / "simulated", DEMO_PLOTS, 1)
    return run(pipeline, folder, workers=workers, scheduler=scheduler, progress=progress)


def _local(out: str | os.PathLike[str]) -> Path:
    if "://" in os.fspath(out):
        raise InputError(f"{os.fspath(out)}: simulated files are written to a local folder, not to a URL.")
    return Path(out).expanduser()


def _write(folder: Path, plots: int, seed: int) -> Path:
    """Add to `folder` each input that it lacks, whole or not at all. What it has may have been edited."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # GDAL reads some signs in a path as part of a URL, so the files are made elsewhere.
        with (
            tempfile.TemporaryDirectory() as made,
            tempfile.TemporaryDirectory(dir=folder, prefix=".") as near,
        ):
            write_region(Path(made), plots, np.random.default_rng(seed))
            write_stand(Path(made, "stand"), np.random.default_rng([seed, 1]))
            for name in _SHIPPED:
                Path(made, name).write_bytes((resources.files("sylvacast") / "data" / name).read_bytes())
            for entry in list(Path(made).iterdir()):
                if not os.path.lexists(folder / entry.name):
                    Path(shutil.move(entry, near)).rename(folder / entry.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}.") from None
    return folder / "demo.toml"
