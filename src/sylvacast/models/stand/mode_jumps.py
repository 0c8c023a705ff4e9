"""Mode-jumping Metropolis proposals for trees that died after fast measured growth.

Such a tree has a multimodal posterior. Either it grew fast and died despite a low risk, or it grew slowly and
its first or last diameter is an outlier. The estimated risk of fast growers depends on the mode, and
Hamiltonian trajectories seldom cross between modes.

Each such tree gets a proposed jump in its mean growth, or in its first diameter by about its measured gain.
Acceptance is delayed (Christen and Fox 2005). The first stage uses only the tree's own censuses, death and
prior. The second accepts or rejects all remaining jumps together, by the rest of the density.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.models.shared.columns import floats, ints
from sylvacast.models.stand import survival
from sylvacast.models.stand.density import StandData
from sylvacast.models.stand.design import exposure
from sylvacast.models.stand.effects import tree_means
from sylvacast.models.stand.growth import start_scales
from sylvacast.models.stand.layout import USUAL_TREE_SD, Local
from sylvacast.models.stand.measurements import DEGREES, true_diameters
from sylvacast.models.stand.parameters import GROWTH_KNOTS_CM, P, Segment
from sylvacast.models.stand.prior_density import segment
from sylvacast.models.stand.study import StandStudy
from sylvacast.numerics.jit import Floats, Ints

_GROWTH_JUMP = (1.0, 3.5)  # in ln increment


@dataclass(frozen=True)
class ModeJumps:
    """The trees that get these proposals: dead, uncored, and with measured growth above the median."""

    tree: Ints
    gain: Floats  # ln of the last diameter over the first
    census_tree: Ints  # of every census
    dying_row: Ints
    dying_tree: Ints

    @classmethod
    def of(cls, study: StandStudy) -> Self:
        first, last = (
            study.censuses.groupby("tree")[["year", "diameter"]].agg(at) for at in ("first", "last")
        )
        rate = (last["diameter"] - first["diameter"]) / (last["year"] - first["year"])
        fast = rate.index[(rate > rate.median()) & ~rate.index.isin(study.rings["tree"])]
        years = exposure(study)
        dying = years[years["dying"] & years["tree"].isin(fast)]
        tree = ints(np.unique(dying["tree"]))
        gain = floats(np.log(last["diameter"] / first["diameter"]).loc[tree])
        return cls(tree, gain, ints(study.censuses["tree"]), ints(dying["row"]), ints(dying["tree"]))

    def jump(
        self,
        point: Floats,
        values: Floats,
        density: Callable[[Floats], float],
        data: StandData,
        rng: np.random.Generator,
    ) -> None:
        """Update `point`, whose parameters are `values`. `density` leaves `data` describing its argument."""
        design, count = data.design, self.tree.size
        n_global, in_growth = design.priors.free.size, rng.random(count) < 0.7
        at = n_global + self.tree + np.where(in_growth, design.at[Local.MEAN], design.at[Local.START])
        jumps = rng.choice((-1.0, 1.0), count) * np.where(
            in_growth,
            rng.uniform(*_GROWTH_JUMP, count) / USUAL_TREE_SD,
            rng.uniform(0.8, 1.0, count) * self.gain / start_scales(values, design.rows)[self.tree],
        )
        before, tree_before = density(point), self._tree_density(values, point[n_global:], data)
        tried = point.copy()
        tried[at] += jumps
        density(tried)
        change = self._tree_density(values, tried[n_global:], data) - tree_before
        passed = change > -rng.standard_exponential(count)
        tried[at[~passed]] = point[at[~passed]]
        if passed.any() and density(tried) - before - change[passed].sum() > -rng.standard_exponential():
            point[:] = tried

    def _tree_density(self, values: Floats, latent: Floats, data: StandData) -> Floats:
        """The first-stage log density of each tree, which depends on no other tree."""
        design, tape = data.design, data.design.measurements.tape
        g = tree_means(
            values, latent, design.at, design.rows, data.bearing.immature_share, data.shock_weights
        ).g
        knots = survival.growth_hazards(
            values[P.RISK_LEVEL], segment(values, design.priors, Segment.RISK_SLOPE)
        )
        with np.errstate(all="ignore"):  # a jump can make growth overflow, and is then rejected
            error = (tape.value - true_diameters(design.measurements, data.paths)) / (
                tape.own_sd + tape.share * values[P.TAPE_SD]
            )
            of_tapes = np.bincount(self.census_tree, -(DEGREES + 1) / 2 * np.log1p(error**2 / DEGREES))
            growth = np.nan_to_num(data.paths.growth[self.dying_row])
            cumulative = np.bincount(
                self.dying_tree, survival.hazard_spline(knots[None], GROWTH_KNOTS_CM, growth)[0]
            )
            return of_tapes[self.tree] + np.log(-np.expm1(-cumulative[self.tree])) - 0.5 * g[self.tree] ** 2
