"""The IPM fitted to tagged trees that were measured again."""

from sylvacast.models.ipm.remeasured.forecaster import forecaster
from sylvacast.models.ipm.remeasured.problem import prepare

__all__ = ["forecaster", "prepare"]
