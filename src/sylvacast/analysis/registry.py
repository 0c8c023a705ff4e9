"""The analyses that a run makes of its finished fits."""

from sylvacast.analysis.base import Analysis

ANALYSES: list[Analysis] = []
