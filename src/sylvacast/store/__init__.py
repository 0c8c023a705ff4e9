"""The Zarr layouts, the variable registry and the catalog."""
