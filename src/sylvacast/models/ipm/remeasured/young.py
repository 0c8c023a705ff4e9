"""What a projection's plots say of their young stems to come. `regeneration.py` fits the constants."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import PlotDesign
from sylvacast.measures import basal_area
from sylvacast.models.ipm.forecast import Stands
from sylvacast.models.ipm.remeasured.mesh import Mesh
from sylvacast.models.ipm.remeasured.regeneration import LARGE_SAPLING_EDGES, is_small_tree, threshold_cm
from sylvacast.numerics.jit import Floats, Ints, Singles


def _basal_areas(stems: pd.DataFrame | None, stands: int, members: Sequence[Sequence[int]]) -> Singles:
    """(stand, taxon, 1)."""
    area = np.zeros((stands, len(members), 1), np.float32)
    if stems is not None:
        each = stems["per_ha"] * basal_area(stems["diameter"].to_numpy())
        for taxon, codes in enumerate(members):
            area[:, taxon, 0] = np.bincount(stems["stand"], each * stems["species"].isin(codes), stands)
    return area


def last_cut(stands: Stands, members: Sequence[Sequence[int]]) -> Singles:
    """The basal area of trees cut in the interval before the start; NaN on a plot's first visit."""
    area = _basal_areas(stands.cut, len(stands.plots), members)
    area[~stands.plots["revisited"].to_numpy()] = np.nan
    return area


class CountedSaplings(NamedTuple):
    """Arrays are (lag, taxon, 1), and the last lag, of zeros, serves for all later ones."""

    weight: Singles
    ingrowth: Singles

    @classmethod
    def of(cls, constants: xr.Dataset, fitted: PlotDesign, design: PlotDesign) -> Self:
        """Counts below another least diameter than the fit's say nothing."""
        arrays = (
            constants[name].transpose("lag", "taxon").to_numpy() for name in ("count_weight", "count_yield")
        )
        alike = fitted.least_cm == design.least_cm
        return cls(*(np.pad(alike * each, ((0, 1), (0, 0)))[..., None].astype(np.float32) for each in arrays))

    def on(self, stands: Stands, members: Sequence[Sequence[int]]) -> list[Self]:
        """For each stand: the share of its ingrowth that its counts foretell, and that ingrowth."""
        area = _basal_areas(stands.untagged, len(stands.plots), members)
        return [type(self)(self.weight * own.any(), self.ingrowth * own) for own in area]

    def after(self, intervals: int) -> tuple[Singles, Singles]:
        lag = min(intervals, len(self.weight) - 1)
        return self.weight[lag], self.ingrowth[lag]


class LargeSaplings(NamedTuple):
    """How to get from the saplings of a small plot to those of the large one. Arrays are by taxon."""

    design: PlotDesign
    sampled_weight: Floats
    unsampled: Floats  # for each small tree
    dispersion: Floats
    sizes: Singles  # (taxon, node): the shares of the unsampled

    @classmethod
    def of(cls, constants: xr.Dataset, fitted: PlotDesign, design: PlotDesign, mesh: Mesh) -> Self:
        """On plots that are nested in another way than the fit's, the saplings are as they were measured."""
        alike = fitted.nested == design.nested
        by_class = alike * constants["unsampled"].transpose("taxon", ...).to_numpy()
        size_class = (
            np.searchsorted(LARGE_SAPLING_EDGES * threshold_cm(fitted), mesh.recorded, side="right") - 1
        )
        nodes = size_class == np.arange(by_class.shape[1])[:, None]
        sizes = by_class @ (nodes / np.maximum(nodes.sum(axis=1, keepdims=True), 1))
        return cls(
            design,
            constants["sampled_weight"].to_numpy() ** alike,
            sizes.sum(axis=1),
            constants["unsampled_dispersion"].to_numpy(),
            (sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-12)).astype(np.float32),
        )

    def weights(self, diameter: Floats, taxon: Ints) -> Floats:
        """The factor on each measured stem."""
        share = diameter / threshold_cm(self.design)
        return np.where((share >= LARGE_SAPLING_EDGES[0]) & (share < 1), self.sampled_weight[taxon], 1.0)

    def expected(self, diameter: Floats, taxon: Ints, per_ha: Floats) -> Floats:
        """The unsampled saplings that each measured stem foretells."""
        return per_ha * is_small_tree(diameter, self.design) * self.unsampled[taxon]
