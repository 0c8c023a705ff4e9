"""Plot inventories, whoever made them: plots, conditions, visits and stems, with a plot design."""

from sylvacast.inventory.design import NestedPlot, PlotDesign
from sylvacast.inventory.inventory import SOURCES, Chunk, Inventory

__all__ = ["SOURCES", "Chunk", "Inventory", "NestedPlot", "PlotDesign"]
