"""The climate-bin pseudo-IPM of Gelfand, Ghosh and Clark (2013)."""

from sylvacast.models.ipm.pseudo.forecast import forecaster
from sylvacast.models.ipm.pseudo.problem import parts, prepare

__all__ = ["forecaster", "parts", "prepare"]
