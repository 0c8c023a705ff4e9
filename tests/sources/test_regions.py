import json
import shutil

import fsspec
import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from pydantic import ValidationError

from sylvacast.errors import InputError
from sylvacast.sources.regions import RegionsInput, read_regions

WEST, EAST, FAR = (shapely.box(x, 41, x + 1, 42) for x in (-73, -72, -60))
IN_WEST, IN_EAST = (-72.5, 41.5), (-71.5, 41.5)


def located(*places):
    lon, lat = np.array(places, dtype=float).T
    return xr.Dataset({"lon": ("plot", lon), "lat": ("plot", lat)})


def coded(**columns):
    return xr.Dataset({name: ("plot", np.array(values, dtype=object)) for name, values in columns.items()})


def write(path, shapes=(WEST, EAST), crs=4269, **columns):
    frame = gpd.GeoDataFrame(columns or {"NAME": ["West", "East"]}, geometry=list(shapes), crs=4269)
    frame.to_crs(crs).to_file(path)
    return str(path)


def names(plots, **options):
    regions = read_regions(RegionsInput(**options), plots).groups[""]
    return [regions.region.values[i] if i >= 0 else None for i in regions.region_index.values]


@pytest.mark.parametrize(("name", "crs"), [("r.geojson", 4326), ("r.gpkg", 5070), ("r.shp", 32618)])
def test_every_format_and_projection_gives_the_same_regions(tmp_path, name, crs):
    plots = located(IN_WEST, IN_EAST).assign(state=("plot", [44, 44]))
    reading = read_regions(RegionsInput(path=write(tmp_path / name, crs=crs)), plots)
    regions = reading.groups[""]
    assert regions.region.values.tolist() == ["East", "West"]
    assert regions.region_index.values.tolist() == [1, 0]
    assert shapely.from_wkt(regions.outline.values[0]).hausdorff_distance(EAST) < 0.01
    assert "blurred" in reading.notes[0]


def test_a_shapefile_is_read_from_a_zip_and_from_a_url(tmp_path):
    (tmp_path / "in/nested").mkdir(parents=True)
    write(tmp_path / "in/nested/r.shp")
    archive = shutil.make_archive(tmp_path / "zipped", "zip", tmp_path / "in")
    fsspec.filesystem("memory").put(str(tmp_path), "/regions-test", recursive=True)
    for path in (archive, "memory://regions-test/zipped.zip", "memory://regions-test/in/nested/r.shp"):
        assert names(located(IN_WEST, IN_EAST), path=path) == ["West", "East"]


def test_geojson_may_have_a_byte_order_mark(tmp_path):
    write(path := tmp_path / "r.geojson", NAME=["Forêt", "East"])
    path.write_text(path.read_text("utf-8"), "utf-8-sig")
    assert names(located(IN_WEST), path=str(path)) == ["Forêt"]


def test_a_shapefile_is_found_in_its_folder_and_needs_its_companions(tmp_path):
    write(tmp_path / "r.shp")
    for file in tmp_path.iterdir():
        file.rename(file.with_name(file.name.upper()))
    assert names(located(IN_WEST), path=str(tmp_path)) == ["West"]
    (tmp_path / "R.DBF").unlink()
    with pytest.raises(InputError, match=r"R.DBF: no such file. A shapefile needs"):
        names(located(IN_WEST), path=str(tmp_path))


def test_a_file_that_points_to_another_is_not_followed(tmp_path):
    source = f"<SrcDataSource>{write(tmp_path / 'r.gpkg')}</SrcDataSource>"
    pointer = tmp_path / "pointer.geojson"
    pointer.write_text(f'<OGRVRTDataSource><OGRVRTLayer name="r">{source}</OGRVRTLayer></OGRVRTDataSource>')
    with pytest.raises(InputError, match="cannot be read as"):
        names(located(IN_WEST), path=str(pointer))


def test_a_plot_on_a_border_counts_once_in_the_first_polygon(tmp_path):
    reading = read_regions(RegionsInput(path=write(tmp_path / "r.gpkg")), located((-72, 41.5)))
    assert reading.groups[""].region.values.tolist() == ["West"]
    assert (reading.counts["plots"], reading.counts["plots_in_several_regions"]) == (1, 1)


def test_a_plot_just_off_the_coast_goes_to_the_nearest_polygon(tmp_path):
    path = write(tmp_path / "r.gpkg")
    plots = located(IN_WEST, (-70.98, 41.5), (-71.5, 40.98), (np.nan, np.nan))  # 1.7 km and 2.2 km out
    assert names(plots, path=path) == ["West", "East", None, None]
    assert names(plots, path=path, within_km=0) == ["West", None, None, None]
    counts = read_regions(RegionsInput(path=path), plots).counts
    for item in ("plots_given_nearest_region", "set_aside_plots_outside_regions"):
        assert counts[item] == 1
    assert counts["set_aside_plots_without_coordinates"] == 1


