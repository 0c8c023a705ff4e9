"""How far to trust a forecast: its hindcast, and what a pseudo fit learnt."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sylvacast.analysis.priors import hardly_moved
from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scores import TREND, scored_cells
from sylvacast.report import style
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.estimates import FEW_PLOTS
from sylvacast.report.measures import CARBON, PER_HA, VOLUME, Shown, present
from sylvacast.report.parts import Bullets, Caution, Folded, Panels, Part, Section, Table
from sylvacast.report.status import cautions_of
from sylvacast.report.units import Units
from sylvacast.report.words import counted, listed, number, percent
from sylvacast.store.fit import Role

_LOW_COVERAGE, _FEW_CELLS = 0.8, 20
_PSEUDO = (
    "This forecast knows little. The pseudo method follows no tree: it compares counts on different plots in "
    "successive years, which hardly tell deaths from recruits."
)
_COX = (
    "Do not plan on this forecast. The Cox likelihood follows each year's median, which lies below the mean, "
    'so its stems dwindle whatever the forest does. Use likelihood = "moments" to forecast.'
)


def _cutoffs(study: Study) -> list[int]:
    """Those that were asked for."""
    return np.atleast_1d(study.results.posterior.attrs.get("hindcast_cutoff", [])).tolist()


def _scores(study: Study, method: str | None, name: str = "hindcast_scores") -> dict[int, pd.DataFrame]:
    """For each cutoff, the latest first, a method's scores by measure."""
    scores = study.table(name)
    if scores.empty:
        return {}
    scores = scores[scores["method"] == method].set_index("measure")
    return {year: scores[scores["cutoff"] == year] for year in sorted(set(scores["cutoff"]), reverse=True)}


def _shown(scores: pd.DataFrame) -> list[Shown]:
    return present(PER_HA, set(scores.index))


def _verdict(ratio: float) -> str:
    gain = round(100 * (1 - ratio)) if np.isfinite(ratio) else 0
    return f"{abs(gain)}% {'smaller' if gain > 0 else 'larger'}" if gain else "no smaller"


def finding(study: Study) -> str:
    if study.is_applied:
        return "The rates were fitted in another run. This run has not tested them against its own plots."
    if not (cutoffs := _cutoffs(study)):
        return (
            "This forecast is untested: the run had no hindcast, which would check it against later visits."
        )
    if not (by_cutoff := _scores(study, study.method)):
        return f"This forecast is untested: the hindcast from {listed(map(str, cutoffs))} gave no scores."
    (cutoff, scores), *earlier = by_cutoff.items()
    ratio, coverage, cells = (scores[name] for name in ("ratio", "coverage", "cells"))
    shown, predictions = _shown(scores), study.table("hindcast")
    plots, first = int(predictions["plots"][predictions["cutoff"] == cutoff].max()), shown[0].per_ha
    others = [
        f"For {each.noun}, the error was {_verdict(ratio[each.per_ha])}, "
        f"and they held {coverage[each.per_ha]:.0%}."
        for each in (CARBON, VOLUME)
        if each in shown[1:]
    ]
    others += [
        f"From {year}, the error in {shown[0].noun} was {_verdict(own['ratio'][first])}, "
        f"and they held {own['coverage'][first]:.0%}."
        for year, own in earlier
        if first in own.index
    ]
    test = (
        f"As a test, the model was refitted to the visits up to {cutoff}, and predicted the later visits of "
        f"{counted(plots, 'plot')}. Its error in {shown[0].noun} was {_verdict(ratio[first])} than that of "
        f"assuming no change, and its 90% intervals held {round(coverage[first] * cells[first])} of the "
        f"{cells[first]} values then observed ({coverage[first]:.0%})."
    )
    return " ".join([test, *others])


