# An intake catalog of the outputs of any run:
#
#   intake.open_catalog("catalogs/outputs.yaml")(run="out/demo", taxon="Acer_rubrum")["posterior"].read()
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
  fit:
    cls: intake.readers.user_parameters:SimpleUserParameter
    dtype: str
    default: ipm
    description: the name of the fit
  taxon:
    cls: intake.readers.user_parameters:SimpleUserParameter
    dtype: str
    default: Acer_rubrum
    description: the taxon, with _ for a space
aliases:
  posterior: posterior
  projection: projection
  coexistence_table: coexistence_table
  species_means_table: species_means_table
  fits_table: fits_table
  parameters_table: parameters_table
  rates_table: rates_table
  projection_table: projection_table
  projection_by_domain: projection_by_domain
  stock_table: stock_table
  contrasts_table: contrasts_table
  budget_table: budget_table
  variance_table: variance_table
  hindcast_table: hindcast_table
  hindcast_scores_table: hindcast_scores_table
  hindcast_scores_total_table: hindcast_scores_total_table
  growth_rates_table: growth_rates_table
  notes_table: notes_table
  schedules: schedules
  lives: lives
data:
  posterior_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/posterior.zarr", root: "{fit}/{taxon}/posterior"}
  projection_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/projection.zarr", root: "{fit}/{taxon}"}
  coexistence_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/coexistence.csv"}
  species_means_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/species_means.csv"}
  fits_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/fits.csv"}
  parameters_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/parameters.csv"}
  rates_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/rates.csv"}
  projection_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/projection.csv"}
  projection_by_domain_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/projection.zarr", root: "{fit}/{taxon}/domains"}
  stock_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/stock.csv"}
  contrasts_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/contrasts.csv"}
  budget_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/budget.csv"}
  variance_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/variance.csv"}
  hindcast_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/hindcast.csv"}
  hindcast_scores_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/hindcast_scores.csv"}
  hindcast_scores_total_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/hindcast_scores_total.csv"}
  growth_rates_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/growth_rates.csv"}
  notes_table_source:
    datatype: intake.readers.datatypes:CSV
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/tables/notes.csv"}
  schedules_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/analysis.zarr", root: "schedules/{fit}/{taxon}/schedules"}
  lives_source:
    datatype: intake.readers.datatypes:Zarr
    user_parameters: {}
    metadata: {}
    kwargs: {url: "{run}/analysis.zarr", root: "lives/{fit}/{taxon}/lives"}
entries:
  posterior:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(posterior_source)}"}
  projection:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(projection_source)}"}
  coexistence_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(coexistence_table_source)}"}
  species_means_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(species_means_table_source)}"}
  fits_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(fits_table_source)}"}
  parameters_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(parameters_table_source)}"}
  rates_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(rates_table_source)}"}
  projection_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(projection_table_source)}"}
  projection_by_domain:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(projection_by_domain_source)}"}
  stock_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(stock_table_source)}"}
  contrasts_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(contrasts_table_source)}"}
  budget_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(budget_table_source)}"}
  variance_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(variance_table_source)}"}
  hindcast_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(hindcast_table_source)}"}
  hindcast_scores_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(hindcast_scores_table_source)}"}
  hindcast_scores_total_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(hindcast_scores_total_table_source)}"}
  growth_rates_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(growth_rates_table_source)}"}
  notes_table:
    reader: intake.readers.readers:PandasCSV
    output_instance: pandas:DataFrame
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(notes_table_source)}"}
  schedules:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(schedules_source)}"}
  lives:
    reader: intake.readers.readers:XArrayDatasetReader
    output_instance: xarray:Dataset
    user_parameters: {}
    metadata: {}
    kwargs: {data: "{data(lives_source)}"}
