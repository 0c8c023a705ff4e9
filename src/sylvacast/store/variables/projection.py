"""What `projection.zarr/<fit>/<taxon>` holds beside the measures of the registry."""

from sylvacast.store.schema import Layout, Variable

CONTEXT: Layout = {
    "plots": Variable(("region",), "int64", "", "plots projected"),
    "start_sizes": Variable(
        ("diameter_cm",), "float64", "ha-1", "stems measured, by lower edge of size class"
    ),
    "end_sizes": Variable(("scenario", "draw", "diameter_cm"), "float64", "ha-1", "stems in the last year"),
    "outside_climate": Variable(
        ("scenario", "region", "year"),
        "float64",
        "1",
        "share of the forest in a climate that the fit has not seen",
    ),
}

# Present only where areas are known.
AREA: Layout = {"forest_ha": Variable(("region",), "float64", "ha", "mean area of forest in the first year")}
