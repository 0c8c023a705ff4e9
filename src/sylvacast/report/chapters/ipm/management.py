"""A scenario's harvest, treatments and outbreaks in words."""

from typing import Any

from sylvacast.forecast.rules import Event, Harvest, Outbreak, Rule, Treatment
from sylvacast.report.words import listed

_ORDERS = {"below": "from below", "above": "from above", "even": "evenly"}


def clauses(scenario: dict[str, Any]) -> list[str]:
    """From the keys that a run stored."""
    harvest = scenario.get("harvest_times", 1)
    rules = harvest if isinstance(harvest, list | tuple) else [{"times": harvest}] * (harvest != 1)
    found = [_harvest(Harvest(**each)) for each in rules]
    found += [_treatment(Treatment(**each)) for each in scenario.get("treatments", ())]
    found += [_outbreak(Outbreak(**each)) for each in scenario.get("outbreaks", ())]
    if years := scenario.get("mortality_as_in"):
        found.append(f"mortality as in {years[0]} to {years[1]}")
    return found


def _harvest(rule: Harvest) -> str:
    harvest = "harvest" + (f" of {listed([*map(str, rule.taxa)])}" if rule.taxa else "")
    return (f"{harvest} at {rule.times:g} times its past rate" if rule.times else f"no {harvest}") + _land(
        rule
    )


def _outbreak(rule: Outbreak) -> str:
    years = f"from {rule.start} to {rule.start + rule.years - 1}" if rule.years > 1 else f"in {rule.start}"
    return f"{100 * rule.kills:.3g}% of {_stems(rule)} die {years}{_land(rule)}"


def _treatment(rule: Treatment) -> str:
    acts = []
    if rule.to_m2_per_ha:
        acts.append(f"thinning {_stems(rule)} {_ORDERS[rule.order]} to {rule.to_m2_per_ha:g} m²/ha")
    elif rule.to_m2_per_ha == 0:
        acts.append(f"cutting all {_stems(rule)}")
    if rule.plant:
        acts.append(f"planting {rule.plant.per_ha:,g} stems/ha of {rule.plant.taxon}")
    when = f"every {rule.every} years from {rule.start}" if rule.every else f"in {rule.start}"
    limits = {"over": rule.above_m2_per_ha, "under": rule.below_m2_per_ha}
    dense = [f"{side} {area:g} m²/ha" for side, area in limits.items() if area is not None]
    share = f"{100 * rule.share:.3g}% of " * (rule.share < 1)
    stands = f", in {share}stands {listed(dense) if dense else ''}".rstrip() * bool(share or dense)
    return f"{listed(acts)} {when}{f' to {rule.end}' * bool(rule.end)}{stands}{_land(rule)}"


def _stems(rule: Event) -> str:
    stems = listed([*map(str, rule.taxa)]) if rule.taxa else "stems"
    if rule.to_cm:
        return f"{stems} of {rule.from_cm:g} to {rule.to_cm:g} cm"
    return f"{stems} of {rule.from_cm:g} cm and up" if rule.from_cm else stems


def _land(rule: Rule) -> str:
    terms = [f"{name} is {' or '.join(values)}" for name, values in rule.where.items()]
    return f" where {listed(terms)}" if terms else ""
