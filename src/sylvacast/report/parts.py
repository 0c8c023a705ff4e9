"""What a model's chapter of the report is made of. Every string is plain text; the page escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure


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


Part = str | Picture | Panels | Table | Caution | Bullets | Folded


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, pictures, tables and cautions."""

    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Chapter:
    """One fit's part of the report. Its `findings` are whole sentences, and lead the page with `summary`."""

    title: str
    findings: Sequence[str]
    sections: Sequence[Section]
    summary: Sequence[Part] = ()
