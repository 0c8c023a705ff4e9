"""The model against its own data, and against cores that it did not see."""

import numpy as np
import pandas as pd

from sylvacast.models.stand.taxa import HELD_OUT
from sylvacast.report import style
from sylvacast.report.chapters.stand.taxon import TaxonResults
from sylvacast.report.parts import Caution, Panels, Part, Table
from sylvacast.report.status import fit_cautions
from sylvacast.report.words import counted, listed, number

PASSES = "passes"
_COVERAGE = (0.85, 0.95)
_KINDS = {
    "census": "censuses",
    "growth": "growth by size",
    "ring": "rings",
    "crown_class": "crown classes",
    "crown_area": "crown areas",
    "reproduction": "sightings of reproduction",
    "count": "seed counts",
    "count_by_covariates": "seed counts from size, light and year alone",
    "death": "deaths",
}
_PREDICTORS = {
    "model": "The model",
    "interpolated": "Interpolated censuses",
    "interpolated_and_scaled": "The same, scaled to other trees' rings",
}


def judged(taxon: TaxonResults) -> pd.DataFrame:
    rows = taxon["checks"].to_dataframe()
    beyond = [rows["observed"] < rows["q05"], rows["observed"] > rows["q95"]]
    verdict = np.select(beyond, ["fails: the model is too high", "fails: the model is too low"], PASSES)
    return rows.assign(verdict=verdict, data=rows["kind"].replace(_KINDS))


def kinds(rows: pd.DataFrame) -> str:
    return listed(rows["kind"].str.removesuffix("_by_covariates").replace(_KINDS).unique())


def predictive(taxon: TaxonResults) -> list[Part]:
    rows = judged(taxon)

    def said(column: str) -> list[str]:
        whole = rows["kind"] == "death"
        return [f"{x:,.0f}" if count else number(x) for x, count in zip(rows[column], whole, strict=True)]

    table = {
        "Data": rows["data"].str.capitalize(),
        "Statistic": rows["statistic"],
        "Observed": said("observed"),
        "Predicted": list(map("{}\n{} to {}".format, *map(said, ("q50", "q05", "q95")))),
        "Verdict": rows["verdict"],
    }
    caption = (
        "A check fails if the observed value lies outside the 90% interval of data simulated from the fit. "
        "Up to one in ten fails by chance, and with many records a small gap is enough, so look at its size."
    )
    parts: list[Part] = [Table(pd.DataFrame(table), caption)]
    if len(failed := rows[rows["verdict"] != PASSES]):
        named = "; ".join(
            ("in " + failed["data"] + ", " + failed["statistic"]).str.removeprefix("in deaths, ")
        )
        parts.insert(0, Caution(f"The model fails {len(failed)} of {counted(len(rows), 'check')}: {named}."))
    return parts


def _refit(taxon: TaxonResults) -> TaxonResults | None:
    name = f"{taxon.fit}_{HELD_OUT}"
    groups = taxon.results.fitted(name).get(taxon.name)
    scored = groups is not None and "scores" in groups.children
    return TaxonResults(taxon.results, name, taxon.name, groups) if groups is not None and scored else None


def held_out_verdict(taxon: TaxonResults) -> str:
    if (refit := _refit(taxon)) is None:
        return ""
    scores = refit["scores"].to_dataframe()
    own, baseline = scores.loc["model"], scores["rmse"].drop("model").min()
    how = "better" if own["rmse"] < baseline else "no better"
    fault = ", too few" * bool(own["coverage"] < _COVERAGE[0]) + ", too many" * bool(
        own["coverage"] > _COVERAGE[1]
    )
    return (
        f"It predicts held-out rings {how} than interpolating censuses does (an error of "
        f"{number(own['rmse'])} mm against {number(baseline)}), and its 90% intervals hold "
        f"{own['coverage']:.0%} of them{fault}."
    )


def ahead(taxon: TaxonResults) -> list[Part]:
    if (refit := _refit(taxon)) is None or (rows := refit.table("diameters_ahead")).empty:
        return []
    made, axes = style.panel("Growth since the first census (cm)", "years ahead", height=2.6)
    gains = (
        rows[["observed", "q05", "q50", "q95"]].sub(rows["start_cm"], axis=0).set_axis(rows["years_ahead"])
    )
    for _, one in gains.groupby([rows["plot"].to_numpy(), rows["tree"].to_numpy()]):
        axes.plot(one["observed"], color=style.INK, linewidth=0.5, alpha=0.5)
    usual = gains.groupby(level=0).mean()
    style.band(axes, usual.index, usual["q05"], usual["q50"], usual["q95"])
    last = rows.groupby(["plot", "tree"]).tail(1)
    scatter, axes = style.panel("At the last ring: found (cm)", "predicted growth (cm)", height=2.6)
    axes.plot(
        *(last[name] - last["start_cm"] for name in ("mean", "observed")),
        "o",
        color=style.GREEN,
        markersize=3,
    )
    axes.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    own, baseline = (((last[name] - last["observed"]) ** 2).mean() ** 0.5 for name in ("mean", "baseline"))
    text = (
        f"From their first census alone, {counted(len(last), 'tree')} with unseen cores are predicted "
        f"a mean of {last['years_ahead'].mean():.0f} years ahead. The error in diameter is {number(own)} cm, "
        f"against {number(baseline)} for the mean growth of trees of their size. The 90% intervals hold "
        f"{last['observed'].between(last['q05'], last['q95']).mean():.0%} of them."
    )
    caption = "Each tree's growth in its cores, over the mean of the trees' 90% predictive intervals."
    return [text, Panels([made, scatter], caption, {"predicted": style.GREEN, "cores": style.INK})]


def held_out(taxon: TaxonResults) -> list[Part]:
    cautions = fit_cautions(taxon.results, f"{taxon.fit}_{HELD_OUT}", taxon.name)
    if (refit := _refit(taxon)) is None:
        advice = "Checks on the fitted data are optimistic. Set holdout = true to test held-out cores."
        return [*cautions] or [advice] * ("cores" in taxon.parts)
    scores, rings = refit["scores"].to_dataframe(), refit["held_out"]
    own, panels = scores.loc["model"], []
    top = float(rings[["width", *_PREDICTORS]].to_dataarray().quantile(0.999)) * 1.05
    for name, title in ("model", _PREDICTORS["model"]), ("interpolated_and_scaled", "Censuses, scaled"):
        made, axes = style.panel(f"{title}: ring found (mm)", "ring predicted (mm)", height=2.6)
        axes.scatter(rings[name], rings["width"], 6, style.GREEN, alpha=0.4, linewidths=0)
        axes.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
        axes.set(xlim=(0, top), ylim=(0, top))
        panels.append(made)
    columns = {
        "rmse": "Root mean square error (mm)",
        "absolute_error": "Mean error (mm)",
        "bias": "Bias (mm)",
    }
    table = (
        scores[list(columns)].rename(_PREDICTORS).rename(columns=columns).reset_index(names="Predicted by")
    )
    caption = (
        f"A refit without the cores of {counted(int(own['trees']), 'tree')}, judged on {int(own['rings']):,} "
        "of their rings. The verdict is against the better of the two interpolations."
    )
    sound = _COVERAGE[0] <= own["coverage"] <= _COVERAGE[1] and scores["rmse"].idxmin() == "model"
    verdict = held_out_verdict(taxon).replace("It", "The model", 1)
    return [
        *cautions,
        verdict if sound else Caution(verdict),
        Table(table, caption),
        Panels(panels, "Held-out rings. Perfect predictions would lie on the line."),
    ]
