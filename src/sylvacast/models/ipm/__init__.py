"""Integral projection models of inventory plots, by either of two methods."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sylvacast.errors import InputError, NotEnoughData
from sylvacast.models.base import Model, Problem, Taxon
from sylvacast.models.ipm import pseudo, remeasured
from sylvacast.models.ipm.forecast import Forecaster
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.pseudo.options import PseudoOptions
from sylvacast.models.ipm.taxa import POOLED, chosen_taxa, pooled_taxon, species_table

__all__ = ["MODEL", "POOLED", "forecaster", "with_method"]


def with_method(inputs: xr.DataTree, options: IpmOptions) -> IpmOptions:
    """`options` with the method settled: "remeasured" if any tagged tree was seen twice."""
    revisited = bool((inputs["fia/trees"]["previous"] >= 0).any())
    method = options.method or ("remeasured" if revisited else "pseudo")
    if method == "remeasured" and not revisited:
        raise InputError('method: "remeasured" needs trees linked between visits, and none is; use "pseudo".')
    if method == "remeasured" and (keys := options.model_fields_set & set(PseudoOptions.model_fields)):
        raise InputError(f'`{min(keys)}` needs method = "pseudo".')
    if method == "pseudo" and options.link:
        raise InputError('`link` needs method = "remeasured".')
    return options.model_copy(update={"method": method})


def _taxa(inputs: xr.DataTree, options: IpmOptions) -> list[Taxon]:
    species = species_table(inputs)
    taxa = chosen_taxa(species, options)
    if options.method == "remeasured":
        return taxa + pooled_taxon(species, taxa)
    return taxa + [part for taxon in taxa if taxon.size for part in pseudo.parts(inputs, taxon, options)]


def _prepare(
    inputs: xr.DataTree, taxon: Taxon, options: IpmOptions, after: Sequence[tuple[Taxon, xr.DataTree]] = ()
) -> Problem:
    if not taxon.size:
        raise NotEnoughData("no living stem of it is on these plots")
    if options.method == "remeasured":
        return remeasured.prepare(inputs, taxon, options, after[0][1] if after else None)
    return pseudo.prepare(inputs, taxon, options)


def forecaster(
    inputs: xr.DataTree,
    options: IpmOptions,
    fits: Sequence[tuple[Taxon, xr.DataTree]],
    seed: np.random.SeedSequence,
) -> Forecaster:
    """The forecaster of stored `fits`: all those of a remeasured fit, or a pseudo fit and then its parts."""
    if options.method == "remeasured":
        return remeasured.forecaster(inputs, fits, seed)
    (taxon, fit), *parts = fits
    return pseudo.forecaster(taxon.name, taxon.members, fit, {part.part: tree for part, tree in parts})


MODEL = Model(IpmOptions, ("fia", "climate"), _taxa, _prepare, version=2)
