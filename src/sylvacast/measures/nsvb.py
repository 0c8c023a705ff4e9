"""FIA's National Scale Volume and Biomass equations for living trees (Westfall and others, 2024).

Arguments and results are metric. Within, the equations keep their inches, feet and pounds.

Stem volume and total biomass are each `a D^b H^c`, or a variant of it, in diameter `D` and height `H`. A
taper curve divides the stem into stump, sawlog, bole and top. Cull and a broken top are then deducted.
Without `CR`, the crown ratio is the national mean: 47% for softwoods and 38% for hardwoods. Carbon is the
species' share of biomass, from `REF_SPECIES`.

Two things are not NSVB's. Roots are biomass times the root ratio of Jenkins and others (2003), which is about
0.19 for hardwoods and 0.21 for softwoods. And some equations have a factor `exp(−b D)`, which makes a giant
tree shrink or explode, so above 40 inches (102 cm) they are held between `D^1.5` and `D^3`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sylvacast.measures.coefficients import NO_DIVISION, Coefficients
from sylvacast.measures.species import FIRST_HARDWOOD, known
from sylvacast.numerics.jit import Bools, Floats, Ints

INCH_CM, FOOT_M, POUND_T = 2.54, 0.3048, 0.45359237e-3
CUBIC_FOOT_M3 = FOOT_M**3
QUANTITIES = ("volume", "sawtimber", "biomass", "carbon", "roots")

_STEM_WOOD, _STEM_WITH_BARK, _SHARE_WITH_BARK, _SHARE_OF_WOOD, _BARK, _BRANCHES, _TOTAL = 1, 3, 4, 5, 6, 7, 8
_STUMP_FT = 1.0
_LEAST_BOLE_FT = 5.0
_GIANT_IN = 40.0
_WATER_LB_PER_FT3 = 62.4
_ROUNDING_IN = 1e-6  # 27.94 cm is 11 inches, whichever way the division rounds
_BATCH = 2**15  # trees whose intermediate arrays fit the processor's cache


def quantities(
    species: Ints,
    diameter: ArrayLike,
    height: ArrayLike,
    *,
    division: ArrayLike = NO_DIVISION,
    planted: ArrayLike = False,
    actual_height: ArrayLike = np.nan,
    crown_ratio: ArrayLike = np.nan,
    cull: ArrayLike = 0.0,
    rough_cull: ArrayLike = 0.0,
) -> Floats:
    """The `QUANTITIES` of each tree as (tree, quantity): two volumes in m³, and three dry masses in t.

    `species` is FIA's code, `diameter` is in cm, and `division` is from `division_codes`. `height` (m) is
    that of the whole tree, and `actual_height` what is left of a broken one. `crown_ratio`, `cull` (rotten or
    missing wood) and `rough_cull` are shares of 1. The defaults describe a sound, whole tree.
    """
    columns = np.broadcast_arrays(
        known(species), division, planted, diameter, height, actual_height, crown_ratio, cull, rough_cull
    )
    result = np.empty((len(species), len(QUANTITIES)))
    for start in range(0, len(species), _BATCH):
        rows = slice(start, start + _BATCH)
        codes, divisions, origins, *sizes = (column[rows] for column in columns)
        result[rows] = _quantities(codes, divisions, origins, *(each.astype(float) for each in sizes))
    return result


def _quantities(
    species: Ints,
    division: Ints,
    planted: Bools,
    diameter: Floats,
    height: Floats,
    actual_height: Floats,
    crown_ratio: Floats,
    cull: Floats,
    rough_cull: Floats,
) -> Floats:
    softwood = species < FIRST_HARDWOOD
    stems = _Stems.of(Coefficients(species, division, planted), softwood, diameter / INCH_CM, height / FOOT_M)
    actual = np.fmin(actual_height / FOOT_M, stems.height)
    wood = stems.predict(_STEM_WOOD)

    net = wood * np.maximum(1 - cull - rough_cull, 0)
    volume = net * stems.share_to_top(4.0, from_in=5.0, actual=actual)
    sawlog = net * stems.share_to_top(np.where(softwood, 7.0, 9.0), np.where(softwood, 9.0, 11.0), actual)

    # The total has an equation of its own. Those of its parts only say what share a damaged tree has left.
    parts = wood * stems.gravity * _WATER_LB_PER_FT3, stems.predict(_BARK), stems.predict(_BRANCHES)
    standing = stems.share_below(actual)
    undecayed = 1 - cull * (1 - np.where(softwood, 0.92, 0.54))
    crown = np.where(np.isnan(crown_ratio), np.where(softwood, 0.468, 0.38), crown_ratio)
    left = standing * (parts[0] * undecayed + parts[1]) + parts[2] * _crown_left(stems.height, actual, crown)
    biomass = stems.predict(_TOTAL) * left / sum(parts) * POUND_T

    carbon = biomass * stems.coefficients.trait("carbon")
    roots = biomass * root_ratio(softwood, diameter)
    return np.column_stack([volume * CUBIC_FOOT_M3, sawlog * CUBIC_FOOT_M3, biomass, carbon, roots])


def root_ratio(softwood: Bools, diameter: Floats) -> Floats:
    """Coarse roots over biomass above ground, exp(b0 + b1 / diameter), of Jenkins and others (2003)."""
    diameter = np.maximum(diameter, INCH_CM)
    return np.exp(np.where(softwood, -1.5619 + 0.6614 / diameter, -1.6911 + 0.8160 / diameter))


def _crown_left(height: Floats, actual: Floats, crown_ratio: Floats) -> Floats:
    """The share of the whole tree's crown that is below the break."""
    base = actual * (1 - crown_ratio)
    return np.divide(actual - base, height - base, out=np.ones_like(base), where=actual < height)


