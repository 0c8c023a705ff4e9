"""What `inputs.zarr/fia` has beside the variables of every inventory, and the areas of FIA's plot."""

from enum import IntEnum

from sylvacast.store.schema import Layout, Variable
from sylvacast.store.variables import inventory

LEAST_DIAMETER_CM = 2.54
TREE_DIAMETER_CM = 12.7  # saplings below, trees from here up
ACRE_HA = 0.404685642
BASE_GRID_ACRES = 5937.0  # the hexagon that holds one plot of the base grid
MICROPLOT_HA = ACRE_HA / 74.965282
SUBPLOT_HA = ACRE_HA / 6.018046
MACROPLOT_HA = ACRE_HA / 0.999188
FRAME_HA = (MICROPLOT_HA, SUBPLOT_HA, MACROPLOT_HA)  # by Frame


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

# Only sampled visits of the national design are kept.
VISITS: Layout = {
    **inventory.VISITS,
    "base_grid": Variable(
        ("visit",), "bool", "", "part of the even sample: not intensified, nor SUBCYCLE 99"
    ),
}

CONDITIONS: Layout = {
    **inventory.CONDITIONS,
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
