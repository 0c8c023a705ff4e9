"""The groups of `inputs.zarr/stand`. An index counts from 0 along its dimension; -1 is none."""

from enum import IntEnum

import numpy as np
import xarray as xr

from sylvacast.store.schema import Layout, Variable, dataset


class Sex(IntEnum):
    UNKNOWN = 0
    FEMALE = 1
    MALE = 2


class CrownClass(IntEnum):
    NONE = -1
    SUPPRESSED = 0
    INTERMEDIATE = 1
    CODOMINANT = 2
    DOMINANT = 3


def species_code(name: str) -> str:
    """A name in the form in which "Pinus taeda" and "pinuTaed" are equal."""
    genus, _, epithet = name.partition(" ")
    return (genus[:4] + epithet[:4] if epithet else name).casefold()


PLOTS: Layout = {
    "name": Variable(("plot",), "str", "", "unique name of the plot"),
    "region": Variable(("plot",), "str", "", "the plot's region or province; empty if not given"),
    "elevation": Variable(("plot",), "float64", "m", "height above sea level; NaN if not given"),
}

# Every species with trees or seeds, and each genus to which some seeds were identified and no further.
SPECIES: Layout = {
    "name": Variable(("species",), "str", "", "name or code, as in the data"),
    "genus": Variable(("species",), "str", "", "genus; the name itself if that is not known"),
    "genus_only": Variable(("species",), "bool", "", "the name says no more than the genus"),
    "seeds_per_fruit": Variable(("species",), "float64", "1", "seeds in a fruit or cone; NaN if not given"),
}

# In order of plot.
TREES: Layout = {
    "plot_index": Variable(("tree",), "int32", "", "the tree's plot"),
    "label": Variable(("tree",), "str", "", "label, unique within the plot"),
    "species_index": Variable(("tree",), "int32", "", "the tree's species"),
    "x": Variable(("tree",), "float64", "m", "position on the plot's grid; NaN if not mapped"),
    "y": Variable(("tree",), "float64", "m", "position on the plot's grid; NaN if not mapped"),
    "sex": Variable(("tree",), "int8", "", "0 unknown, 1 female, 2 male"),
    "last_alive": Variable(("tree",), "int32", "", "last year in which the tree was seen alive"),
    "first_dead": Variable(("tree",), "int32", "", "first year after that in which it was dead; -1 if none"),
}

# In order of tree and then year, with no gaps within a tree.
TREE_YEARS: Layout = {
    "tree_index": Variable(("tree_year",), "int32", "", "the tree"),
    "year": Variable(("tree_year",), "int32", "", "year of the crop"),
    "diameter": Variable(("tree_year",), "float64", "cm", "diameter, given or filled in"),
    "measured": Variable(("tree_year",), "bool", "", "the diameter was given, not filled in"),
    "reproductive": Variable(("tree_year",), "int8", "", "reproduction: 1 seen, 0 not seen, -1 no record"),
    "serotinous": Variable(("tree_year",), "bool", "", "the crop stays on the tree"),
    "crop_min": Variable(("tree_year",), "float64", "1", "fewest fruits counted; NaN without a count"),
    "crop_max": Variable(("tree_year",), "float64", "1", "most fruits counted; may be infinite"),
    "crop_fraction": Variable(("tree_year",), "float64", "1", "share of the crop that the count covers"),
    "crop_fraction_sd": Variable(("tree_year",), "float64", "1", "its standard deviation; NaN if not given"),
}

# A column of words is stored as a column of 0 and 1 for each level, named as in "treatment=burned".
LEVEL_MARK, MOST_LEVELS = "=", 12

COVARIATES: Layout = {
    "name": Variable(("covariate",), "str", "", "a further column of the census, trees or plots"),
    "value": Variable(("tree_year", "covariate"), "float64", "", "filled in within a tree; else NaN"),
}

# In order of plot.
TRAPS: Layout = {
    "plot_index": Variable(("trap",), "int32", "", "the trap's plot"),
    "label": Variable(("trap",), "str", "", "label, unique within the plot"),
    "x": Variable(("trap",), "float64", "m", "position on the plot's grid"),
    "y": Variable(("trap",), "float64", "m", "position on the plot's grid"),
}

