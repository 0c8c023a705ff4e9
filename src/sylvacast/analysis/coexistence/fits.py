"""Stored stand fits, read as trees with equally many draws of their yearly states."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inference.draws import thin, total_draws
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.layout import RING_FLOOR_CM
from sylvacast.numerics.jit import Floats

LEAST_TREES = 10  # of a species


@dataclass(frozen=True)
class StandFit:
    """One fit. `species` are those of its own that are compared, and `draws` is how many draws are used.

    `years` is in order of tree and year, without gaps.
    """

    fit: xr.DataTree
    species: list[str]
    trees: pd.DataFrame
    years: pd.DataFrame
    draws: int

    def has(self, part: str) -> bool:
        return part in np.atleast_1d(self.fit["observed_data"].attrs["parts"])

    def state(self, name: str) -> Floats:
        """A latent state as (draw, tree-year). It is NaN after a tree was last seen alive, or if it is 0."""
        values = self._thinned(self.fit["latent"][name].variable.compute())
        return np.where(self.years["alive"].to_numpy() & (values > 0), values, np.nan)

    def parameter(self, name: str) -> Floats:
        """A parameter as (draw, ...), in the same draws as `state`."""
        stored = self.fit["latent"]["draw"].to_numpy()
        return self._thinned(self.fit["posterior"][name].variable.compute().isel(draw=stored))

    def _thinned(self, values: xr.Variable) -> Floats:
        return thin(xr.Dataset({"values": values}), self.draws)["values"].to_numpy()

    def rings(self) -> Floats:
        """Measured ln growth by tree-year, as the mean of a tree's cores, each about its own mean."""
        if not self.has("cores"):
            return np.full(len(self.years), np.nan)
        observed = self.fit["observed_data"]
        widths = pd.Series(np.log(CM_PER_MM_OF_RING * observed["ring_width"].to_numpy() + RING_FLOOR_CM))
        widths -= widths.groupby(observed["ring_core"].to_numpy()).transform("mean")
        by_year = widths.groupby(observed["ring_tree_year"].to_numpy()).mean()
        return by_year.reindex(self.years.index).to_numpy()


def populations_of(fits: Mapping[str, xr.DataTree]) -> list[StandFit]:
    """A species that was fitted both alone and with its genus is taken from its own fit."""
    tallies = {
        taxon: pd.Series(fit["trees"]["species"].to_numpy()).value_counts() for taxon, fit in fits.items()
    }
    owner: dict[str, str] = {}
    for taxon in sorted(fits, key=lambda taxon: len(tallies[taxon])):
        for species in tallies[taxon].loc[lambda trees: trees >= LEAST_TREES].index:
            owner.setdefault(str(species), taxon)
    draws = min(total_draws(fit.children["latent"].to_dataset()) for fit in fits.values())
    return [
        StandFit(
            fit,
            [species for species, its in owner.items() if its == taxon],
            *_tables(fit),
            draws,
        )
        for taxon, fit in fits.items()
        if taxon in owner.values()
    ]


def _tables(fit: xr.DataTree) -> tuple[pd.DataFrame, pd.DataFrame]:
    trees = pd.DataFrame({name: fit["trees"][name].to_numpy() for name in ("plot", "species", "x", "y")})
    plots, latent = fit["constant_data"], fit["latent"]
    trees["region"] = trees["plot"].map(
        dict(zip(plots["plot"].to_numpy(), plots["region"].to_numpy(), strict=True))
    )
    columns = {"tree": "tree_index", "year": "year", "alive": "seen_alive"}
    return trees, pd.DataFrame({column: latent[name].to_numpy() for column, name in columns.items()})
