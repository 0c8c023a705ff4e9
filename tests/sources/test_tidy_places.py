"""Climate and regions for the plots of tidy tables."""

import geopandas as gpd
import pytest
import shapely
from tidy_tables import read, stand

from sylvacast.errors import InputError
from sylvacast.sources.climate import ClimateInput, read_climate
from sylvacast.sources.regions import RegionsInput, read_regions

PLOTS = "plot,lat,lon,state,COUNTYCD\nP1,46.5,-72.5,QC,7\nP2,46.5,-71.5,QC,9\nP3,47.5,-71.5,ON,9\n"
CLIMATE = "plot,year,tmean_jfm_c,ppt_annual_mm\nP3,2000,-13,930\np01,2000,-11,910\nP2,2000,-12,920\n"


@pytest.fixture
def plots(tmp_path):
    return read(tmp_path, stand(), tables={"plots": PLOTS}).groups["plots"]


def test_a_climate_table_names_plots_as_the_inventory_does(tmp_path, plots):
    (file := tmp_path / "climate.csv").write_text(CLIMATE + "P4,2000,-14,940\n")
    reading = read_climate(ClimateInput(path=str(file)), plots, range(2000, 2001))
    assert reading.groups[""]["tmean_jfm_c"].to_numpy().tolist() == [[-11], [-12], [-13]]
    assert reading.counts["set_aside_rows_other_plots"] == 1
    with pytest.raises(InputError, match=r"no tmean_jfm_c in 2001 for plot P1\. For that plot"):
        read_climate(ClimateInput(path=str(file)), plots, range(2000, 2002))


@pytest.mark.parametrize(
    ("column", "regions"), [("state", ["QC", "QC", "ON"]), ("COUNTYCD", ["7", "9", "9"])]
)
def test_any_attribute_can_give_the_regions(plots, column, regions):
    found = read_regions(RegionsInput(column=column), plots).groups[""]
    assert found["region"].to_numpy()[found["region_index"]].tolist() == regions


def test_polygons_place_the_plots_without_a_word_of_fia(tmp_path, plots):
    boxes = [shapely.box(-73, 46, -72, 48), shapely.box(-72, 46, -71, 48)]
    gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=boxes, crs=4326).to_file(tmp_path / "r.gpkg")
    reading = read_regions(RegionsInput(path=str(tmp_path / "r.gpkg")), plots)
    found = reading.groups[""]
    assert found["region"].to_numpy()[found["region_index"]].tolist() == ["west", "east", "east"]
    assert not reading.notes
