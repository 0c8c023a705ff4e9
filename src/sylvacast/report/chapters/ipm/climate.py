"""What a reader must know of the climate behind a forecast."""

from typing import Any

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.climate import RECENT_YEARS
from sylvacast.forecast.scenario import BASELINE, Scenario
from sylvacast.models.ipm.remeasured.vital_rates import NORMAL
from sylvacast.report.appendix import input_notes
from sylvacast.report.chapters.ipm import management
from sylvacast.report.chapters.ipm.forecast import TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Caution
from sylvacast.report.words import listed, number

SPACE_FOR_TIME = (
    "Climate effects are learnt mostly by comparing places, which also differ in soil and history. "
    "They are not proof that a forest will respond so over time."
)
ANOMALIES = (
    "A change of climate acts as warm or wet spells did in the same places. An inventory holds few such "
    "spells, so the interval of a climate scenario is wide, and often holds both a gain and a loss."
)
# Shares of the forest, beyond the baseline's own, that are worth a warning.
_NOTABLE_SHARE, _NOTABLE_SHARE_OF_REGION = 0.05, 0.25


def evidence(study: Study) -> str:
    """What a climate scenario rests on."""
    terms = next(iter(study.fitted.values()))["posterior"].coords.get("growth_term", ())
    return ANOMALIES if any(str(each.item()).endswith(NORMAL) for each in terms) else SPACE_FOR_TIME


def source_caution(study: Study) -> list[Caution]:
    """Nothing where the climate is PRISM's own, or where the fit takes none."""
    if not study.climate_variables:
        return []
    notes = input_notes(study.results.inputs, "climate")
    if coarse := [note for note in notes if "not PRISM" in note]:
        return [Caution(f"The climate is coarse. {' '.join(coarse)}")]
    if any("PRISM" in note for note in notes):
        return []
    if any("gridded files" in note for note in notes):
        return [Caution("The climate is from grids given with the run, not read from PRISM's own files.")]
    return [Caution("The climate is from a table given with the run, not read from PRISM's own files.")]


def source_remark(study: Study) -> str:
    """For the captions of what climate changes."""
    return "The climate is not PRISM at each plot." if source_caution(study) else ""


def describe(scenario: dict[str, Any], study: Study) -> str:
    shifts, until = [], study.years[1]
    if degrees := scenario.get("winter_temp_add"):
        shifts.append(f"winters {abs(degrees):g} °C {'warmer' if degrees > 0 else 'colder'}")
    if (times := scenario.get("precip_times", 1)) != 1:
        shifts.append(f"{100 * abs(times - 1):.3g}% {'more' if times > 1 else 'less'} precipitation")
    shifts += [f"{name} changed by {amount:+g}" for name, amount in scenario.get("climate_add", {}).items()]
    shifts += [f"{name} times {factor:g}" for name, factor in scenario.get("climate_times", {}).items()]
    clauses = [f"{listed(shifts)} by {until}"] if shifts else []
    if isinstance(climate := scenario.get("climate"), list | tuple) and len(climate) > 1:
        clauses.append(f"an ensemble of {len(climate)} climates")
    elif climate:
        clauses.append("climate from a file of future years")
    return "; ".join(clauses + management.clauses(scenario, study.estimates))


def descriptions(study: Study) -> dict[str, str]:
    assert study.results.projection is not None
    usual = "growth, death, harvest and ingrowth follow the fitted rates"
    if study.climate_variables:
        usual += f", and each plot keeps its mean climate of the last {RECENT_YEARS} years"
    scenarios = study.results.projection.attrs["scenarios"]
    return {each["name"]: describe(each, study) or usual for each in scenarios}


def changed_by(study: Study) -> list[str]:
    """The scenarios whose climate is not the recent one."""
    assert study.results.projection is not None
    return [
        each["name"]
        for each in study.results.projection.attrs["scenarios"]
        if study.variables and (each.get("climate") or Scenario.model_construct(**each).shifted)
    ]


def first_year_outside(forecast: TaxonForecast, scenario: str) -> int | None:
    """When a notably larger share of the forest than in the baseline is first in an unseen climate."""
    beyond = forecast.outside_by_year[scenario] - forecast.outside_by_year[BASELINE] > _NOTABLE_SHARE
    return int(beyond.idxmax()) if beyond.any() else None


def years_outside(study: Study, forecast: TaxonForecast) -> dict[str, int]:
    years = {name: first_year_outside(forecast, name) for name in changed_by(study)}
    return {name: year for name, year in years.items() if year}


def _regions_outside(forecast: TaxonForecast, scenario: str) -> list[str]:
    most = forecast.outside.pivot_table("share", "region", "scenario", "max", sort=False).drop(ALL)
    return list(most.index[most[scenario] - most[BASELINE] > _NOTABLE_SHARE_OF_REGION])


def _shares_outside(forecast: TaxonForecast, scenario: str) -> tuple[float, float]:
    """The scenario's and the baseline's, in the year when they differ most."""
    own, usual = (forecast.outside_by_year[name].to_numpy() for name in (scenario, BASELINE))
    year = (own - usual).argmax()
    return own[year], usual[year]


def unseen_remark(study: Study, forecast: TaxonForecast) -> str:
    """One taxon's shares of the forest in a climate that its fit has not seen."""
    shares = {scenario: _shares_outside(forecast, scenario) for scenario in years_outside(study, forecast)}
    return " ".join(
        f"In “{scenario}”, up to {own:.0%} of the forest is in an unseen climate (baseline {usual:.0%})."
        for scenario, (own, usual) in shares.items()
    )


def _applied_cautions(study: Study) -> list[Caution]:
    """A fit to other plots may not have seen even the baseline of these."""
    shares = {taxon: each.outside_by_year[BASELINE].max() for taxon, each in study.forecasts.items()}
    worst = max(shares, key=shares.__getitem__)
    text = (
        f"Even in the baseline, some of this forest is outside the range of {study.covariates} that the fit "
        f"has seen: at worst ({study.spoken(worst)}), {shares[worst]:.0%} of it. There the forecast is an "
        "extrapolation."
    )
    return [Caution(text)] if shares[worst] > _NOTABLE_SHARE else []


def unseen_cautions(study: Study) -> list[Caution]:
    """A caution for each scenario that takes any taxon beyond the climate of its fit."""
    cautions = _applied_cautions(study) if study.is_applied else []
    for scenario in changed_by(study):
        leaving = {
            taxon: _shares_outside(forecast, scenario)
            for taxon, forecast in study.forecasts.items()
            if first_year_outside(forecast, scenario) or _regions_outside(forecast, scenario)
        }
        if not leaving:
            continue
        worst = max(leaving, key=lambda taxon: leaving[taxon][0] - leaving[taxon][1])
        own, usual = leaving[worst]
        regions = _regions_outside(study.forecasts[worst], scenario)
        everywhere = len(regions) == len(study.forecasts[worst].regions)
        where = (
            f", above all in {listed(map(study.estimates.land_name, regions))}"
            if regions and not everywhere
            else ""
        )
        year = first_year_outside(study.forecasts[worst], scenario)
        opening = f"In {year} the" if year else "The"
        whose = "every taxon" if len(leaving) == len(study.forecasts) else listed(map(study.spoken, leaving))
        cautions.append(
            Caution(
                f"{opening} scenario “{scenario}” leaves the climate that the fit has seen, for {whose}. At "
                f"worst ({study.spoken(worst)}), {number(100 * own, 2)}% of the forest is outside it, "
                f"against {usual:.0%} in the baseline{where}. There the forecast is an extrapolation."
            )
        )
    return cautions
