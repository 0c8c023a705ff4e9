"""Numbers and lists as a reader would say them."""

import math
import re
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


def scale_of(value: float) -> tuple[float, str]:
    """What to divide a column or an axis by, and the word for that."""
    steps = (1e9, 1e9, "billion"), (1e6, 1e6, "million"), (1e4, 1e3, "thousand")
    return next(((size, word) for least, size, word in steps if abs(value) >= least), (1.0, ""))


def plus(value: float, figures: int = 2) -> str:
    return "+" * bool(value > 0) + number(value, figures)


def chance(share: float) -> str:
    """The draws are too few to show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def titled(name: str) -> str:
    """A name at the head of a row. The key `no_harvest` is "No harvest"; what is not plain stays as it is."""
    name = name.replace("_", " ") if re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)+", name) else name
    return name[:1].upper() + name[1:]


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
