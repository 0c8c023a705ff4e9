"""The random effects of plots and periods, for places that the fit has seen and for those that it has not."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from sylvacast.inventory import Inventory
from sylvacast.models.ipm.forecast import substream
from sylvacast.models.ipm.remeasured.areas import nearest_areas, state_of
from sylvacast.models.ipm.remeasured.groups import Group
from sylvacast.models.ipm.remeasured.periods import Process
from sylvacast.models.ipm.remeasured.vital_rates import INGROWTH, RATES
from sylvacast.numerics.jit import Bools, Floats, Ints, Singles

TAIL = 4.0  # the degrees of freedom of future shocks, which are Student's t
# The exponential of a t has no mean. Losses are bounded by the stock, but gains need a bound of their own.
_MOST_SHOCK = np.array([5.0 if rate in ("growth", "ingrowth") else np.inf for rate in RATES])[:, None, None]
_PERIODS, _PRESENT = 1, 6  # names of random streams
_NORMALS = special.ndtri((np.arange(2**14) + 0.5) / 2**14).astype(np.float32)  # quicker to pick than to draw


class Area(NamedTuple):
    """An area at the end of the fitted periods."""

    names: tuple[str, str, str]  # of the whole, of its state and its own: see `Process.scales_in_space`
    in_range: Bools  # of each taxon
    fitted: Singles  # (period, …)
    lasting: Singles
    persistent: Singles


@dataclass(frozen=True)
class PlaceEffects:
    """Arrays end in (rate, taxon) or (rate, taxon, draw). Plots go by their identities."""

    plots: pd.Index  # those that were fitted
    plot_mean: Singles
    plot_sd: Singles
    prior_sd: Singles  # of a plot that was not
    area_of: pd.Series
    areas: Mapping[int, Area]
    period_ends: Floats
    processes: Sequence[Process]
    scale: Singles  # on the sds of each process
    seed: np.random.SeedSequence

    @classmethod
    def of(
        cls,
        groups: Sequence[Group],
        draws: xr.Dataset,
        constants: xr.Dataset,
        inventory: Inventory,
        seed: np.random.SeedSequence,
    ) -> Self:
        def by_rate(suffix: str) -> Singles:
            arrays = [draws[f"{name}_{suffix}"].transpose(..., "taxon", "draw") for name in RATES]
            return np.stack(arrays, axis=-3).astype(np.float32)

        def on_plots(name: str) -> Singles:
            return np.array([each.latent[name].to_numpy() for each in groups], np.float32).T.copy()

        first = groups[0]
        fitted = pd.Series(first.latent["plot_area"].to_numpy(), first.latent["identity"].to_numpy())
        area_of, units = _areas_of_plots(inventory, fitted, first.constants)
        names = [*first.constants["area"].values.tolist(), *(f"other {each}" for each in units)]
        states = np.array([*first.constants["area_state"].values, *(state_of(u, inventory) for u in units)])
        recorded = inventory.tally.groupby("survey_unit")["code"].agg(set)
        in_range = [*constants["in_range"].transpose("area", "taxon").to_numpy()]
        in_range += [
            np.array([bool(recorded.get(u, set()) & {*each.codes}) for each in groups]) for u in units
        ]

        processes = [Process(*row) for row in first.constants["process"].to_numpy().tolist()]
        scale = by_rate("period_sd") / np.array([each.sd for each in processes], np.float32)[:, None, None]
        effects, rng = by_rate("period"), substream(seed, _PRESENT)
        parts = [_present(each, states, effects[:, :, r], scale[r], rng) for r, each in enumerate(processes)]
        known, lasting, persistent = (
            np.stack(each, -3, dtype=np.float32) for each in zip(*parts, strict=True)
        )
        return cls(
            plots=fitted.index,
            plot_mean=on_plots("plot_effect_mean"),
            plot_sd=on_plots("plot_effect_sd"),
            prior_sd=np.sqrt((by_rate("plot_sd") ** 2).mean(axis=-1)),
            area_of=area_of,
            areas={
                a: Area(("", states[a], names[a]), in_range[a], known[:, a].copy(), lasting[a], persistent[a])
                for a in area_of.unique().tolist()
            },
            period_ends=first.constants["period_end"].to_numpy(),
            processes=processes,
            scale=scale,
            seed=seed,
        )

    def narrowed(self, identity: Ints) -> Self:
        kept, area_of = self.plots.isin(identity), self.area_of[self.area_of.index.isin(identity)]
        return replace(
            self,
            plots=self.plots[kept],
            plot_mean=self.plot_mean[kept],
            plot_sd=self.plot_sd[kept],
            area_of=area_of,
            areas={area: self.areas[area] for area in area_of.unique().tolist()},
        )

    def of_plot(self, identity: int, rng: np.random.Generator) -> Singles:
        """Draws from the plot's posterior, or else from the prior. A taxon recruits only within its range."""
        mean, sd = -(self.prior_sd**2) / 2, self.prior_sd
        if identity in self.plots:
            row = self.plots.get_loc(identity)
            mean, sd = self.plot_mean[row], self.plot_sd[row]
        effects = _NORMALS.take(rng.integers(_NORMALS.size, size=self.scale.shape, dtype=np.uint16))
        effects *= sd[..., None]
        effects += mean[..., None]
        effects[INGROWTH, ~self.areas[self.area_of[identity]].in_range] = -np.inf
        return effects

    def of_periods(self, area: int, periods: int) -> Singles:
        """An area's effects in the fitted periods, and then their process carried on."""
        place, (rates, taxa, draws) = self.areas[area], self.scale.shape
        process = Process(*np.transpose(self.processes)[..., None, None])
        keys = ((level, zlib.crc32(name.encode())) for level, name in enumerate(place.names))
        streams = [substream(self.seed, _PERIODS, *key) for key in keys]
        effects, persistent = list(place.fitted), place.persistent
        while len(effects) < periods:
            shocks = np.zeros((2, rates, 1 + taxa, draws))
            for rng, share in zip(streams, process.scales_in_space, strict=True):
                shocks += np.sqrt(share) * np.minimum(rng.standard_t(TAIL, shocks.shape), _MOST_SHOCK)
            fresh, passing = self.scale * _by_species(shocks, process.across_species)
            fresh *= process.persistent_sd * np.sqrt(1 - process.persistence**2)
            persistent = process.persistence * persistent + fresh
            effects.append(place.lasting + persistent + process.passing_sd * passing)
        return np.array(effects, np.float32)


