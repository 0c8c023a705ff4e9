"""Regions: which one each plot belongs to, by its location or by a column of the plot table."""

from sylvacast.sources.regions.read import RegionsInput, read_regions

__all__ = ["RegionsInput", "read_regions"]
