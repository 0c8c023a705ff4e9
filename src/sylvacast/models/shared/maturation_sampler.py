"""The Gibbs sampler of maturation that the stand and fecundity models share.

A sweep has three steps:

1. Every tree's onset and sex are proposed from their conditional distribution given the records alone.
2. The model accepts or rejects each proposal by the rest of its likelihood (independence Metropolis).
3. The maturation curve is slice sampled, and the detection and female share get conjugate beta updates.

The `parameters` are one vector: those of the curve, and then the two at `DETECTION` and `FEMALE_SHARE`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sylvacast.inference.slicing import slice_step
from sylvacast.models.shared import maturation
from sylvacast.models.shared.maturation import MaturationStatus, ReproductionRecords
from sylvacast.numerics.jit import Bools, Floats, Ints

CURVE, DETECTION, FEMALE_SHARE = slice(-2), -2, -1

# P(mature) at some rows, given the curve's parameters. It must not decrease within a tree.
Curve = Callable[[Floats, Ints | slice], Floats]


@dataclass(frozen=True)
class MaturationSampler:
    """The records and priors. The curve is an argument of each step, as it can depend on latent diameters."""

    records: ReproductionRecords
    dioecious: Bools  # by tree
    log_prior: Callable[[Floats], float]  # of the curve's parameters
    slice_width: Floats  # for each of those; 0 holds one fixed
    detection_prior: float  # both shapes of a beta distribution
    female_prior: float

    def sweep(
        self,
        parameters: Floats,
        status: MaturationStatus,
        curve: Curve,
        accept: Callable[[MaturationStatus], None],
        rng: np.random.Generator,
    ) -> Floats:
        """The next parameters. `accept(proposed)` must copy into `status` the proposals that it accepts."""
        accept(self.propose(parameters, curve, rng))
        return self.draw_parameters(parameters, status, curve, rng)

    def propose(self, parameters: Floats, curve: Curve, rng: np.random.Generator) -> MaturationStatus:
        """Each tree's onset and sex, given the parameters and its records alone."""
        mature = curve(parameters[CURVE], slice(None))
        return maturation.draw_status(
            self.records, mature, parameters[DETECTION], parameters[FEMALE_SHARE], rng
        )

    def draw_parameters(
        self, parameters: Floats, status: MaturationStatus, curve: Curve, rng: np.random.Generator
    ) -> Floats:
        """An update of the parameters that keeps their conditional distribution given `status`."""
        rows = maturation.onset_rows(self.records, status)

        def log_density(tried: Floats) -> float:
            if (prior := self.log_prior(tried)) == -np.inf:
                return prior
            return prior + maturation.onset_log_likelihood(rows, curve(tried, rows))

        drawn = slice_step(log_density, parameters[CURVE], self.slice_width, rng)
        hits, misses = maturation.count_detections(self.records, status)
        female = status.female[self.dioecious]
        detection = rng.beta(self.detection_prior + hits, self.detection_prior + misses)
        female_share = rng.beta(self.female_prior + female.sum(), self.female_prior + (~female).sum())
        return np.append(drawn, (detection, female_share))

    def draw_prior_shares(self, rng: np.random.Generator, draws: int) -> Floats:
        """Prior draws of the detection and the female share, as two columns."""
        shapes = self.detection_prior, self.female_prior
        return rng.beta(shapes, shapes, (draws, 2))
