"""A scenario's harvest, treatments, outbreaks and change of land in words."""

from typing import Any

from sylvacast.forecast.rules import Event, Harvest, Outbreak, Treatment
from sylvacast.report.estimates import Estimates
from sylvacast.report.measures import BASAL_AREA
from sylvacast.report.words import listed

_ORDERS = {"below": "from below", "above": "from above", "even": "evenly"}


def clauses(scenario: dict[str, Any], estimates: Estimates) -> list[str]:
    """From the keys that a run stored."""
    harvest = scenario.get("harvest_times", 1)
    rules = harvest if isinstance(harvest, list | tuple) else [{"times": harvest}] * (harvest != 1)
    acts = [(_harvest(Harvest(**each), estimates), each) for each in rules]
    acts += [(_treatment(Treatment(**each), estimates), each) for each in scenario.get("treatments", ())]
    acts += [(_outbreak(Outbreak(**each), estimates), each) for each in scenario.get("outbreaks", ())]
    acts += [
        (f"{100 * each['share']:.3g}% of the forest is cleared each year", each)
        for each in scenario.get("forest_loss", ())
    ]
    found = [
        f"{act} where {estimates.condition(rule['where'])}" if rule.get("where") else act
        for act, rule in acts
    ]
    if years := scenario.get("mortality_as_in"):
        found.append(f"mortality as in {years[0]} to {years[1]}")
    if scenario.get("forest_trend"):
        found.append("forest is gained and lost as between the last two visits")
    return found


def _harvest(rule: Harvest, estimates: Estimates) -> str:
    harvest = "harvest" + (f" of {_taxa(rule, estimates)}" if rule.taxa else "")
    return f"{harvest} at {rule.times:g} times its past rate" if rule.times else f"no {harvest}"


def _outbreak(rule: Outbreak, estimates: Estimates) -> str:
    years = f"from {rule.start} to {rule.start + rule.years - 1}" if rule.years > 1 else f"in {rule.start}"
    return f"{100 * rule.kills:.3g}% of {_stems(rule, estimates)} die {years}"


def _treatment(rule: Treatment, estimates: Estimates) -> str:
    units = estimates.units

    def stocking(m2_per_ha: float) -> str:
        return f"{m2_per_ha * units.of_measure(BASAL_AREA.per_ha):.3g} {units.basal_area}"

    acts = []
    if rule.to_m2_per_ha:
        acts.append(
            f"thinning {_stems(rule, estimates)} {_ORDERS[rule.order]} to {stocking(rule.to_m2_per_ha)}"
        )
    elif rule.to_m2_per_ha == 0:
        acts.append(f"cutting all {_stems(rule, estimates)}")
    if rule.plant:
        stems = rule.plant.per_ha / units.factor("ha")
        acts.append(f"planting {stems:,.0f} stems/{units.area} of {estimates.spoken(str(rule.plant.taxon))}")
    when = f"every {rule.every} years from {rule.start}" if rule.every else f"in {rule.start}"
    limits = {"over": rule.above_m2_per_ha, "under": rule.below_m2_per_ha}
    dense = [f"{side} {stocking(area)}" for side, area in limits.items() if area is not None]
    share = f"{100 * rule.share:.3g}% of " * (rule.share < 1)
    stands = f", in {share}stands {listed(dense) if dense else ''}".rstrip() * bool(share or dense)
    return f"{listed(acts)} {when}{f' to {rule.end}' * bool(rule.end)}{stands}"


def _stems(rule: Event, estimates: Estimates) -> str:
    units = estimates.units
    stems, least = _taxa(rule, estimates) if rule.taxa else "stems", units.diameter(rule.from_cm)
    if rule.to_cm:
        return f"{stems} of {least.split()[0]} to {units.diameter(rule.to_cm)}"
    return f"{stems} of {least} and up" if rule.from_cm else stems


def _taxa(rule: Event | Harvest, estimates: Estimates) -> str:
    return listed(estimates.spoken(str(each)) for each in rule.taxa or ())
