"""Numbers and lists as a reader would say them."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

MOST_LISTED = 6


def number(value: float, figures: int = 3) -> str:
    """`value` to some significant figures, with a true minus sign. An absent one is a dash."""
    if math.isnan(value):
        return "–"
    if value == 0 or not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{figures}g}".replace("-", "−")
    rounded = float(f"{value:.{figures}g}")
    return f"{rounded:,.{max(figures - 1 - math.floor(math.log10(abs(rounded))), 0)}f}".replace("-", "−")


def large(value: float) -> str:
    """Such as `157 million`."""
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size * 0.9995:
            return f"{number(value / size)} {name}"
    return number(value)


def signed(value: float) -> str:
    return "+" * bool(value > 0) + large(value)


def span(low: float, high: float) -> str:
    """Such as `1.20 to 1.57 million`."""
    unit = large(high).partition(" ")[2]
    return f"{large(low).removesuffix(f' {unit}')} to {large(high)}"


def percent(share: float) -> str:
    """A change, with its sign. Under 1% it keeps a decimal, so that it is not taken for none."""
    if not math.isfinite(share):
        return "–"
    digits = 1 if 0 < abs(share) < 0.0095 else 0
    return f"{100 * share:+,.{digits}f}%".replace("-", "−") if share else "0%"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[str]) -> str:
    """`a, b and c`. A long list ends with how many more there are."""
    items = list(names)
    if len(items) > MOST_LISTED + 1:
        items[MOST_LISTED:] = [f"{len(items) - MOST_LISTED} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def short(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".")


def decimal(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}".replace("-", "−")


def figures(value: float) -> str:
    return number(value, 3 if 100 <= abs(value) < 1000 else 2)


def share(value: float) -> str:
    return "under 0.01%" if 0 < value < 1e-4 else f"{figures(100 * value)}%" if value else "0%"


def _ends(draws: ArrayLike, say: Callable[[float], str]) -> list[str]:
    values = np.ravel(draws)
    values = values[np.isfinite(values)]
    return [say(value) for value in np.quantile(values, [0.5, 0.05, 0.95])] if values.size else []


def cell(draws: ArrayLike, say: Callable[[float], str] = figures) -> str:
    return "{}\n{} to {}".format(*ends) if (ends := _ends(draws, say)) else "–"


def phrase(draws: ArrayLike, unit: str = "", say: Callable[[float], str] = figures) -> str:
    """Such as `0.31 cm (0.29 to 0.33)`."""
    middle, low, high = _ends(draws, say) or "???"
    return f"{middle} {unit}".strip() + f" ({low} to {high})"
