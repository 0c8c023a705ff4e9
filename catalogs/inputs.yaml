# An intake catalog of the inputs of any run:
#
#   intake.open_catalog("catalogs/inputs.yaml")(run="out/demo")["trees"].read()
#   intake.open_catalog("catalogs/inputs.yaml")(run="out/mine", source="inventory")["trees"].read()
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
  source:
    cls: intake.readers.user_parameters:SimpleUserParameter
    dtype: str
    default: fia
    description: the key of [inputs] that gave the plots, fia or inventory
aliases:
  plots: plots
  visits: visits
  trees: trees
  species: species
  conditions: conditions
  design: design
  saplings: saplings
  strata: strata
  sample: sample
  climate: climate
  regions: regions
  stand_plots: stand_plots
  stand_species: stand_species
  stand_trees: stand_trees
  stand_tree_years: stand_tree_years
  stand_covariates: stand_covariates
  stand_traps: stand_traps
  stand_seeds: stand_seeds
  stand_censuses: stand_censuses
  stand_rings: stand_rings
  stand_crowns: stand_crowns
  stand_estimates: stand_estimates
  stand_weather: stand_weather
data:
  plots_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/plots"}
  visits_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/visits"}
  trees_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/trees"}
  species_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/species"}
  conditions_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/conditions"}
  design_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/design"}
  saplings_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/saplings"}
  strata_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/strata"}
  sample_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "{source}/sample"}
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
  stand_plots_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/plots"}
  stand_species_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/species"}
  stand_trees_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/trees"}
  stand_tree_years_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/tree_years"}
  stand_covariates_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/covariates"}
  stand_traps_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/traps"}
  stand_seeds_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/seeds"}
  stand_censuses_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/censuses"}
  stand_rings_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/rings"}
  stand_crowns_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/crowns"}
  stand_estimates_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/estimates"}
  stand_weather_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/inputs.zarr", root: "stand/weather"}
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
  conditions:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(conditions_source)}"}
  design:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(design_source)}"}
  saplings:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(saplings_source)}"}
  strata:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(strata_source)}"}
  sample:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(sample_source)}"}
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
  stand_plots:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_plots_source)}"}
  stand_species:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_species_source)}"}
  stand_trees:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_trees_source)}"}
  stand_tree_years:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_tree_years_source)}"}
  stand_covariates:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_covariates_source)}"}
  stand_traps:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_traps_source)}"}
  stand_seeds:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_seeds_source)}"}
  stand_censuses:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_censuses_source)}"}
  stand_rings:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_rings_source)}"}
  stand_crowns:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_crowns_source)}"}
  stand_estimates:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_estimates_source)}"}
  stand_weather:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stand_weather_source)}"}
