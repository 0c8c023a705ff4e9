"""Posterior draws of the pseudo-IPM, carried forward on every plot. Its taxa do not interact."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from sylvacast.inventory import PlotDesign
from sylvacast.measures import TREE_DIAMETER_CM
from sylvacast.models.ipm.bins import ClimateBins
from sylvacast.models.ipm.forecast import DRAWS, INGROWTH, MORTALITY, Future, Stands, Sums, counted_once
from sylvacast.models.ipm.pseudo.cohorts import GRID_CM, BinYears, Cohorts, Curves, Parts
from sylvacast.models.ipm.pseudo.errors import FitDraws
from sylvacast.models.ipm.pseudo.parameters import CLIMATE
from sylvacast.models.ipm.pseudo.records import bin_of_part
from sylvacast.models.ipm.pseudo.visits import BinnedClimate, mean_stem_weight
from sylvacast.models.ipm.statistics import BASAL_AREA, TREES, nearest_statistic
from sylvacast.models.ipm.valuation import Valuation
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.fit import Fit

_SHARED = -1  # in place of a bin that has no fit of its own
_BLOCK = 100  # parts at a time, to stay near the processor's cache


@dataclass(frozen=True)
class TaxonForecaster:
    members: Sequence[int]
    counted: bool
    climate: BinnedClimate
    shared: FitDraws
    by_bin: Mapping[int, FitDraws]
    valuation: Valuation
    elasticity: Floats  # of each measure, to height
    curves: Curves
    height_error: Floats  # of each draw
    trend_shock: Floats
    plot_scatter: Floats  # of each measure

    def project(
        self, stands: Stands, future: Future, rng: np.random.Generator, sums: Sums, taxon: int, draws: slice
    ) -> None:
        """`future` and `sums` hold one member of the climate, and only its `draws`."""
        gain, elasticity = (
            self.valuation.height_gain(future.steps, self.trend_shock[draws]),
            self.elasticity[:, None, None],
        )
        for part, start, cohorts in self._cohorts(stands, future, draws):
            stand = stands.parts["stand"].to_numpy()[part]
            weight, target = future.weight[stand], future.target[part]
            row, grouping = np.nonzero(target >= 0)
            targets, place = np.unique(target[row, grouping], return_inverse=True)
            adding = sparse.csr_array((np.ones(row.size), (place, row)), (targets.size, part.size))

            def summed(values: Floats, adding: sparse.csr_array = adding, weight: Floats = weight) -> Floats:
                return np.stack([adding @ (weight * each) for each in values], axis=1)

            before = values = start = start[..., None]
            for step in range(1, future.steps + 1):
                cohorts.advance()
                stock, recruits = cohorts.measures()
                stock *= 1 + elasticity * gain[step - 1]
                stock = start + (stock - start) * (1 + elasticity * self.height_error[draws])
                before, values = values, np.maximum(stock, 0)
                found = values
                if future.single_trees:
                    exposure = (
                        step * (start + values) / 2 / stands.plots["forest_share"].to_numpy()[stand, None]
                    )
                    found = _scattered(values, self.plot_scatter[:, None, None] * exposure, rng)
                sums.stock[targets, taxon, step] += summed(found)
                if future.budget:
                    deaths = before * cohorts.dying
                    sums.flows[targets, taxon, step, MORTALITY] += summed(deaths)
                    ingrowth = self._ingrowth(values - before + deaths, recruits)
                    sums.flows[targets, taxon, step, INGROWTH] += summed(ingrowth)
            counted = target[:, 0] >= 0
            sums.sizes[taxon] += cohorts.classes(weight * counted[:, None])
            np.add.at(sums.last, stand[counted], values.swapaxes(0, 1)[counted] * self.counted)

    def _ingrowth(self, gain: Floats, recruits: Floats) -> Floats:
        """Recruits; or, for a measure of trees, the gain in their number times a new tree's value."""
        counts = [each.is_count and each.from_cm == TREE_DIAMETER_CM for each in self.valuation.measures]
        if not any(counts):
            return recruits
        of_trees = np.array([each.from_cm >= TREE_DIAMETER_CM for each in self.valuation.measures])[
            :, None, None
        ]
        new_trees = self.curves.at(np.array([[TREE_DIAMETER_CM]])) * gain[counts.index(True)]
        return np.where(of_trees, new_trees, recruits)

    def _cohorts(
        self, stands: Stands, future: Future, draws: slice
    ) -> Iterator[tuple[Ints, Floats, Cohorts]]:
        """Some parts, their measures at the start, and their cohorts."""
        kept = stands.stems["species"].isin(self.members).to_numpy()
        if not kept.any():
            return
        own, values = stands.stems[kept], stands.values[kept]
        holders, holder = np.unique(own["part"], return_inverse=True)
        diameter, column = np.unique(own["diameter"], return_inverse=True)
        per_ha, stand = own["per_ha"].to_numpy(), stands.parts["stand"].to_numpy()[holders]
        on_curve = self.curves.at(own["diameter"].to_numpy())
        ratio = np.divide(values.T, on_curve, out=np.ones_like(on_curve), where=on_curve > 0).clip(max=5)
        stems, *valued = (sparse.csr_array((per_ha * each, (holder, column))) for each in (1, *ratio))
        start = np.array([sum_by(holder, per_ha * each) for each in values.T])
        share = sum_by(holder, per_ha) / sum_by(own["stand"].to_numpy(), per_ha)[stand]
        stem_weight = mean_stem_weight(own["stand"].to_numpy(), per_ha, len(stands.plots))[stand]

        label = self.climate.bins.locate(future.covariates[0, stand, :-1])
        year = future.start_year[stand, None].astype(np.int64) + np.arange(label.shape[1])
        keys, bin_year = np.unique(year * len(self.climate.centroid) + label, return_inverse=True)
        years = self._years(*np.divmod(keys, len(self.climate.centroid)))
        years = BinYears(*(each[..., draws] for each in years))
        fits = {_SHARED: self.shared, **self.by_bin}
        misfits = {key: np.exp(fit.misfits(label.shape[1])[..., draws]) for key, fit in fits.items()}
        paths = pd.DataFrame(np.where(np.isin(label, list(self.by_bin)), label, _SHARED))
        for alike in paths.groupby(list(paths)).indices.values():
            rates = [
                (fits[key].theta[:, draws], misfits[key][step])
                for step, key in enumerate(paths.iloc[alike[0]])
            ]
            for rows in np.array_split(alike, -(-alike.size // _BLOCK)):
                present = np.unique(stems[rows].indices)
                parts = Parts(
                    diameter[present],
                    stems[rows][:, present],
                    [each[rows][:, present] for each in valued],
                    share[rows],
                    stem_weight[rows],
                    rates,
                    bin_year.reshape(label.shape)[rows].T,
                )
                yield holders[rows], start[:, rows], Cohorts(parts, years, self.curves)

    def _years(self, years: Ints, labels: Ints) -> BinYears:
        effect = self.climate.z[labels] @ self.shared.theta[CLIMATE:]
        effect[np.isin(labels, list(self.by_bin))] = 0.0  # a bin's own rates already hold its climate
        errors = [
            self.by_bin.get(label, self.shared).process_error(year, label)
            for year, label in zip(years.tolist(), labels.tolist(), strict=True)
        ]
        return BinYears(np.exp(effect), np.exp(np.stack(errors, axis=1)))


def _scattered(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """A gamma draw, which cannot be negative."""
    scale = np.maximum(variance, 1e-12) / np.maximum(mean, 1e-12)
    return rng.gamma(np.maximum(mean, 0.0) / scale, scale)


@dataclass(frozen=True)
class PseudoForecaster:
    taxa: Sequence[TaxonForecaster]

    def narrowed(self, identity: Ints) -> Self:
        return self

    def with_other_chance(self, seed: np.random.SeedSequence) -> Self:
        def other(fit: FitDraws) -> FitDraws:
            return replace(fit, seed=fit.seed + int(seed.generate_state(1)[0]))

        taxa = [
            replace(each, shared=other(each.shared), by_bin={k: other(v) for k, v in each.by_bin.items()})
            for each in self.taxa
        ]
        return replace(self, taxa=taxa)

    def project(self, stands: Stands, future: Future, seed: np.random.SeedSequence, sums: Sums) -> None:
        members = len(future.covariates)
        for member in range(members):
            draws = slice(member, None, members)  # as `member_of_draw`; a slice gives views of the sums
            own = future._replace(covariates=future.covariates[[member]], weight=future.weight[:, draws])
            view = Sums._make(each[..., draws] for each in sums)
            for position, taxon in enumerate(self.taxa):
                rng = np.random.default_rng([taxon.shared.seed, stands.plots["identity"][0]])
                taxon.project(stands, own, rng, view, position, draws)


def forecaster(
    fit: Fit, members: Mapping[str, Sequence[int]], valuation: Valuation, *, draws: int = DRAWS
) -> PseudoForecaster:
    """A climate bin that has no fit of its own uses the taxon's shared one."""
    taxa, measures = [], valuation.measures
    statistic = np.array([TREES if each.is_count else BASAL_AREA for each in measures])
    counted = counted_once([members[name] for name in fit.taxa])
    for (name, tree), once in zip(fit.taxa.items(), counted, strict=True):
        stored = {key: array.to_numpy() for key, array in tree["constant_data"].to_dataset().items()}
        bins = ClimateBins(stored["climate_low"], stored["climate_high"], int(stored["bins_per_variable"]))
        shared, codes = FitDraws.read(tree, draws), members[name]
        least = PlotDesign.from_dataset(tree.children["design"].to_dataset()).least_cm
        level, trend = np.random.default_rng([shared.seed, 2]).standard_normal((2, draws))
        taxa.append(
            TaxonForecaster(
                codes,
                once,
                BinnedClimate(bins, stored["bin_climate"], stored["climate_mean"], stored["climate_sd"]),
                shared,
                {
                    bin_of_part(key): FitDraws.read(part, draws)
                    for key, part in fit.parts.get(name, {}).items()
                },
                valuation,
                valuation.elasticity(codes),
                Curves(valuation.curves(codes, GRID_CM), statistic, least),
                valuation.height_sd(codes) * level,
                trend,
                stored["plot_scatter"][list(map(nearest_statistic, measures))]
                * valuation.per_statistic(codes),
            )
        )
    return PseudoForecaster(taxa)
