"""Which genera and species a fit covers."""

from dataclasses import replace

import xarray as xr

from sylvacast.errors import InputError, suggest
from sylvacast.models.base import Taxon
from sylvacast.models.shared.covariates import covariate_columns
from sylvacast.models.shared.plots import on_plots
from sylvacast.models.shared.taxa import (
    named_species,
    named_taxon,
    table,
    tallied_species,
    taxon_of,
)
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.parameters import BY_SPECIES, PARAMETERS

HELD_OUT = "cores"
_WORTH_FITTING = 50  # remeasured trees, for a genus that is not named


def list_taxa(inputs: xr.DataTree, options: StandOptions) -> list[Taxon]:
    """The taxa that are named, or else each genus with enough remeasured trees, the most recorded first."""
    inputs = on_plots(inputs, options.plots)
    species = tallied_species(inputs)
    named_species(species, options.dioecious, "dioecious")
    covariate_columns(inputs, options.covariates)
    if options.taxa:
        taxa = list(dict.fromkeys(named_taxon(species, str(name)) for name in options.taxa))
    else:
        measured = table(inputs, "censuses")["tree_index"]
        kinds = table(inputs, "trees").loc[measured[measured.duplicated()].unique(), "species_index"]
        enough = kinds.map(species["genus"]).value_counts().loc[lambda trees: trees >= _WORTH_FITTING].index
        sizes = species.groupby("genus")["size"].sum().loc[lambda size: size > 0]
        # In a small stand every genus is listed, so that each is fitted or reported as skipped.
        ranked = (sizes[enough] if len(enough) else sizes).sort_values(ascending=False, kind="stable")
        taxa = [taxon_of(genus, species[species["genus"] == genus]) for genus in ranked.index[: options.top]]
    _check_priors(options, taxa)
    return taxa + [replace(taxon, part=HELD_OUT) for taxon in taxa if options.holdout]


def _check_priors(options: StandOptions, taxa: list[Taxon]) -> None:
    whole = ["all", *(taxon.name for taxon in taxa), *(t.members[0] for t in taxa if len(t.members) == 1)]
    known = list(dict.fromkeys([*whole, *(member for taxon in taxa for member in taxon.members)]))
    for owner, changes in options.prior.items():
        if owner.casefold() not in map(str.casefold, known):
            hint = suggest(owner, known) or f" Expected one of {', '.join(known[:20])}."
            raise InputError(f"prior: {owner!r} is no taxon or species of this fit.{hint}")
        for name in changes:
            if name not in PARAMETERS:
                raise InputError(f"prior.{owner}: there is no parameter {name!r}.{suggest(name, PARAMETERS)}")
            if name not in BY_SPECIES and owner.casefold() not in map(str.casefold, whole):
                raise InputError(
                    f"prior.{owner}: the species of a genus share {name}; expected it under the genus, "
                    "or the species named in `taxa`."
                )
