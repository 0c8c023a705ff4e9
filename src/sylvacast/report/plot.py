"""What the functions of `sylvacast.plot` return, and how they find their subject in a run."""

from collections.abc import Collection, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import islice

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sylvacast.errors import InputError
from sylvacast.estimation.domains import ALL
from sylvacast.inventory import Inventory
from sylvacast.measures.species import english_names
from sylvacast.models.ipm.taxa import named_taxon
from sylvacast.models.shared import taxa as stand_taxa
from sylvacast.report import style
from sylvacast.report.chapters import stock
from sylvacast.report.chapters.ipm import chosen
from sylvacast.report.images import label_log_axes
from sylvacast.report.page import load_templates
from sylvacast.report.parts import Drawer, Panels, Picture, pictures
from sylvacast.store.results import Results

Choice = tuple[str, str]  # a fit and a taxon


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
    is_of_stock = not choices or (subject == "outlook" and results.projection is None)
    if is_of_stock and fit is None and subject in stock.FIGURES and "stocking" in results.tables:
        choices = {("", ""): stock.FIGURES[subject]}
    return _only(subject, results, choices, fit, None)


def of_taxon(subject: str, results: Results, taxon: str | None, fit: str | None) -> Plot:
    results = results.current()
    drawers = _drawers(subject, results)
    choices = {(name, each): draw for name, draw in drawers.items() for each in results.fitted(name)}
    return _only(subject, results, choices, fit, taxon)


def of_projection(
    results: Results,
    taxon: str | None,
    fit: str | None,
    land: tuple[str, str],
    measure: str | None,
    scenarios: str | Sequence[str] | None,
    axes: Axes | None,
) -> Plot:
    results = results.current()
    projected = results.tables.get("projection", pd.DataFrame(columns=["fit", "taxon"]))
    choices = [
        (name, each)
        for name, each in projected[["fit", "taxon"]].drop_duplicates().to_numpy().tolist()
        if each == ALL or each in results.fitted(name)
    ]
    has_total = any(each == ALL and fit in (None, name) for name, each in choices)
    matches = _matching(results, choices, fit, ALL if taxon is None and has_total else taxon)
    if len(matches) != 1:
        raise _not_one("projection", matches, choices)
    ((name, found),) = matches
    with nullcontext() if axes else style.theme():  # a user's axes keep their own look
        return Plot([chosen.panels(chosen.study_of(results, name, *land), found, measure, scenarios, axes)])


def _matching(
    results: Results, choices: Collection[Choice], fit: str | None, taxon: str | None
) -> list[Choice]:
    """The choices of this fit whose taxon has this name, or else any other that a pipeline takes for it."""
    choices = [each for each in choices if fit in (None, each[0])]
    if taxon is None:
        return choices
    text = " ".join(str(taxon).replace("_", " ").split()).casefold()
    return (
        [each for each in choices if each[1] == taxon]
        or [
            each
            for each in choices
            if text in (each[1].casefold(), english_names().get(each[1].casefold(), each[1]).casefold())
        ]
        or [each for each in choices if each[1] != ALL and _is_called(results, each, taxon)]
    )


def _is_called(results: Results, choice: Choice, name: str) -> bool:
    """Whether the name stands for the same species, among those of the fit's input."""
    attrs = results.fitted(choice[0])[choice[1]].attrs
    with suppress(InputError):
        if attrs.get("model", "ipm") == "ipm":
            found = named_taxon(Inventory.from_tree(results.inputs).species_table, name)
            return found.name == choice[1] or (
                bool(found.members) and set(found.members) == set(attrs["members"])
            )
        if "stand" in results.inputs.children and attrs["model"] != "seedlings":
            return (
                stand_taxa.named_taxon(stand_taxa.tallied_species(results.inputs), str(name)).name
                == choice[1]
            )
    return False


def _not_one(subject: str, matches: Sequence[Choice], choices: Collection[Choice]) -> InputError:
    if not choices:
        return InputError(f"plot.{subject}: found no fit that gives this figure.")
    calls = "; ".join(f"{each!r}, " * bool(each) + f"fit={name!r}" for name, each in matches or choices)
    return InputError(f"plot.{subject}: found {len(matches)} matches; expected one of: {calls}.")


def _drawers(subject: str, results: Results) -> dict[str, Drawer]:
    offered = {
        fit["name"]: import_module(f"sylvacast.report.chapters.{fit['model']}").FIGURES
        for fit in results.posterior.attrs["fits"]
    }
    return {fit: figures[subject] for fit, figures in offered.items() if subject in figures}


def _only(
    subject: str, results: Results, choices: dict[Choice, Drawer], fit: str | None, taxon: str | None
) -> Plot:
    """The plot of the one choice, of a fit and a taxon, that matches and has this figure."""
    matches = _matching(results, choices, fit, taxon)
    with style.theme():
        drawn = (Plot(list(pictures(choices[each](results, *each)))) for each in matches)
        plots = list(islice((plot for plot in drawn if plot.figures), 2))
    if len(plots) > 1 or (choices and not matches):
        raise _not_one(subject, matches, choices)
    if not plots:
        raise _not_one(subject, [], [])
    for figure in plots[0].figures:
        label_log_axes(figure)
    return plots[0]
