"""Plain warnings about fits that did not end well."""

import pandas as pd

from sylvacast.report.parts import Bullets, Caution, Folded, Part
from sylvacast.report.words import listed, sentence
from sylvacast.store.fit import Role
from sylvacast.store.results import Results

_MOST_SPELT_OUT = 2
_ONE = {"failed": "failed", "unconverged": "did not converge", "skipped": "was skipped"}
_MANY = _ONE | {"skipped": "were skipped"}


def fit_cautions(results: Results, fit: str, taxon: str | None = None) -> list[Caution]:
    """A caution for each taxon of `fit`, or for one, whose status is not `ok`."""
    fits = results.tables["fits"]
    chosen = (fits["fit"] == fit) & ((fits["taxon"] == taxon) | (taxon is None))
    return [Caution(text) for text in _sentences(fits[chosen & (fits["status"] != "ok")])]


def cautions_of(fits: pd.DataFrame) -> list[Part]:
    """Cautions for these rows of `fits.csv`, the gravest first. Many of one kind are told together."""
    parts: list[Part] = []
    kinds = [
        f"to parts of the data of “{table}”" if role == Role.PART else f"of “{fit}”"
        for fit, table, role in fits[["fit", "table", "role"]].itertuples(index=False)
    ]
    for status, happened in _MANY.items():
        for kind, rows in fits.assign(kind=kinds)[fits["status"] == status].groupby("kind", sort=False):
            if len(rows) <= _MOST_SPELT_OUT:
                parts += map(Caution, _sentences(rows))
                continue
            advice = " Do not rely on their numbers." if status == "unconverged" else ""
            text = f"{len(rows)} fits {kind} {happened}: those of {listed(rows['taxon'].unique())}."
            parts += [Caution(text + advice), Folded(f"Why they {happened}", [Bullets(_sentences(rows))])]
    return parts


def _sentences(rows: pd.DataFrame) -> list[str]:
    return [
        sentence(f"The fit “{fit}” of {taxon} {_ONE[status]}{': ' if reason else ''}{reason}")
        + (" Do not rely on its numbers." if status == "unconverged" else "")
        for fit, taxon, status, reason in rows[["fit", "taxon", "status", "reason"]].itertuples(index=False)
    ]


def failure_cautions(results: Results, analysis: str, fit: str, taxon: str = "") -> list[Caution]:
    """A caution, if the analysis of this taxon, or of all together, failed."""
    rows = results.tables.get("analyses")
    if rows is None:
        return []
    which = [analysis, fit, taxon, "failed"]
    failed = rows[(rows[["analysis", "fit", "taxon", "status"]] == which).all(axis=1)]
    return [Caution(sentence(f"The analysis “{analysis}” failed: {why}")) for why in failed["reason"]]
