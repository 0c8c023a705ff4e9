"""Units as headings spell them, and the numbers that stand for no data."""

import re
import unicodedata
from typing import NamedTuple

import pandas as pd

# Not -99 or -99.9, which are longitudes.
NO_DATA_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)


class _Unit(NamedTuple):
    quantity: str
    factor: float
    zero: float = 0.0


_SPELLINGS = {
    "mm millimeters millimetres": _Unit("length", 1),
    "cm centimeters centimetres": _Unit("length", 10),
    "in inch inches": _Unit("length", 25.4),
    "m meters metres": _Unit("length", 1000),
    "ft feet": _Unit("length", 304.8),
    "c celsius": _Unit("temperature", 1),
    "f fahrenheit": _Unit("temperature", 5 / 9, 32),
    "k kelvin": _Unit("temperature", 1, 273.15),
    "mmday mmd mmperday": _Unit("rate", 1),
    "inday inchesday": _Unit("rate", 25.4),
    "hpa": _Unit("pressure", 1),
    "kpa": _Unit("pressure", 10),
}
_UNITS = {spelling: unit for spellings, unit in _SPELLINGS.items() for spelling in spellings.split()}


def _unit(text: str) -> _Unit | None:
    return _UNITS.get(re.sub(r"deg(rees?)?|[\W_]", "", unicodedata.normalize("NFKC", text).casefold()))


def is_unit(text: str, like: str = "") -> bool:
    """Whether `text` names a unit; if `like` is given, one of the same quantity."""
    unit, other = _unit(text), _unit(like or text)
    return unit is not None and other is not None and unit.quantity == other.quantity


def same_unit(first: str, second: str) -> bool:
    return _unit(first) == _unit(second)


def converted(values: pd.Series, stated: str, wanted: str) -> pd.Series:
    """`values` in the units `wanted`. Codes for no data stay as they are."""
    given, target = _unit(stated), _unit(wanted)
    assert target is not None
    if given is None or given.quantity != target.quantity:
        known = (names.split()[0] for names, unit in _SPELLINGS.items() if unit.quantity == target.quantity)
        raise ValueError(f"found the units {stated!r}; expected one of {', '.join(known)}")
    if given == target:
        return values
    result = ((values - given.zero) * (given.factor / target.factor) + target.zero).round(9)
    return result.mask(values.isin(NO_DATA_CODES), values)


def blank_codes(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """`frame` with its codes for no data made missing, and how many there were."""
    coded = {
        name: is_code
        for name, values in frame.select_dtypes("number").items()
        if (values <= max(NO_DATA_CODES)).any() and (is_code := values.isin(NO_DATA_CODES)).any()
    }
    blanked = frame.assign(**{name: frame[name].mask(is_code) for name, is_code in coded.items()})
    return blanked, sum(int(is_code.sum()) for is_code in coded.values())
