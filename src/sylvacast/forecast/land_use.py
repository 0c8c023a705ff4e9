"""Loss and gain of forest. They change the area that a plot stands for, and not how it grows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.estimation.domains import selected
from sylvacast.estimation.land import Land
from sylvacast.estimation.remeasured import kept_shares
from sylvacast.forecast.bootstrap import Bootstrap
from sylvacast.forecast.scenario import Project, Scenario
from sylvacast.inventory import Inventory
from sylvacast.models.ipm.forecast import DRAWS
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Bools, Floats, Ints

_LEAST_SHARE = 1e-4  # of a plot; less than this is the rounding of its map


class Layer(NamedTuple):
    """Some parts of plots, whose area changes alike."""

    parts: Bools
    scale: Floats  # on each stand's weight
    kept: Floats  # of each draw: the share of the area that outlasts a year
    is_gain: bool  # whether it is the forest that is gained in each year, or that of the start

    def through_time(self, sums: xr.Dataset) -> xr.Dataset:
        """From the layer's sums on a fixed area to those on its changing one, with any `land_use`.

        Land is cleared as a year begins, with the stock of the year before. It is gained as a year ends, as
        its plots were measured. So the forest gained by year t is one cohort of each age from 0 to t − 1.
        """
        age = np.arange(sums.sizes["year"])[:, None]
        left, kept = xr.Variable(("year", "draw"), self.kept**age), xr.Variable("draw", self.kept)
        yearly = {
            name: (each.variable * left).astype(each.dtype)
            for name, each in sums.items()
            if "year" in each.dims
        }
        if "flows" in yearly:
            yearly["land_use"] = (yearly["stock"].shift(year=1, fill_value=0) * (kept - 1)).astype(np.float32)
        if not self.is_gain:
            at_end = {name: sums[name].variable * left[-1] for name in ("end_sizes", "end_area")}
            return sums.assign(yearly | at_end)
        if "flows" in yearly:
            yearly["land_use"][{"year": 0}] = yearly["stock"].isel(year=0)
        cohorts = {name: each.cumsum("year").shift(year=1, fill_value=0) for name, each in yearly.items()}
        return xr.zeros_like(sums).assign(cohorts)


@dataclass(frozen=True)
class Trend:
    """The gains and losses between the last two visits. The plots with two stand for those with one."""

    plots: (
        pd.DataFrame
    )  # remeasured forest: `identity`, `stratum`, `evaluation`, its `area`, and that `lost` a year
    evaluation: Ints  # of each part
    gain: Floats  # each year, as a share of the part's area

    @classmethod
    def of(cls, inventory: Inventory, land: Land) -> Self:
        visits = inventory.visits[["previous", "interval", "forest_share", "kept_share"]].to_dataframe()
        plots = land.plots.assign(evaluation=pd.factorize(land.strata["evalid"])[0][land.plots["stratum"]])
        now = visits.iloc[plots["visit_index"]].reset_index(drop=True)
        twice = (plots["visit_index"] >= 0) & (now["previous"] >= 0)
        before = visits["forest_share"].to_numpy()[now["previous"]] * twice
        lost = (before - now["kept_share"]).where(lambda share: share > _LEAST_SHARE) / now["interval"]
        plots = plots.assign(
            identity=inventory.plots["identity"].to_numpy()[plots["plot_index"]],
            area=plots["expansion"] * before,
            lost=plots["expansion"] * lost.fillna(0),
        )

        member, area = (land.parts[name].to_numpy() for name in ("member", "area"))
        evaluation, seen = plots["evaluation"].to_numpy()[member], twice.to_numpy()[member]
        new = 1 - kept_shares(inventory, land)
        gain = np.where(seen & (new > _LEAST_SHARE), new / now["interval"].to_numpy()[member], 0)
        if not (plots["lost"].any() or gain.any()):
            raise InputError(
                "forest_trend: no plot gained or lost forest between its last two visits. A trend needs "
                "FIA's tables, with the plots that are not forest; without them, give `forest_loss`."
            )
        whole, remeasured = (sum_by(evaluation, each)[evaluation] for each in (area, area * seen))
        return cls(plots[plots["area"] > 0], evaluation, gain * whole / np.where(seen, remeasured, 1))

    def loss(self, evaluation: int, bootstrap: Bootstrap) -> Floats:
        """The share of its forest that is lost in a year, in each draw."""
        own = self.plots[self.plots["evaluation"] == evaluation]
        if not own["lost"].any():
            return np.zeros(DRAWS)
        weights = bootstrap.weights(own["identity"].to_numpy(), own["stratum"].to_numpy())
        lost, area = own[["lost", "area"]].to_numpy().T @ weights
        return np.minimum(lost / area, 1)


@dataclass(frozen=True)
class LandChange:
    """One scenario's, over all the inventory's conditions."""

    kind: Ints  # a row of `kept`
    kept: Floats  # (kind, draw)
    gain: Floats  # each year, as a share of the condition's area

    @classmethod
    def of(cls, scenario: Scenario, inventory: Inventory, land: Land, bootstrap: Bootstrap) -> Self:
        conditions, condition = inventory.conditions["forest"].size, land.parts["condition_index"]
        kind, gain = np.zeros(conditions, np.int64), np.zeros(conditions)
        evaluation, lost = np.zeros(condition.size, np.int64), {0: np.zeros(DRAWS)}
        if scenario.forest_trend:
            trend = Trend.of(inventory, land)
            evaluation, gain[condition] = trend.evaluation, trend.gain
            lost = {each: trend.loss(each, bootstrap) for each in np.unique(evaluation).tolist()}
        stated = _outlasting(scenario, inventory, land)
        kind[condition], kinds = pd.MultiIndex.from_arrays([stated, evaluation]).factorize()
        return cls(kind, np.array([share * (1 - lost[each]) for share, each in kinds]), gain)

    def layers(self, conditions: Ints, stand: Ints) -> Iterator[Layer]:
        """Those of some parts, which are these `conditions` of each `stand`."""
        kinds, gain, stands = self.kind[conditions], self.gain[conditions], stand.max() + 1
        # A stand has one weight, so each of its parts that gain land goes in another layer.
        turn = pd.Series(gain > 0).groupby([stand, kinds]).cumsum().to_numpy() * (gain > 0)
        for kind in np.unique(kinds):
            own = kinds == kind
            yield Layer(own, np.ones(stands), self.kept[kind], is_gain=False)
            for number in range(1, turn[own].max() + 1):
                parts = own & (turn == number)
                yield Layer(parts, sum_by(stand, gain * parts, stands), self.kept[kind], is_gain=True)


def land_changes(
    options: Project, inventory: Inventory, land: Land, bootstrap: Bootstrap
) -> dict[str, LandChange]:
    """Those of the scenarios that have one, by `key_of`."""
    check_land_changes(options, inventory, land)
    changing = (each for each in options.scenarios.values() if each.changes_land)
    return {key_of(each): LandChange.of(each, inventory, land, bootstrap) for each in changing}


def key_of(scenario: Scenario) -> str:
    return repr((scenario.forest_loss, scenario.forest_trend))


def check_land_changes(options: Project, inventory: Inventory, land: Land) -> None:
    for name, scenario in options.scenarios.items():
        try:
            _outlasting(scenario, inventory, land)
            if scenario.forest_trend:
                Trend.of(inventory, land)
        except InputError as error:
            raise InputError(f"scenario {name!r}: {error}") from None


def _outlasting(scenario: Scenario, inventory: Inventory, land: Land) -> Floats:
    """The share of each part that a year of `forest_loss` leaves."""
    kept = np.ones(len(land.parts))
    for number, rule in enumerate(scenario.forest_loss):
        try:
            kept[selected(inventory, land, rule.where)] *= 1 - rule.share
        except InputError as error:
            raise InputError(f"forest_loss.{number}: {error}") from None
    return kept
