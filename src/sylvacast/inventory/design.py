"""Plot designs: on what area a stem of each size is sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.options import Options
from sylvacast.store.schema import dataset
from sylvacast.store.variables.inventory import DESIGN


class NestedPlot(Options):
    """Stems from `from_cm` up are counted on a fixed `area_m2`, or by an angle gauge of `baf` m²/ha."""

    from_cm: float = Field(gt=0, le=300)
    area_m2: float | None = Field(default=None, ge=0.1, le=1e7)
    baf: float | None = Field(default=None, ge=0.1, le=100)

    @model_validator(mode="after")
    def _one_kind_of_plot(self) -> Self:
        if (self.area_m2 is None) == (self.baf is None):
            raise ValueError("expected either `area_m2`, for a fixed plot, or `baf`, for a variable radius.")
        return self


@dataclass(frozen=True)
class PlotDesign:
    """Nested plots in order of size. A stem is sampled on the last one whose `from_cm` it has reached."""

    nested: tuple[NestedPlot, ...]
    step_cm: float = 0.1  # to which diameters are recorded

    @property
    def least_cm(self) -> float:
        return self.nested[0].from_cm

    @cached_property
    def recruit_ha(self) -> float:
        """The area on which a stem of the least diameter is sampled."""
        return float(self.area_ha(self.least_cm))

    @cached_property
    def tree_ha(self) -> float:
        """The area on which the smallest tree is sampled."""
        return float(self.area_ha(max(self.least_cm, TREE_DIAMETER_CM)))

    def edge_cm(self, limit_cm: float) -> float:
        """The true diameter from which a stem is recorded as `limit_cm` or more."""
        return float((np.ceil(limit_cm / self.step_cm - 1e-6) - 0.5) * self.step_cm)

    def frame(self, diameter_cm: ArrayLike) -> Ints:
        """The nested plot of each stem, from 0."""
        return np.searchsorted([each.from_cm for each in self.nested[1:]], diameter_cm, side="right")

    def area_ha(self, diameter_cm: ArrayLike) -> Floats:
        """The area on which each stem is sampled, which is 0 below the least diameter."""
        diameter, frame = np.asarray(diameter_cm, float), self.frame(diameter_cm)
        area_m2, baf = np.array([(each.area_m2, each.baf) for each in self.nested], float)[frame].T
        area = np.where(np.isnan(baf.T), area_m2.T / 1e4, basal_area(diameter) / baf.T)
        return np.where(diameter >= self.least_cm, area, 0.0)

    def to_dataset(self) -> xr.Dataset:
        columns = {name: [getattr(each, name) for each in self.nested] for name in NestedPlot.model_fields}
        return dataset(DESIGN, columns | {"step_cm": self.step_cm})

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        rows = stored[list(NestedPlot.model_fields)].to_dataframe()
        nested = (NestedPlot(**row.dropna().to_dict()) for _, row in rows.iterrows())
        return cls(tuple(nested), float(stored["step_cm"]))
