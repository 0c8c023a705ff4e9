"""Fecundity and dispersal from seed traps, after Clark, LaDeau and Ibáñez (2004)."""

from sylvacast.models.base import Model
from sylvacast.models.fecundity.options import FecundityOptions
from sylvacast.models.fecundity.problem import prepare
from sylvacast.models.fecundity.simulation import Survey, Truth, simulate
from sylvacast.models.fecundity.taxa import list_taxa

MODEL = Model(FecundityOptions, ("stand",), list_taxa, prepare, effort=30, version=4)

__all__ = ["MODEL", "FecundityOptions", "Survey", "Truth", "simulate"]
