"""The estimator's results as tidy rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL, Partition
from sylvacast.estimation.sample import NO_EVALUATION
from sylvacast.estimation.totals import design_estimates
from sylvacast.measures import FOREST_AREA
from sylvacast.numerics.jit import Floats


def long_table(
    partition: Partition,
    sums: Floats,
    cells: Mapping[str, Sequence[str]],
    *,
    with_area: bool = False,
    combined: bool = False,
) -> pd.DataFrame:
    """A row for each evaluation, domain and cell: per hectare and, where areas are known, in total.

    `sums` are (part, …), and `cells` labels their further axes, which begin with `taxon` and `measure`.
    """
    columns = pd.MultiIndex.from_product(list(cells.values()), names=list(cells)).to_frame(index=False)
    labels = {"per_ha": columns.assign(measure=columns["measure"] + "_per_ha")}
    if partition.land.expanded:
        area = [pd.DataFrame({"taxon": [ALL], "measure": FOREST_AREA})] * with_area
        labels = {"total": pd.concat([columns, *area]), **labels}
    found = design_estimates(partition, sums.reshape(len(sums), -1), combined=combined)
    estimate, se = (
        np.hstack([found[kind + suffix].to_numpy()[:, : len(own)] for kind, own in labels.items()])
        for suffix in ("", "_se")
    )
    domains, columns = found["total"].index.to_frame(index=False), pd.concat(labels.values())
    domains["domain_name"] = domains["domain"].map(
        dict(zip(partition.names, partition.meanings, strict=True))
    )

    row, column = np.nonzero(~np.isnan(estimate))  # a domain of no area has no densities
    taxon = pd.Index(cells["taxon"]).get_indexer(columns["taxon"])
    order = np.lexsort((taxon[column], domains["evalid"].to_numpy()[row]))
    row, column = row[order], column[order]
    rows = pd.concat(
        [each.reset_index(drop=True) for each in (domains.iloc[row], columns.iloc[column])], axis=1
    )
    evalid = rows["evalid"].astype("Int64").mask(rows["evalid"] == NO_EVALUATION)
    return rows.assign(evalid=evalid, estimate=estimate[row, column], se=se[row, column])
