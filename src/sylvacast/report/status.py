"""Plain warnings about fits that did not end well."""

import pandas as pd

from sylvacast.report.parts import Caution
from sylvacast.report.words import sentence
from sylvacast.store.results import Results

WHAT_HAPPENED = {"failed": "failed", "unconverged": "did not converge", "skipped": "was skipped"}
_ADVICE = {"unconverged": " Do not rely on its numbers."}


def fit_cautions(results: Results, fit: str, taxon: str | None = None) -> list[Caution]:
    """A caution for each taxon of `fit`, or for one, whose status is not `ok`."""
    fits = results.tables["fits"]
    return cautions_of(fits[(fits["fit"] == fit) & ((fits["taxon"] == taxon) | (taxon is None))])


def cautions_of(fits: pd.DataFrame) -> list[Caution]:
    troubled = fits.loc[fits["status"] != "ok", ["fit", "taxon", "status", "reason"]]
    return [
        Caution(
            sentence(f"The fit “{fit}” of {taxon} {WHAT_HAPPENED[status]}{': ' if reason else ''}{reason}")
            + _ADVICE.get(status, "")
        )
        for fit, taxon, status, reason in troubled.itertuples(index=False)
    ]
