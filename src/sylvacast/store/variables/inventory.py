"""The groups of an inventory, in `inputs.zarr/fia` or `inputs.zarr/inventory`.

An index counts from 0 along its dimension, and -1 is none. Visits, conditions and records are in order of
plot, so any run of whole plots is one slice of each.
"""

from enum import IntEnum

from sylvacast.store.schema import Layout, Variable


class Status(IntEnum):
    LEFT_SAMPLE = 0  # also a tree on land that is no longer forest: its fate is censored
    ALIVE = 1
    DEAD = 2
    CUT = 3  # removed, or killed by cutting


class Reconciled(IntEnum):
    """How a record bears on the change since the previous visit."""

    UNSTATED = 0
    FOLLOWED = 1  # it survived, grew in, died or was cut
    MISSED = 2  # it was alive then, and has no comparable diameter from that visit
    LAND_USE = 3  # its land became forest, or ceased to be
    NOT_COMPARED = 4  # one of the two visits did not sample it


# Any further variable of the plots or the conditions is an attribute, for domains and covariates.
PLOTS: Layout = {
    "name": Variable(("plot",), "str", "", "the plot's label"),
    "survey_unit": Variable(("plot",), "str", "", "the area whose plots share period effects"),
    "lat": Variable(("plot",), "float64", "degrees_north", "latitude; NaN if absent"),
    "lon": Variable(("plot",), "float64", "degrees_east", "longitude; NaN if absent"),
}
PLOT_AREA = Variable(("plot",), "float64", "ha", "area of forest that the plot stands for")
ECODIVISION = Variable(("plot",), "str", "", "ecological division, such as M330; empty if unknown")
IDENTITY = Variable(("plot",), "int64", "", "digest of the plot's label and first visit")

# Sampled visits, forest or not, in order of plot and then time. Without a previous visit, `kept_share` is 0.
VISITS: Layout = {
    "plot_index": Variable(("visit",), "int32", "", "the plot visited"),
    "previous": Variable(("visit",), "int32", "", "the visit that this one remeasures"),
    "year": Variable(("visit",), "int32", "", "year of measurement"),
    "time": Variable(
        ("visit",), "float64", "yr", "date of measurement as a decimal year; mid-year if unknown"
    ),
    "interval": Variable(("visit",), "float64", "yr", "time since the previous visit; NaN without one"),
    "forest_share": Variable(("visit",), "float64", "1", "share of the plot that is sampled forest"),
    "kept_share": Variable(("visit",), "float64", "1", "share that was also forest at the previous visit"),
}
RECORD_COUNT = Variable(("visit",), "int32", "", "tree records of the visit")
SAPLINGS_COUNTED = Variable(("visit",), "bool", "", "whether untagged saplings were counted")

# The parts of each visit's plot, forest or not, in order of visit. A plot that is not mapped has one.
CONDITIONS: Layout = {
    "visit_index": Variable(("condition",), "int32", "", "the visit of this condition"),
    "forest": Variable(("condition",), "bool", "", "whether it is sampled forest"),
    "share": Variable(("condition",), "float64", "1", "its share of the plot"),
}
KEPT_SHARE = Variable(("condition",), "float64", "1", "share of the plot that it has, and was forest before")

# Tree records in order of visit. Living stems are on forest land and have a diameter.
# A record that has no diameter, or has left the sample, has a `per_ha` of 0.
TREES: Layout = {
    "visit_index": Variable(("record",), "int32", "", "the visit of this record"),
    "condition_index": Variable(("record",), "int32", "", "the condition that the stem stands in"),
    "previous": Variable(("record",), "int32", "", "this stem's record at the previous visit"),
    "species": Variable(("record",), "int32", "", "code of the species"),
    "status": Variable(("record",), "int8", "", "0 left the sample, 1 alive, 2 dead, 3 cut"),
    "diameter": Variable(("record",), "float64", "cm", "diameter; NaN if not measured"),
    "per_ha": Variable(
        ("record",), "float64", "ha-1", "stems that the record stands for, per hectare of plot"
    ),
    "frame": Variable(("record",), "int8", "", "the nested plot on which it is counted, from 0"),
    "recruit": Variable(("record",), "bool", "", "grew past the least diameter since the previous visit"),
    "comparable": Variable(("record",), "bool", "", "diameter taken at the same point as the previous one"),
}
RECRUITS_PER_HA = Variable(("record",), "float64", "ha-1", "recruits that the record stands for")
RECONCILED = Variable(
    ("record",), "int8", "", "0 unstated, 1 followed, 2 missed before, 3 change of land use, 4 not compared"
)
HEIGHT = Variable(("record",), "float32", "m", "total height; NaN if not measured")