def verdict(study: Study) -> Part:
    """One sentence, in the leading measure. Of several cutoffs, it tells of any that went badly."""
    measure = study.lead.density
    scores = {
        year: own.loc[measure.key]
        for year, own in _scores(study, study.method).items()
        if measure.key in own.index
    }
    if study.is_applied or not scores:
        return Caution(finding(study))
    cutoff = min(scores, key=lambda year: (_is_good(scores[year]), -year))
    score, taxon = scores[cutoff], study.foremost[1].taxon
    rows = study.table("hindcast").query("cutoff == @cutoff and measure == @measure.key")
    test = f"predicted {measure.noun} on {counted(int(rows['plots'].max()), 'plot')}"
    for row in rows[(rows["taxon"] == taxon) & (rows["region"] == ALL) & (rows["start"] > 0)].to_dict(
        "records"
    ):
        predicted, observed = (percent(row[each] / row["start"] - 1) for each in ("mean", "observed"))
        whose = f" of {study.spoken(taxon)}" * (taxon != ALL)
        test = f"predicted {predicted} in {measure.noun}{whose} on {counted(row['plots'], 'plot')}"
        test += f", where crews later found {observed}"
    cells = "by species" + " and region" * bool(study.estimates.inventory.regions)
    outcome = "A test on past data went well" if _is_good(score) else "The intervals are likely too narrow"
    outcome = outcome if score["ratio"] < 1 else "A test on past data went badly"
    text = (
        f"{outcome}: refitted to the visits up to {cutoff}, the model {test}; {cells}, its error was "
        f"{_verdict(score['ratio'])} than that of assuming no change, and its 90% intervals held "
        f"{'only ' * bool(score['coverage'] < _LOW_COVERAGE)}{score['coverage']:.0%} of the values."
    )
    if (study.further(Role.HINDCAST)["status"] == "unconverged").any():
        text = f"{text[:-1]}, though some of those fits did not converge."
    return text if _is_good(score) else Caution(text)


def _is_good(score: pd.Series | pd.DataFrame) -> bool:
    return bool(score["ratio"] < 1 and score["coverage"] >= _LOW_COVERAGE)


def method_cautions(study: Study) -> list[Caution]:
    return [Caution(_COX if study.likelihood == "cox" else _PSEUDO)] if study.method == "pseudo" else []


def cautions(study: Study) -> list[Caution]:
    """Where the hindcast went badly."""
    found = []
    for cutoff, scores in _scores(study, study.method).items():
        if faults := _faults(scores):
            which = f" from {cutoff}" * (len(_cutoffs(study)) > 1)
            found.append(Caution(f"In the hindcast{which}, {', and '.join(faults)}."))
    return found


def _faults(scores: pd.DataFrame) -> list[str]:
    faults = []
    if beaten := [each.noun for each in _shown(scores) if scores["ratio"][each.per_ha] >= 1]:
        faults.append(f"the model did no better than “no change” for {listed(beaten)}")
    held = {each.noun: scores["coverage"][each.per_ha] for each in _shown(scores)}
    if narrow := [
        f"{share:.0%} of the values for {noun}" for noun, share in held.items() if share < _LOW_COVERAGE
    ]:
        faults.append(f"the 90% intervals were too narrow: they held {listed(narrow)}")
    return faults


def section(study: Study) -> Section:
    parts: list[Part] = [*cautions_of(study.further(Role.HINDCAST))]
    if by_cutoff := _scores(study, study.method):
        parts += [finding(study), *cautions(study)] if study.forecasts else []
        last = int(study.estimates.inventory.visits["year"].max())
        reach = f" The test reaches no further than {last}, so it cannot vouch for decades."
        is_few = all(scores["cells"].max() < _FEW_CELLS for scores in by_cutoff.values())
        few = " It has too few values to judge the intervals well." * is_few
        cutoffs = ", and again up to ".join(map(str, by_cutoff))
        parts.append(
            f"The model was refitted to the visits up to {cutoffs}, knowing nothing that was measured later"
            f"{', climate included' * bool(study.climate_variables)}.{reach}{few}"
        )
        for cutoff in by_cutoff:
            parts += _of_cutoff(study, cutoff)
    elif study.is_applied or _cutoffs(study):
        parts.append(finding(study))
    else:
        parts.append(
            "Nothing here has been checked against later visits. A [hindcast] table in the pipeline file "
            "does that: it refits the model to the visits up to a cutoff year, and scores its prediction "
            "of the rest."
        )
    return Section("How far to trust it", parts)


def _of_cutoff(study: Study, cutoff: int) -> list[Part]:
    cells = scored_cells(study.table("hindcast")).loc[lambda rows: rows["cutoff"] == cutoff]
    shown = _shown(_scores(study, study.method)[cutoff])
    regional = " in each region" * bool(study.estimates.inventory.regions)
    parts: list[Part] = [
        Panels(
            [_against_observed(cells[cells["measure"] == each.per_ha], each, study.units) for each in shown],
            f"Predicted against observed change since the last visit up to {cutoff}, for each taxon"
            f"{regional}. A perfect prediction lies on the diagonal, and “no change” on the level "
            "line. Bars are 90% intervals for what a crew would find on those same plots. A hollow dot "
            f"has fewer than {FEW_PLOTS} plots.",
            {"interval holds the observed value": style.GREEN, "interval misses it": style.ORANGE},
        )
    ]
    scores = study.table("hindcast_scores").loc[lambda rows: rows["cutoff"] == cutoff]
    caption = (
        f"Scores from {cutoff}. Error is the root mean square over taxa and regions; a ratio under 1 beats "
        "assuming no change. Bias is predicted minus observed. Honest 90% intervals hold about 90% of the "
        "values."
    )
    if TREND in set(scores["method"]):
        caption += (
            " The weighted ratio counts each value by its plots. CRPS, the continuous ranked probability "
            "score, judges the whole predicted distribution; smaller is better. “Trend” carries on each "
            "value's last change."
        )
    if (scores.groupby("measure")["cells"].nunique() > 1).any():
        caption += " The methods did not fit the same taxa, so each ratio is over that method's own values."
    parts.append(Table(_score_rows(scores, shown, study.units), caption))
    if cutoff in (totals := _scores(study, study.method, "hindcast_scores_total")):
        scores = study.table("hindcast_scores_total").loc[lambda rows: rows["cutoff"] == cutoff]
        caption = f"The same scores, for the total of all species{regional}."
        table = Table(_score_rows(scores, _shown(totals[cutoff]), study.units), caption)
        parts.append(Folded(f"Scores of all species together, from {cutoff}", [table]))
    return parts


