import shutil
import zipfile

import fsspec
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sylvacast.errors import InputError
from sylvacast.simulation.prism import write_prism_month
from sylvacast.sources.climate import ClimateInput, read_climate
from sylvacast.sources.climate.raster import sample_grid

CELL = 1 / 24
TRANSFORM = rasterio.Affine(CELL, 0, -72, 0, -CELL, 42)
CELLS = np.arange(80.0).reshape(8, 10)  # 10 × row + column
YEAR = range(2005, 2006)
RAIN = {"ppt_annual_mm": {}}


def centre(row, column):
    return -72 + (column + 0.5) * CELL, 42 - (row + 0.5) * CELL


INLAND = centre(1, 2), centre(6, 7)


def read(path, places=INLAND, years=YEAR, needed=None, **options):
    lon, lat = np.array(places).T
    keys = dict.fromkeys(("state", "unit", "county", "number"), np.arange(lon.size))
    plots = xr.Dataset({name: ("plot", values) for name, values in (keys | {"lon": lon, "lat": lat}).items()})
    return read_climate(ClimateInput(path=str(path), **options), plots, years, needed)


def values(reading, name="ppt_annual_mm"):
    return reading.groups[""][name].values.ravel()


def write(folder, month, cells=CELLS, *, variable="ppt", year=2005, style="bil", rename=("", "")):
    path = write_prism_month(folder / "new", variable, year, month, cells + month, TRANSFORM, style=style)
    return path.rename(folder / path.name.replace(*rename))


def unzip(path):
    shutil.unpack_archive(path, path.with_suffix(""))
    path.unlink()
    return path.with_suffix("")


@pytest.fixture
def year_of_rain(tmp_path):
    """Twelve zips, which sum to 12 × cell + 78."""
    return [write(tmp_path, month) for month in range(1, 13)]


def test_every_packing_and_name_is_read_and_a_repeated_month_is_used_once(tmp_path):
    (nested := tmp_path / "a/b").mkdir(parents=True)
    for month in (1, 2, 3):
        write(nested, month, variable="tmean", style="geotiff")
        write(tmp_path, month, rename=("M3", "M2"))
        unzip(write(tmp_path, month + 3))
        write(nested, month + 6, style="geotiff")
        unzip(write(nested, month + 9, style="geotiff"))
    write(tmp_path, 4, CELLS + 1000, rename=("M3", "M2"))
    write(tmp_path, 1, CELLS + 1000, rename=("stable", "provisional"))
    write(tmp_path, 7, CELLS + 1000)
    write(tmp_path, 1, CELLS + 1000, rename=("200501", "20050101"))
    write(tmp_path, 1, CELLS + 1000, style="geotiff", rename=("200501", "202001_avg_30y"))
    (tmp_path / "._PRISM_ppt_stable_4kmM4_200501_bil.zip").write_text("left by macOS")
    reading = read(tmp_path)
    assert values(reading).tolist() == [12 * 12 + 78, 12 * 67 + 78]
    assert values(reading, "tmean_jfm_c").tolist() == [14, 69]
    set_aside = {item: count for item, count in reading.counts.items() if item.startswith("set_aside")}
    assert set_aside == {
        "set_aside_grids_repeated": 3,
        "set_aside_grids_daily": 1,
        "set_aside_grids_normal": 1,
    }
    fsspec.filesystem("memory").put(str(tmp_path), "/prism-test", recursive=True)
    assert read("memory://prism-test").groups[""].identical(reading.groups[""])


def test_eleven_months_never_pass_as_a_year(tmp_path, year_of_rain):
    july = year_of_rain[6]
    july.unlink()
    with pytest.raises(
        InputError, match=r"no ppt grid for July 2005.* 2005-01 to 2005-06, 2005-08 to 2005-12"
    ):
        read(tmp_path, variables=RAIN)
    assert np.isnan(values(read(tmp_path, needed=np.zeros((2, 1), bool), variables=RAIN))).all()
    july.touch()
    with pytest.raises(InputError, match=r"200507_bil.zip: the file is empty.* ppt grid for July 2005"):
        read(tmp_path, variables=RAIN)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-40])


