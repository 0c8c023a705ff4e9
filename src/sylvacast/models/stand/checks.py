"""Posterior predictive checks of each kind of data, and scores on held-out rings."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from sylvacast.inference.diagnostics import summarise
from sylvacast.models.stand.groupings import exposure
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.latent import Snapshot
from sylvacast.models.stand.layout import RING_FLOOR_CM
from sylvacast.models.stand.study import StandStudy
from sylvacast.numerics.jit import Bools, Floats
from sylvacast.store.variables.stand import CrownClass

Check = tuple[str, str, int, float, Floats]
_SIZE_CLASSES_CM = (0, 10, 25, 50, np.inf)


def observations(study: StandStudy) -> dict[str, Floats]:
    """The observed values of each kind of data, under the names of their replicates."""
    seen, counts = study.years["reproductive"], study.trapping.cells["count_min"]
    found = {
        "census": study.censuses["diameter"],
        "ring": study.rings["width"],
        "crown_class": study.classes["crown_class"],
        "crown_area": study.areas["crown_area"],
        "reproduction": seen[(seen >= 0) & ("reproduction" in study.parts)],
        "count": counts,
        "count_by_covariates": counts,
    }
    return {kind: values.to_numpy(float) for kind, values in found.items() if len(values)}


def predictive_checks(study: StandStudy, draws: Snapshot, rng: np.random.Generator) -> pd.DataFrame:
    observed = observations(study)
    checks: list[Check] = [
        (kind, name, observed[kind].size, statistic(observed[kind][None])[0], statistic(draws[kind]))
        for kind, name, statistic in _statistics(study)
        if kind in observed
    ]
    checks += _growth(study, draws)
    if "deaths" in study.parts:
        checks += _deaths(study, draws, rng)
    return pd.DataFrame(
        {"kind": kind, "statistic": name, "records": records, "observed": value, **summarise(replicates)}
        for kind, name, records, value, replicates in checks
    )


def _statistics(study: StandStudy) -> Iterator[tuple[str, str, Callable[[Floats], Floats]]]:
    """The test statistics: a kind of data, a label, and a function of those data as (draw, record)."""
    again, apart = np.diff(study.censuses["tree"]) == 0, np.diff(study.censuses["year"])

    def percentile(percent: int, diameters: Floats) -> Floats:
        return np.percentile(np.diff(diameters)[:, again] / apart[again], percent, axis=1)

    if again.any():
        yield "census", "share of intervals that shrink", lambda d: (np.diff(d)[:, again] < 0).mean(axis=1)
        yield "census", "median growth (cm a year)", partial(percentile, 50)
        yield "census", "90th percentile of growth (cm a year)", partial(percentile, 90)
    by_core = np.argsort(study.rings["core"].to_numpy(), kind="stable")
    follows = np.diff(study.rings["core"].to_numpy()[by_core]) == 0

    def jumps(widths: Floats) -> Floats:
        return np.abs(np.diff(np.log(CM_PER_MM_OF_RING * widths[:, by_core] + RING_FLOOR_CM))[:, follows])

    yield "ring", "median width (mm)", lambda widths: np.median(widths, axis=1)
    if follows.any():
        yield (
            "ring",
            "median change in ln width between years",
            lambda widths: np.median(jumps(widths), axis=1),
        )
    for kind in list(CrownClass)[1:]:
        yield "crown_class", f"share {kind.name.lower()}", partial(_share, kind)
    yield "crown_area", "median area (m²)", lambda areas: np.median(areas, axis=1)
    yield "reproduction", "share seen reproducing", lambda seen: seen.mean(axis=1)
    counted = study.trapping.cells["exposure"].to_numpy() > 0
    for name in "count", "count_by_covariates":
        yield name, "mean seeds in a trap", lambda counts: counts[:, counted].mean(axis=1)
        yield name, "share of traps empty", lambda counts: (counts[:, counted] == 0).mean(axis=1)


def _share(value: int, records: Floats) -> Floats:
    return (records == value).mean(axis=1)


def _size_classes(size: Floats) -> Iterator[tuple[str, Bools]]:
    for low, high in pairwise(_SIZE_CLASSES_CM):
        if (within := (size >= low) & (size < high)).any():
            yield f"at {low} to {high} cm" if high < np.inf else f"above {low} cm", within


def _growth(study: StandStudy, draws: Snapshot) -> Iterator[Check]:
    """Mean growth between censuses by size class. Replicates draw each interval's growth anew."""
    tapes = study.censuses
    again, apart = np.flatnonzero(np.diff(tapes["tree"]) == 0), np.diff(tapes["year"])
    taped = tapes["diameter"].to_numpy()
    observed, replicated = (
        np.diff(each)[..., again] / apart[again] for each in (taped, draws["census_anew"])
    )
    for name, within in _size_classes(taped[again]):
        yield (
            "growth",
            f"mean {name}",
            int(within.sum()),
            observed[within].mean(),
            replicated[:, within].mean(axis=1),
        )


