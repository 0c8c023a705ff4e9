"""The groups of species that a projection carries, each at its own rates. A taxon is one or several."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inference.draws import thin
from sylvacast.inventory import Inventory
from sylvacast.models.ipm.management import Cut, Planted, Regime, Selection
from sylvacast.models.ipm.provenance import counterparts
from sylvacast.numerics.jit import Ints
from sylvacast.store.fit import Fit

STORED = ("posterior", "constant_data", "latent")  # a taxon of several groups has each as `group_<name>`


class Group(NamedTuple):
    taxon: int
    codes: tuple[int, ...]  # the inventory's
    posterior: xr.Dataset
    constants: xr.Dataset
    latent: xr.Dataset
    species_effects: pd.DataFrame  # of each code, by rate
    observed: xr.Dataset  # the taxon's
    fitted_codes: tuple[int, ...]


def groups_of(
    fit: Fit, members: Mapping[str, Sequence[int]], inventory: Inventory, draws: int
) -> list[Group]:
    """In an order that does not depend on the taxa, so that nor do a plot's random numbers."""
    known = next(iter(fit.taxa.values())).children["species"].to_dataset().to_dataframe()
    same = counterparts(inventory, known)
    groups = [
        group
        for number, (name, tree) in enumerate(fit.taxa.items())
        for group in _of_taxon(number, tree, same.reindex(list(members[name])), draws)
    ]
    return sorted(groups, key=lambda each: each.fitted_codes)


def _of_taxon(taxon: int, tree: xr.DataTree, same: pd.Series, draws: int) -> Iterator[Group]:
    """`same` is the fit's code for each of the inventory's. A species that it lacks joins the last group."""
    species = tree.children["species"].to_dataset().to_dataframe().query("member")
    last = species["group"].max()
    prefix, number = "group_" * bool(last), same.map(species["group"]).fillna(last)
    # Loading in place leaves them with the fit, for its next projection.
    stored = [tree.children[prefix + name].load().to_dataset() for name in STORED]
    effects = species[["growth_effect", "mortality_effect"]].reindex(same.fillna(-1)).set_axis(same.index)
    for group in range(last + 1):
        posterior, constants, latent = (each.isel(group=group, missing_dims="ignore") for each in stored)
        codes = tuple(same.index[number == group].tolist())
        yield Group(
            taxon,
            codes,
            thin(posterior, draws),
            constants,
            latent,
            effects.loc[list(codes)].fillna(0.0),
            tree.children["observed_data"].to_dataset(),
            tuple(species.index[species["group"] == group].tolist()),
        )


def by_group(regime: Regime, taxon: Ints, codes: Sequence[Sequence[int]]) -> Regime:
    """A regime, whose arrays are by taxon, with arrays by group."""

    def selection(stems: Selection) -> Selection:
        whole = np.array([set(each) <= set(stems.species) for each in codes])
        some = np.array([bool(set(each) & set(stems.species)) for each in codes])
        whole = stems.taxa[taxon] | (stems.partly[taxon] & some & whole)
        return stems._replace(taxa=whole, partly=stems.partly[taxon] & some & ~whole)

    def cut(each: Cut | None) -> Cut | None:
        return each and each._replace(stems=selection(each.stems))

    def planted(each: Planted | None) -> Planted | None:
        return each and each._replace(taxa=each.taxa[taxon] & [each.species in own for own in codes])

    return Regime(
        tuple(each._replace(stems=selection(each.stems)) for each in regime.diebacks),
        tuple(
            (key, each._replace(cut=cut(each.cut), planted=planted(each.planted)))
            for key, each in regime.prescriptions
        ),
        np.broadcast_to(regime.harvest_times, taxon.max() + 1)[taxon],
    )
