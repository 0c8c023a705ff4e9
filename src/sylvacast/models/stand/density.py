"""The log posterior and its gradient, given which trees are mature and which are female.

The gradient is reverse-mode differentiation written by hand. Throughout this package, `grad_x` is the
gradient of the log density with respect to `x`, and `f_backward` is the backward pass of `f`.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.inference.preconditioner import Preconditioner, pull_back, to_model
from sylvacast.models.stand.growth import PathGradients, Paths, grow, grow_backward
from sylvacast.models.stand.layout import Censuses, Crowns, Exposures, Local, Rings, Rows, Traps, local
from sylvacast.models.stand.measurements import (
    census_log_likelihood,
    crown_log_likelihood,
    ring_log_likelihood,
)
from sylvacast.models.stand.parameters import Reference
from sylvacast.models.stand.prior_density import PriorArrays, constrain, constrain_backward, covariance_priors
from sylvacast.models.stand.seeds import (
    RainWorkspace,
    Reproduction,
    onset_log_likelihood,
    seed_log_likelihood,
)
from sylvacast.models.stand.survival import survival_log_likelihood
from sylvacast.numerics.jit import Floats, Ints, jit


class StandDesign(NamedTuple):
    """The data and priors, which are constant during sampling."""

    priors: PriorArrays
    reference: Reference
    at: Ints  # where each segment of `Local` begins
    rows: Rows
    censuses: Censuses
    rings: Rings
    crowns: Crowns
    exposures: Exposures
    traps: Traps


class StandData(NamedTuple):
    """One chain's arrays. `paths` and `workspace` describe the last evaluation."""

    design: StandDesign
    bearing: Reproduction
    paths: Paths
    grad_paths: PathGradients
    workspace: RainWorkspace
    with_seeds: bool


@jit
def log_density(
    position: Floats, grad_position: Floats, arguments: tuple[Preconditioner, StandData]
) -> float:
    preconditioner, (design, bearing, paths, grad_paths, workspace, with_seeds) = arguments
    priors, reference, at, rows, censuses, rings, crowns, exposures, traps = design
    (point, scale, log_jacobian), gradient = to_model(preconditioner, position), np.zeros(position.size)
    n_global = position.size - at[-1]
    total, values, jacobian = constrain(point[:n_global], gradient[:n_global], priors)
    grad_values, latent, grad_latent = np.zeros(values.size), point[n_global:], gradient[n_global:]
    total += log_jacobian + covariance_priors(values, grad_values, priors)
    normals, grad_normals = latent[at[Local.LIGHT.value] :], grad_latent[at[Local.LIGHT.value] :]
    for i in range(normals.size):
        total, grad_normals[i] = total - 0.5 * normals[i] ** 2, -normals[i]
    for array in grad_paths:
        array.fill(0.0)

    total += grow(values, priors, latent, at, rows, bearing.immature, reference, paths)
    start, grad_start = local(latent, at, Local.START), local(grad_latent, at, Local.START)
    total += census_log_likelihood(
        values, start, censuses, rows.grows, paths.increment, grad_paths.increment, grad_values, grad_start
    )
    cores, grad_cores = local(latent, at, Local.CORE), local(grad_latent, at, Local.CORE)
    total += ring_log_likelihood(values, cores, rings, paths, grad_paths, grad_values, grad_cores)
    if local(latent, at, Local.LIGHT).size:
        total += crown_log_likelihood(values, priors, latent, at, crowns, grad_values, grad_latent)
    if exposures.death.size:
        total += survival_log_likelihood(
            values, priors, exposures, paths.growth, grad_paths.growth, grad_values
        )
    if bearing.below.size:
        total += onset_log_likelihood(
            values, latent, at, rows.first_lighting, bearing, grad_values, grad_latent
        )
    if with_seeds and traps.density.size:
        total += seed_log_likelihood(
            values,
            latent,
            at,
            traps,
            bearing,
            reference,
            paths,
            workspace,
            grad_paths,
            grad_values,
            grad_latent,
        )

    grow_backward(
        values,
        priors,
        latent,
        at,
        rows,
        bearing.immature,
        reference,
        paths,
        grad_paths,
        grad_values,
        grad_latent,
    )
    constrain_backward(point[:n_global], gradient[:n_global], priors, values, jacobian, grad_values)
    pull_back(preconditioner, position, scale, gradient, grad_position)
    return total
