"""Fits a simulated forest in this process."""

import numpy as np
import xarray as xr

from sylvacast.models import ipm
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.remeasured import regeneration
from sylvacast.models.ipm.remeasured.mesh import step
from sylvacast.simulation.forest import Forest, Species
from sylvacast.store.variables.places import CLIMATE

OPTIONS = IpmOptions(method="remeasured", top=1, variables=tuple(CLIMATE))
FOREST = Forest(
    [Species(1, stems=700, warmth_effect=0.08), Species(2, peak_growth=0.2, least_mortality=0.025)]
)


def fit(inputs, taxon, draws=150, options=OPTIONS, after=(), pool=None):
    problem = ipm.MODEL.prepare(inputs, taxon, options, after, pool)
    rng = np.random.default_rng(0)
    posterior = (
        problem.sample(rng, draws, None).posterior.expand_dims(chain=[0]).assign_coords(draw=range(draws))
    )
    groups = {"posterior": posterior}
    tree = xr.DataTree.from_dict(groups | problem.results(groups, rng))
    tree.attrs |= {"taxon": taxon.name, "members": taxon.members, "part": "", "order": 0, "status": "ok"}
    tree.attrs |= {"model": "ipm", "options": options.model_dump_json()}
    return tree


def as_measured(tree):
    """A copy of the fit, whose projection starts from the sampled saplings alone."""
    tree = tree.copy(deep=True)
    tree["constant_data"].update(regeneration.uninformed())
    return tree


def sure_of_warming(tree):
    """A copy of the fit, in which a warm spell acts as a warm place does."""
    tree = tree.copy(deep=True)
    scale = (tree["constant_data"]["climate_anomaly_sd"] / tree["constant_data"]["climate_sd"]).to_series()
    for rate in "growth", "mortality", "ingrowth":
        effect, dim = tree["posterior"][f"{rate}_effect"], f"{rate}_term"
        for name in CLIMATE:
            effect.loc[{dim: name}] = scale[name] * effect.sel({dim: f"{name}_normal"}, drop=True)
    return tree


def transitions(start, carry_on):
    """The matrix of a year's growth, from the `Mesh.moves` of one draw. Each column is a node's stems."""
    columns = np.eye(start.size)
    for stems in columns:
        step(stems, np.zeros_like(stems), start.ravel(), carry_on.ravel(), *np.empty((2, start.size)))
    return columns.T


def stand_with(growth=0.3, spread=0.1):
    """What a link reads of a stand fit, whose trees are of 8 to 50 cm."""
    rng, sizes = np.random.default_rng(0), np.arange(5.0, 55, 5)
    noise = np.exp(rng.normal(0, spread, (2, 2, 100, sizes.size)).cumsum(axis=-1))
    dims = "chain", "draw", "diameter_cm"
    rates = {"growth": (dims, growth * noise[0]), "survival": (dims, np.exp(-0.02 * noise[1]))}
    groups = {
        "posterior": xr.Dataset(),
        "rates": xr.Dataset(rates, {"diameter_cm": sizes}),
        "observed_data": xr.Dataset({"census_diameter": ("census", np.linspace(8, 50, 300))}),
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs["status"] = "ok"
    return tree
