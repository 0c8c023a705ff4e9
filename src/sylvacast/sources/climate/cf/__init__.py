"""Climate from NetCDF files and Zarr stores that follow the CF conventions, if only loosely."""
