"""The command line. Each command is one call of the Python API."""

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

import sylvacast
from sylvacast.errors import InputError, RunStopped
from sylvacast.pipeline import design

_CARRY_ON = "Saved work is kept, and the same command carries on."
_OBJECTS_PER_COLLECTION = 100_000  # Python's 700 slows the imports, which make no garbage


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done; 1 a fit, the store or the cluster failed; 2 the pipeline or an input is wrong."""
    arguments = _parser().parse_args(argv)
    if argv is None:  # SLURM and Kubernetes end a program by SIGTERM, which is taken as Ctrl-C
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)  # or all that was imported is searched for garbage at the end
    try:
        status = int(arguments.command(arguments))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as after `| head`; Python would meet it again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        print(f"sylvacast: {error}", file=sys.stderr)
        return 2
    except RunStopped as error:
        print(f"sylvacast: {error} {_CARRY_ON}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"sylvacast: interrupted. {_CARRY_ON}", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sylvacast", description=sylvacast.__doc__)
    parser.add_argument("--version", action="version", version=f"sylvacast {sylvacast.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(group: Any, name: str, function: Any, summary: str) -> argparse.ArgumentParser:
        added: argparse.ArgumentParser = group.add_parser(name, help=summary, description=summary)
        added.set_defaults(command=function)
        return added

    init = command(commands, "init", _init, "write a commented pipeline file for a state or a folder of data")
    init.add_argument("source", metavar="STATE|FOLDER", help="a postal code such as RI, or a folder")
    init.add_argument("--out", metavar="FILE", help="a new file; default: pipeline.toml")
    run = command(commands, "run", _run, "fit, project and report a pipeline")
    run.add_argument("pipeline", metavar="PIPELINE.toml")
    run.add_argument(
        "--out", required=True, metavar="DIR", help="a new folder or fsspec URL, or an earlier run's"
    )
    check = command(commands, "check", _check, "read and account for the inputs, list the fits, fit nothing")
    check.add_argument("pipeline", metavar="PIPELINE.toml")
    status = command(commands, "status", _status, "show a run's progress and diagnostics, from its folder")
    status.add_argument("folder", nargs="?", metavar="DIR", help="the --out of the run")
    status.add_argument("--out", metavar="DIR", help="the same")
    demo = command(
        commands, "demo", _demo, "simulate a small region and stand in the real file formats, then run them"
    )
    demo.add_argument("--out", default="sylvacast-demo", metavar="DIR", help="default: %(default)s")
    for each in (run, demo):
        each.add_argument("--workers", type=int, metavar="N", help="local processes; default: as many as fit")
        each.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask scheduler")

    simulate = command(
        commands, "simulate", _simulate, "write a simulated region and stand, and their pipeline file"
    )
    simulate.add_argument("--out", required=True, metavar="DIR", help="a new or empty folder")
    simulate.add_argument("--plots", type=int, default=400, metavar="N", help="default: %(default)s")
    simulate.add_argument("--seed", type=int, default=1, metavar="N", help="default: %(default)s")

    design.add_arguments(
        command(commands, "design", design.main, "plan a seedling survey: how many quadrats and years")
    )

    sources = command(commands, "download", None, "fetch FIA states or PRISM months").add_subparsers(
        required=True
    )
    fia = command(sources, "fia", _download_fia, "the tables of some states, from FIA DataMart")
    fia.add_argument("states", nargs="+", metavar="STATE", help="postal codes, such as RI CT")
    prism = command(
        sources, "prism", _download_prism, "monthly climate grids of the 48 contiguous states, from PRISM"
    )
    prism.add_argument("--start", required=True, metavar="YYYY-MM")
    prism.add_argument("--end", required=True, metavar="YYYY-MM")
    prism.add_argument("--variables", nargs="+", default=["tmean", "ppt"], help="default: tmean ppt")
    for each in (fia, prism):
        each.add_argument("--out", required=True, metavar="DIR")
        each.add_argument("--base-url", metavar="URL", help="a mirror to use instead")
    return parser


def _init(arguments: argparse.Namespace) -> int:
    file = sylvacast.init(arguments.source, arguments.out)
    steps = file.read_text("utf-8").partition("\n\n")[0].splitlines()
    print(f"Wrote {file}. Next:", *(f"  {step.removeprefix('# ')}" for step in steps), sep="\n")
    return 0


def _run(arguments: argparse.Namespace) -> int:
    cluster = {"workers": arguments.workers, "scheduler": arguments.scheduler}
    return _conclude(sylvacast.run(arguments.pipeline, arguments.out, **cluster), arguments.out)


def _demo(arguments: argparse.Namespace) -> int:
    cluster = {"workers": arguments.workers, "scheduler": arguments.scheduler}
    return _conclude(sylvacast.demo(arguments.out, **cluster), arguments.out)


def _conclude(results: Any, out: str) -> int:
    from sylvacast.store.folder import Folder

    counts = results.tables["fits"]["status"].value_counts()
    print("Fits: " + (", ".join(f"{count} {status}" for status, count in counts.items()) or "none"))
    is_apart = results.url != Folder.at(out).url
    print(f"Report: {results.url if is_apart else out.rstrip('/')}/report.html")
    return int("failed" in counts or is_apart)


def _check(arguments: argparse.Namespace) -> int:
    account = sylvacast.check(arguments.pipeline)
    print(
        account.inputs.to_string(index=False), *account.notes, account.fits.to_string(index=False), sep="\n\n"
    )
    return 0


def _status(arguments: argparse.Namespace) -> int:
    if bool(arguments.folder) == bool(arguments.out):
        raise InputError("status: expected one folder, the --out of a run.")
    status = sylvacast.status(arguments.folder or arguments.out)
    print(f"{status.state.capitalize()}. {status.message}")
    if status.state not in ("running", "finished"):
        print(_CARRY_ON)
    fits = status.fits.drop(columns="reason")
    formats = {"min_ess": "{:.0f}".format, "max_r_hat": "{:.3f}".format}
    for table in (fits, status.forecasts):
        if len(table):
            print("", table.to_string(index=False, formatters=formats, na_rep="-"), sep="\n")
    if reasons := [f"{row.fit}, {row.taxon}: {row.reason}" for row in status.fits.itertuples() if row.reason]:
        print("", *reasons, sep="\n")
    return 0


def _simulate(arguments: argparse.Namespace) -> int:
    print(f"Pipeline: {sylvacast.simulate(arguments.out, plots=arguments.plots, seed=arguments.seed)}")
    return 0


def _download_fia(arguments: argparse.Namespace) -> int:
    return _download(sylvacast.download_fia, arguments, arguments.states)


def _download_prism(arguments: argparse.Namespace) -> int:
    return _download(sylvacast.download_prism, arguments, arguments.variables, arguments.start, arguments.end)


def _download(fetch: Any, arguments: argparse.Namespace, *what: Any) -> int:
    from rich.progress import Progress

    mirror = {"base_url": arguments.base_url} if arguments.base_url else {}
    with Progress(transient=True) as bars:
        bar = bars.add_task("")

        def show(name: str, received: int, total: int | None) -> None:
            bars.update(bar, description=name, completed=received, total=total)

        files = fetch(*what, arguments.out, progress=show, **mirror)
    print(f"{len(files)} files are in {arguments.out}")
    return 0
