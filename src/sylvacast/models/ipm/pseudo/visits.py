"""One taxon's stems at each forest visit, and the climate bins through which the plots pass."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from sylvacast.errors import NotEnoughData
from sylvacast.inventory import Inventory, PlotDesign, attributes
from sylvacast.models.ipm.bins import ClimateBins
from sylvacast.models.ipm.pseudo.kernel import MOVES, cell_of, recorded_diameter
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.inventory import Status

NO_PAIRS = "the pseudo-IPM needs forest plots of one climate bin that were visited in consecutive years"


@dataclass(frozen=True)
class BinnedClimate:
    """Climate bins, and for each the mean climate of its plot-years. An empty bin has its midpoint."""

    bins: ClimateBins
    centroid: Floats  # (bin, variable)
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, climate: Floats, count: int) -> Self:
        bins = ClimateBins.spanning(climate, count)
        rows = np.concatenate(climate)
        steps = np.array(list(np.ndindex((count,) * rows.shape[1])), float)
        midpoint = bins.low + (steps + 0.5) / count * (bins.high - bins.low)
        label = bins.locate(rows)
        size = np.bincount(label, minlength=len(steps))[:, None]
        total = np.zeros(steps.shape)
        np.add.at(total, label, rows)
        sd = np.where(bins.high > bins.low, rows.std(axis=0), 1.0)
        return cls(bins, np.where(size > 0, total / np.maximum(size, 1), midpoint), rows.mean(axis=0), sd)

    @property
    def z(self) -> Floats:
        return (self.centroid - self.mean) / self.sd


@dataclass(frozen=True)
class Visits:
    """Forest visits in order of plot and time. A year's bin follows the climate of the year before."""

    plot: Ints  # numbered from 0
    year: Ints
    share: Floats  # of the plot that is forest
    stems: sparse.csr_array  # (visit, cell), per hectare of plot
    counts: sparse.csr_array  # (visit, cell), as found
    stem_weight: Floats  # what one of the visit's stems stands for, per hectare of plot
    bin_ahead: Ints  # of the year that the visit starts; -1 in the last year
    bin_behind: Ints  # of the year that it ends; -1 in the first
    climate: BinnedClimate
    design: PlotDesign

    @classmethod
    def read(
        cls, inventory: Inventory, members: tuple[int, ...], variables: tuple[str, ...], bins: int
    ) -> Self:
        visits, trees = inventory.visits, inventory.trees
        share = visits["forest_share"].to_numpy()
        forest = np.flatnonzero(share > 0)
        plots, plot = np.unique(visits["plot_index"].to_numpy()[forest], return_inverse=True)
        year = visits["year"].to_numpy()[forest].astype(np.int64)
        if 1 not in np.diff(np.unique(year)):
            raise NotEnoughData(NO_PAIRS)

        kept = np.isin(trees["species"].to_numpy(), members) & (trees["status"].to_numpy() == Status.ALIVE)
        visit, diameter, per_ha = (
            trees[name].to_numpy()[kept] for name in ("visit_index", "diameter", "per_ha")
        )
        cell = cell_of(diameter, inventory.design.least_cm)
        shape = (share.size, cell.max(initial=0) + MOVES[-1] + 1)
        stems, counts = (
            sparse.csr_array((each, (visit, cell)), shape=shape)[forest]
            for each in (per_ha, np.ones(cell.size))
        )
        weight = mean_stem_weight(visit, per_ha, share.size)[forest]

        years = np.arange(year.min() - 1, year.max() - 1)
        values = attributes.as_array(
            attributes.covariates(inventory, variables).sel(year=years), filled=True
        )[plots]
        climate = BinnedClimate.of(values, bins)
        label = np.pad(climate.bins.locate(values), ((0, 0), (1, 1)), constant_values=-1)
        ahead, behind = label[plot, year - years[0]], label[plot, year - years[0] - 1]
        return cls(plot, year, share[forest], stems, counts, weight, ahead, behind, climate, inventory.design)

    @property
    def diameter(self) -> Floats:
        """Of each cell."""
        return recorded_diameter(np.arange(self.stems.shape[1]), self.design.least_cm)

    @property
    def total(self) -> Floats:
        return np.asarray(self.stems.sum(axis=1))

    @property
    def crowding(self) -> Floats:
        """The other stems that a stem has around it, per hectare of forest."""
        return np.maximum(self.total - self.stem_weight, 0.0) / self.share

    def revisits(self) -> tuple[Ints, Ints]:
        """Each visit that is followed by another to the same plot, and that next one."""
        earlier = np.flatnonzero((np.diff(self.plot) == 0) & (np.diff(self.year) > 0))
        return earlier, earlier + 1

    def tenure(self) -> Ints:
        """For each visit, a label shared by the plots that joined and left the sample in the same cycles.

        Land that turns to forest holds few trees. If its plots were compared with others, they would pass
        for deaths. Where few plots are revisited this cannot be seen, and all have one label.
        """
        earlier, later = self.revisits()
        if earlier.size < self.plot.size / 10:
            return np.zeros_like(self.plot)
        cycle = np.quantile(self.year[later] - self.year[earlier], 0.9, method="higher")
        firsts = np.flatnonzero(np.diff(self.plot, prepend=-1))
        late = np.minimum.reduceat(self.year, firsts) - self.year.min()
        early = self.year.max() - np.maximum.reduceat(self.year, firsts)
        return np.unique(np.column_stack([late, early]) // cycle, axis=0, return_inverse=True)[1].ravel()[
            self.plot
        ]


def mean_stem_weight(owner: Ints, per_ha: Floats, owners: int) -> Floats:
    """Σ w² / Σ w for each owner. A stem counted as its own neighbour would add this much to its crowding."""
    total = np.bincount(owner, per_ha, owners)
    return np.bincount(owner, per_ha**2, owners) / np.where(total > 0, total, 1.0)
