"""The group `inputs.zarr/seedlings`. Its attribute `source` names the file that was read."""

from sylvacast.store.schema import Layout, Variable

UNKNOWN = -1
MOST_SEEDLINGS = 1_000_000  # of one class, in one quadrat and year
COUNTS = ("old", "new", "old_survived", "new_survived")

# A census is one species in one quadrat and year. Censuses are in order of those three.
SEEDLINGS: Layout = {
    "species": Variable(("species",), "str", "", "name of the species; `all` if the file names none"),
    "quadrat": Variable(("quadrat",), "str", "", "name of the quadrat"),
    "covariate": Variable(("covariate",), "str", "", "name of a further column of the file"),
    "species_index": Variable(("census",), "int32", "", "the species counted"),
    "quadrat_index": Variable(("census",), "int32", "", "the quadrat counted"),
    "year": Variable(("census",), "int32", "", "year of the count"),
    "line": Variable(("census",), "int64", "", "line of the file that lists this quadrat and year"),
    "old": Variable(("census",), "int32", "1", "seedlings older than a year; -1 if not counted"),
    "new": Variable(("census",), "int32", "1", "first-year seedlings; -1 if not counted"),
    "old_survived": Variable(("census",), "int32", "1", "of `old`, tagged as old a year ago; -1 if untagged"),
    "new_survived": Variable(("census",), "int32", "1", "of `old`, tagged as new a year ago; -1 if untagged"),
    "covariates": Variable(("census", "covariate"), "float64", "", "in the file's units; NaN if absent"),
    "covariate_fault": Variable(("covariate",), "str", "", "why the column is not numbers; empty if it is"),
}
