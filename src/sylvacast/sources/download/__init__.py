"""Fetches FIA's tables and PRISM's monthly grids into a folder that the readers take as it is."""

from sylvacast.sources.download.services import download_fia, download_prism

__all__ = ["download_fia", "download_prism"]
