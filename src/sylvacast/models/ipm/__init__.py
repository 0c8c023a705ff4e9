"""Integral projection models of inventory plots, by either of two methods."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from sylvacast.errors import InputError, NotEnoughData
from sylvacast.inventory import SOURCES, Inventory, attributes
from sylvacast.models.base import Model, Problem, Taxon
from sylvacast.models.ipm import pseudo, remeasured
from sylvacast.models.ipm.forecast import Forecaster
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.pseudo.options import PseudoOptions
from sylvacast.models.ipm.remeasured.community import POOLING, Pool
from sylvacast.models.ipm.remeasured.vital_rates import NORMAL, STAND_TERMS
from sylvacast.models.ipm.taxa import POOLED, chosen_taxa, pooled_taxon
from sylvacast.models.ipm.valuation import Valuation
from sylvacast.store.fit import Fit
from sylvacast.store.variables import inventory as variables
from sylvacast.store.variables.places import CLIMATE

__all__ = ["MODEL", "POOLED", "forecaster"]

_READ = {
    "plots": {*variables.PLOTS, "identity"},
    "visits": {*variables.VISITS, "record_count"},
    "trees": {*variables.TREES, "recruits_per_ha"},
    "species": set(variables.SPECIES),
    "design": set(variables.DESIGN),
}


def _reads(path: str, options: IpmOptions) -> bool:
    *groups, name = path.split("/")
    chosen = options.variables or ()
    if groups == ["climate"]:
        return bool(chosen) and name in ("year", *chosen)
    if len(groups) != 2 or groups[0] not in SOURCES:
        return False
    # A heading that is no safe name is stored as `attribute_N`.
    may_be_chosen = name.casefold() in map(str.casefold, chosen) or name.startswith("attribute_")
    is_covariate = groups[1] == "plots" and bool(chosen) and may_be_chosen
    return is_covariate or name in _READ.get(groups[1], ())


def _settle(inputs: xr.DataTree, options: IpmOptions) -> IpmOptions:
    """The method is "remeasured" if any tagged tree was seen twice."""
    inventory = Inventory.from_tree(inputs)
    revisited = bool(inventory.tally["revisited"].any())
    method = options.method or ("remeasured" if revisited else "pseudo")
    if method == "remeasured" and not revisited:
        raise InputError('method: "remeasured" needs trees linked between visits, and none is; use "pseudo".')
    if method == "remeasured" and (keys := options.model_fields_set & set(PseudoOptions.model_fields)):
        raise InputError(f'`{min(keys)}` needs method = "pseudo".')
    if method == "pseudo" and options.link:
        raise InputError('`link` needs method = "remeasured".')
    chosen = tuple(CLIMATE) * bool(inventory.climate) if options.variables is None else options.variables
    for name in chosen:
        if name in (*STAND_TERMS, *(each + NORMAL for each in chosen)):
            raise InputError(f"`variables` has {name!r}, which is a term of the model; rename that column.")
        attributes.require_covariate(inventory, name)
    return options.model_copy(update={"method": method, "variables": chosen})


def _taxa(inputs: xr.DataTree, options: IpmOptions) -> list[Taxon]:
    inventory = Inventory.from_tree(inputs)
    taxa = chosen_taxa(inventory, options)
    if options.method == "remeasured":
        return taxa + pooled_taxon(inventory.species_table, taxa)
    return taxa + [part for taxon in taxa if taxon.size for part in pseudo.parts(inventory, taxon, options)]


def _prepare(
    inputs: xr.DataTree,
    taxon: Taxon,
    options: IpmOptions,
    after: Sequence[tuple[Taxon, xr.DataTree]] = (),
    pool: Pool | None = None,
) -> Problem:
    if not taxon.size:
        raise NotEnoughData("no living stem of it is on these plots")
    inventory = Inventory.from_tree(inputs)
    if options.method == "remeasured":
        pool = pool or POOLING.of(inputs, options)
        return remeasured.prepare(inventory, taxon, options, pool, after[0][1] if after else None)
    return pseudo.prepare(inventory, taxon, options)


def _rivals(options: IpmOptions) -> dict[str, IpmOptions]:
    if options.method == "pseudo":
        return {}
    return {"pseudo": options.model_copy(update={"method": "pseudo", "link": ()})}


def forecaster(
    fit: Fit,
    members: Mapping[str, Sequence[int]],
    inventory: Inventory,
    valuation: Valuation,
    seed: np.random.SeedSequence,
) -> Forecaster:
    """`members` are the inventory's species codes of each of the fit's taxa."""
    if fit.options["method"] == "remeasured":
        return remeasured.forecaster(fit, members, inventory, valuation, seed)
    return pseudo.forecaster(fit, members, valuation)


MODEL = Model(
    IpmOptions,
    ("inventory",),
    _taxa,
    _prepare,
    version=5,
    settle=_settle,
    reads=_reads,
    rivals=_rivals,
    projects=True,
    pooling=lambda options: POOLING if options.method == "remeasured" else None,
)