@pytest.mark.parametrize("step", [1, -1])
def test_only_names_shared_by_regions_with_plots_get_a_suffix(tmp_path, step):
    columns = {"NAME": ["Kent"] * 3, "GEOID": ["09001", "44003", "10001"][::step]}
    path = write(tmp_path / "r.gpkg", [WEST, EAST, FAR][::step], **columns)
    assert names(located(IN_WEST, IN_EAST), path=path) == ["Kent (09001)", "Kent (44003)"]
    assert names(located(IN_EAST), path=path) == ["Kent"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["Kent", "Kent"], ["Kent (41.50, -72.50)", "Kent (41.50, -71.50)"]),
        (["all", "East"], ["all (region)", "East"]),
        (["all", "all (region)"], ["all (region)+", "all (region)"]),
        ([None, "East"], ["unnamed (41.50, -72.50)", "East"]),
    ],
)
def test_names_never_collide(tmp_path, given, expected):
    assert names(located(IN_WEST, IN_EAST), path=write(tmp_path / "r.gpkg", NAME=given)) == expected


@pytest.mark.parametrize("codes", [["0101", "2106"], [101, 2106], [101.0, 2106.0]])
def test_a_column_joins_however_its_codes_are_stored(tmp_path, codes):
    path = write(tmp_path / "r.gpkg", DIV=codes, NAME=["West", "East"])
    plots = coded(DIV=["2106", "101", "0101", "2106.0", "", "77"])
    assert names(plots, path=path, column="DIV", name="NAME") == ["East", "West", "West", "East", None, "77"]


def test_features_with_one_code_make_one_region(tmp_path):
    path = write(tmp_path / "r.gpkg", DIV=["1", "1"], NAME=["West", "East"])
    regions = read_regions(RegionsInput(path=path, column="DIV", name="NAME"), coded(DIV=["1"])).groups[""]
    assert regions.region.values.tolist() == ["1"]
    assert shapely.from_wkt(regions.outline.item()).area == pytest.approx(2)


def test_a_column_needs_no_file():
    assert names(coded(DIV=["101", "0101", "all", None]), column="DIV") == [
        "0101",
        "0101",
        "all (region)",
        None,
    ]
    assert names(coded(COUNTYCD=["1", "001"], state=[9, 44]), column="COUNTYCD") == ["9-1", "44-1"]


def in_counties(*places, states=(44, 44, 44, 44), counties=(7, 7, 9, 9)):
    plots = located(*places).assign(state=("plot", list(states)), county=("plot", list(counties)))
    return plots.assign(COUNTYCD=plots["county"])


@pytest.mark.parametrize("column", [None, "COUNTYCD"])
@pytest.mark.parametrize(
    "codes",
    [
        {"STATEFP": ["44", "44", "09"], "COUNTYFP": ["007", "009", "007"]},
        {"geoid20": [44007, 44009, 9007]},
        {"COUNTYFP": ["007", "009", "011"]},
    ],
)
def test_a_plot_is_in_its_own_county_wherever_its_blurred_location_is(tmp_path, codes, column):
    path = write(tmp_path / "r.gpkg", (WEST, EAST, FAR), NAME=["West", "East", "Far"], **codes)
    plots = in_counties(IN_WEST, IN_WEST, IN_WEST, IN_EAST)
    assert names(plots, path=path, column=column) == ["West", "West", "East", "East"]


def test_counties_of_several_states_are_joined_if_the_file_names_their_states(tmp_path):
    plots = in_counties(IN_WEST, IN_EAST, states=(9, 44), counties=(7, 7))
    path = write(tmp_path / "r.gpkg", NAME=["West", "East"], STATECD=[9, 44], COUNTYCD=[7, 7])
    assert names(plots, path=path, column="COUNTYCD", name="NAME") == ["West", "East"]
    with pytest.raises(InputError, match="repeats between states"):
        names(plots, path=write(tmp_path / "bare.gpkg", COUNTYFP=[7, 7]), column="COUNTYCD")


def test_parts_of_counties_take_only_the_plots_that_lie_in_them(tmp_path):
    path = write(tmp_path / "r.gpkg", NAME=["West", "East"], GEOID=["44007", "44009"])
    assert names(in_counties(IN_WEST, (-75, 40), IN_EAST, (-75, 40)), path=path) == [
        "West",
        None,
        "East",
        None,
    ]


def test_options_need_a_path_or_a_column():
    assert RegionsInput.model_validate("r.gpkg").path == "r.gpkg"
    with pytest.raises(ValidationError, match="expected `path`"):
        RegionsInput()


@pytest.mark.parametrize(
    ("plots", "options", "message"),
    [
        (located((0, 0)), {}, "no plot lies in any polygon"),
        (located((np.nan, np.nan)), {}, "need LAT and LON"),
        (located(IN_WEST), {"name": "NAMES"}, "no column 'NAMES'. Did you mean 'NAME'"),
        (coded(NAME=["North"]), {"column": "NAME"}, "none of the plots' values"),
        (coded(NAME=["West"]), {"column": "DIV"}, "the plot table: no column 'DIV'"),
    ],
)
def test_plots_that_do_not_fit_the_file_are_refused(tmp_path, plots, options, message):
    with pytest.raises(InputError, match=message):
        names(plots, path=write(tmp_path / "r.gpkg"), **options)


