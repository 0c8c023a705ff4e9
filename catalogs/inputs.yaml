# An intake catalog of the inputs of any run:
#
#   intake.open_catalog("catalogs/inputs.yaml")(run="out/demo")["trees"].read()
#
# Each run also writes a catalog.yaml of its own, with an entry for everything in it.
version: 2
metadata: {}
user_parameters:
  run:
    cls: intake.readers.user_parameters:SimpleUserParameter
    dtype: str
    default: out/demo
    description: the run's folder or URL
aliases: {plots: plots, visits: visits, trees: trees, species: species, climate: climate, regions: regions}
data:
  plots_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "fia/plots"}
  visits_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "fia/visits"}
  trees_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "fia/trees"}
  species_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "fia/species"}
  climate_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "climate"}
  regions_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "regions"}
entries:
  plots:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(plots_source)}"}
  visits:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(visits_source)}"}
  trees:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(trees_source)}"}
  species:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(species_source)}"}
  climate:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(climate_source)}"}
  regions:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(regions_source)}"}
