"""Survival of seedlings from yearly counts without tags (Lavine, Beckage and Clark 2000)."""

from sylvacast.models.base import Model
from sylvacast.models.seedlings.counts import taxa
from sylvacast.models.seedlings.options import SeedlingsOptions
from sylvacast.models.seedlings.problem import prepare
from sylvacast.models.seedlings.simulation import simulate

MODEL = Model(SeedlingsOptions, ("seedlings",), taxa, prepare, effort=30, few_records=2000, version=4)

__all__ = ["MODEL", "SeedlingsOptions", "simulate"]
