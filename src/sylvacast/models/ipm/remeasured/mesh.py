"""The size mesh, and one year of growth on it.

In a year a stem stands still, or gains an exponential amount: a skewed increment whose mean and variance
are the fitted ones. On the mesh, a moving stem passes each node with some probability. So a step costs
one pass, however far stems go, and none can leave. The chance of moving is set to give each node exactly
the expected gain in basal area, so growth smaller than a cell does not stall.

The pass is a recurrence over nodes. So the kernels take arrays of (node, lane), with a draw in each lane; or
plain arrays of one draw.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.inventory import PlotDesign
from sylvacast.measures import SIZE_CLASS_EDGES_CM, TREE_DIAMETER_CM
from sylvacast.models.ipm.remeasured.vital_rates import increment_moments
from sylvacast.numerics.jit import Floats, Ints, Reals, inline, jit
from sylvacast.numerics.lanes import if_above, row, set_row

CELL_CM = 0.254
LARGEST_CM = 200.0
_WIDENING = 1.5  # cells of trees widen as this power of diameter, up to `_WIDEST` of it
_WIDEST = 0.2
_LEAST_RECRUIT_SHARE = 1e-5
_TRACE = 1e-15  # without it, the tail of the density would reach subnormal numbers, which are slow


@dataclass(frozen=True)
class Mesh:
    """Even cells for saplings, and widening ones for trees. One cell ends where trees begin."""

    diameter: Floats
    width: Floats  # to the next node
    recorded: Floats  # the diameter, but on the same side of each limit as a crew's record would be
    size_classes: Floats  # (node, class): the share of its cell in each of the reported classes

    @classmethod
    def of(cls, design: PlotDesign, largest_cm: float = LARGEST_CM, cell_cm: float = CELL_CM) -> Self:
        first, tree = design.edge_cm(design.least_cm), design.edge_cm(TREE_DIAMETER_CM)
        even = int(np.ceil((tree - first) / cell_cm - 1e-6)) if tree > first else 0
        cell = (tree - first) / even if even else cell_cm
        nodes = list(first + cell * (np.arange(even + 1) + 0.5))
        while nodes[-1] < largest_cm:
            nodes.append(
                nodes[-1] + cell_cm * min((nodes[-1] / TREE_DIAMETER_CM) ** _WIDENING, _WIDEST * nodes[-1])
            )
        diameter = np.array(nodes)
        width = np.append(np.diff(diameter), np.diff(diameter)[-1])
        upper = diameter + width / 2
        lower = np.append(first, upper[:-1])
        edges = np.array([0, *map(design.edge_cm, SIZE_CLASS_EDGES_CM[1:])])
        above = np.clip((upper[:, None] - edges) / (upper - lower)[:, None], 0, 1)
        recorded = np.maximum(diameter, design.least_cm)
        recorded = np.where(diameter > tree, np.maximum(recorded, TREE_DIAMETER_CM), recorded.clip(max=12.69))
        return cls(diameter, width, recorded, -np.diff(above, append=0))

    def place(self, diameter: Floats) -> tuple[Ints, Floats]:
        """The node below each stem, and the share to put on the one above so that basal area is kept."""
        below = np.clip(np.searchsorted(self.diameter, diameter, side="right") - 1, 0, self.diameter.size - 2)
        squares = self.diameter**2
        return below, np.clip((diameter**2 - squares[below]) / (squares[below + 1] - squares[below]), 0, 1)

    def between(self, from_cm: float, to_cm: float) -> Floats:
        """The share of each node's cell that lies between two diameters."""
        edges = np.append(self.diameter[0] - min(self.width[0], CELL_CM) / 2, self.diameter + self.width / 2)
        return (np.diff(edges.clip(from_cm, to_cm)) / np.diff(edges)).round(6)

    def recruit_sizes(self, excess_cm: float) -> Floats:
        """The shares of recruits on the nodes: their size above the least is exponential."""
        beyond = np.cumprod(np.append(1.0, excess_cm / (excess_cm + self.width[:-1])))
        shares = -np.diff(beyond, append=0.0) * (beyond > _LEAST_RECRUIT_SHARE)
        return shares / shares.sum()

    def moves(self, growth: Floats, linear: float, square: float) -> tuple[Floats, Floats]:
        """`set_moves`, for arrays of (draw, node)."""
        start, carry_on = np.empty((2, *growth.shape))
        for own, *chances in zip(np.ascontiguousarray(growth, float), start, carry_on, strict=True):
            set_moves(self.diameter, self.width, own, linear, square, *chances)
        return start, carry_on


@inline
def set_moves(
    diameter: Reals,
    width: Reals,
    growth: Reals,
    linear: float,
    square: float,
    start: Reals,
    carry_on: Reals,
) -> None:
    """Fill the chances that a stem leaves its node in a year, and that a moving one passes it.

    The last node of `growth` is passed by none.
    """
    last = len(growth) - 1
    set_row(start, last, 0.0)
    set_row(carry_on, last, 0.0)
    # The mean squared diameter at which a stem stops, once it reaches node j + 1.
    landing = row(start, last) + diameter[last] * diameter[last]
    for j in range(last - 1, -1, -1):
        size, mean = diameter[j], row(growth, j)
        mean_square, gain = increment_moments(mean, linear, square)
        onward, beyond = max((2 * gain - width[j]) / (2 * gain + width[j]), 0.0), landing - size * size
        set_row(start, j, min(((size + size) * mean + mean_square) / beyond, 1.0))
        set_row(carry_on, j, onward)
        landing = onward * beyond + size * size


@inline
def step(stems: Reals, dying: Reals, start: Reals, carry_on: Reals, dead: Reals, flux: Reals) -> None:
    """One year, in place: stems die, then grow. It fills `dead`, and the `flux` that reaches each node."""
    arriving = at_most = 0 * row(stems, 0)
    for j in range(len(stems)):
        # A trace stops here. It is told by a bound, which is known sooner than what arrives.
        here, onward = row(stems, j), if_above(at_most, _TRACE, row(carry_on, j), 0.0)
        died = here * row(dying, j)
        leaving = (here - died) * row(start, j)
        leaving = if_above(leaving, _TRACE, leaving, 0.0)
        set_row(stems, j, (here - died - leaving) + arriving * (1 - onward))
        set_row(dead, j, died)
        set_row(flux, j, arriving)
        arriving, at_most = leaving + arriving * onward, leaving + arriving


@jit
def step_single_trees(
    stems: Reals,
    dying: Reals,
    start: Reals,
    carry_on: Reals,
    dead: Reals,
    flux: Reals,
    one_stem: Reals,
    rng: np.random.Generator,
) -> None:
    """`step`, in which each sampled stem draws its own fate. At node j, one stands for `one_stem[j]`."""
    dead[:], flux[:] = 0, 0
    for j in range(len(stems) - 1, -1, -1):  # downwards, so that no stem moves twice
        for d in range(stems.shape[1]):
            if stems[j, d] > 0:
                count = max(round(stems[j, d] / one_stem[j]), 1)
                each, stems[j, d] = stems[j, d] / count, 0
                for _ in range(count):
                    fate, node = rng.random(), j
                    if fate < dying[j, d]:
                        dead[j, d] += each
                        continue
                    moving = fate > 1 - (1 - dying[j, d]) * start[j, d]
                    while moving:
                        node += 1
                        flux[node, d] += each
                        moving = rng.random() < carry_on[node, d]
                    stems[node, d] += each