@dataclass(frozen=True)
class _Stems:
    """Trees in inches and feet."""

    coefficients: Coefficients
    diameter: Floats
    height: Floats
    gravity: Floats
    log_diameter: Floats
    log_height: Floats
    past_bend: Floats  # log(D / k) above k inches, and 0 below

    @classmethod
    def of(cls, coefficients: Coefficients, softwood: Bools, diameter: Floats, height: Floats) -> Self:
        log_diameter = np.log(diameter)
        past_bend = np.maximum(log_diameter - np.where(softwood, np.log(9), np.log(11)), 0)
        gravity = coefficients.trait("gravity")
        return cls(coefficients, diameter, height, gravity, log_diameter, np.log(height), past_bend)

    def predict(self, table: int) -> Floats:
        """a D^b H^c, or one of its variants.

        Model 2 has the exponent b1 above k inches. Model 3 has the exponent a1 (1 − exp(−b D))^c1.
        Model 4 is multiplied by exp(−b1 D), and model 5 by the wood's specific gravity.
        """
        row, kind = self.coefficients.table(table), self.coefficients.kind
        model, exponent = row["model"], row["b"][kind]
        if (varying := (model == 3)[kind]).any():
            a1, b, c1 = (row[name][kind[varying]] for name in ("a1", "b", "c1"))
            exponent[varying] = a1 * (-np.expm1(-b * self.diameter[varying])) ** c1
        decay = np.where(model == 4, row["b1"], 0)[kind]
        logarithm = (
            exponent * self.log_diameter
            + row["c"][kind] * self.log_height
            + np.where(model == 2, row["b1"] - row["b"], 0)[kind] * self.past_bend
            - decay * self.diameter
        )
        # Far beyond its data, model 4 falls or explodes. So from there it rises as D^1.5 to D^3.
        giant = np.flatnonzero((decay != 0) & (self.diameter > _GIANT_IN))
        past = self.log_diameter[giant] - np.log(_GIANT_IN)
        rise = exponent[giant] * past - decay[giant] * (self.diameter[giant] - _GIANT_IN)
        logarithm[giant] += np.clip(rise, 1.5 * past, 3 * past) - rise
        return row["a"][kind] * np.exp(logarithm) * np.where((model == 5)[kind], self.gravity, 1)

    def share_below(self, height: Floats | float) -> Floats:
        """The share of the stem's wood below `height` h: (1 − (1 − h/H)^α)^β."""
        alpha, beta = self._shape(_SHARE_OF_WOOD)
        return (1 - np.maximum(1 - height / self.height, 0) ** alpha) ** beta

    def share_to_top(self, top_in: Floats | float, from_in: Floats | float, actual: Floats) -> Floats:
        """The share of the wood between the stump and a top diameter, in stems of `from_in` and up."""
        top = np.minimum(np.maximum(self.height_at(top_in), _LEAST_BOLE_FT), actual)
        share = np.maximum(self.share_below(top) - self.share_below(_STUMP_FT), 0)
        return np.where(self.diameter + _ROUNDING_IN >= from_in, share, 0)

    def height_at(self, diameter: Floats | float) -> Floats:
        """The height at which the stem has tapered to `diameter` d, over bark.

        With z = (1 − h/H)^α, the taper is d² = V α β z^(1 − 1/α) (1 − z)^(β − 1) / (0.005454154 H).
        Its logarithm is concave in the logit of z, so Newton's method converges from below.
        """
        alpha, beta = self._shape(_SHARE_WITH_BARK)
        volume = self.predict(_STEM_WITH_BARK)
        target = np.log(np.square(diameter) * 0.005454154 * self.height / (volume * alpha * beta))
        rise = 1 - 1 / alpha
        logit = np.minimum(target / rise, 30)
        for _ in range(6):
            odds = np.exp(logit)
            excess = rise * logit - (rise + beta - 1) * np.log(1 + odds) - target
            slope = rise - (rise + beta - 1) * odds / (1 + odds)
            # A stem that is nowhere so thick has no root, and ends at the ground.
            logit = np.minimum(logit - excess / np.maximum(slope, 1e-3), 30)
        return self.height * (1 - (1 + np.exp(-logit)) ** (-1 / alpha))

    def _shape(self, table: int) -> tuple[Floats, Floats]:
        row, kind = self.coefficients.table(table), self.coefficients.kind
        return row["alpha"][kind], row["beta"][kind]
