"""Fits a simulated forest in this process."""

import numpy as np
import xarray as xr

from sylvacast.models import ipm
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.remeasured.simulate import Forest, Species

OPTIONS = IpmOptions(method="remeasured", top=1)
FOREST = Forest(
    [Species(1, stems=700, warmth_effect=0.08), Species(2, peak_growth=0.2, least_mortality=0.025)]
)


def fit(inputs, taxon, draws=150):
    problem = ipm.MODEL.prepare(inputs, taxon, OPTIONS)
    rng = np.random.default_rng(0)
    posterior = (
        problem.sample(rng, draws, None).posterior.expand_dims(chain=[0]).assign_coords(draw=range(draws))
    )
    groups = {"posterior": posterior}
    tree = xr.DataTree.from_dict(groups | problem.results(groups, rng))
    tree.attrs["members"] = taxon.members
    return tree
