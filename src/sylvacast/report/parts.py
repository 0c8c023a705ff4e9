"""What a model's chapter of the report is made of. Every string is plain text; the page escapes it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sylvacast.store.results import Results


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Panels:
    """Small figures, side by side on paper and one under another on a phone. `key` gives labels' colours."""

    figures: Sequence[Figure]
    caption: str
    key: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """Shown as it is, without its index. Floats get three significant figures.

    What follows a line break in a cell, such as an interval, is set smaller.
    """

    rows: pd.DataFrame
    caption: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Bullets:
    sentences: Sequence[str]


@dataclass(frozen=True)
class Folded:
    """Parts that few readers need, which open from their title."""

    title: str
    parts: Sequence["Part"]


@dataclass(frozen=True)
class Beside:
    """Parts that stand side by side where there is room."""

    parts: Sequence["Part"]


Part = str | Picture | Panels | Table | Caution | Bullets | Folded | Beside


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, pictures, tables and cautions."""

    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Opening:
    """A first screen: one chart, with the `choices` that a script can draw in its place."""

    chart: Panels
    choices: Mapping[str, Any]
    cautions: Sequence[Part] = ()  # above everything
    beside: Sequence[Part] = ()  # after the findings


@dataclass(frozen=True)
class Chapter:
    """One fit's part of the report. Its `findings` are whole sentences, and lead the page with `summary`.

    With an `opening`, the first of them is the headline. The `sections` follow, folded.
    """

    title: str
    findings: Sequence[str]
    sections: Sequence[Section]
    summary: Sequence[Part | Section] = ()
    opening: Opening | None = None


def of_one_taxon(name: str, details: Sequence[Section], *, alone: bool) -> list[Section]:
    """Beside other taxa, a taxon is one section, in which all details but the first are folded."""
    first, *rest = details
    folded = [Folded(section.title, section.parts) for section in rest]
    return [*details] if alone else [Section(name, [*first.parts, *folded])]


Drawer = Callable[[Results, str, str], Iterable[Part | Section]]
"""From a run, a fit and a taxon to the parts on one subject. `sylvacast.plot` shows their figures."""


def of_groups(*subjects: Callable[[xr.DataTree], Part | list[Part]]) -> Drawer:
    """The drawer of subjects that need only a taxon's stored groups."""

    def draw(results: Results, fit: str, taxon: str) -> Iterator[Part]:
        for subject in subjects:
            made = subject(results.fitted(fit)[taxon])
            yield from made if isinstance(made, list) else [made]

    return draw


def pictures(parts: Iterable[Part | Section]) -> Iterator[Picture | Panels]:
    for part in parts:
        if isinstance(part, Section | Folded | Beside):
            yield from pictures(part.parts)
        elif isinstance(part, Picture | Panels):
            yield part
