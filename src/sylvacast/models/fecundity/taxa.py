"""Which genera and species a fit covers."""

from dataclasses import replace

import xarray as xr

from sylvacast.models.base import Taxon
from sylvacast.models.fecundity.options import FecundityOptions
from sylvacast.models.fecundity.user_priors import check_priors
from sylvacast.models.shared.covariates import covariate_columns
from sylvacast.models.shared.plots import on_plots
from sylvacast.models.shared.taxa import named_species, named_taxon, tallied_species, taxon_of

HELD_OUT = ("traps", "years")


def list_taxa(inputs: xr.DataTree, options: FecundityOptions) -> list[Taxon]:
    """The taxa that are named, or else each genus with trees and trapped seeds, the most recorded first."""
    species = tallied_species(on_plots(inputs, options.plots))
    named_species(species, options.dioecious, "dioecious")
    covariate_columns(inputs, options.covariates)
    if options.taxa:
        taxa = list(dict.fromkeys(named_taxon(species, str(name)) for name in options.taxa))
    else:
        genera = species.groupby("genus")[["size", "seeds"]].sum().query("size > 0")
        # Without any seeds, each genus is listed so that it is reported as skipped.
        genera = genera.query("seeds > 0") if genera["seeds"].any() else genera
        ranked = genera.sort_values("size", ascending=False, kind="stable").index[: options.top]
        taxa = [taxon_of(genus, species[species["genus"] == genus]) for genus in ranked]
    check_priors(taxa, options)
    return taxa + [replace(taxon, part=part) for taxon in taxa for part in HELD_OUT if options.holdout]
