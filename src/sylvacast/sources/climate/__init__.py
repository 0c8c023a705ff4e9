"""Climate at each plot in each year, from PRISM, NetCDF or Zarr, a plot-by-year table or a plain series."""

from sylvacast.sources.climate.future import as_ensemble, read_future
from sylvacast.sources.climate.options import ClimateInput, ClimateVariable
from sylvacast.sources.climate.read import read_climate

__all__ = ["ClimateInput", "ClimateVariable", "as_ensemble", "read_climate", "read_future"]
