"""Climate at each plot in each year, from PRISM grids, PRISM Explorer exports or a plot-by-year table."""

from sylvacast.sources.climate.options import ClimateInput, ClimateVariable
from sylvacast.sources.climate.read import read_climate

__all__ = ["ClimateInput", "ClimateVariable", "read_climate"]
