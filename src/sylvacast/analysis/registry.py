"""The analyses that a run makes of its finished fits."""

from sylvacast.analysis.base import Analysis
from sylvacast.analysis.coexistence import analyse_coexistence
from sylvacast.analysis.histories import histories
from sylvacast.analysis.lives import lives
from sylvacast.analysis.schedules import schedules

ANALYSES: list[Analysis] = [
    Analysis("schedules", "stand", schedules),
    Analysis("lives", "stand", lives),
    Analysis("histories", "stand", histories),
    Analysis("coexistence", "stand", analyse_coexistence, together=True),
]
