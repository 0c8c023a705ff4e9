"""What a model's chapter of the report is made of. Every string is plain text; the page escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    """Shown as it is, without its index. Floats get three significant figures."""

    rows: pd.DataFrame
    caption: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, pictures, tables and cautions."""

    title: str
    parts: Sequence[str | Picture | Table | Caution]


@dataclass(frozen=True)
class Chapter:
    """One fit's part of the report. Its `findings` are whole sentences, and lead the page."""

    title: str
    findings: Sequence[str]
    sections: Sequence[Section]
