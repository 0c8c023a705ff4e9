"""The climate-bin pseudo-IPM of Gelfand, Ghosh and Clark (2013)."""

from sylvacast.models.ipm.pseudo.fitting import parts, prepare
from sylvacast.models.ipm.pseudo.forecast import forecaster

__all__ = ["forecaster", "parts", "prepare"]