def test_bad_files_are_refused(tmp_path):
    write(tmp_path / "bare.shp")
    (tmp_path / "bare.prj").unlink()
    write(tmp_path / "points.gpkg", shapely.points([IN_WEST, IN_EAST]))
    write(tmp_path / "metres.geojson", [shapely.box(5e5, 4e6, 6e5, 5e6)] * 2)
    (tmp_path / "text.gpkg").write_text("not a map")
    (tmp_path / "text.zip").write_text("not a zip")
    for name, message in {
        "bare.shp": "no coordinate reference system",
        "points.gpkg": "found Point; expected polygons",
        "metres.geojson": "do not fit the file's coordinate system",
        "text.gpkg": "cannot be read",
        "text.zip": "cannot be read",
        "absent.gpkg": "no such file",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            names(located(IN_WEST), path=str(tmp_path / name))


def test_untidy_geojson_is_read(tmp_path):
    bow_tie = shapely.Polygon([(-73, 41), (-72, 42), (-72, 41), (-73, 42)])
    features = [
        {"type": "Feature", "properties": {"tags": [1, 2], "name": name}, "geometry": shape}
        for name, shape in [(" West ", bow_tie.__geo_interface__), ("Nowhere", None)]
    ]
    (path := tmp_path / "r.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    reading = read_regions(RegionsInput(path=str(path)), located((-72.9, 41.5)))
    assert reading.groups[""].region.values.tolist() == ["West"]
    assert reading.counts["set_aside_features_not_polygons"] == 1


def test_the_layer_with_the_named_column_is_read(tmp_path):
    path = write(tmp_path / "r.gpkg")
    gpd.GeoDataFrame({"PARK": ["Big"]}, geometry=[WEST], crs=4269).to_file(path, layer="parks")
    assert names(located(IN_WEST), path=path, name="PARK") == ["Big"]
    with pytest.raises(InputError, match="expected one layer"):
        names(located(IN_WEST), path=path)


def test_real_counties_and_divisions(real_data):
    plots = located((-71.41, 41.82), (-71.6, 41.48), (-92.88, 45.04))
    found = names(plots, path=str(real_data / "regions/us_counties.gpkg"))
    assert found == ["Providence", "Washington (44009)", "Washington (27163)"]
    path = str(real_data / "regions/noaa_climate_divisions.gpkg")
    found = names(coded(CLIMDIV=["2106", "101"]), path=path, column="CLIMDIV", name="CLIMDIV_NAME")
    assert found == ["EAST CENTRAL", "NORTHERN VALLEY"]


@pytest.mark.parametrize(("east", "crs"), [(-170, 4269), (190, 4269), (-170, 3338)])
def test_a_polygon_may_cross_180_degrees(tmp_path, east, crs):
    islands = shapely.Polygon([(172, 50), (east, 50), (east, 54), (172, 54)])
    path = write(tmp_path / "r.gpkg", [islands, shapely.box(-135, 50, -130, 54)], crs)
    places = located((175, 52), (-175, 52), (-132, 52), (-150, 52), (171.99, 54.0))
    assert names(places, path=path) == ["West", "West", "East", None, "West"]


@pytest.mark.parametrize(
    ("encoding", "name"), [("utf-8", "Białowieża"), ("cp1250", "Białowieża"), ("mac_roman", "Érable")]
)
def test_a_shapefile_that_states_no_encoding_is_not_taken_for_latin_1(tmp_path, encoding, name):
    raw = name.encode(encoding)
    path = write(tmp_path / "r.shp", [WEST], NAME=["?" * len(raw)])
    (tmp_path / "r.cpg").unlink()
    table = tmp_path / "r.dbf"
    table.write_bytes(table.read_bytes().replace(b"?" * len(raw), raw))
    assert names(located(IN_WEST), path=path, encoding=encoding) == [name]
    if encoding == "utf-8":
        assert names(located(IN_WEST), path=path) == [name]
    else:
        with pytest.raises(InputError, match=r"r\.shp: .* not utf-8 text\. Set `encoding`"):
            names(located(IN_WEST), path=path)


def test_a_shapefile_may_state_its_encoding_and_the_key_overrules_it(tmp_path):
    path = str(tmp_path / "r.shp")
    gpd.GeoDataFrame({"NAME": ["Białowieża"]}, geometry=[WEST], crs=4269).to_file(path, encoding="cp1250")
    assert names(located(IN_WEST), path=path) == ["Białowieża"]
    (tmp_path / "r.cpg").write_text("1252")
    assert names(located(IN_WEST), path=path, encoding="cp1250") == ["Białowieża"]


def test_geojson_is_read_in_the_encoding_that_is_named(tmp_path):
    file = tmp_path / "r.geojson"
    path = write(file, [WEST], NAME=["Białowieża"])
    file.write_text(file.read_text("utf-8"), "cp1250")
    assert names(located(IN_WEST), path=path, encoding="cp1250") == ["Białowieża"]
    with pytest.raises(InputError, match="Set `encoding`"):
        names(located(IN_WEST), path=path)
