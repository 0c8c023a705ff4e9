"""The report: one HTML file that needs no network, and reads without its script."""

import base64
import gc
import hashlib
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from importlib.resources import files
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sylvacast.report import style
from sylvacast.report.appendix import data_chapter, extent, method_chapter
from sylvacast.report.images import image_of
from sylvacast.report.parts import Caution, Chapter
from sylvacast.report.status import cautions_of
from sylvacast.report.words import number
from sylvacast.store.fit import Role
from sylvacast.store.results import Results

_LOG = logging.getLogger(__name__)
_FIGURES = re.compile(r"[-−+–<±]?[\d.]|–?$|(over|under) \d")
_UNFOLDED = 2  # sections of the first chapter, where it has no chart to open with


class _Written(NamedTuple):
    """A chapter as HTML: its share of the findings, and its body."""

    title: str
    lead: Markup
    body: Markup
    has_opening: bool = False


def render(results: Results) -> str:
    """The page of a finished run. A chapter that cannot be made says so in its place."""
    results, templates = results.current(), load_templates()
    write = partial(_write, templates.get_template("parts.html").module)
    fits = sorted(results.posterior.attrs["fits"], key=lambda fit: fit["model"] != "ipm")
    makers = [(fit["name"], partial(_chapter, fit["model"], results, fit["name"])) for fit in fits]
    makers += [
        (f"coexistence: {fit['name']}", partial(_chapter, "coexistence", results, fit["name"]))
        for fit in fits
        if results.analysed("coexistence", fit["name"]) is not None
    ]
    if len(results.tables.get("stock", ())):
        makers.append(("stock", partial(_chapter, "stock", results)))
    makers += [("inputs", partial(data_chapter, results)), ("diagnostics", partial(method_chapter, results))]
    with style.theme(), _without_collection():
        chapters = [write(position, *maker) for position, maker in enumerate(makers, 1)]
    library = ["uplot/uPlot.iife.min.js"] * any(each.has_opening for each in chapters)
    script, outcomes = _assets(*library, "choices.js"), results.tables["fits"]
    return templates.get_template("page.html").render(
        title=results.title,
        extent=extent(results),
        simulated=results.posterior.attrs.get("simulated", ""),
        alerts=cautions_of(outcomes[outcomes["role"] == Role.MAIN]),
        leading=[each for each in chapters if each.lead.strip()],
        chapters=chapters,
        version=results.posterior.attrs["sylvacast_version"],
        styles=_assets("uplot/uPlot.min.css", "page.css"),
        script={
            "text": script,
            "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        },
    )


def _assets(*names: str) -> Markup:
    folder = files("sylvacast.report") / "templates"
    return Markup("\n".join(folder.joinpath(name).read_text("utf-8") for name in names))


@contextmanager
def _without_collection() -> Iterator[None]:
    """Figures are many small objects, which would set off searches of the whole heap for garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _chapter(module: str, *arguments: Any) -> Chapter:
    chapter: Chapter = import_module(f"sylvacast.report.chapters.{module}").chapter(*arguments)
    return chapter


def _write(macros: Any, position: int, name: str, make: Callable[[], Chapter]) -> _Written:
    try:
        chapter = make()
        body = macros.body(chapter, f"chapter{position}", _UNFOLDED * (position == 1 and not chapter.opening))
        return _Written(chapter.title, macros.lead(chapter), body, bool(chapter.opening))
    except Exception as error:
        _LOG.warning("The report lacks its chapter %r: %r", name, error)
        _LOG.debug("The cause:", exc_info=True)
        cause = f"The chapter “{name}” could not be written ({type(error).__name__}: {error})."
        notice = macros.show([Caution(f"{cause} The run's tables and stores are not affected.")])
        return _Written(name, notice, notice)


@cache
def load_templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("sylvacast.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(image=image_of, cells=_cells, kind=lambda part: type(part).__name__)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


def _cells(table: pd.DataFrame) -> tuple[list[str], list[list[tuple[str, str, str]]]]:
    """The columns' classes, which set numbers flush right; and the cells, split at a line break."""
    rows = [[*map(_cell, row)] for row in table.astype(object).to_numpy().tolist()]
    counts = (sum(bool(_FIGURES.match(row[column])) for row in rows) for column in range(table.shape[1]))
    classes = [
        "figures" if column and 2 * count >= len(rows) else "words" for column, count in enumerate(counts)
    ]
    return classes, [[text.partition("\n") for text in row] for row in rows]


def _cell(value: Any) -> str:
    if pd.api.types.is_float(value):
        return number(value)
    if pd.api.types.is_integer(value):
        return f"{value:,}"
    return "–" if value is None or value is pd.NA else str(value)
