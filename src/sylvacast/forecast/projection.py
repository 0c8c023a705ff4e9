"""A projection: its plan, the task that makes one chunk of one scenario, and the sum of the chunks."""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.estimation.domains import ALL, Domains, Partition
from sylvacast.estimation.land import Land
from sylvacast.forecast.application import Application
from sylvacast.forecast.bootstrap import Bootstrap
from sylvacast.forecast.cells import Cells
from sylvacast.forecast.climate import members_of
from sylvacast.forecast.land_use import LandChange, Layer, key_of, land_changes
from sylvacast.forecast.managing import Managements
from sylvacast.forecast.pieces import Piece, by_part, split
from sylvacast.forecast.scenario import Project, Scenario
from sylvacast.forecast.variance import replicate_weights
from sylvacast.inference.diagnostics import summarise
from sylvacast.inventory import Inventory, attributes
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import SIZE_CLASS_EDGES_CM, size_class
from sylvacast.models.ipm.forecast import DRAWS, FLOWS, Forecaster, Future, Stands
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Singles
from sylvacast.numerics.seeds import stream
from sylvacast.store.fit import Fit

VERSION = 7
LAND = "land"  # a task's group of areas; those of taxa are named by their positions
_REPLICATE = 2**40  # names a random stream


def projected_land(
    inventory: Inventory, options: Project, domains: Domains
) -> tuple[Partition, Cells, np.ndarray]:
    """The land, and its cells as `Cells.of` gives them. What cannot be projected is refused."""
    last = int(inventory.visits["year"].max())
    if options.until <= last:
        raise InputError(
            f"project.until: found {options.until}; expected a year after the last visit, {last}."
        )
    land = Land.current(inventory)
    if land.parts.empty:
        raise InputError("project: no plot had forest at its latest visit, so there is nothing to project.")
    partition = domains.of(inventory, land)
    return partition, *Cells.of(inventory, partition)


