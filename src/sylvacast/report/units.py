"""The units of the report. A run's tables are metric, and are converted as the report reads them."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sylvacast.measures import FOREST_AREA
from sylvacast.report.measures import BASAL_AREA, Shown
from sylvacast.report.words import scale_of

_FOOT_M, _ACRE_HA, _SHORT_TON_T = 0.3048, 0.40468564224, 0.90718474
_SUFFIXES = {"_m2": "m²", "_m3": "m³", "_t": "t"}  # of a measure's name
_OF_MEASURES = (
    *("estimate", "se", "mean", "sd", "q05", "q25", "q50", "q75", "q95"),
    *("start", "observed", "bias", "rmse", "rmse_no_change", "crps"),
)


@dataclass(frozen=True)
class Units:
    """`shown` has, for a metric unit, the one in its place and how many of them it holds."""

    area: str  # of a density, as in "m²/ha"
    one_area: str
    per_area: str
    shown: Mapping[str, tuple[str, float]]

    def name(self, metric: str) -> str:
        return self.shown.get(metric, (metric, 1.0))[0]

    def factor(self, metric: str) -> float:
        return self.shown.get(metric, (metric, 1.0))[1]

    def total(self, measure: Shown) -> str:
        return self.name(measure.unit)

    def density(self, measure: Shown) -> str:
        return f"{self.total(measure)}/{self.area}" if measure.unit else f"per {self.area}"

    def of(self, measure: Shown) -> str:
        return self.total(measure) if measure.is_total else self.density(measure)

    def scaled(self, measure: Shown, largest: float) -> tuple[float, str]:
        """What to divide values up to `largest` by, and their unit then, such as "million t"."""
        size, word = scale_of(largest)
        return size, f"{word} {self.of(measure)}".strip()

    def label(self, measure: Shown) -> str:
        """Such as "Carbon per acre"."""
        if measure.name == FOREST_AREA:
            return "Area of forest"
        return f"Total {measure.noun}" if measure.is_total else f"{measure.title} {self.per_area}"

    @property
    def basal_area(self) -> str:
        return self.density(BASAL_AREA)

    @property
    def length(self) -> str:
        return self.name("cm")

    def diameter(self, cm: float) -> str:
        return f"{cm * self.factor('cm'):.3g} {self.length}"

    def of_measure(self, name: str) -> float:
        """The factor on a measure of the tables, by its name. It is 1 for a count or a ratio."""
        if name == FOREST_AREA:
            return self.factor("ha")
        total = name.removesuffix("_per_ha")
        unit = next((unit for suffix, unit in _SUFFIXES.items() if total.endswith(suffix)), "")
        return self.factor(unit) / (1 if total == name else self.factor("ha"))

    def converted(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The table `name`. Labels stay as they are, and among them `measure` and `diameter_cm`."""
        if not self.shown or rows.empty:
            return rows
        columns = [each for each in _OF_MEASURES if each in rows]
        factor: pd.Series | float
        if name == "growth_rates":
            columns, factor = ["tree_basal_area", "sapling_basal_area"], self.of_measure(BASAL_AREA.per_ha)
        elif name == "sizes":
            factor = 1 / self.factor("ha")
        elif name == "rates":
            factor = rows["rate"].map({"growth": self.factor("cm")}).fillna(1.0)
        elif "measure" in rows:
            factor = rows["measure"].map({each: self.of_measure(each) for each in rows["measure"].unique()})
        else:
            return rows
        return rows.assign(**{each: rows[each] * factor for each in columns})


METRIC = Units("ha", "a hectare", "per hectare", {})
US = Units(
    "acre",
    "an acre",
    "per acre",
    {
        "ha": ("acres", 1 / _ACRE_HA),
        "m²": ("ft²", _FOOT_M**-2),
        "m³": ("ft³", _FOOT_M**-3),
        "t": ("short tons", 1 / _SHORT_TON_T),
        "cm": ("in", 1 / 2.54),
    },
)
BY_NAME = {"metric": METRIC, "us": US}
