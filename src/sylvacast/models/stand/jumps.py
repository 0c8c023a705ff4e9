"""Jumps between rival accounts of a tree that died after fast measured growth.

Either it grew fast and died against the odds, or it grew slowly and its first or last tape was wrong. The
risk of fast growers depends on which, and an orbit seldom crosses from one to another.

Each such tree is offered a leap in its mean growth, or in its first diameter by what it was seen to gain.
Its own tapes, death and prior judge that. The whole density then judges all the leaps that passed together,
by what those left out (Christen and Fox 2005).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.models.shared.columns import floats, ints
from sylvacast.models.stand import survival
from sylvacast.models.stand.density import Data
from sylvacast.models.stand.design import exposure
from sylvacast.models.stand.effects import tree_means
from sylvacast.models.stand.growth import start_scales
from sylvacast.models.stand.layout import USUAL_TREE_SD, Own
from sylvacast.models.stand.parameters import GROWTH_KNOTS_CM, P, Run
from sylvacast.models.stand.prior_density import run
from sylvacast.models.stand.readings import DEGREES, taped
from sylvacast.models.stand.study import Study
from sylvacast.numerics.jit import Floats, Ints

_LEAP = (1.0, 3.5)  # in ln increment


@dataclass(frozen=True)
class Suspects:
    """Dead trees without cores, which were seen to grow faster than most trees."""

    tree: Ints
    gain: Floats  # ln of the last diameter over the first
    census_tree: Ints  # of every census
    dying_row: Ints
    dying_tree: Ints

    @classmethod
    def of(cls, study: Study) -> Self:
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
        data: Data,
        rng: np.random.Generator,
    ) -> None:
        """Change `point`, whose parameters are `values`. `density` leaves `data` describing its argument."""
        design, count = data.design, self.tree.size
        head, in_growth = design.priors.free.size, rng.random(count) < 0.7
        at = head + self.tree + np.where(in_growth, design.at[Own.MEAN], design.at[Own.START])
        leaps = rng.choice((-1.0, 1.0), count) * np.where(
            in_growth,
            rng.uniform(*_LEAP, count) / USUAL_TREE_SD,
            rng.uniform(0.8, 1.0, count) * self.gain / start_scales(values, design.rows)[self.tree],
        )
        before, own_before = density(point), self._own_density(values, point[head:], data)
        tried = point.copy()
        tried[at] += leaps
        density(tried)
        change = self._own_density(values, tried[head:], data) - own_before
        passed = change > -rng.standard_exponential(count)
        tried[at[~passed]] = point[at[~passed]]
        if passed.any() and density(tried) - before - change[passed].sum() > -rng.standard_exponential():
            point[:] = tried

    def _own_density(self, values: Floats, latent: Floats, data: Data) -> Floats:
        """The greater part of each suspect's log density. It depends on no other tree."""
        design, tape = data.design, data.design.evidence.tape
        g = tree_means(values, latent, design.at, design.rows, data.bearing.youth, data.reach).g
        knots = survival.growth_hazards(values[P.RISK_LEVEL], run(values, design.priors, Run.RISK_SLOPE))
        with np.errstate(all="ignore"):  # a leap can lead to growth without bound, and is then refused
            error = (tape.value - taped(design.evidence, data.paths)) / (
                tape.own_sd + tape.share * values[P.TAPE_SD]
            )
            of_tapes = np.bincount(self.census_tree, -(DEGREES + 1) / 2 * np.log1p(error**2 / DEGREES))
            growth = np.nan_to_num(data.paths.growth[self.dying_row])
            risked = np.bincount(self.dying_tree, survival.between(knots[None], GROWTH_KNOTS_CM, growth)[0])
            return of_tapes[self.tree] + np.log(-np.expm1(-risked[self.tree])) - 0.5 * g[self.tree] ** 2
