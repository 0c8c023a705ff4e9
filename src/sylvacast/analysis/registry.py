"""The analyses that a run makes of its finished fits."""

from sylvacast.analysis.base import Analysis
from sylvacast.analysis.coexistence import analyse_coexistence

ANALYSES: list[Analysis] = [
    Analysis("coexistence", "stand", analyse_coexistence, together=True),
]
