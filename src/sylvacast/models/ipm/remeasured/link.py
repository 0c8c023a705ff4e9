"""A stand fit as evidence about a region's growth and mortality.

The stand is one site of the region. At the knots that its trees cover, its log rate is

    stand = level − σ² / 2 + site + error        site ~ Normal(0, σ² R)

where `level` is the region's, and `error` has the covariance of the stand's posterior. R is the correlation
of a site's departure between sizes. This likelihood multiplies the usual prior of `level`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from sylvacast.errors import NotEnoughData
from sylvacast.models.ipm.options import Link
from sylvacast.models.ipm.remeasured.posterior import Prior
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.schema import Layout, Variable, dataset

SIZE_CORRELATION = 0.8  # of a site's departures at neighbouring knots
LEAST_DIAMETERS = 20  # measured nearer to a knot than to any other, for the stand to speak of that size

LAYOUT: Layout = {
    "stand_mean": Variable(("rate", "knot_cm"), "float64", "1", "posterior mean of the stand's log rate"),
    "stand_sd": Variable(("rate", "knot_cm"), "float64", "1", "its posterior standard deviation"),
    "site_sd": Variable(("rate",), "float64", "1", "sd of the log rate between sites"),
}


class Evidence(NamedTuple):
    """A stand's posterior of one log rate, at some of the knots."""

    knots: Ints
    mean: Floats
    covariance: Floats
    site_sd: float

    def update(self, prior: Prior) -> Prior:
        """The prior of a regression's coefficients, of which the first are the levels, given the stand."""
        between_sites = self.site_sd**2 * SIZE_CORRELATION ** np.abs(self.knots - self.knots[:, None])
        seen = np.eye(prior.mean.size)[self.knots]
        weight = seen.T @ np.linalg.inv(self.covariance + between_sites)
        precision = prior.precision + weight @ seen
        weighted = prior.precision @ prior.mean + weight @ (self.mean + self.site_sd**2 / 2)
        return prior._replace(mean=np.linalg.solve(precision, weighted).astype(float), precision=precision)


@dataclass(frozen=True)
class Linked:
    """The evidence by rate, and the group that records it."""

    evidence: dict[str, Evidence]
    group: xr.Dataset

    @classmethod
    def to(cls, stand: xr.DataTree, link: Link, knots_cm: Floats) -> Self:
        rates = stand.children["rates"].to_dataset()
        measured = np.log(stand["observed_data"]["census_diameter"].to_numpy())
        near = np.abs(measured[:, None] - np.log(knots_cm)) < np.log(2) / 2
        knots = np.flatnonzero(
            (near.sum(axis=0) >= LEAST_DIAMETERS) & np.isin(knots_cm, rates["diameter_cm"])
        )
        if not knots.size:
            raise NotEnoughData(
                f"the stand {link.stand} has no size with {LEAST_DIAMETERS} measured diameters"
            )
        rates = rates.sel(diameter_cm=knots_cm[knots])
        draws = {"growth": (rates["growth"].to_numpy(), link.growth_sd)}
        if "survival" in rates:
            draws["mortality"] = -np.log(rates["survival"].to_numpy()), link.mortality_sd
        evidence = {}
        for name, (rate, site_sd) in draws.items():
            logs = np.log(rate.reshape(-1, knots.size))
            evidence[name] = Evidence(knots, logs.mean(axis=0), np.atleast_2d(np.cov(logs.T)), site_sd)
        arrays = {
            "stand_mean": [each.mean for each in evidence.values()],
            "stand_sd": [np.sqrt(np.diag(each.covariance)) for each in evidence.values()],
            "site_sd": [each.site_sd for each in evidence.values()],
        }
        group = dataset(LAYOUT, arrays).assign_coords(rate=list(evidence), knot_cm=knots_cm[knots])
        return cls(evidence, group.assign_attrs(stand=link.stand, stand_status=stand.attrs["status"]))