def _deaths(study: StandStudy, draws: Snapshot, rng: np.random.Generator) -> Iterator[Check]:
    """Deaths by size class among the tree-years at risk. Each dead tree's year of death is imputed."""
    exposed = exposure(study).query("survived or dying")
    risk, tree = draws["risk"][:, exposed.index].astype(float), exposed["tree"].to_numpy()
    dying = exposed["dying"].to_numpy()
    hazard = pd.DataFrame(-np.log1p(-risk[:, dying].clip(1e-12, 1 - 1e-6)).T).groupby(tree[dying])
    dead_by, whole = (
        -np.expm1(-sums.to_numpy().T) for sums in (hazard.cumsum() - hazard.obj, hazard.transform("sum"))
    )
    at_risk = np.ones(risk.shape, bool)
    at_risk[:, dying] = dead_by <= whole * rng.random((len(risk), len(study.trees)))[:, tree[dying]]
    replicated = at_risk & (rng.random(risk.shape) < risk)
    size = draws["diameter"].mean(axis=0)[exposed.index]
    last_seen = dying & (exposed["year"] == exposed["last_alive"]).to_numpy()
    for name, within in _size_classes(size):
        yield (
            "death",
            f"deaths {name}",
            int(within.sum()),
            (last_seen & within).sum(),
            replicated[:, within].sum(axis=1),
        )


def score_held_out(study: StandStudy, draws: Snapshot) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each held-out tree-year's mean ring width (mm) with its predictions, and the scores of those."""
    year, which = np.unique(study.held_out["tree_year"], return_inverse=True)

    def averaged(widths: Floats) -> Floats:
        return np.bincount(which, widths) / np.bincount(which)

    taped = study.censuses.set_index("tree_year")["diameter"].reindex(study.years.index).interpolate()
    interpolated = taped.diff().clip(lower=0) / CM_PER_MM_OF_RING
    # The scaled baseline multiplies by the other trees' ratio of ring growth to census growth.
    span = study.censuses.groupby("tree")["year"].agg(["min", "max"]).to_numpy()[study.rings["tree"]]
    fitted = study.rings[study.rings["year"].between(span[:, 0] + 1, span[:, 1])]
    share = fitted["width"].sum() / interpolated[fitted["tree_year"]].sum() if len(fitted) else 1.0
    bounds = summarise(np.array([averaged(widths) for widths in draws["held_out"]]), few=True)
    rings = pd.DataFrame({"tree_year": year, "width": averaged(study.held_out["width"].to_numpy())}).assign(
        model=averaged(draws["held_out_centre"].mean(axis=0)),
        q05=bounds["q05"],
        q95=bounds["q95"],
        interpolated=interpolated.to_numpy()[year],
        interpolated_and_scaled=share * interpolated.to_numpy()[year],
    )
    errors = rings[["model", "interpolated", "interpolated_and_scaled"]].sub(rings["width"], axis=0)
    scores = pd.DataFrame(
        {"rmse": (errors**2).mean() ** 0.5, "absolute_error": errors.abs().mean(), "bias": errors.mean()}
    )
    scores.loc["model", "coverage"] = rings["width"].between(rings["q05"], rings["q95"]).mean()
    return rings, scores.assign(rings=len(rings), trees=study.held_out["tree"].nunique()).rename_axis(
        "predictor"
    )
