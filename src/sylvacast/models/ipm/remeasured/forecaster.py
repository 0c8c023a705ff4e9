"""From the stored fits of a community to the arrays that the two forecasts run on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sylvacast.models.base import Taxon
from sylvacast.models.ipm.forecast import MEASURES, Future, Stands, Sums, basal_area, measures_of
from sylvacast.models.ipm.remeasured import terms
from sylvacast.models.ipm.remeasured.census import survey_units
from sylvacast.models.ipm.remeasured.coefficients import coefficients, multipliers, thin
from sylvacast.models.ipm.remeasured.mesh import CELL_CM, LARGEST_CM, Mesh, build_mesh, place, recruit_sizes
from sylvacast.models.ipm.remeasured.periods import Dynamics, Setting
from sylvacast.models.ipm.remeasured.projection import project
from sylvacast.models.ipm.remeasured.resurvey import resurvey
from sylvacast.numerics.jit import Floats, Ints

DRAWS = 400
_HEADROOM = 1.5  # the mesh reaches this far past the largest stem on record


@dataclass(frozen=True)
class Community:
    """Taxa that grow together."""

    taxa: tuple[str, ...]
    members: tuple[tuple[int, ...], ...]
    dynamics: Dynamics
    mesh: Mesh
    plot_mean: Floats  # (plot, taxon, rate)
    plot_sd: Floats
    plot_area: Ints
    period_ends: Floats
    period_effect: Floats  # (draw, period, area, taxon, rate)
    period_sd: Floats  # (draw, taxon, rate)
    record_variance: Floats  # (taxon, measure)
    seed: np.random.SeedSequence

    @property
    def draws(self) -> int:
        return len(self.period_sd)

    def project(self, stands: Stands, future: Future, seed: np.random.SeedSequence) -> Sums:
        setting = self._setting(stands, future)
        measures = self._as_measured(setting, future.groups)
        on_nodes = np.zeros((self.draws, len(self.taxa), self.mesh.diameter.size))
        project(self.dynamics, self.mesh, setting, measures, on_nodes, np.random.default_rng(seed))
        return Sums(measures, on_nodes @ self.mesh.size_classes)

    def resurvey(self, stands: Stands, future: Future, seed: np.random.SeedSequence) -> Floats:
        setting = self._setting(stands, future)
        measures = self._as_measured(setting, future.groups)
        rng = np.random.default_rng(seed)
        resurvey(self.dynamics, self.mesh, setting, measures, rng)
        # Crews also rename, drop and find stems. A gamma with that variance keeps the mean, and the sign.
        intervals = np.arange(1, setting.steps + 1)[:, None] / self.dynamics.years
        scale = np.maximum(self.record_variance[:, None, None] * intervals * future.weight.mean(), 1e-9)
        measures[..., 1:, :] = rng.gamma(measures[..., 1:, :] / scale, scale)
        return measures

    def _setting(self, stands: Stands, future: Future) -> Setting:
        count, years, steps = stands.plot_index.size, self.dynamics.years, future.climate.shape[1] - 1
        firsts = np.arange(0, steps, years)
        climate = np.stack(
            [future.climate[:, 1 + first : 1 + first + years].mean(axis=1) for first in firsts], 1
        )
        period = terms.period_of(future.start_year[:, None] + 0.5 + firsts + years / 2, self.period_ends)
        effects = self._period_effects(int(period.max()) + 1)
        member = np.column_stack([np.isin(stands.species, codes) for codes in self.members])
        trees, tree_area, saplings = measures_of(stands.diameter).T
        state = np.array([trees, tree_area, saplings, saplings * basal_area(stands.diameter)])
        stand = np.repeat(np.arange(count), np.diff(stands.first_stem))
        unfitted = stands.per_ha * ~member.any(axis=1)
        return Setting(
            stands.first_stem,
            stands.diameter,
            stands.per_ha,
            *place(self.mesh, stands.diameter),
            member=member,
            bystanders=np.column_stack([np.bincount(stand, part * unfitted, count) for part in state]).astype(
                float
            ),
            forest_share=stands.forest_share,
            plot_mean=self.plot_mean[stands.plot_index],
            plot_sd=self.plot_sd[stands.plot_index],
            climate=np.ascontiguousarray(climate),
            cell=period * effects.shape[2] + self.plot_area[stands.plot_index, None],
            period_effect=np.ascontiguousarray(effects.reshape(self.draws, -1, *effects.shape[3:])),
            harvest_times=float(future.harvest_times),
            weight=np.ascontiguousarray(future.weight),
            group=future.group.astype(np.int64),
            steps=steps,
        )

    def _period_effects(self, periods: int) -> Floats:
        """The fitted effects, carried on as their autoregression. Every chunk of stands gets the same."""
        effects, rng = list(self.period_effect.swapaxes(0, 1)), np.random.default_rng(self.seed)
        root = np.linalg.cholesky(terms.area_correlation(self.period_effect.shape[2]))
        scale = self.period_sd[:, None] * np.sqrt(1 - terms.PERIOD_PERSISTENCE**2)
        while len(effects) < periods:
            shock = np.einsum("ab,dbtr->datr", root, rng.standard_normal(effects[-1].shape))
            effects.append(terms.PERIOD_PERSISTENCE * effects[-1] + scale * shock)
        return np.stack(effects, axis=1)

    def _as_measured(self, setting: Setting, groups: int) -> Floats:
        """An array of `Sums.measures` with only its first step filled."""
        stand = np.repeat(np.arange(setting.group.size), np.diff(setting.first_stem))
        values = (
            setting.member[:, :, None] * (measures_of(setting.diameter) * setting.per_ha[:, None])[:, None]
        )
        by_stand = np.zeros((setting.group.size, *values.shape[1:]))
        np.add.at(by_stand, stand, values)
        measures = np.zeros((self.draws, len(self.taxa), groups, setting.steps + 1, len(MEASURES)))
        for group in range(groups):
            inside = setting.group == group
            measures[:, :, group, 0] = np.tensordot(setting.weight[:, inside], by_stand[inside], 1)
        return measures


def forecaster(
    inputs: xr.DataTree,
    fits: Sequence[tuple[Taxon, xr.DataTree]],
    seed: np.random.SeedSequence,
    *,
    draws: int = DRAWS,
    cell_cm: float = CELL_CM,
) -> Community:
    largest = np.nanmax(inputs["fia/trees"]["diameter"].to_numpy())
    mesh = build_mesh(cell_cm, max(LARGEST_CM, _HEADROOM * largest))
    posteriors = [thin(fit.children["posterior"].to_dataset().load(), draws) for _, fit in fits]
    constants = [fit.children["constant_data"].to_dataset().load() for _, fit in fits]
    members = tuple(taxon.members for taxon, _ in fits)
    years = max(round(float(constants[0]["interval_years"])), 1)

    def by_taxon(name: str) -> Floats:
        return np.stack([posterior[name].to_numpy() for posterior in posteriors], axis=1)

    def by_rate(suffix: str) -> Floats:
        """(draw, taxon, rate, …)"""
        return np.stack([by_taxon(f"{name}_{suffix}") for name in terms.RATES], axis=2)

    def constant(name: str) -> Floats:
        return np.array([each[name] for each in constants])

    def on_plots(name: str) -> Floats:
        return np.array([fit["latent"][name].to_numpy() for _, fit in fits], float).transpose(2, 0, 1).copy()

    rates = [
        [coefficients(name, posterior, each, mesh.diameter) for name in terms.RATES]
        for posterior, each in zip(posteriors, constants, strict=True)
    ]
    level, effect, by_size = (
        np.array([[rate[part] for rate in taxon] for taxon in rates]).transpose(2, 0, 1, 3).copy()
        for part in range(3)
    )
    dynamics = Dynamics(
        level,
        effect,
        by_size,
        multiplier=np.ascontiguousarray(np.log(multipliers(by_rate("interval_sd")[..., : terms.LOGGING]))),
        cut_logit=np.ascontiguousarray(by_taxon("cut_level")),
        cut_own_share=by_taxon("cut_own_share"),
        cut_spread=by_taxon("cut_spread"),
        climate_mean=constant("climate_mean"),
        climate_sd=constant("climate_sd"),
        linear=constant("linear"),
        # Lasting differences between trees add up as k², not k. Each year carries its share of them.
        square=constant("square") * years,
        recruit_dispersion=constant("recruit_dispersion"),
        recruit_sizes=np.array([recruit_sizes(mesh, excess) for excess in constant("recruit_excess")]),
        competes=np.array([not _is_within_another(i, members) for i in range(len(members))]),
        years=years,
    )
    plot_area, plot_mean = survey_units(inputs["fia/plots"])[0], on_plots("plot_effect_mean")
    out_of_range = np.logical_not(constant("in_range")).T
    plot_mean[out_of_range[plot_area], terms.INGROWTH] = -np.inf
    return Community(
        taxa=tuple(taxon.name for taxon, _ in fits),
        members=members,
        dynamics=dynamics,
        mesh=mesh,
        plot_mean=plot_mean,
        plot_sd=on_plots("plot_effect_sd"),
        plot_area=plot_area,
        period_ends=constants[0]["period_end"].to_numpy(),
        period_effect=by_rate("period").transpose(0, 3, 4, 1, 2),
        period_sd=by_rate("period_sd"),
        record_variance=constant("record_variance"),
        seed=seed,
    )


def _is_within_another(index: int, members: Sequence[tuple[int, ...]]) -> bool:
    """As a species is within its genus. Of two taxa with the same species, the first counts."""
    own = set(members[index])
    return any(own < set(other) or (own == set(other) and i < index) for i, other in enumerate(members))