def flip_a_bit(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    path.write_bytes(path.read_bytes().replace(np.float32(19).tobytes(), np.float32(18).tobytes()))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (cut_short, "found a damaged file"),
        (flip_a_bit, "damaged"),
        (lambda path: path.write_text("You have tried to download"), "found the text 'You have tried"),
        (lambda path: cut_short(next(unzip(path).glob("*.bil"))), "cut short|cannot be read"),
        (lambda path: next(unzip(path).glob("*.hdr")).unlink(), "cannot be read as a grid"),
    ],
)
def test_a_damaged_grid_is_named(tmp_path, year_of_rain, damage, message):
    damage(year_of_rain[6])
    with pytest.raises(InputError, match=f"({message}).*ppt grid for July 2005"):
        read(tmp_path, variables=RAIN)


def test_an_annual_grid_answers_only_for_the_whole_year(tmp_path):
    (raster,) = unzip(write(tmp_path, 1, CELLS + 599, style="geotiff")).glob("*.tif")
    raster.rename(tmp_path / "prism_ppt_us_25m_2005.tif")
    variables = RAIN | {"monthly": {"prism": "ppt", "summary": "mean"}}
    reading = read(tmp_path, variables=variables)
    assert values(reading).tolist() == [612, 667]
    assert values(reading, "monthly") == pytest.approx([612 / 12, 667 / 12])
    with pytest.raises(InputError, match=r"no ppt grid for June 2005.*as whole years, 2005"):
        read(tmp_path, variables={"summer": {"prism": "ppt", "months": [6, 7, 8]}})


def test_a_zip_of_a_whole_year_is_looked_into(tmp_path, year_of_rain):
    for path in year_of_rain:
        shutil.unpack_archive(path, tmp_path / "all")
    path = shutil.make_archive(tmp_path / "old/PRISM_ppt_stable_4kmM2_2005_all_bil", "zip", tmp_path / "all")
    for location in (path, tmp_path / "old"):
        assert values(read(location, variables=RAIN)).tolist() == [222, 882]


def test_linked_files_and_folders_are_followed(tmp_path, year_of_rain):
    (tmp_path / "links").mkdir()
    (tmp_path / "links/rest").symlink_to(tmp_path / "new")
    (tmp_path / "links/loop").symlink_to(tmp_path / "links")
    (tmp_path / "links" / year_of_rain[0].name).symlink_to(year_of_rain[0])
    for path in year_of_rain[1:]:
        path.rename(tmp_path / "new" / path.name)
    assert values(read(tmp_path / "links", variables=RAIN)).tolist() == [222, 882]


def test_a_winter_takes_december_from_the_year_before(tmp_path, year_of_rain):
    write(tmp_path, 12, CELLS + 100, year=2004)
    reading = read(tmp_path, variables={"winter": {"prism": "ppt", "months": [12, 1, 2]}})
    assert values(reading, "winter")[0] == 124 + 13 + 14
    assert reading.groups[""].winter.attrs == {
        "units": "mm",
        "long_name": "total precipitation of Dec, Jan, Feb",
    }


def test_a_coastal_plot_takes_the_nearest_cell_within_reach(tmp_path):
    write(tmp_path, 1, np.where(CELLS % 10 < 5, CELLS, np.nan))
    january = {"january": {"prism": "ppt", "months": [1]}}
    reading = read(tmp_path, [centre(1, 2), centre(3, 6), centre(-1, 0)], variables=january)
    assert values(reading, "january").tolist() == [13, 35, 1]
    assert reading.counts["plots_given_nearest_cell"] == 2
    for place, within_km in ((centre(3, 7), 10), (centre(3, 6), 6), ((10, 50), 10)):  # cells are 3.45 km wide
        with pytest.raises(InputError, match=f"no data within {within_km} km"):
            read(tmp_path, [place], variables=january, within_km=within_km)
    for place, is_outside in ((-149.9, 61.2), True), ((-66.1, 18.4), True), (centre(3, 7), False):
        with pytest.raises(InputError) as error:
            read(tmp_path, [place], variables=january)
        assert ("outside the 48 contiguous states" in str(error.value)) == is_outside
    with pytest.raises(InputError, match=r"plot 1-1-1-1 .* has no LAT and LON"):
        read(tmp_path, [centre(1, 2), (np.nan, np.nan)], variables=january)


