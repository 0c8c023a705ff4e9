"""The sentences and the table that lead the page."""

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.application import UNMODELLED
from sylvacast.report.chapters.ipm import climate, land
from sylvacast.report.chapters.ipm.forecast import Change, TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import CARBON, VOLUME, Shown
from sylvacast.report.parts import Table
from sylvacast.report.words import listed, number, percent, sentence

_MOST_TAXA_SPELT_OUT = 2


def findings(study: Study) -> list[str]:
    sentences = [_of_one(study, study.total_name, study.total)] if study.total else []
    if len(study.named) <= _MOST_TAXA_SPELT_OUT and not study.total:
        sentences += [_of_one(study, taxon, forecast) for taxon, forecast in study.forecasts.items()]
    elif study.named:
        first, last = study.years
        opening = "Taxon by taxon" if study.total else f"From {first} to {last}, if recent conditions go on"
        changes = {taxon: forecast.change(study.basal_area) for taxon, forecast in study.named.items()}
        text = _ranked(study, changes, {1: "rises", -1: "falls", 0: "shows no clear change"})
        sentences.append(f"{opening}, basal area {text}")
    caveated = climate.changed_by(study)[-1:]
    for scenario in study.alternatives:
        sentences.append(" ".join([_of_scenario(study, scenario), *land.outcome(study, scenario)]))
        if scenario in caveated:
            sentences[-1] += " Climate effects learnt across space are not proof of a response in time."
    return sentences


def _course(study: Study, forecast: TaxonForecast, measure: Shown, *, dated: bool = False) -> str:
    change = forecast.change(measure)
    first, last = (f" in {year}" * dated for year in forecast.years)
    start = f"{number(change.before)} {study.units.density(measure)}{first}"
    if not change.amount.sign:
        by = f" by {forecast.years[1]}" * dated
        return f"{measure.noun}, {start}, shows no clear change{by} (90% interval {change.span})."
    size = "" if np.isnan(change.share.middle) else f"{percent(change.share.middle)}; "
    return (
        f"{measure.noun} {'rises' if change.amount.sign > 0 else 'falls'} from {start} to "
        f"{number(change.after)}{last} ({size}90% interval {change.span})."
    )


def outcome(study: Study, forecast: TaxonForecast) -> str:
    """What the baseline does to each measure, as the end of a sentence and some more."""
    if forecast.is_empty:
        return "the plots hold none of it in any year."
    sentences = [_course(study, forecast, study.basal_area, dated=True)]
    sentences += [
        sentence(_course(study, forecast, each)) for each in (CARBON, VOLUME) if each in study.measures
    ]
    groups: dict[int, list[str]] = {1: [], -1: [], 0: []}
    for measure in (each for each in study.measures if not each.unit):
        change = forecast.change(measure)
        size = f" ({percent(change.share.middle)})" if change.amount.sign and change.before else ""
        groups[change.amount.sign].append(measure.noun + size)
    forms = {1: "Numbers rise for {}.", -1: "Numbers fall for {}.", 0: "Numbers of {} show no clear change."}
    return " ".join(
        sentences + [forms[sign].format(listed(names)) for sign, names in groups.items() if names]
    )


def _of_one(study: Study, taxon: str, forecast: TaxonForecast) -> str:
    whose = study.spoken(taxon) if taxon in study.forecasts else f"{taxon.lower()} together"
    doubt = " This rests on a fit that did not converge." if study.is_doubtful(taxon) else ""
    return f"For {whose}, if recent conditions go on, {outcome(study, forecast)}{doubt}"


def _ranked(study: Study, changes: dict[str, Change], verbs: dict[int, str]) -> str:
    """What follows "basal area": the taxa for which it does each of `verbs`, by sign, the largest first."""
    groups: dict[int, list[str]] = {1: [], -1: [], 0: []}
    for taxon, change in sorted(changes.items(), key=lambda item: -abs(np.nan_to_num(item[1].share.middle))):
        remarks = [percent(change.share.middle)] if change.amount.sign and change.before else []
        remarks += ["did not converge"] * study.is_doubtful(taxon)
        groups[change.amount.sign].append(
            study.spoken(taxon) + (f" ({'; '.join(remarks)})" if remarks else "")
        )
    return " It ".join(f"{verb} for {listed(groups[sign])}." for sign, verb in verbs.items() if groups[sign])


def _against_baseline(study: Study, forecast: TaxonForecast, measure: Shown, scenario: str) -> str:
    effect = study.effect(forecast, measure, scenario)
    size = percent(abs(effect.share.middle)).removeprefix("+")
    verdict = {1: f"ends {size} above", -1: f"ends {size} below", 0: "does not differ clearly from"}
    return f"{measure.noun} {verdict[effect.amount.sign]} the baseline ({effect.span})."


def _of_scenario(study: Study, scenario: str) -> str:
    opening = f"In the scenario “{scenario}” ({climate.descriptions(study)[scenario]}),"
    effects = {taxon: study.effect(each, study.basal_area, scenario) for taxon, each in study.named.items()}
    if study.total is None:
        taxa = _ranked(study, effects, {1: "ends above the baseline", -1: "ends below the baseline"})
        return f"{opening} basal area {taxa or 'does not differ clearly from the baseline for any taxon.'}"
    sentences = [f"{opening} total {_against_baseline(study, study.total, study.basal_area, scenario)}"]
    if taxa := _ranked(study, effects, {1: "ends higher", -1: "ends lower"}):
        sentences.append(f"Taxon by taxon, it {taxa}")
    if CARBON in study.measures:
        sentences.append(f"Total {_against_baseline(study, study.total, CARBON, scenario)}")
    return " ".join(sentences)


def change_columns(
    study: Study, forecast: TaxonForecast, region: str = ALL, domain: str = ALL
) -> dict[str, str]:
    changes = {each: forecast.change(each, region=region, domain=domain) for each in study.measures}
    area = changes[study.basal_area]
    return {
        "{} → {}\n{}".format(
            *study.years, study.units.basal_area
        ): f"{number(area.before)} → {number(area.after)}",
        **{f"{measure.title}\nchange": change.cell() for measure, change in changes.items()},
    }


def summary_table(study: Study) -> Table:
    first, last = study.years
    rows = [{"Taxon": study.cell(taxon), **change_columns(study, each)} for taxon, each in study.rows.items()]
    if study.unmodelled:
        level, *_ = change_columns(study, study.unmodelled).items()
        rows.append(dict([("Taxon", f"{UNMODELLED}\nstay as measured"), level]))
    absent = {name: status for name, status in study.statuses.items() if name not in study.forecasts}
    rows += [{"Taxon": f"{taxon}\n⚠ {status}"} for taxon, status in absent.items()]
    return Table(
        pd.DataFrame(rows),
        f"Change from {first} to {last} in the baseline, {study.units.per_area} of forest: the median, over "
        "its 90% interval. “No clear change” means that the interval includes zero, not that the change is "
        f"small. {study.definitions(study.measures)} 1 m²/ha is 4.36 ft²/acre.",
    )
