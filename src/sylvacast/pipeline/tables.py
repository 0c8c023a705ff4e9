"""The tables of a run, with the columns that users may rely on."""

from collections.abc import Iterable, Mapping

import pandas as pd

from sylvacast.forecast.variance import SOURCES
from sylvacast.inference.diagnostics import SUMMARY
from sylvacast.models.job import Job
from sylvacast.pipeline.tasks import Outcome

COLUMNS = {
    "fits": ("fit", "taxon", "status", "reason", "cpu_seconds", "min_ess", "max_r_hat", "table", "role"),
    "parameters": ("fit", "taxon", "parameter", *SUMMARY, "sd", "ess_bulk", "ess_tail", "r_hat"),
    "rates": ("fit", "taxon", "rate", "diameter_cm", *SUMMARY, "stems", "observed"),
    "projection": ("fit", "taxon", "scenario", "region", "domain", "year", "measure", *SUMMARY, "q25", "q75"),
    "contrasts": (
        *("fit", "taxon", "scenario", "against", "region", "domain", "year", "measure", *SUMMARY),
        *("share_q05", "share_q50", "share_q95", "p_positive"),
    ),
    "variance": ("fit", "taxon", "scenario", "region", "domain", "year", "measure", "sd", *SOURCES),
    "budget": ("fit", "taxon", "scenario", "region", "domain", "year", "measure", "component", *SUMMARY),
    "sizes": ("fit", "taxon", "scenario", "year", "diameter_cm", *SUMMARY),
    "outside_climate": ("fit", "taxon", "scenario", "region", "year", "share"),
    "notes": ("fit", "note"),
    "hindcast": (
        *("fit", "taxon", "region", "measure", "start", "observed", *SUMMARY),
        *("plots", "cutoff", "trend", "crps"),
    ),
}


def table(name: str, pieces: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The table `name` from its pieces. Without any, it still has its header."""
    filled = [piece for piece in pieces if len(piece)]
    rows = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
    return rows.reindex(columns=COLUMNS.get(name, rows.columns))


def fit_tables(outcomes: Mapping[Job, Outcome]) -> dict[str, pd.DataFrame]:
    named = [({"fit": job.fit, "taxon": job.taxon.name}, outcome) for job, outcome in outcomes.items()]
    roles = [{"table": job.table, "role": job.role.value} for job in outcomes]
    rows = [vars(outcome) | names | role for (names, outcome), role in zip(named, roles, strict=True)]
    fits = pd.DataFrame(rows, columns=COLUMNS["fits"])
    pieces: dict[str, list[pd.DataFrame]] = {"parameters": [], "rates": []}
    for names, outcome in named:
        for name, own in outcome.tables.items():
            if len(own):
                pieces.setdefault(name, []).append(own.assign(**names)[[*names, *own]])
    return {"fits": fits.round({"cpu_seconds": 2})} | {
        name: table(name, each) for name, each in pieces.items()
    }
