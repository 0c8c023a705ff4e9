"""What a reader must know of the climate behind a forecast."""

from typing import Any

from sylvacast.forecast.scenario import RECENT_YEARS, Scenario
from sylvacast.report.appendix import input_notes
from sylvacast.report.chapters.ipm.study import BASELINE, Outlook, Study
from sylvacast.report.parts import Caution
from sylvacast.report.words import listed, number

SPACE_FOR_TIME = (
    "Climate effects are learnt mostly by comparing places, which also differ in soil and history. "
    "They are not proof that a forest will respond so over time."
)
# Shares of the forest, beyond the baseline's own, that are worth a warning.
_NOTABLE_SHARE, _NOTABLE_SHARE_OF_REGION = 0.05, 0.25


def source_caution(study: Study) -> list[Caution]:
    """Nothing where the climate is PRISM's own."""
    notes = input_notes(study.results.inputs, "climate")
    if coarse := [note for note in notes if "not PRISM" in note]:
        return [Caution(f"The climate is coarse. {' '.join(coarse)}")]
    if any("PRISM" in note for note in notes):
        return []
    return [Caution("The climate is from a table given with the run, not read from PRISM's own files.")]


def source_remark(study: Study) -> str:
    """For captions."""
    return "The climate is not PRISM at each plot." if source_caution(study) else ""


def describe(scenario: dict[str, Any], until: int) -> str:
    shifts = []
    if degrees := scenario.get("winter_temp_add"):
        shifts.append(f"winters {abs(degrees):g} °C {'warmer' if degrees > 0 else 'colder'}")
    if (times := scenario.get("precip_times", 1)) != 1:
        shifts.append(f"{100 * abs(times - 1):.3g}% {'more' if times > 1 else 'less'} precipitation")
    clauses = [f"{listed(shifts)} by {until}"] if shifts else []
    if scenario.get("climate"):
        clauses.append("climate from a file of future years")
    if (times := scenario.get("harvest_times", 1)) != 1:
        clauses.append(f"harvest at {times:g} times its past rate" if times else "no harvest")
    return "; ".join(clauses) or f"each plot keeps its mean climate of the last {RECENT_YEARS} years"


def descriptions(study: Study) -> dict[str, str]:
    assert study.results.projection is not None
    until = study.foremost[1].years[1]
    return {each["name"]: describe(each, until) for each in study.results.projection.attrs["scenarios"]}


def changed_by(study: Study) -> list[str]:
    """The scenarios whose climate is not the recent one."""
    assert study.results.projection is not None
    return [
        each["name"]
        for each in study.results.projection.attrs["scenarios"]
        if each.get("climate") or Scenario.model_construct(**each).shifted
    ]


def first_year_outside(outlook: Outlook, scenario: str) -> int | None:
    """When a notably larger share of the forest than in the baseline is first in an unseen climate."""
    outside = outlook.whole["outside_climate"]
    beyond = (outside.sel(scenario=scenario) - outside.sel(scenario=BASELINE)).to_numpy() > _NOTABLE_SHARE
    return int(outside["year"][beyond.argmax()]) if beyond.any() else None


def _regions_outside(outlook: Outlook, scenario: str) -> list[str]:
    most = outlook.ends["most_outside"]
    excess = (most.sel(scenario=scenario) - most.sel(scenario=BASELINE)).to_series()
    return list(excess.index[excess > _NOTABLE_SHARE_OF_REGION])


def _shares_outside(outlook: Outlook, scenario: str) -> tuple[float, float]:
    """The scenario's and the baseline's, in the year when they differ most."""
    own, usual = (
        outlook.whole["outside_climate"].sel(scenario=name).to_numpy() for name in (scenario, BASELINE)
    )
    year = (own - usual).argmax()
    return own[year], usual[year]


def unseen_remark(study: Study, outlook: Outlook) -> str:
    """One taxon's shares of the forest in a climate that its fit has not seen."""
    remarks = []
    for scenario in study.alternatives:
        if first_year_outside(outlook, scenario):
            own, usual = _shares_outside(outlook, scenario)
            remarks.append(f"In “{scenario}” that is up to {own:.0%} of the forest (baseline {usual:.0%}).")
    return " ".join(remarks)


def unseen_cautions(study: Study) -> list[Caution]:
    """A caution for each scenario that takes any taxon beyond the climate of its fit."""
    cautions = []
    for scenario in study.alternatives:
        leaving = {
            taxon: _shares_outside(outlook, scenario)
            for taxon, outlook in study.outlooks.items()
            if first_year_outside(outlook, scenario) or _regions_outside(outlook, scenario)
        }
        if not leaving:
            continue
        worst = max(leaving, key=lambda taxon: leaving[taxon][0] - leaving[taxon][1])
        own, usual = leaving[worst]
        regions = _regions_outside(study.outlooks[worst], scenario)
        everywhere = len(regions) == len(study.outlooks[worst].regions)
        where = f", above all in {listed(regions)}" if regions and not everywhere else ""
        year = first_year_outside(study.outlooks[worst], scenario)
        opening = f"In {year} the" if year else "The"
        whose = "every taxon" if len(leaving) == len(study.outlooks) else listed(map(study.spoken, leaving))
        cautions.append(
            Caution(
                f"{opening} scenario “{scenario}” leaves the climate that the fit has seen, for {whose}. At "
                f"worst ({study.spoken(worst)}), {number(100 * own, 2)}% of the forest is outside it, "
                f"against {usual:.0%} in the baseline{where}. There the forecast is an extrapolation."
            )
        )
    return cautions