def _against_observed(cells: pd.DataFrame, measure: Shown, units: Units) -> Figure:
    made, axes = style.panel(f"{measure.title}, {units.density(measure)}", "observed change", height=2.8)
    axes.set_position((0.22, 0.16, 0.73, 0.73))
    axes.set_title(axes.get_title("left"), x=-0.27, y=1.02)
    axes.set_ylabel("predicted change", labelpad=1)
    change = cells[["observed", "mean", "q05", "q95"]].sub(cells["start"], axis=0)
    held = cells["observed"].between(cells["q05"], cells["q95"])
    axes.grid(False)
    axes.axhline(0, color=style.PALE, linewidth=0.9, zorder=0)
    axes.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8, zorder=0)
    for rows, colour in ((change[held], style.GREEN), (change[~held], style.ORANGE)):
        axes.vlines(rows["observed"], rows["q05"], rows["q95"], color=colour, linewidth=0.9, alpha=0.45)
        axes.plot(rows["observed"], rows["mean"], "o", color=colour, markersize=3.2, markeredgewidth=0)
    few = change[cells["plots"] < FEW_PLOTS]
    axes.plot(few["observed"], few["mean"], "o", color="white", markersize=1.8, markeredgewidth=0)
    points = change[["observed", "mean"]].to_numpy()
    low, high = points.min(initial=0), points.max(initial=0)
    margin = 0.15 * (high - low) or 1
    axes.set(xlim=(low - margin, high + margin), ylim=(low - margin, high + margin))
    return made


def _score_rows(scores: pd.DataFrame, shown: list[Shown], units: Units) -> pd.DataFrame:
    rows: list[tuple[str, ...]] = []
    for measure in shown:
        methods = scores[scores["measure"] == measure.per_ha]
        label = f"{measure.title}, {units.density(measure)}"
        for score in methods.to_dict("records"):
            held = "–" if score["method"] == TREND else f"{score['coverage']:.0%} of {score['cells']}"
            ratios = f"{score['ratio']:.2f}", f"{score['weighted_ratio']:.2f}"
            error, crps, bias = number(score["rmse"]), number(score["crps"]), number(score["bias"], 2)
            rows.append((label, score["method"], error, *ratios, crps, bias, held))
            label = ""
        rows.append(("", "no change", number(methods["rmse_no_change"].iloc[0]), "1.00", "1.00", *"–––"))
    columns = [
        "Measure",
        "Method",
        "Error",
        "Against no change",
        "Weighted",
        "CRPS",
        "Bias",
        "Intervals held",
    ]
    table = pd.DataFrame(rows, columns=columns)
    return table if scores["crps"].notna().any() else table.drop(columns=["Weighted", "CRPS"])


def learnt(fit: xr.DataTree) -> list[Part]:
    """Prior against posterior, and which parameters the data hardly moved."""
    if "prior" not in fit.children:
        return []
    prior, posterior = fit.children["prior"], fit.children["posterior"]
    sampled = {
        str(name): each
        for name, each in posterior.data_vars.items()
        if name in prior and not each.attrs.get("fixed")
    }
    parts: list[Part] = [style.prior_against_posterior(fit)]
    if vague := [name for name in sampled if hardly_moved(prior.dataset[name], posterior.dataset[name])]:
        parts.insert(
            0, f"The data hardly moved {listed(vague)}: there the forecast repeats what was assumed."
        )
    if meanings := [
        f"{name} is {each.attrs['long_name']}." for name, each in sampled.items() if "long_name" in each.attrs
    ]:
        parts.append(Folded("What the parameters are", [Bullets(meanings)]))
    return parts