def _by_species(shocks: Floats, correlation: float) -> Floats:
    """From independent ones, (…, 1 + taxon, draw), of which the first is shared."""
    return np.sqrt(correlation) * shocks[..., :1, :] + np.sqrt(1 - correlation) * shocks[..., 1:, :]


def _areas_of_plots(
    inventory: Inventory, fitted: pd.Series, areas: xr.Dataset
) -> tuple[pd.Series, list[str]]:
    """Each plot's area; and the survey units that lie in no fitted one, which are numbered after those."""
    identity = pd.Index(inventory.plots["identity"].to_numpy())
    # FIA's units are the same for everyone. A name in a user's own table may be any place.
    same_units = inventory.source == "fia" or fitted.index.isin(identity).any()
    nearest = pd.Series(nearest_areas(inventory, areas, same_units=same_units), identity)
    area = fitted.reindex(identity).fillna(nearest).astype(np.int64)
    number, units = pd.factorize(inventory.plots["survey_unit"].to_numpy()[area < 0])
    area[area < 0] = areas.sizes["area"] + number
    return area, list(map(str, units))


def _present(
    process: Process, states: np.ndarray, effects: Singles, scale: Singles, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Every area's effects in the fitted periods, and their lasting and persistent parts in the last.

    They are drawn given `effects` (period, area, taxon, draw), which are those of the first areas.
    """
    (periods, fitted, taxa, draws), areas = effects.shape, states.size
    lasting, persistent, passing = process.covariances(periods, states)
    whole, last = lasting + persistent + passing, slice(-areas, None)
    seen = np.tile(np.arange(areas) < fitted, periods)
    with_whole = np.vstack([whole[~seen], lasting[last], persistent[last]])
    parts, nothing = with_whole[-2 * areas :, ~seen], np.zeros((areas, areas))
    of_parts = np.block([[lasting[last, last], nothing], [nothing, persistent[last, last]]])
    prior = np.block([[whole[np.ix_(~seen, ~seen)], parts.T], [parts, of_parts]])
    weights = np.linalg.solve(whole[np.ix_(seen, seen)], with_whole[:, seen].T).T
    variances, axes = np.linalg.eigh(prior - weights @ with_whole[:, seen].T)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    noise = scale * _by_species(rng.standard_normal((len(root), 1 + taxa, draws)), process.across_species)
    drawn = np.tensordot(weights, effects.reshape(-1, taxa, draws), 1) + np.tensordot(root, noise, 1)
    others = drawn[: -2 * areas].reshape(periods, areas - fitted, taxa, draws)
    return np.concatenate([effects, others], axis=1), drawn[-2 * areas : -areas], drawn[-areas:]
