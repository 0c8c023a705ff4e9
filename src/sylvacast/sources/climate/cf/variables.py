"""Which of a file's variables is which, and its values in our units.

A variable is known by its name, `standard_name` or `long_name`, and an extreme also by its `cell_methods`.
These names are known, beside PRISM's and CF's standard names:

- For `tmean`: `tas`, `tavg`, `tmp`, `t2m` and `temperature`. Without any, it is the mean of `tmin` and
  `tmax`.
- For `tmin`: `tasmin`, `tmmn`, `tmn` and `daily_minimum_temperature`, and likewise for `tmax`.
- For `ppt`: `pr`, `prcp`, `pre`, `precip` and `precipitation`.
- For `tdmean`: `tdps` and `d2m`.

Precipitation may be a depth or a mass (`mm`, `kg m-2`), which is the amount in each step, or a rate
(`kg m-2 s-1`, `mm/day`, `mm/month`). A temperature outside −95 to 65 °C, or precipitation below −0.1 mm, is
an error. Yearly precipitation has the checks of a table. A temperature is not judged by its place, since a
model may be far too warm.
"""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.climate.form import Floats
from sylvacast.sources.units import is_unit

# Names and standard names: those of CF and CMIP, gridMET, Daymet, nClimGrid, CRU and ERA5.
_NAMES = {
    "tmin": "tmin tasmin tmmn tmn daily_minimum_temperature",
    "tmax": "tmax tasmax tmmx tmx daily_maximum_temperature",
    "tmean": "tmean tas tavg tmp t2m temperature air_temperature",
    "ppt": "ppt pr prcp pre precip precipitation precipitation_amount precipitation_flux "
    "lwe_precipitation_rate lwe_thickness_of_precipitation_amount",
    "tdmean": "tdmean tdps d2m dew_point_temperature",
    "vpdmin": "vpdmin",
    "vpdmax": "vpdmax",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_TEMPERATURES = {"c": "degC", "f": "degF", "k": "K"}
_PER_STEP = {"month": r"(/|\sper\s)\s*(m|mo|mon|month)$|\s(mon|month)\^?-1$", "year": r"/\s*(a|yr|year)$"}
_WATER = "1000 kg m-3"


def find(data: xr.Dataset, meaning: str, columns: Mapping[str, str]) -> str | None:
    """The variable that holds `meaning`: PRISM's name for a quantity, or the name of a yearly variable."""
    if (name := columns.get(meaning, meaning)) in data.data_vars:
        return name
    free = data.drop_vars(list(columns.values()), errors="ignore")
    found = [str(name) for name, array in free.items() if array.ndim and _meaning(array) == meaning]
    found = [name for name in found if name.lower() in _MEANINGS] or found
    if len(found) > 1:
        raise InputError(
            f"found {' and '.join(found)}, each of which may be {meaning}. "
            f'Choose one, as in columns = {{ {meaning} = "{found[0]}" }}.'
        )
    return found[0] if found else None


def _meaning(array: xr.DataArray) -> str | None:
    """A minimum or maximum often has the standard name of the mean, so any sign of one goes first."""
    labels = [
        str(each).lower() for each in (array.name, *map(array.attrs.get, ("standard_name", "long_name")))
    ]
    meanings = [_MEANINGS[label] for label in labels if label in _MEANINGS]
    if meanings[:1] != ["tmean"]:
        return meanings[0] if meanings else None
    words = " ".join([*labels, *re.findall(r"time: *(\w+)", str(array.attrs.get("cell_methods")))])
    extremes = (f"t{end}" for end in ("min", "max") if f"t{end}" in meanings or re.search(rf"\b{end}", words))
    return next(extremes, "tmean")


def in_units(values: Floats, stated: str, wanted: str, step: str, days: Floats) -> Floats:
    """`values` (step, cell) in `wanted`. For mm that is the amount in each step, which lasts `days`."""
    from cf_xarray.units import units  # its registry takes half a second to build

    text = stated.strip()
    if wanted == "degC" and is_unit(text, like=wanted):  # to UDUNITS, C and F are electrical
        text = _TEMPERATURES[re.sub(r"deg(rees?)?|[\W_]", "", text.casefold().replace("º", ""))[0]]
    if wanted == "mm" and step in _PER_STEP:  # a month's total, whatever the month's length
        text = re.sub(_PER_STEP[step], "", text)
    try:
        quantity = units.Quantity(values, units.Unit(text))
        if wanted == "mm" and "[time]" in quantity.dimensionality:
            quantity = quantity * units.Quantity(days[:, None], "day")
        if wanted == "mm" and "[mass]" in quantity.dimensionality:
            quantity = quantity / units.Quantity(_WATER)
        return np.asarray(quantity.m_as(wanted))
    except Exception:  # Pint's parser raises errors of many kinds
        found = f"the units {stated!r:.60}" if text else "no `units`"
        raise InputError(f"found {found}; expected units that convert to {wanted}.") from None
