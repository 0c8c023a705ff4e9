"""Height, volume, biomass and carbon of an inventory's trees: as measured, and as expected at any size."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.inventory.allometry_notes import notes_on, on_trend, record_counts
from sylvacast.inventory.inventory import Inventory
from sylvacast.inventory.stems import Losses, Stems
from sylvacast.measures.coefficients import NO_DIVISION
from sylvacast.measures.heights import STEM_CORRELATION, HeightModel, height_sums, trend_of, trend_sums
from sylvacast.measures.nsvb import QUANTITIES, quantities
from sylvacast.measures.ratios import Ratios, ratio_sums
from sylvacast.measures.species import identify, is_woodland
from sylvacast.measures.taxa import Taxa
from sylvacast.numerics.jit import Floats, Ints

COLUMNS = ("diameter", "height", *QUANTITIES)
_VOLUMES, _SAWTIMBER = slice(0, 2), QUANTITIES.index("sawtimber")
_RECORDS_PER_SPECIES = 20_000  # of one block, beyond which a systematic sample gives the mean tree


@dataclass(frozen=True, repr=False, eq=False)
class Allometry:
    """FIA's national equations, with models of height and of losses fitted to one inventory.

    Its frames have the `COLUMNS`: diameter (cm), height (m), net merchantable volume and net sawlog volume
    (m³), and dry biomass above ground, its carbon, and dry roots (t).
    """

    taxa: Taxa
    heights: HeightModel
    mean_height: Ratios  # over the median
    mean_tree: Ratios  # over a sound, whole tree of the median height, in its species' usual division
    division: Ints  # the usual one, for each row of `taxa`
    losses: Losses  # the most that any record tells; `mean_tree` is learnt from such records
    woodland_volume: bool  # whether FIA's columns give woodland species a merchantable volume
    notes: tuple[str, ...]
    height_trend: tuple[float, float] = (0.0, np.inf)  # as `trend_of` gives it; `expected` leaves it out

    @classmethod
    def fit(cls, inventory: Inventory) -> Self:
        """Read the inventory twice, a block at a time: for the curves of height, then for the ratios."""
        names = inventory.species.to_dataframe()
        identified = identify(names)
        taxa = Taxa.of(identified["fia_code"])
        sums, places, first_plot = [], [], 0
        counts: Counter[str] = Counter()
        for block in inventory.blocks():
            stems = Stems(block, taxa)
            own = stems.with_height
            plot, weight = stems.plot[own] + first_plot, 1 / stems.heights_of_stem[own]
            sums.append(height_sums(plot, stems.species[own], stems.diameter[own], stems.height[own], weight))
            place = pd.DataFrame({"species": stems.species, "division": stems.division})
            places.append(place[stems.living].value_counts())
            counts.update(record_counts(stems))
            first_plot += block.plots.sizes["plot"]

        records = pd.concat(places).groupby(["species", "division"]).sum().sort_values(kind="stable")
        usual = records.reset_index().groupby("species")["division"].last()
        taxa = replace(taxa, recorded=usual.index.to_numpy(np.int64))
        unfitted = cls(
            taxa,
            HeightModel.fit(pd.concat(sums), taxa),
            Ratios.ones(taxa.size, 1),
            Ratios.ones(taxa.size, len(QUANTITIES)),
            np.append(np.full(taxa.size - len(usual), NO_DIVISION), usual),
            max((each for each in Losses if counts[each.name]), default=Losses.NOTHING),
            counts["woodland_volume"] > 0,
            notes_on(counts, names.join(identified).reindex(usual.index).dropna(subset="fia_code")),
        )
        return unfitted._with_ratios(inventory, has_heights=counts["height"] > 0)

    def measured(self, block: Inventory, records: Ints) -> pd.DataFrame:
        """A row for each of these records of a loaded chunk. One without a diameter is NaN.

        A value is FIA's own if there is one. Otherwise the equations give it, from what was measured on the
        tree and from the models for the rest. A dead or cut tree has the values of a living one.
        """
        stems = Stems(block, self.taxa)
        diameter = stems.diameter[records]
        values = np.full((len(diameter), len(COLUMNS)), np.nan)
        sized = np.flatnonzero(diameter > 0)
        records = np.asarray(records, np.int64)[sized]
        height = self._heights_of(stems, records)
        values[sized] = np.column_stack([diameter[sized], height, self._of_records(stems, records, height)])
        return pd.DataFrame(values, columns=COLUMNS)

    def expected(self, species: Ints, diameter: Floats, height_effect: Floats | float = 0.0) -> pd.DataFrame:
        """The mean tree of each species and diameter, with the usual cull and broken top.

        `height_effect` is added to log height: the plot's effect, and any error in the species' level.
        """
        species, diameter = np.asarray(species, np.int64), np.asarray(diameter, float)
        row = self.taxa.rows(species)
        median = np.exp(self.heights.log_median(row, diameter) + height_effect)
        height = median * self.mean_height(row, diameter)[:, 0]
        values = self._mean_tree(species, diameter, median)
        return pd.DataFrame(np.column_stack([diameter, height, values]), columns=COLUMNS)

    def plot_effects(self, block: Inventory) -> tuple[Floats, Floats]:
        """The posterior mean and sd of each plot's effect on log height, from the chunk's own heights."""
        return self._plot_effects(Stems(block, self.taxa))

    def level_sd(self, species: Ints) -> Floats:
        """The posterior sd of each species' level of log height."""
        return self.heights.level_sd[self.taxa.rows(np.asarray(species, np.int64))]

    def _with_ratios(self, inventory: Inventory, has_heights: bool) -> Self:
        sums = [self._residual_sums(Stems(block, self.taxa), has_heights) for block in inventory.blocks()]
        of_height, of_trees, of_trend = (np.sum(each, axis=0) for each in zip(*sums, strict=True))
        trend = trend_of(of_trend)
        return replace(
            self,
            mean_height=Ratios.fit(of_height, self.taxa),
            mean_tree=Ratios.fit(of_trees, self.taxa),
            height_trend=trend,
            notes=(*self.notes, *on_trend(*trend)),
        )

    def _residual_sums(self, stems: Stems, has_heights: bool) -> tuple[Floats, Floats, Floats]:
        row, diameter, own = self.taxa.rows(stems.species), stems.diameter, stems.with_height
        median = np.full(len(row), np.nan)
        median[stems.living] = self._on_plot(stems, np.flatnonzero(stems.living))
        of_trend = trend_sums(stems.plot[own], stems.time[own], np.log(stems.height[own] / median[own]))
        observed, predicted, weight = stems.height[own, None], median[own, None], np.ones(len(own))
        of_height = ratio_sums(row[own], diameter[own], observed, predicted, weight, self.taxa.size)

        sized = ~np.isnan(stems.height) | ~np.isnan(stems.column("biomass")) | (not has_heights)
        own, weight = _sample(np.flatnonzero(stems.living & sized & (stems.losses == self.losses)), row)
        observed = self._of_records(stems, own, np.where(np.isnan(stems.height), median, stems.height)[own])
        predicted = self._sound(stems.species[own], diameter[own], median[own])
        of_trees = ratio_sums(row[own], diameter[own], observed, predicted, weight, self.taxa.size)
        return of_height, of_trees, of_trend

    def _plot_effects(self, stems: Stems) -> tuple[Floats, Floats]:
        own = stems.with_height
        median = self.heights.log_median(self.taxa.rows(stems.species[own]), stems.diameter[own])
        residual, weight = np.log(stems.height[own]) - median, 1 / stems.heights_of_stem[own]
        return self.heights.plot_effects(stems.plot[own], residual, weight, stems.block.plots.sizes["plot"])

    def _on_plot(self, stems: Stems, records: Ints) -> Floats:
        """The median height for each record, averaged over the posterior of its plot's effect."""
        mean, sd = self._plot_effects(stems)
        median = self.heights.log_median(self.taxa.rows(stems.species[records]), stems.diameter[records])
        return np.exp(median + (mean + sd**2 / 2)[stems.plot[records]])

    def _heights_of(self, stems: Stems, records: Ints) -> Floats:
        """Measured heights, or else the mean given the plot and the stem's own heights at other visits."""
        height = stems.height[records]
        if not (missing := np.isnan(height)).any():
            return height
        wanted, own = records[missing], stems.with_height
        own = own[np.isin(stems.stem[own], stems.stem[wanted])]
        both = np.append(own, wanted)
        ratio = self.mean_height(self.taxa.rows(stems.species[both]), stems.diameter[both])[:, 0]
        of_own, of_wanted = np.split(self._on_plot(stems, both) * ratio, [len(own)])
        # The best linear predictor of a stem's relative error, which keeps the mean on the natural scale.
        errors = np.bincount(stems.stem[own], stems.height[own] / of_own - 1, len(stems.stem))
        shrinkage = stems.heights_of_stem[wanted] + 1 / STEM_CORRELATION - 1
        height[missing] = of_wanted * (1 + errors[stems.stem[wanted]] / shrinkage)
        return height

    def _of_records(self, stems: Stems, records: Ints, height: Floats) -> Floats:
        values = stems.published(records)
        lacking = np.isnan(values).any(axis=1)
        told = stems.losses[records] >= self.losses if lacking.any() else lacking
        for rows, method in (lacking & told, self._as_recorded), (lacking & ~told, self._as_usual):
            if rows.any():
                computed = method(stems, records[rows], height[rows])
                values[rows] = np.where(np.isnan(values[rows]), computed, values[rows])
        return values

    def _as_recorded(self, stems: Stems, records: Ints, height: Floats) -> Floats:
        values = self._equations(
            stems.species[records],
            stems.diameter[records],
            height,
            division=stems.division[records],
            planted=stems.planted[records],
            **{name: stems.column(name, records) for name in ("actual_height", "crown_ratio")},
            **{name: np.nan_to_num(stems.column(name, records)) for name in ("cull", "rough_cull")},
        )
        values[stems.column("growing_stock", records) == 0, _SAWTIMBER] = 0
        return values

    def _as_usual(self, stems: Stems, records: Ints, height: Floats) -> Floats:
        species, diameter = stems.species[records], stems.diameter[records]
        as_median = height / self.mean_height(self.taxa.rows(species), diameter)[:, 0]
        return self._mean_tree(species, diameter, as_median)

    def _mean_tree(self, species: Ints, diameter: Floats, median: Floats) -> Floats:
        values = self._sound(species, diameter, median) * self.mean_tree(self.taxa.rows(species), diameter)
        values[:, _SAWTIMBER] = values[:, _VOLUMES].min(axis=1)  # the two ratios are fitted apart
        return values

    def _sound(self, species: Ints, diameter: Floats, height: Floats) -> Floats:
        return self._equations(species, diameter, height, division=self.division[self.taxa.rows(species)])

    def _equations(self, species: Ints, diameter: Floats, height: Floats, **others: np.ndarray) -> Floats:
        codes = self.taxa.fia_codes(species)
        values = quantities(codes, diameter, height, **others)
        if not self.woodland_volume:
            values[is_woodland(codes), _VOLUMES] = 0
        return values


def _sample(records: Ints, row: Ints) -> tuple[Ints, Floats]:
    """Every k-th of the `records` of a common species, and all of a rare one's, with the k of each."""
    row = row[records]
    step = -(-np.bincount(row) // _RECORDS_PER_SPECIES)[row]
    chosen = pd.Series(row).groupby(row).cumcount().to_numpy() % step == 0
    return records[chosen], step[chosen].astype(float)