# One for each trap, year and type of seed that was counted. A count that is missing has no row.
SEEDS: Layout = {
    "trap_index": Variable(("record",), "int32", "", "the trap"),
    "year": Variable(("record",), "int32", "", "year of the crop"),
    "species_index": Variable(("record",), "int32", "", "the species or genus that the seeds were given"),
    "area": Variable(("record",), "float64", "m2", "area of the trap"),
    "active": Variable(("record",), "float64", "1", "share of the season for which the trap worked"),
    "count_min": Variable(("record",), "float64", "1", "fewest seeds; the count itself if that is exact"),
    "count_max": Variable(("record",), "float64", "1", "most seeds; may be infinite"),
}

# Measured diameters of live trees, in order of tree and then year; at most one for each.
CENSUSES: Layout = {
    "tree_index": Variable(("measurement",), "int32", "", "the tree"),
    "year": Variable(("measurement",), "int32", "", "calendar year of the measurement"),
    "day": Variable(("measurement",), "int16", "", "day of the year, from 1; -1 if not known"),
    "diameter": Variable(("measurement",), "float64", "cm", "diameter as measured"),
    "diameter_sd": Variable(("measurement",), "float64", "cm", "its standard deviation; NaN if not given"),
    "series": Variable(("measurement",), "int16", "", "from 0; rises where the stem or height changes"),
}

# In order of tree, year and core.
RINGS: Layout = {
    "tree_index": Variable(("ring",), "int32", "", "the tree"),
    "year": Variable(("ring",), "int32", "", "year in which the ring formed"),
    "core_index": Variable(("ring",), "int32", "", "the core, numbered over all trees"),
    "width": Variable(("ring",), "float64", "mm", "growth in radius; 0 where no ring formed"),
}

# In order of tree and then year; at most one for each.
CROWNS: Layout = {
    "tree_index": Variable(("sighting",), "int32", "", "the tree"),
    "year": Variable(("sighting",), "int32", "", "year of the sighting"),
    "crown_class": Variable(
        ("sighting",), "int8", "", "0 suppressed, 1 intermediate, 2 codominant, 3 dominant, -1 not given"
    ),
    "crown_area": Variable(("sighting",), "float64", "m2", "exposed crown as measured; NaN if not given"),
}

# The user's own estimates, in order of tree and then year. NaN where one is not given.
ESTIMATES: Layout = {
    "tree_index": Variable(("estimate",), "int32", "", "the tree"),
    "year": Variable(("estimate",), "int32", "", "year of the estimate"),
    "increment": Variable(("estimate",), "float64", "cm yr-1", "growth in diameter during the year"),
    "increment_sd": Variable(("estimate",), "float64", "cm yr-1", "its standard deviation"),
    "light": Variable(("estimate",), "float64", "m2", "area of exposed crown"),
    "light_sd": Variable(("estimate",), "float64", "m2", "its standard deviation"),
}

# In order of plot and then year.
WEATHER: Layout = {
    "name": Variable(("driver",), "str", "", "a further column of the table of years"),
    "plot_index": Variable(("plot_year",), "int32", "", "the plot"),
    "year": Variable(("plot_year",), "int32", "", "calendar year"),
    "value": Variable(("plot_year", "driver"), "float64", "", "as given; NaN if not"),
}

GROUPS: dict[str, Layout] = {
    "plots": PLOTS,
    "species": SPECIES,
    "trees": TREES,
    "tree_years": TREE_YEARS,
    "covariates": COVARIATES,
    "traps": TRAPS,
    "seeds": SEEDS,
    "censuses": CENSUSES,
    "rings": RINGS,
    "crowns": CROWNS,
    "estimates": ESTIMATES,
    "weather": WEATHER,
}


def complete(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Every group of a stand: those given, and the others empty."""
    rows = {"tree_year": groups["tree_years"].sizes["tree_year"]}

    def empty(layout: Layout) -> xr.Dataset:
        shapes = {name: [rows.get(dim, 0) for dim in variable.dims] for name, variable in layout.items()}
        return dataset(layout, {name: np.zeros(shape) for name, shape in shapes.items()})

    return {name: groups[name] if name in groups else empty(layout) for name, layout in GROUPS.items()}
