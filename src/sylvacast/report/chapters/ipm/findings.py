"""The sentences that lead the page."""

import numpy as np

from sylvacast.estimation.domains import ALL
from sylvacast.report.chapters.ipm import trend
from sylvacast.report.chapters.ipm.forecast import TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import CARBON, SAPLINGS, Shown
from sylvacast.report.words import large, listed, number, percent, scale_of, sentence, titled

_LIKELY = 0.8


def findings(study: Study) -> list[str]:
    forecast = study.foremost[1]
    if forecast.is_empty:
        return [
            f"The plots hold no {study.spoken(forecast.taxon)} in any year.",
            *filter(None, [_of_taxa(study)]),
        ]
    others = [each for each in study.measures if each not in (study.lead.density, SAPLINGS)]
    said = [headline(study, forecast), trend.sentences(study, forecast), _per_area(study, forecast, others)]
    return [each for each in (*said, _of_taxa(study)) if each]


def headline(study: Study, forecast: TaxonForecast) -> str:
    measure, (first, last) = study.lead, study.years
    change, unit = forecast.change(measure), study.units.of(measure)
    whose = study.spoken(forecast.taxon)
    if forecast.taxon == ALL:
        whose = "live trees" if study.is_measured(forecast) else "the projected taxa"
    subject = f"{measure.noun} {'in' if measure.name == CARBON.name else 'of'} {whose}"
    opening, start = titled(subject), f"{large(change.before)} {unit} in {first}"
    doubt = " This rests on a fit that did not converge." * study.is_doubtful(forecast.taxon)
    if change.is_none:
        return f"{opening} is forecast to stay at its {start}.{doubt}"
    size, word = scale_of(max(abs(change.amount.low), abs(change.amount.high)))
    share = f" ({percent(change.share.middle)})" * bool(np.isfinite(change.share.middle))
    verb = "rise" if change.rise >= _LIKELY else "fall" if change.rise <= 1 - _LIKELY else "go"
    return (
        f"{opening} is forecast to {verb} from {start} to {large(change.after)} in {last}{share}. The chance "
        f"of a rise is {change.chance}, and the 90% interval of the change is "
        f"{f'{change.span(size)} {word}'.strip()}.{doubt}"
    )


def _per_area(study: Study, forecast: TaxonForecast, measures: list[Shown]) -> str:
    clauses = []
    for position, measure in enumerate(measures):
        change, unit = forecast.change(measure), study.units.total(measure)
        noun = measure.noun if unit else f"the number of {measure.noun}"
        ends = f"from {number(change.before)} to {number(change.after)} {unit}".strip()
        odds = "unchanged" if change.is_none else f"{change.chance} chance{' of a rise' * (not position)}"
        clauses.append(f"{noun} {'goes ' * (not position)}{ends} ({odds})")
    return sentence(f"{study.units.per_area}, {listed(clauses)}") if clauses else ""


def _of_taxa(study: Study) -> str:
    """Those likely to rise and to fall, the largest change first; then those that leave their trend."""
    if len(study.named) < 2:
        return ""
    changes = {taxon: forecast.change(study.lead) for taxon, forecast in study.named.items()}
    taxa = sorted(changes, key=lambda taxon: -abs(changes[taxon].amount.middle))
    groups = {
        "gain": [each for each in taxa if changes[each].rise >= _LIKELY],
        "lose": [each for each in taxa if changes[each].rise <= 1 - _LIKELY and not changes[each].is_none],
    }
    said = [
        sentence(f"{listed(map(study.spoken, names))} will likely {verb} {study.lead.noun}")
        for verb, names in groups.items()
        if names
    ]
    said = said or [f"No species is likely (by {_LIKELY:.0%}) either to gain or to lose {study.lead.noun}."]
    trends = {taxon: trend.trend_of(study, study.named[taxon]) for taxon in taxa}
    gaps = {taxon: each.projected - each.observed for taxon, each in trends.items() if each and each.departs}
    sides = {
        "above": [each for each in gaps if gaps[each] > 0],
        "below": [each for each in gaps if gaps[each] < 0],
    }
    said += [
        f"The forecast lies {side} the recent trend for {listed(map(study.spoken, names))}."
        for side, names in sides.items()
        if names
    ]
    return " ".join(said)