# Optional, and NaN where unknown: the values of living stems as the inventory's makers computed them.
PUBLISHED: Layout = {
    "volume": Variable(("record",), "float64", "m3", "net merchantable volume; FIA's VOLCFNET"),
    "sawtimber": Variable(("record",), "float64", "m3", "net volume of the sawlog; VOLCSNET"),
    "biomass": Variable(("record",), "float64", "t", "dry biomass above ground; DRYBIO_AG"),
    "carbon": Variable(("record",), "float64", "t", "carbon above ground; CARBON_AG"),
    "roots": Variable(("record",), "float64", "t", "dry biomass below ground; DRYBIO_BG"),
}
# Optional, and kept only for living stems that lack one of those: what else the equations take.
LOSSES: Layout = {
    "actual_height": Variable(("record",), "float32", "m", "height that is left; ACTUALHT"),
    "crown_ratio": Variable(("record",), "float32", "1", "share of that height with a crown; CR"),
    "cull": Variable(("record",), "float32", "1", "share of the volume that is rotten or missing; CULL"),
    "rough_cull": Variable(("record",), "float32", "1", "share that is sound but unusable; ROUGHCULL"),
    "growing_stock": Variable(("record",), "float32", "", "1 if fit for a sawlog, else 0; TREECLCD"),
}

SPECIES: Layout = {
    "code": Variable(("code",), "int32", "", "code of the species; FIA's SPCD"),
    "genus": Variable(("code",), "str", "", "genus"),
    "name": Variable(("code",), "str", "", "genus and species"),
    "common_name": Variable(("code",), "str", "", "common name"),
}

DESIGN: Layout = {
    "from_cm": Variable(("nested_plot",), "float64", "cm", "least diameter counted on this nested plot"),
    "area_m2": Variable(("nested_plot",), "float64", "m2", "its area; NaN if its radius is variable"),
    "baf": Variable(
        ("nested_plot",), "float64", "m2 ha-1", "its basal area factor; NaN if its area is fixed"
    ),
    "step_cm": Variable((), "float64", "cm", "the step to which diameters are recorded"),
}

# Optional: counts of untagged stems below the least diameter, in order of visit.
SAPLINGS: Layout = {
    "visit_index": Variable(("count",), "int32", "", "the visit of this count"),
    "species": Variable(("count",), "int32", "", "code of the species"),
    "diameter": Variable(("count",), "float64", "cm", "diameter of the size class"),
    "per_ha": Variable(("count",), "float64", "ha-1", "stems counted, per hectare of plot"),
}

# Optional: a post-stratified sample. FIA's population tables give the evaluations that cover each state.
STRATA: Layout = {
    "evalid": Variable(("stratum",), "int32", "", "EVALID"),
    "end_year": Variable(("stratum",), "int32", "", "END_INVYR of the evaluation"),
    "estimation_unit": Variable(("stratum",), "int32", "", "estimation unit, numbered across all states"),
    "unit_area": Variable(("stratum",), "float64", "ha", "area of the estimation unit"),
    "weight": Variable(("stratum",), "float64", "1", "the stratum's share of its estimation unit"),
    "expansion": Variable(("stratum",), "float64", "ha", "area that one plot stands for"),
    "adjustment": Variable(("stratum", "frame"), "float64", "1", "factor for parts of plots not sampled"),
}
CURRENT_EVALID = Variable(("stratum",), "int32", "", "the current evaluation of the same land")

# Each is a pair of groups, `<prefix>strata` and `<prefix>sample`: the current evaluations, those of other
# years, and those of change.
SAMPLE_PREFIXES = ("", "other_", "change_")
SAMPLE: Layout = {
    "visit_index": Variable(("member",), "int32", "", "a visit of the evaluation; -1 if it was set aside"),
    "stratum_index": Variable(("member",), "int32", "", "its stratum"),
    "forest_share": Variable(("member",), "float64", "1", "share of the plot that is forest, adjusted"),
}
