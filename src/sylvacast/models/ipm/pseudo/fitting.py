"""The fits of one taxon: in all climate bins, and in each alone."""

from dataclasses import replace

import numpy as np

from sylvacast.errors import NotEnoughData
from sylvacast.inventory import Inventory
from sylvacast.models.base import Taxon
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.provenance import provenance
from sylvacast.models.ipm.pseudo import records
from sylvacast.models.ipm.pseudo.cox import CoxProblem
from sylvacast.models.ipm.pseudo.moment_fit import MomentProblem
from sylvacast.models.ipm.pseudo.parameters import cox_priors, stated_priors
from sylvacast.models.ipm.pseudo.problem import PseudoProblem
from sylvacast.models.ipm.pseudo.visits import Visits


def prepare(inventory: Inventory, taxon: Taxon, options: IpmOptions) -> PseudoProblem:
    survey = Visits.read(inventory, taxon.members, options.columns, options.bins)
    only_bin = records.bin_of_part(taxon.part) if taxon.part else None
    problem: PseudoProblem
    if options.likelihood == "cox":
        problem = CoxProblem.of(survey, cox_priors(options), options.columns, only_bin)
    else:
        problem = MomentProblem.of(survey, stated_priors(options), options.columns, only_bin)
    return replace(problem, provenance=provenance(inventory, taxon.members))


def parts(inventory: Inventory, taxon: Taxon, options: IpmOptions) -> list[Taxon]:
    """With `by_bin`, a further fit for each climate bin in which a visit found the taxon."""
    if not options.by_bin:
        return []
    try:
        survey = Visits.read(inventory, taxon.members, options.columns, options.bins)
    except NotEnoughData:
        return []  # the shared fit gives the reason
    bins, visits = np.unique(
        survey.bin_ahead[(survey.bin_ahead >= 0) & (survey.total > 0)], return_counts=True
    )
    sizes = taxon.size * visits // max(int(visits.sum()), 1)
    return [
        replace(taxon, size=int(size), part=records.part_of_bin(label))
        for label, size in zip(bins, sizes, strict=True)
    ]
