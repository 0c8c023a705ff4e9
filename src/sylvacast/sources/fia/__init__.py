"""The tables of the Forest Inventory and Analysis program (FIADB)."""

from sylvacast.sources.fia.reader import FiaInput, read_fia

__all__ = ["FiaInput", "read_fia"]
