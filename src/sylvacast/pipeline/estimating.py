"""The design-based estimates of a run, which need no fit."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from sylvacast.estimation.budget import budget_notes, budget_tables
from sylvacast.estimation.domains import Domains
from sylvacast.estimation.history import history_tables
from sylvacast.estimation.plots import plot_tables
from sylvacast.estimation.stock import Taxa, stock_tables
from sylvacast.inventory import SOURCES
from sylvacast.inventory.allometry import Allometry
from sylvacast.models.job import Job
from sylvacast.models.registry import model_named
from sylvacast.pipeline.context import Context, stored_inventory
from sylvacast.pipeline.flow import result
from sylvacast.store.output import Output


async def estimates(context: Context, jobs: Sequence[Job], domains: Domains) -> dict[str, pd.DataFrame]:
    """For all species, and for each taxon that is fitted to the plots."""
    if not any(name in context.inputs.children for name in SOURCES):
        return {}
    found = dict.fromkeys(
        (job.taxon.name, job.taxon.members) for job in jobs if model_named(job.options.model).projects
    )
    meanings = Counter(name for name, _ in found)  # two fits can pool different "other species"
    taxa = {name: members for name, members in found if meanings[name] == 1}
    return await result(
        context.cluster.submit("stock", _estimate, context.draft, context.allometry, taxa, domains)
    )


def _estimate(draft: Output, allometry: Allometry, taxa: Taxa, domains: Domains) -> dict[str, pd.DataFrame]:
    inventory = stored_inventory(draft)
    arguments = inventory, allometry, taxa, domains
    tables = stock_tables(*arguments)
    tables |= history_tables(*arguments) | budget_tables(*arguments)
    named = pd.concat([each[["domain", "domain_name"]] for each in tables.values() if "domain_name" in each])
    notes = pd.DataFrame({"fit": "", "note": [*allometry.notes, *budget_notes(tables["observed_budget"])]})
    tables |= plot_tables(*arguments)
    return tables | {"domains": named.drop_duplicates("domain", ignore_index=True), "notes": notes}
