"""Any inventory of plots, from tidy tables or data frames."""

from sylvacast.sources.tidy.options import InventoryInput
from sylvacast.sources.tidy.reader import read_tidy

__all__ = ["InventoryInput", "read_tidy"]
