"""The history of the whole area, with the keys and the dates of a projection."""

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.measures import FOREST_AREA

COLUMNS = ["taxon", "region", "domain", "year", "measure", "estimate", "se"]
_CELL = ["taxon", "region", "domain", "measure"]
_EVALIDS_OF_A_STATE = 10_000


def timeline_table(rows: pd.DataFrame, current: pd.Series) -> pd.DataFrame:
    """The rows of `timeline.csv`, from those of the history with their `region` and mean year `visited`.

    An evaluation that ends in 2024 describes about 2021, which is where a projection from it starts. Several
    states are added up, each by its latest evaluation as of a year. `current` are today's evaluations.
    """
    if rows.empty or current.nunique(dropna=False) == 1:
        return rows.assign(year=rows["visited"].round(1)).reset_index(drop=True)[COLUMNS]
    rows = rows.assign(evalid=rows["evalid"].fillna(-1))
    rows["state"] = rows["evalid"] // _EVALIDS_OF_A_STATE
    wanted = (current.drop_duplicates().fillna(-1) // _EVALIDS_OF_A_STATE).value_counts()
    found = rows.groupby(["year", "state"])["evalid"].nunique().unstack().reindex(columns=wanted.index)
    latest = found.eq(wanted).mul(found.index, axis=0).replace(0, np.nan).ffill().dropna().drop_duplicates()
    chosen = latest.rename_axis(index="as_of", columns="state").stack().astype(int).reset_index(name="year")
    terms = _terms(rows).merge(chosen, on=["state", "year"])
    whole = terms[(terms[["region", "domain"]] == ALL).all(axis=1) & (terms["measure"] == FOREST_AREA)]
    years = whole.assign(sum=whole["visited"] * whole["area"]).groupby("as_of")[["sum", "area"]].sum()
    summed = ["estimate", "variance", "area", "area_variance", "covariance"]
    sums = terms.groupby(["as_of", *_CELL], sort=False, as_index=False)[summed].sum()
    sums["year"] = sums["as_of"].map(years["sum"] / years["area"]).round(1)
    ratio = sums["estimate"] / sums["area"]
    variance = sums["variance"] - 2 * ratio * sums["covariance"] + ratio**2 * sums["area_variance"]
    densities = sums.assign(
        measure=sums["measure"] + "_per_ha", estimate=ratio, se=variance.clip(lower=0) ** 0.5 / sums["area"]
    )
    both = [sums.assign(se=sums["variance"] ** 0.5), densities[sums["measure"] != FOREST_AREA]]
    return pd.concat(both).sort_values("as_of", kind="stable", ignore_index=True)[COLUMNS]


def _terms(rows: pd.DataFrame) -> pd.DataFrame:
    """Each total with its area, their variances and their covariance, all of which add over evaluations.

    The covariance follows from the ratio's variance: A² var(R) = var(Y) − 2 R cov(Y, A) + R² var(A).
    """
    place = ["evalid", "year", "region", "domain"]
    rows = rows.assign(variance=rows["se"] ** 2)
    is_density = rows["measure"].str.endswith("_per_ha")
    areas = rows.loc[rows["measure"] == FOREST_AREA, [*place, "estimate", "variance"]]
    ratios = rows.loc[is_density, [*place, "taxon", "measure", "variance"]]
    terms = rows[~is_density].merge(
        areas.rename(columns={"estimate": "area", "variance": "area_variance"}), on=place
    )
    terms = terms.merge(
        ratios.assign(measure=ratios["measure"].str.removesuffix("_per_ha")),
        "left",
        [*place, "taxon", "measure"],
        suffixes=("", "_of_ratio"),
    )
    ratio = (terms["estimate"] / terms["area"]).where(lambda each: each > 0)
    twice = (
        terms["variance"]
        + ratio**2 * terms["area_variance"]
        - terms["area"] ** 2 * terms["variance_of_ratio"]
    )
    return terms.assign(covariance=(twice / (2 * ratio)).fillna(0))
