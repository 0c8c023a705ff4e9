"""The names and numbers that the chapter's text and figures share."""

from collections.abc import Callable
from typing import Any

from sylvacast.report.words import decimal

SOURCES = {
    "rings": "Measured rings",
    "ring_changes": "Ring changes",
    "growth": "Modelled growth",
    "seeds": "Modelled seed",
}
RATES = {
    "growth": "Growth, cm a year",
    "risk": "Risk of death, a year",
    "seeds": "Seeds, a year",
    "growth_low_light": "Growth in shade, cm a year",
    "growth_high_light": "Growth in light, cm a year",
    "seeds_high_light": "Seeds in light, a year",
    "risk_low_light": "Risk in shade, a year",
    "colonisation": "Long-distance seeds, a year",
}


def cell(row: Any, show: Callable[[float], str] = decimal) -> str:
    return f"{show(row['mean'])}\n{show(row['q05'])} to {show(row['q95'])}"
