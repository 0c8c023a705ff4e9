"""The groups `projection.zarr/<fit>/<taxon>`."""

from sylvacast.store.schema import Layout, Variable

_EACH_DRAW = ("scenario", "region", "year", "draw")

DENSITIES: Layout = {
    "trees_per_ha": Variable(_EACH_DRAW, "float64", "ha-1", "stems of 12.7 cm and up, per hectare of forest"),
    "basal_area_m2_per_ha": Variable(_EACH_DRAW, "float64", "m2 ha-1", "basal area of those stems"),
    "saplings_per_ha": Variable(_EACH_DRAW, "float64", "ha-1", "stems of 2.54 to 12.7 cm"),
}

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

# Present only with FIA's expansions. Each total is a density times `forest_ha`.
TOTALS: Layout = {
    "forest_ha": Variable(("region",), "float64", "ha", "area of forest, which the projection holds fixed"),
    "trees": Variable(_EACH_DRAW, "float64", "1", "stems of 12.7 cm and up"),
    "basal_area_m2": Variable(_EACH_DRAW, "float64", "m2", "basal area of those stems"),
    "saplings": Variable(_EACH_DRAW, "float64", "1", "stems of 2.54 to 12.7 cm"),
    "live_trees": Variable(_EACH_DRAW, "float64", "1", "stems of 2.54 cm and up"),
}
