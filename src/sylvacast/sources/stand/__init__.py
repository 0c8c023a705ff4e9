"""Mapped stands: trees, their records, seed traps and seed counts, as MASTIF or tidy tables."""

from sylvacast.sources.stand.options import StandInput
from sylvacast.sources.stand.reader import read_stand

__all__ = ["StandInput", "read_stand"]