@dataclass(frozen=True)
class Outlook:
    """What every task of a projection shares."""

    application: Application
    cells: Cells
    years: range
    last_observed: int  # year of climate
    bootstrap: Bootstrap
    expanded: bool
    budget: bool
    seed: np.random.SeedSequence
    managements: Managements
    land_changes: Mapping[str, LandChange]
    is_replicate: bool = False

    def replicate(self) -> Self:
        """The same projection as `variance` needs it."""
        return replace(self, budget=False, is_replicate=True)

    @property
    def taxa(self) -> list[str]:
        """Those of the tasks' groups. Where taxa hold every species, their total comes last."""
        return [*self.application.taxa, *[ALL] * self.application.complete]

    def project(
        self, piece: Piece, forecaster: Forecaster, scenario: Scenario, given: xr.Dataset | None
    ) -> tuple[dict[str, xr.Dataset], pd.DataFrame]:
        """One task: its sums for each taxon and for the land, and each of its plots' start and end."""
        block, application, plots = piece.chunk.load(), self.application, piece.plots
        stands, area = piece.stands(block, application), plots[["area"]].to_numpy()
        observed = application.observed_covariates(block, self.last_observed)
        future_years = range(self.years.start - 1, self.years.stop - 1)
        climates = (scenario.covariates(observed, future_years, member) for member in members_of(given))
        covariates = np.array([attributes.as_array(each)[plots["plot_index"]] for each in climates])
        weight = self.bootstrap.weights(plots["identity"].to_numpy(), plots["stratum"].to_numpy())
        weight = area * (replicate_weights(weight, scenario.members) if self.is_replicate else weight)
        start = np.full(len(plots), self.years.start)
        held = covariates - application.excess(observed)[plots["plot_index"], None]
        conditions = piece.parts["condition_index"].to_numpy() + piece.chunk.first["conditions"]
        management = self.managements.on(scenario, conditions)
        future = Future(
            start,
            held,
            weight,
            piece.target,
            piece.cells.size,
            self.budget,
            management=management,
            normals=application.normals(observed)[plots["plot_index"]],
        )
        sums = self._on_changing_land(piece, stands, future, forecaster, scenario)

        share, start_sizes = piece.parts["share"].to_numpy(), self._start_sizes(piece, stands, weight)[0]
        outside = np.mean([self._outside(member) for member in covariates], axis=0)
        outside = outside[piece.parts["stand"]] * share[:, None, None]
        whole = sums.drop_vars(["area", "end_area", "last"]).assign(
            start_sizes=(("taxon", "diameter_cm"), start_sizes.mean(axis=-1)),
            outside=(("cell", "taxon", "year"), piece.by_target(outside, area)[..., 0]),
        )
        groups = {str(i): whole.isel(taxon=i) for i in range(len(application.taxa))}
        if application.complete:
            first, *others = (groups[str(i)] for i in np.flatnonzero(application.counted))
            fitted = whole["outside"].isel(taxon=slice(application.covariates.sizes["taxon"]))
            groups[str(len(groups))] = sum(others, first).assign(outside=fitted.min("taxon"))
        groups[LAND] = sums[["area", "end_area"]]
        return groups, self._plot_table(piece, stands, sums["last"].to_numpy())

    def _on_changing_land(
        self, piece: Piece, stands: Stands, future: Future, forecaster: Forecaster, scenario: Scenario
    ) -> xr.Dataset:
        if not scenario.changes_land:
            return self._on_fixed_land(piece, stands, future, forecaster)

        def carry(layer: Layer) -> xr.Dataset:
            target = np.where(layer.parts[:, None], piece.target, -1)
            own = future._replace(target=target, weight=future.weight * layer.scale[:, None])
            sums = self._on_fixed_land(replace(piece, target=target), stands, own, forecaster)
            return layer.through_time(sums)

        conditions = piece.parts["condition_index"].to_numpy() + piece.chunk.first["conditions"]
        layers = self.land_changes[key_of(scenario)].layers(conditions, piece.parts["stand"].to_numpy())
        return reduce(operator.iadd, map(carry, layers))

    def _on_fixed_land(
        self, piece: Piece, stands: Stands, future: Future, forecaster: Forecaster
    ) -> xr.Dataset:
        """`end_area` is that of the forest which `end_sizes` describes."""
        seed = self.seed
        if self.is_replicate:
            seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, _REPLICATE))
            forecaster = forecaster.with_other_chance(seed)
        sums = piece.carry(stands, future, self.application, forecaster, seed)
        area = piece.by_target(piece.parts["share"].to_numpy(), future.weight)
        unchanged = self._start_sizes(piece, stands, future.weight)[1]
        arrays = {
            "stock": (("cell", "taxon", "year", "measure", "draw"), sums.stock),
            "end_sizes": (("taxon", "diameter_cm", "draw"), sums.sizes + unchanged),
            "last": (("stand", "measure", "draw"), sums.last),
            "area": (("cell", "year", "draw"), np.repeat(area[:, None], len(self.years), axis=1)),
            "end_area": (("draw",), piece.counted_shares @ future.weight),
        }
        if self.budget:
            arrays["flows"] = ("cell", "taxon", "year", "flow", "measure", "draw"), sums.flows
        return xr.Dataset(arrays, {"cell": piece.cells})

    def gather(self, chunks: Iterable[xr.Dataset]) -> xr.Dataset:
        """The sum of one group of every task, by reported cell. Only one chunk is held at a time."""
        totals: dict = {}
        for chunk in chunks:
            for name, array in chunk.items():
                if "cell" not in array.dims:
                    totals[name] = totals.get(name, 0) + array.variable
                    continue
                shape = len(self.cells.reported), *array.shape[1:]
                if name not in totals:
                    totals[name] = xr.Variable(array.dims, np.zeros(shape, array.dtype))
                self.cells.add(totals[name].data, chunk["cell"].to_numpy(), array.to_numpy())
        return xr.Dataset(totals)

    def _outside(self, covariates: Floats) -> Floats:
        """Whether the way into each year lies beyond what a taxon's fit has seen, as (stand, taxon, year)."""
        low, high = (
            self.application.covariates[f"climate_{end}"].to_numpy()[:, None] for end in ("low", "high")
        )
        outside = ((covariates[:, None] < low) | (covariates[:, None] > high)).any(axis=-1)
        outside &= np.array(self.years) - 1 > self.last_observed
        return np.pad(outside, ((0, 0), (0, len(self.application.taxa) - len(low)), (0, 0)))

    def _start_sizes(self, piece: Piece, stands: Stands, weight: Floats) -> Floats:
        """Tagged stems by (taxon, class, draw): all of them, and those that stay as they are."""
        stems, shape = stands.stems, (len(weight), SIZE_CLASS_EDGES_CM.size)
        per_ha = stems["per_ha"] * stems["tagged"] * (piece.target[stems["part"], 0] >= 0)
        place = np.ravel_multi_index((stems["stand"], size_class(stems["diameter"].to_numpy())), shape)
        return np.array(
            [
                [
                    sum_by(place, per_ha * kept * stems["species"].isin(codes), shape[0] * shape[1])
                    .reshape(shape)
                    .T
                    @ weight
                    for codes in self.application.taxa.values()
                ]
                for kept in (True, self.application.stay(stems))
            ]
        )

    def _plot_table(self, piece: Piece, stands: Stands, last: Singles) -> pd.DataFrame:
        share = piece.counted_shares[:, None]
        start = piece.by_stand(by_part(stands, self.application), self.application) / share
        change = summarise(np.moveaxis(last / share[..., None] - start[..., None], -1, 0))
        labels = [
            piece.plots["plot_index"] + piece.chunk.first["plots"],
            [m.per_ha for m in self.application.measures],
        ]
        index = pd.MultiIndex.from_product(labels, names=["plot_index", "measure"])
        return pd.DataFrame(
            {name: each.ravel() for name, each in {"start": start, **change}.items()}, index
        ).reset_index()


