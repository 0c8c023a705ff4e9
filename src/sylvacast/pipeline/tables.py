"""The tables of a run, with the columns that users may rely on."""

from collections.abc import Iterable, Mapping

import pandas as pd

from sylvacast.pipeline.job import Job
from sylvacast.pipeline.tasks import Outcome

_SUMMARY = ("mean", "q05", "q50", "q95")
COLUMNS = {
    "fits": ("fit", "taxon", "status", "reason", "cpu_seconds", "min_ess", "max_r_hat"),
    "parameters": ("fit", "taxon", "parameter", *_SUMMARY, "sd", "ess_bulk", "ess_tail", "r_hat"),
    "rates": ("fit", "taxon", "rate", "diameter_cm", *_SUMMARY),
    "projection": ("fit", "taxon", "scenario", "region", "year", "measure", *_SUMMARY),
    "hindcast": ("fit", "taxon", "region", "measure", "start", "observed", *_SUMMARY, "plots"),
}


def table(name: str, pieces: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The table `name` from its pieces. Without any, it still has its header."""
    filled = [piece for piece in pieces if len(piece)]
    rows = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
    return rows.reindex(columns=COLUMNS.get(name, rows.columns))


def fit_tables(outcomes: Mapping[Job, Outcome]) -> dict[str, pd.DataFrame]:
    named = [({"fit": job.fit, "taxon": job.taxon.name}, outcome) for job, outcome in outcomes.items()]
    fits = pd.DataFrame([vars(outcome) | names for names, outcome in named], columns=COLUMNS["fits"])
    pieces: dict[str, list[pd.DataFrame]] = {"parameters": [], "rates": []}
    for names, outcome in named:
        for name, rows in outcome.tables.items():
            if len(rows):
                pieces.setdefault(name, []).append(rows.assign(**names)[[*names, *rows]])
    return {"fits": fits.round({"cpu_seconds": 2})} | {
        name: table(name, each) for name, each in pieces.items()
    }
