"""The report: one HTML file that needs no network and no script."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sylvacast.inventory import SOURCES, Inventory
from sylvacast.report import style
from sylvacast.report.appendix import data_chapter, method_chapter
from sylvacast.report.chapters import stock
from sylvacast.report.images import image_of
from sylvacast.report.parts import Caution, Chapter
from sylvacast.report.status import cautions_of
from sylvacast.report.words import counted, number
from sylvacast.store.results import Results

_LOG = logging.getLogger(__name__)


class _Written(NamedTuple):
    """A chapter as HTML: its share of the findings, and its body."""

    title: str
    sections: list[str]
    lead: Markup
    body: Markup


def render(results: Results) -> str:
    """The page of a finished run. A chapter that cannot be made says so in its place."""
    results, templates = results.current(), load_templates()
    write = partial(_write, templates.get_template("parts.html").module)
    makers = [
        (fit["name"], partial(_model_chapter, results, fit["model"], fit["name"]))
        for fit in results.posterior.attrs["fits"]
    ]
    makers += [
        (f"coexistence: {fit['name']}", partial(_model_chapter, results, "coexistence", fit["name"]))
        for fit in results.posterior.attrs["fits"]
        if results.analysed("coexistence", fit["name"]) is not None
    ]
    if len(results.tables.get("stock", ())):
        makers.append(("stock", partial(stock.chapter, results)))
    leading = len(makers)
    makers += [("inputs", partial(data_chapter, results)), ("diagnostics", partial(method_chapter, results))]
    with style.theme(), _without_collection():
        chapters = [write(f"chapter{position}", *maker) for position, maker in enumerate(makers, 1)]
    return templates.get_template("page.html").render(
        title=results.title,
        extent=_extent(results),
        simulated=results.posterior.attrs.get("simulated", ""),
        alerts=cautions_of(results.tables["fits"]),
        leading=chapters[:leading],
        chapters=chapters,
        version=results.posterior.attrs["sylvacast_version"],
    )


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


def _extent(results: Results) -> str:
    """The line under the title."""
    if not any(name in results.inputs.children for name in SOURCES):
        return ""
    inventory = Inventory.from_tree(results.inputs)
    years = inventory.visits["year"].to_numpy()
    plots, records = inventory.plots.sizes["plot"], inventory.trees.sizes["record"]
    when = f"in {years.min()}" if years.min() == years.max() else f"{years.min()} to {years.max()}"
    return f"From {records:,} tree records on {counted(plots, 'plot')}, measured {when}"


def _model_chapter(results: Results, model: str, fit: str) -> Chapter:
    chapter: Chapter = import_module(f"sylvacast.report.chapters.{model}").chapter(results, fit)
    return chapter


def _write(macros: Any, anchor: str, name: str, make: Callable[[], Chapter]) -> _Written:
    try:
        chapter = make()
        titles = [section.title for section in chapter.sections]
        return _Written(chapter.title, titles, macros.lead(chapter), macros.body(chapter, anchor))
    except Exception as error:
        _LOG.warning("The report lacks its chapter %r: %r", name, error)
        _LOG.debug("The cause:", exc_info=True)
        cause = f"The chapter “{name}” could not be written ({type(error).__name__}: {error})."
        notice = macros.show([Caution(f"{cause} The run's tables and stores are not affected.")])
        return _Written(name, [], notice, notice)


def load_templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("sylvacast.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        image=image_of, cell=_cell, is_figures=_is_figures, kind=lambda part: type(part).__name__
    )
    return templates


def _cell(value: Any) -> str:
    if pd.api.types.is_float(value):
        return number(value)
    if pd.api.types.is_integer(value):
        return f"{value:,}"
    return "–" if value is None or value is pd.NA else str(value)


def _is_figures(column: pd.Series) -> bool:
    """Whether a column is mostly numbers, and so is set flush right."""
    return bool(column.map(_cell).astype(str).str.match(r"[-−+–<±]?[\d.]|–$|no clear").mean() >= 0.5)