@dataclass(frozen=True)
class Projection:
    """The plan of a projection. Of a stored inventory it holds no stems, so it is light to send."""

    outlook: Outlook
    pieces: list[Piece]
    scenarios: Mapping[str, Scenario]

    @classmethod
    def plan(
        cls,
        fit: Fit,
        inventory: Inventory,
        allometry: Allometry,
        options: Project,
        domains: Domains,
        seed: int,
        *,
        budget: bool,
    ) -> Self:
        application = Application.of(fit, inventory, allometry)
        options.check_against(fit.options, inventory.climate)
        partition, cells, cell = projected_land(inventory, options, domains)
        land, last_visit = partition.land, int(inventory.visits["year"].max())
        years = range(land.mean_year(inventory), options.until + 1)
        bootstrap = Bootstrap.of(inventory, land, stream(seed, "sample"))
        outlook = Outlook(
            application,
            cells,
            years,
            int(inventory.climate["year"][-1]) if inventory.climate else last_visit - 1,
            bootstrap,
            land.expanded,
            budget,
            stream(seed, "projection", fit.name),
            Managements.of(options, inventory, application.taxa, fit),
            land_changes(options, inventory, land, bootstrap),
        )
        numbers = len(outlook.taxa) * len(years) * len(application.measures) * DRAWS
        target_bytes = numbers * (8 + 4 * len(FLOWS) * budget)
        return cls(outlook, split(inventory, land, cell, target_bytes), options.all_scenarios)


def of_piece(climate: xr.Dataset | None, piece: Piece) -> xr.Dataset | None:
    """A scenario's climate on the plots of one piece."""
    first = piece.chunk.first["plots"]
    return climate and climate.isel(plot=slice(first, first + piece.chunk.sliced.plots.sizes["plot"]))
