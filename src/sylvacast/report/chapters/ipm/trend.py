"""The forecast beside the change that the plots have lately shown."""

import math
from typing import NamedTuple

from sylvacast.estimation.domains import ALL
from sylvacast.report import budget
from sylvacast.report.chapters.ipm.forecast import Change, TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.words import number, percent


class Trend(NamedTuple):
    """The `observed` change a year on land that stayed forest, and the forecast's over some `years`."""

    observed: float
    change: Change
    years: int

    @property
    def projected(self) -> float:
        return self.change.amount.middle / self.years

    @property
    def share(self) -> float:
        """Of today's stock, a year."""
        return self.observed / self.change.before

    @property
    def departs(self) -> bool:
        """Whether the trend, if it went on, would leave the forecast's 90% interval."""
        carried = self.observed * self.years
        if self.observed < 0:  # a decline slows as the stock dwindles
            carried = self.change.before * math.expm1(self.share * self.years)
        return not self.change.amount.low <= carried <= self.change.amount.high


def trend_of(study: Study, forecast: TaxonForecast) -> Trend | None:
    """In the leading measure, per area. None unless plots were remeasured, and still hold the taxon."""
    measure, years = study.lead.density, study.trend_year - study.years[0]
    observed = study.estimates.budget(measure, forecast.taxon) if study.is_measured(forecast) else {}
    change = forecast.change(measure, year=study.trend_year)
    if not (observed and years and change.before):
        return None
    return Trend(budget.net(observed), change, years)


def cell(study: Study, forecast: TaxonForecast) -> str:
    if not (trend := trend_of(study, forecast)):
        return "–"
    return percent(trend.share) + "\n⚠ departs" * trend.departs


def sentences(study: Study, forecast: TaxonForecast) -> str:
    if not (trend := trend_of(study, forecast)):
        return ""
    unit = study.units.of(study.lead.density)
    past = f"{'gained' if trend.observed >= 0 else 'lost'} {number(abs(trend.observed), 2)} {unit} a year"
    coming = f"{'gains' if trend.projected >= 0 else 'loses'} {number(abs(trend.projected), 2)} a year"
    coming += f" up to {study.trend_year}" * (study.trend_year < study.years[1])
    whose = "the plots" if forecast.taxon == ALL else study.spoken(forecast.taxon)
    text = f"Between the last two visits, {whose} {past}. The forecast {coming}"
    if not trend.departs:
        return f"{text}."
    return f"This departs from the recent trend. {text}{_cause(study, trend) * (forecast.taxon == ALL)}."


def _cause(study: Study, trend: Trend) -> str:
    """The component that does most to make the difference."""
    rows, observed = study.budget(study.lead.density), study.estimates.budget(study.lead.density)
    means = rows[rows["year"] <= study.trend_year].groupby("component")["mean"].mean()
    sign = math.copysign(1, trend.projected - trend.observed)
    gaps = {
        name: sign * (means[name] - observed[name][0])
        for name in budget.ON_FOREST
        if name in means and name in observed
    }
    if not gaps:
        return ""
    name = max(gaps, key=gaps.__getitem__)
    coming, past = (number(abs(each), 2) for each in (means[name], observed[name][0]))
    return f", chiefly because it has {budget.NAMES[name]} at {coming} a year, against {past} observed"
