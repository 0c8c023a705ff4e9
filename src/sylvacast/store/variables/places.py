"""The groups `inputs.zarr/climate` and `inputs.zarr/regions`. Both follow the order of `fia/plots`."""

from sylvacast.store.schema import Layout, Variable

NAD83 = "EPSG:4269"  # the coordinates of FIA's plots and of PRISM's grids
KM_PER_DEGREE = 111.195  # of latitude, on a sphere

# The default climate variables. Users may name others; all have these dimensions and a `year` coordinate.
CLIMATE: Layout = {
    "tmean_jfm_c": Variable(("plot", "year"), "float64", "degC", "January-to-March mean temperature"),
    "ppt_annual_mm": Variable(("plot", "year"), "float64", "mm", "annual precipitation"),
}

REGIONS: Layout = {
    "region": Variable(("region",), "str", "", "unique name of a region that holds a plot"),
    "outline": Variable(("region",), "str", "", "simplified boundary as WKT, in NAD83 degrees; may be empty"),
    "region_index": Variable(("plot",), "int32", "", "the plot's region; -1 outside all of them"),
}
