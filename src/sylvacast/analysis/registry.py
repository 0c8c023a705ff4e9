"""The analyses that a run makes of its finished fits."""

from sylvacast.analysis.base import Analysis
from sylvacast.analysis.coexistence import analyse_coexistence
from sylvacast.analysis.histories import histories
from sylvacast.analysis.lives import lives
from sylvacast.analysis.schedules import schedules

ANALYSES: list[Analysis] = [
    Analysis("schedules", "stand", schedules, version=4),
    Analysis("lives", "stand", lives, version=5),
    Analysis("histories", "stand", histories, version=2),
    Analysis("coexistence", "stand", analyse_coexistence, together=True, version=3),
]
