"""The climate-bin pseudo-IPM of Gelfand, Ghosh and Clark (2013)."""

from sylvacast.models.ipm.pseudo.forecast import forecaster
from sylvacast.models.ipm.pseudo.problem import parts, prepare
from sylvacast.models.ipm.pseudo.simulation import simulate

__all__ = ["forecaster", "parts", "prepare", "simulate"]
