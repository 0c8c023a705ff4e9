"""The groups of `inputs.zarr/stand`. An index counts from 0 along its dimension; -1 is none."""

from enum import IntEnum

from sylvacast.store.schema import Layout, Variable


class Sex(IntEnum):
    UNKNOWN = 0
    FEMALE = 1
    MALE = 2


def species_code(name: str) -> str:
    """A name in the form in which "Pinus taeda" and "pinuTaed" are equal."""
    genus, _, epithet = name.partition(" ")
    return (genus[:4] + epithet[:4] if epithet else name).casefold()


PLOTS: Layout = {"name": Variable(("plot",), "str", "", "unique name of the plot")}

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

COVARIATES: Layout = {
    "name": Variable(("covariate",), "str", "", "a further numeric column of the trees' records"),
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
