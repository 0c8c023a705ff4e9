"""The size mesh, and one year of growth on it.

In a year a stem stands still, or gains an exponential amount: a skewed increment whose mean and variance
are the fitted ones. On the mesh, a moving stem passes each node with some probability. So a step costs
one pass, however far stems go, and none can leave. The chance of moving is set to give each node exactly
the expected gain in basal area, so growth smaller than a cell does not stall.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.forecast import SIZE_CLASS_EDGES_CM, basal_area
from sylvacast.models.ipm.remeasured import terms
from sylvacast.numerics.jit import Floats, Ints, inline, jit
from sylvacast.store.variables.fia import LEAST_DIAMETER_CM, TREE_DIAMETER_CM

CELL_CM = 0.254
LARGEST_CM = 200.0
# Diameters are recorded to a tenth of an inch, so 12.7 cm stands for all from half a step below it.
THRESHOLD_CM = TREE_DIAMETER_CM - 0.127
_WIDENING = 1.5  # cells of trees widen as this power of diameter, up to `_WIDEST` of it
_WIDEST = 0.2


class Mesh(NamedTuple):
    diameter: Floats
    width: Floats  # to the next node
    state: Floats  # (TREE_COUNT to SAPLING_AREA, node): what a stem at the node adds
    relative_size: Floats
    cut_class: Ints
    size_classes: Floats  # (node, class): the share of its cell in each of the reported classes


def build_mesh(cell_cm: float = CELL_CM, largest_cm: float = LARGEST_CM) -> Mesh:
    """Even cells for saplings, widening ones for trees."""
    even = round((TREE_DIAMETER_CM - LEAST_DIAMETER_CM) / cell_cm)
    nodes = list(np.linspace(LEAST_DIAMETER_CM, TREE_DIAMETER_CM, even + 1))
    while nodes[-1] < largest_cm:
        nodes.append(
            nodes[-1] + cell_cm * min((nodes[-1] / TREE_DIAMETER_CM) ** _WIDENING, _WIDEST * nodes[-1])
        )
    diameter = np.array(nodes)
    width = np.append(np.diff(diameter), np.diff(diameter)[-1])
    upper = diameter + width / 2
    lower = np.append(diameter[0] - width[0] / 2, upper[:-1])
    edges = np.append(0, SIZE_CLASS_EDGES_CM[1:] - (TREE_DIAMETER_CM - THRESHOLD_CM))
    above = np.clip((upper[:, None] - edges) / (upper - lower)[:, None], 0, 1)
    tree, area = np.clip((upper - THRESHOLD_CM) / (upper - lower), 0, 1).round(9), basal_area(diameter)
    state = np.array([tree, tree * area, 1 - tree, (1 - tree) * area])
    classes = -np.diff(above, append=0)
    return Mesh(
        diameter, width, state, terms.relative_size(diameter), terms.cut_class(diameter + 1e-9), classes
    )


def place(mesh: Mesh, diameter: Floats) -> tuple[Ints, Floats]:
    """The node below each stem, and the share to put on the one above so that basal area is kept."""
    below = np.clip(np.searchsorted(mesh.diameter, diameter, side="right") - 1, 0, mesh.diameter.size - 2)
    squares = mesh.diameter**2
    return below, np.clip((diameter**2 - squares[below]) / (squares[below + 1] - squares[below]), 0, 1)


@inline
def increment_moments(growth: float, linear: float, square: float) -> tuple[float, float]:
    """The mean square of a year's increment, and the mean gain of a stem that does grow."""
    ratio = linear + (1.0 + square) * growth
    return growth * ratio, max(0.5 * ratio, 1.1 * growth)


@jit
def set_moves(
    mesh: Mesh, growth: Floats, linear: float, square: float, start: Floats, carry_on: Floats
) -> None:
    """Fill the chances that a stem leaves its node in a year, and that a moving one passes it.

    The last node of `growth` is passed by none.
    """
    diameter, width, last = mesh.diameter, mesh.width, growth.size - 1
    for j in range(last):
        mean_square, gain = increment_moments(growth[j], linear, square)
        carry_on[j] = max((2 * gain - width[j]) / (2 * gain + width[j]), 0.0)
        start[j] = 2 * diameter[j] * growth[j] + mean_square
    start[last] = carry_on[last] = 0.0
    landing = diameter[last] ** 2  # the mean squared diameter at which a stem stops, once it reaches j + 1
    for j in range(last - 1, -1, -1):
        squared = diameter[j] ** 2
        start[j] = min(start[j] / (landing - squared), 1.0)
        landing = carry_on[j] * landing + (1.0 - carry_on[j]) * squared


@jit
def step(stems: Floats, survival: Floats, start: Floats, carry_on: Floats) -> None:
    """One year, in place: stems survive, then grow."""
    moving = 0.0
    for j in range(stems.size):
        alive = stems[j] * survival[j]
        leaving = alive * start[j]
        stems[j] = (alive - leaving) + moving * (1.0 - carry_on[j])
        moving = leaving + moving * carry_on[j]


def recruit_sizes(mesh: Mesh, excess_cm: float) -> Floats:
    """The shares of recruits on the nodes: saplings whose size above the least is exponential."""
    ratio = excess_cm / (excess_cm + mesh.width[0])
    shares = ratio ** np.arange(mesh.diameter.size) * (mesh.diameter < THRESHOLD_CM - mesh.width / 4)
    return np.where(shares > 1e-9, shares, 0) / shares[shares > 1e-9].sum()
