"""The random effects of years, plots and censuses: their levels, and about how well the data know them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sylvacast.models.shared.columns import floats, ints
from sylvacast.models.stand.parameters import Segment
from sylvacast.models.stand.study import StandStudy
from sylvacast.numerics.jit import Floats, Ints

CLASS_BOUNDS = ("low", "intermediate", "codominant")  # a census shifts the first, and stretches the others


class Grouping(NamedTuple):
    """Effects are centred on their mean over the records, so that intercepts refer to what was observed.

    `information` is a rough Fisher information. It tunes the sampler, and is no part of the model,
    except that a level with none has no effect.
    """

    level: Ints  # by record
    labels: list[str]
    information: Floats
    copies: int = 1

    def principal_axes(self) -> tuple[Floats, Floats]:
        """A matrix that turns independent normals into centred effects, and the information on each."""
        known = np.diag(self.information) > 0
        records = np.bincount(self.level) * known
        centring = (known[:, None] * (np.eye(known.size) - records / records.sum()))[:, known]
        information, axes = np.linalg.eigh(centring.T @ self.information @ centring)
        return linalg.block_diag(*[centring @ axes] * self.copies), np.tile(
            information.clip(0.0), self.copies
        )


def exposure(study: StandStudy) -> pd.DataFrame:
    """For each tree-year, whether the tree `survived` to the next, or is `dying`: it may have died then."""
    years = study.years[["tree", "year"]].join(
        study.trees[["entered", "last_alive", "first_dead"]], on="tree"
    )
    return years.assign(
        survived=years["year"].between(years["entered"], years["last_alive"] - 1),
        dying=years["year"].between(years[["entered", "last_alive"]].max(axis=1), years["first_dead"] - 1),
    )


def group(study: StandStudy) -> dict[Segment, Grouping]:
    """Records are tree-years, except for the effects of seed years and censuses."""
    years, columns = study.years, study.trapping.columns
    region = study.plots["region"].to_numpy()
    level, labels = _levels(region[years["plot"]], years["year"])
    spans = study.censuses.groupby("tree")["tree_year"].agg(["min", "max"]).to_numpy()[years["tree"]]
    measured = (years.index > spans[:, 0]) & (years.index <= spans[:, 1])
    measured |= years.index.isin([*study.rings["tree_year"], *study.increments["tree_year"]])
    shares = sparse.csr_array((years["weight"] * measured, (years["row"], level)))
    groupings = {Segment.GROWTH_YEAR: Grouping(level, labels, 6.0 * (shares.T @ shares).toarray())}
    if "traps" in study.parts:
        traps = np.bincount(study.trapping.cells["column"])
        groupings[Segment.SEED_YEAR] = _grouping(*_levels(region[columns["plot"]], columns["year"]), traps)
    plots = ints(years["plot"]), list(study.plots["name"])
    optional = {
        Segment.GROWTH_PLOT: _grouping(*plots, 4.0 * (years["step"] == 0)),
        Segment.TAPE_CENSUS: _later_censuses(study.censuses),
        Segment.CLASS_CENSUS: _grouping(*_levels("", study.classes["year"]), 0.3)._replace(copies=3),
    }
    if "deaths" in study.parts:
        at_risk = exposure(study)[["survived", "dying"]].any(axis=1)
        deaths = 0.7 * (study.trees["first_dead"] >= 0).sum() * at_risk / at_risk.sum()
        optional[Segment.RISK_PLOT] = _grouping(*plots, deaths)
        optional[Segment.RISK_YEAR] = _grouping(*_census_intervals(study, at_risk), deaths)
    return groupings | {
        which: found
        for which, found in optional.items()
        if np.count_nonzero(found.information.diagonal()) > 1
    }


def _grouping(level: Ints, labels: list[str], information: Floats | pd.Series | float) -> Grouping:
    return Grouping(level, labels, np.diag(floats(np.bincount(level, information + 0.0 * level))))


def _later_censuses(censuses: pd.DataFrame) -> Grouping:
    """A tree's first reading has the usual error, since its own can hardly be told from growth."""
    later = censuses["tree"].duplicated()
    level, labels = _levels("", censuses["year"].where(later, 0))
    return _grouping(level, ["first", *labels[1:]], 0.25 * later)


def _levels(region: np.ndarray | str, year: pd.Series) -> tuple[Ints, list[str]]:
    pairs = pd.DataFrame({"year": year.to_numpy(), "region": region}).groupby(["region", "year"])
    return ints(pairs.ngroup()), [f"{name} {when}".strip() for name, when in pairs.size().index]


def _census_intervals(study: StandStudy, at_risk: pd.Series) -> tuple[Ints, list[str]]:
    """Deaths are dated only between visits, so the years from one visit to the next share an effect."""
    years = study.years.join(study.trees[["entered", "last_alive", "first_dead"]], on="tree")
    years["region"] = study.plots["region"].to_numpy()[years["plot"]]
    years.loc[study.censuses["tree_year"], "taped"] = study.censuses["year"].to_numpy()
    began = years["year"].copy()
    for _, here in years.groupby("region"):
        visits = here[["entered", "last_alive", "first_dead", "taped"]].to_numpy()
        starts = np.intersect1d(visits, here.loc[at_risk, "year"]).astype(int)
        starts = starts if starts.size else here["year"].to_numpy()[:1]
        began[here.index] = starts[(np.searchsorted(starts, here["year"], "right") - 1).clip(0)]
    return _levels(years["region"].to_numpy(), began)
