"""The groups of `inputs.zarr/fia`. An index counts from 0 along its dimension; -1 is none."""

from enum import IntEnum

from sylvacast.store.schema import Layout, Variable

LEAST_DIAMETER_CM = 2.54
TREE_DIAMETER_CM = 12.7  # saplings below, trees from here up
ACRE_HA = 0.404685642
BASE_GRID_ACRES = 5937.0  # the hexagon that holds one plot of the base grid
MICROPLOT_HA = ACRE_HA / 74.965282
SUBPLOT_HA = ACRE_HA / 6.018046
MACROPLOT_HA = ACRE_HA / 0.999188
FRAME_HA = (MICROPLOT_HA, SUBPLOT_HA, MACROPLOT_HA)  # by Frame


class Status(IntEnum):
    LEFT_SAMPLE = 0  # also a tree on land that is no longer forest: its fate is censored
    ALIVE = 1
    DEAD = 2
    CUT = 3  # removed, or killed by cutting


class Frame(IntEnum):
    """The part of the plot on which a stem of its size is counted."""

    MICROPLOT = 0
    SUBPLOT = 1
    MACROPLOT = 2


PLOTS: Layout = {
    "state": Variable(("plot",), "int32", "", "STATECD"),
    "unit": Variable(("plot",), "int32", "", "UNITCD, the survey unit"),
    "county": Variable(("plot",), "int32", "", "COUNTYCD"),
    "number": Variable(("plot",), "int64", "", "PLOT"),
    "lat": Variable(("plot",), "float64", "degrees_north", "public, blurred latitude (NAD83); NaN if absent"),
    "lon": Variable(("plot",), "float64", "degrees_east", "public, blurred longitude (NAD83); NaN if absent"),
}

# Sampled visits of the national design, forest or not, in order of plot and then time.
# Without a previous visit, `kept_share` is 0.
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
    "base_grid": Variable(
        ("visit",), "bool", "", "part of the even sample: not intensified, nor SUBCYCLE 99"
    ),
}

# The conditions of those visits, forest or not, in order of visit. Without COND, a visit has one.
CONDITIONS: Layout = {
    "visit_index": Variable(("condition",), "int32", "", "the visit of this condition"),
    "forest": Variable(("condition",), "bool", "", "whether it is sampled forest"),
    "share": Variable(("condition",), "float64", "1", "its share of the plot"),
    "macroplot": Variable(("condition",), "bool", "", "whether the share is of the macroplots"),
}

# Further variables of the conditions, each present if COND has that column. A blank is -1.
CONDITION_CODES: Layout = {
    "CONDID": Variable(("condition",), "int32", "", "number of the condition on its plot"),
    "OWNGRPCD": Variable(("condition",), "int32", "", "owner group"),
    "OWNCD": Variable(("condition",), "int32", "", "owner class"),
    "FORTYPCD": Variable(("condition",), "int32", "", "forest type"),
    "RESERVCD": Variable(("condition",), "int32", "", "reserved status"),
    "SITECLCD": Variable(("condition",), "int32", "", "site productivity class"),
    "STDSZCD": Variable(("condition",), "int32", "", "stand-size class"),
    "STDORGCD": Variable(("condition",), "int32", "", "stand origin"),
    "STDAGE": Variable(("condition",), "int32", "yr", "stand age"),
    "PHYSCLCD": Variable(("condition",), "int32", "", "physiographic class"),
    "ADFORCD": Variable(("condition",), "int32", "", "administrative forest"),
}

# Tree records in order of visit. Living stems are on forest land and have a diameter and an expansion.
# A record that has no diameter, or has left the sample, has a `per_ha` of 0.
TREES: Layout = {
    "visit_index": Variable(("record",), "int32", "", "the visit of this record"),
    "condition_index": Variable(("record",), "int32", "", "the condition that the stem stands in"),
    "previous": Variable(("record",), "int32", "", "this stem's record at the previous visit"),
    "species": Variable(("record",), "int32", "", "SPCD"),
    "status": Variable(("record",), "int8", "", "0 left the sample, 1 alive, 2 dead, 3 cut"),
    "diameter": Variable(("record",), "float64", "cm", "diameter; NaN if not measured"),
    "per_ha": Variable(
        ("record",), "float64", "ha-1", "stems that the record stands for, per hectare of plot"
    ),
    "frame": Variable(("record",), "int8", "", "counted on: 0 microplot, 1 subplot, 2 macroplot"),
    "recruit": Variable(("record",), "bool", "", "grew past 2.54 cm on a microplot since the previous visit"),
    "comparable": Variable(("record",), "bool", "", "diameter taken at the same point as the previous one"),
}

SPECIES: Layout = {
    "code": Variable(("code",), "int32", "", "SPCD"),
    "genus": Variable(("code",), "str", "", "genus"),
    "name": Variable(("code",), "str", "", "genus and species"),
    "common_name": Variable(("code",), "str", "", "common name"),
}

# The two groups below are present only with FIA's population tables: the evaluations that cover each state.
STRATA: Layout = {
    "evalid": Variable(("stratum",), "int32", "", "EVALID"),
    "end_year": Variable(("stratum",), "int32", "", "END_INVYR of the evaluation"),
    "estimation_unit": Variable(("stratum",), "int32", "", "estimation unit, numbered across all states"),
    "unit_area": Variable(("stratum",), "float64", "ha", "area of the estimation unit"),
    "weight": Variable(("stratum",), "float64", "1", "the stratum's share of its estimation unit"),
    "expansion": Variable(("stratum",), "float64", "ha", "area that one plot stands for"),
    "adjustment": Variable(("stratum", "frame"), "float64", "1", "factor for parts of plots not sampled"),
}

SAMPLE: Layout = {
    "visit_index": Variable(("member",), "int32", "", "a visit of the evaluation; -1 if it was set aside"),
    "stratum_index": Variable(("member",), "int32", "", "its stratum"),
    "forest_share": Variable(("member",), "float64", "1", "share of the plot that is forest, adjusted"),
}
