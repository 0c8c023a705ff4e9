"""`sylvacast design`. The scientific stack is imported on use, so that `--help` does not wait for it."""

import argparse
import inspect
import io
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sylvacast.errors import InputError

if TYPE_CHECKING:
    from sylvacast.analysis.design import SurveyDesign

_FLAGS = {
    "p_old": (float, "rough share of old seedlings that survive a year"),
    "p_new": (float, "rough share of first-year seedlings that survive a year"),
    "arrival_rate": (float, "first-year seedlings in a quadrat each year"),
    "first_old": (int, "old seedlings in a quadrat at the start; default: the arrival rate, rounded up"),
    "length": (float, "wanted length of both 90%% intervals"),
    "count_cost": (float, "cost of one visit to a quadrat, in any unit"),
    "tag_cost": (float, "cost of tagging a seedling, or of checking it once"),
    "years": (int, "numbers of yearly counts to compare"),
    "quadrats": (int, "numbers of quadrats to compare"),
    "studies": (int, "simulated studies of each size"),
    "seed": (int, "seed of the simulations"),
}


def design(
    *,
    p_old: float = 0.8,
    p_new: float = 0.3,
    arrival_rate: float = 1.0,
    first_old: int | None = None,
    length: float = 0.1,
    count_cost: float = 1.0,
    tag_cost: float = 0.5,
    years: int | Sequence[int] = (3, 5, 10),
    quadrats: int | Sequence[int] = (10, 30, 100, 300),
    studies: int = 200,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
) -> "SurveyDesign":
    """How many quadrats, tagged or not, give 90% intervals of this `length` for both survival rates.

    The result has the tables `needed` and `intervals`. With `out`, a folder or URL, they are written there
    as design.csv and design_intervals.csv, beside the figure design.png.
    """
    given = {name: value for name, value in locals().items() if name in _FLAGS}
    from pydantic import ValidationError

    from sylvacast.analysis.design import SurveyOptions, plan

    try:
        survey = SurveyOptions(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        name, expected = str(fault["loc"][0]), fault["msg"][0].lower() + fault["msg"][1:]
        flag = name.replace("_", "-")
        raise InputError(f"{name} (--{flag}): found {fault['input']!r}; {expected}.") from None
    result = plan(survey)
    if out is not None:
        _write(result, os.fspath(out))
    return result


def _write(result: "SurveyDesign", out: str) -> None:
    from sylvacast.report import style
    from sylvacast.report.design import as_figure
    from sylvacast.sources.files import filesystem

    picture = io.BytesIO()
    with style.theme():
        as_figure(result).savefig(picture, format="png", dpi=150)
    files = {
        "design.csv": result.needed.to_csv(index=False, lineterminator="\n").encode(),
        "design_intervals.csv": result.intervals.to_csv(index=False, lineterminator="\n").encode(),
        "design.png": picture.getvalue(),
    }
    system, folder = filesystem(out)
    try:
        system.makedirs(folder, exist_ok=True)
        for name, content in files.items():
            system.pipe_file(f"{folder}/{name}", content)
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written ({error.strerror or error}); expected a folder."
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    defaults = inspect.signature(design).parameters
    for name, (kind, text) in _FLAGS.items():
        default = defaults[name].default
        several = isinstance(default, tuple)
        shown = " ".join(map(str, default)) if several else default
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=kind,
            default=default,
            nargs="+" if several else None,
            metavar="N" if kind is int else "X",
            help=text if default is None else f"{text}; default: {shown}",
        )
    parser.add_argument(
        "--out", metavar="DIR", help="a folder for design.csv, design_intervals.csv and design.png"
    )


def main(arguments: argparse.Namespace) -> int:
    from sylvacast.report.design import as_text

    print(as_text(design(**{name: getattr(arguments, name) for name in (*_FLAGS, "out")})))
    if arguments.out:
        print(f"\nTables and figure: {arguments.out}")
    return 0