@pytest.fixture(scope="module")
def tall_grid(tmp_path_factory):
    cells = np.arange(6000.0).reshape(600, 10)
    cells[np.random.default_rng(1).random(cells.shape) < 0.8] = np.nan
    return cells, str(
        write_prism_month(tmp_path_factory.mktemp("tall"), "ppt", 2005, 1, cells, TRANSFORM, style="bil")
    )


@given(st.integers(0, 2**32 - 1))
def test_windows_give_what_a_search_of_the_whole_grid_gives(tall_grid, seed):
    cells, path = tall_grid
    row, column = np.random.default_rng(seed).uniform([-4, -4], [604, 14], (30, 2)).T
    lon, lat = centre(row - 0.5, column - 0.5)
    y, x = np.nonzero(np.isfinite(cells))
    for i, found in enumerate(sample_grid(path, lon, lat, 10).values):
        km = 111.195 * CELL * np.hypot(y + 0.5 - row[i], (x + 0.5 - column[i]) * np.cos(np.radians(lat[i])))
        np.testing.assert_equal(found, cells[y[km.argmin()], x[km.argmin()]] if km.min() <= 10 else np.nan)


def test_inputs_that_cannot_answer_are_refused(tmp_path):
    with pytest.raises(InputError, match="found no files in this folder"):
        read(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent")
    write(tmp_path, 1)
    with pytest.raises(InputError, match="the plots have none"):
        read(tmp_path, [(np.nan, np.nan)])
    with pytest.raises(InputError, match="say how to make 'snow'"):
        read(tmp_path, variables=["snow"])
    with pytest.raises(InputError, match=r"no tmean grid for January 2005.* of ppt only"):
        read(tmp_path)


def test_real_grids_equal_their_raw_bytes(real_data):
    folder = real_data / "climate/prism"
    places = [(-71.6, 41.7), (-92.68, 46.59), (-120.67, 36.58)]
    reading = read(folder, places, variables={"dew": {"prism": "tdmean", "months": [11, 12]}})
    grids = []
    for path in folder.glob("*tdmean*.zip"):
        with zipfile.ZipFile(path) as archive:
            grids.append(np.frombuffer(archive.read(path.stem + ".bil"), "<f4").reshape(621, 1405))
    expected = [
        np.mean(grids, 0)[round((49.91667 - lat) * 24), round((lon + 125) * 24)] for lon, lat in places
    ]
    assert values(reading, "dew") == pytest.approx(expected, abs=1e-5)
    assert (reading.counts["set_aside_grids_daily"], reading.counts["set_aside_grids_normal"]) == (1, 1)


HERE, THERE = (-71.5, 41.5), (-71.0, 42.0)


def export(path, place=HERE, rain=2, months=range(1, 13), units=("inches", "degrees F"), date="2005-{:02}"):
    lines = [
        "PRISM Time Series Data",
        f"Location:  Lat: {place[1]:.4f}   Lon: {place[0]:.4f}   Elev: 100ft",
        '"Climate variables: ppt,tmean"',
        f"Date,ppt ({units[0]}),tmean ({units[1]})",
        *(f"{date.format(month)},{rain},{32 + 9 * month}" for month in months),
    ]
    path.write_text("\n".join(lines))
    return path


def test_a_folder_of_exports_is_joined_by_place(tmp_path):
    export(tmp_path / "early.csv", months=range(1, 8))
    export(tmp_path / "late.csv", months=range(7, 13), date="2005-{:02}-01")
    export(tmp_path / "there.csv", THERE, rain=100, units=("mm", "degrees F"))
    export(tmp_path / "days.csv", date="2005-01-{:02}")
    (tmp_path / "notes.txt").write_text("Exported on a Monday")
    reading = read(tmp_path, [(-71.02, 42.01), (-71.5, 41.55)])
    assert values(reading) == pytest.approx([1200, 24 * 25.4])
    assert values(reading, "tmean_jfm_c") == pytest.approx([10, 10])
    assert (reading.counts["set_aside_values_repeated"], reading.counts["set_aside_rows_daily"]) == (2, 12)
    assert "at most 5.6 km" in reading.notes[0]
    export(tmp_path / "other.csv", rain=3)
    with pytest.raises(InputError, match=r"other.csv, line 5: ppt for January 2005.*early.csv, line 5"):
        read(tmp_path, [HERE])


@pytest.mark.parametrize(
    "spelling",
    ["%Y/%m", "%Y%m", "%m/%Y", "%b %Y", "%d-%b-%Y", "%B %d %Y", "%m/%d/%Y", "%d.%m.%Y", "%Y-%m-%d 00:00:00"],
)
def test_months_are_read_however_a_spreadsheet_spells_them(tmp_path, spelling):
    months = pd.date_range("2004-01", "2005-12", freq="MS")
    rows = [f"{month.strftime(spelling)},{month.year - 2000},{month.month}" for month in months]
    lines = ["Lat: 41.5 Lon: -71.5", "Date,ppt (mm),tmean (°C)", *rows, "Total,108,"]
    (tmp_path / "here.csv").write_text("\n".join(lines), "utf-8")
    reading = read(tmp_path / "here.csv", [HERE], range(2004, 2006))
    assert values(reading).tolist() == [48, 60]
    assert values(reading, "tmean_jfm_c").tolist() == [2, 2]


def test_an_export_of_named_places_may_have_its_own_headings_and_a_row_of_totals(tmp_path):
    rows = [f"Białowieża;{HERE[0]};{HERE[1]};2005-{month:02};5;{month}" for month in range(1, 13)]
    lines = ["Name;x;y;Miesiąc;ppt (mm);tmean (°C)", *rows, "Total;-858;498;;60;78"]
    (tmp_path / "here.csv").write_text("\n".join(lines), "cp1250")
    columns = {"Date": "Miesiąc", "Longitude": "x", "Latitude": "y"}
    reading = read(tmp_path / "here.csv", [HERE], encoding="cp1250", columns=columns)
    assert values(reading).tolist() == [60]
    assert reading.counts["set_aside_rows_totals"] == 1


def test_an_export_reaches_only_so_far(tmp_path):
    path = export(tmp_path / "here.csv")
    with pytest.raises(InputError, match=r"is 69.\d km away, and `within_km` is 10"):
        read(path, [THERE])
    assert values(read(path, [THERE], within_km=70)) == pytest.approx([609.6])


def test_an_annual_export_gives_annual_values(tmp_path):
    path = export(tmp_path / "here.csv", rain=40, months=[2005], date="{}")
    assert values(read(path, [HERE], variables=RAIN)) == pytest.approx([1016])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"months": range(1, 12)}, "no ppt for December 2005.* covers 2005-01 to 2005-11"),
        ({"rain": -9999}, "no ppt for January 2005"),
        ({"date": "{}/1/05"}, "line 5, column Date: found '1/1/05'"),
        ({"date": "1/{}/2005"}, "found '1/1/2005'.*order of day and month"),
        ({"date": "1/{}/2005", "months": range(1, 32)}, "no monthly or annual values"),
        ({"date": "2005-01-{:02}"}, "no monthly or annual values"),
        ({"date": "Annual", "months": [1]}, "no monthly or annual values"),
        ({"units": ("pints", "degrees F")}, "found the units 'pints'; expected one of mm, cm, in"),
    ],
)
def test_wrong_exports_are_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(export(tmp_path / "here.csv", **change), [HERE])


def test_real_exports_equal_sums_made_by_hand(real_data):
    folder = real_data / "climate/prism_explorer"
    one, many = (pd.read_csv(path, skiprows=10) for path in sorted(folder.glob("*.csv")))
    many = many[many["Name"] == many["Name"].iloc[-1]]
    places = [(-89.55, 43.98), tuple(many[["Longitude", "Latitude"]].iloc[0])]
    reading = read(folder, places)
    one, many = (table[table["Date"].str.startswith("2005")] for table in (one, many))
    assert values(reading) == pytest.approx([one["ppt (inches)"].sum() * 25.4, many["ppt (mm)"].sum()])
    winter = [(one["tmean (degrees F)"][:3].mean() - 32) / 1.8, many["tmean (degrees C)"][:3].mean()]
    assert values(reading, "tmean_jfm_c") == pytest.approx(winter)
