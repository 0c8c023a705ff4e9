"""What the functions of `sylvacast.plot` return, and how they find their subject in a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import islice

from matplotlib.figure import Figure

from sylvacast.errors import InputError
from sylvacast.report import style
from sylvacast.report.chapters import stock
from sylvacast.report.images import label_log_axes
from sylvacast.report.page import load_templates
from sylvacast.report.parts import Drawer, Panels, Picture, pictures
from sylvacast.store.results import Results


@dataclass(frozen=True, repr=False)
class Plot:
    """Figures of the report. A notebook shows them with their captions."""

    _parts: Sequence[Picture | Panels]

    @property
    def figures(self) -> list[Figure]:
        """Each panel as a Matplotlib figure, to change or to save."""
        each = (part.figures if isinstance(part, Panels) else [part.figure] for part in self._parts)
        return [figure for figures in each for figure in figures]

    @property
    def caption(self) -> str:
        return " ".join(part.caption for part in self._parts)

    @property
    def key(self) -> dict[str, str]:
        """The colour of each label, which panels share in place of a legend."""
        keys = (part.key for part in self._parts if isinstance(part, Panels))
        return {label: colour for key in keys for label, colour in key.items()}

    def __repr__(self) -> str:
        return f"<Plot, figures: {len(self.figures)}. {self.caption}>"

    def _repr_html_(self) -> str:
        with style.theme():
            return load_templates().get_template("plot.html").render(parts=self._parts)


def of_fit(subject: str, results: Results, fit: str | None) -> Plot:
    results = results.current()
    drawers = _drawers(subject, results)
    choices = {(name, ""): draw for name, draw in drawers.items() if results.fitted(name)}
    if not choices and fit is None and subject in stock.FIGURES and "stocking" in results.tables:
        choices = {("", ""): stock.FIGURES[subject]}
    return _only(subject, results, choices, fit, None)


def of_taxon(subject: str, results: Results, taxon: str | None, fit: str | None) -> Plot:
    results = results.current()
    drawers = _drawers(subject, results)
    choices = {(name, each): draw for name, draw in drawers.items() for each in results.fitted(name)}
    return _only(subject, results, choices, fit, taxon)


def _drawers(subject: str, results: Results) -> dict[str, Drawer]:
    offered = {
        fit["name"]: import_module(f"sylvacast.report.chapters.{fit['model']}").FIGURES
        for fit in results.posterior.attrs["fits"]
    }
    return {fit: figures[subject] for fit, figures in offered.items() if subject in figures}


def _only(
    subject: str, results: Results, choices: dict[tuple[str, str], Drawer], fit: str | None, taxon: str | None
) -> Plot:
    """The plot of the one choice, of a fit and a taxon, that matches and has this figure."""
    matches = [each for each in choices if fit in (None, each[0]) and taxon in (None, each[1])]
    with style.theme():
        drawn = (Plot(list(pictures(choices[each](results, *each)))) for each in matches)
        plots = list(islice((plot for plot in drawn if plot.figures), 2))
    if len(plots) > 1 or (choices and not matches):
        calls = "; ".join(f"{each!r}, " * bool(each) + f"fit={name!r}" for name, each in matches or choices)
        raise InputError(f"plot.{subject}: found {len(matches)} matches; expected one of: {calls}.")
    if not plots:
        raise InputError(f"plot.{subject}: found no fit that gives this figure.")
    for figure in plots[0].figures:
        label_log_axes(figure)
    return plots[0]
