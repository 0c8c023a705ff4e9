"""The joint stand model, after Clark and others (2010)."""

from sylvacast.models.base import Model
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.problem import prepare
from sylvacast.models.stand.simulation import Survey, Truth, simulate
from sylvacast.models.stand.taxa import list_taxa

MODEL = Model(StandOptions, ("stand",), list_taxa, prepare, first_draws=1000, effort=20.0, version=7)

__all__ = ["MODEL", "StandOptions", "Survey", "Truth", "simulate"]
