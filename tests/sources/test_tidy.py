"""The reader of tidy tables: its forms of input, and what it makes of each table."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tidy_tables import FIXED, HEADER, read, records, stand

from sylvacast.errors import InputError
from sylvacast.inventory import Inventory, attributes
from sylvacast.pipeline.frames import located
from sylvacast.sources.tidy import InventoryInput, read_tidy

TREES = HEADER + (
    "A,1,2000,Acer rubrum,alive,20.0\nA,1,2010,Acer rubrum,alive,23.0\n"
    "A,2,2000,Picea glauca,alive,15.0\nA,2,2010,Picea glauca,dead,\n"
    "A,3,2010,Acer rubrum,alive,11.0\n"
    "B,1,2001,Picea glauca,alive,30.0\nB,1,2011,Picea glauca,cut,\n"
)
VISITS = "plot,year,date\nA,2000,2000-01-01\nA,2010,2010-07-02\nB,2001,\nB,2011,\nB,2021,\nC,2005,\n"
PLOTS = "plot,lat,lon,area_ha,soil,name,N/ha\nA,46,-72,100,01,x,1.50\nB,47,288,200,1,y,-9999\nC,,,300,,z,2\n"


def inventory_of(reading):
    groups = {f"inventory/{name}": group for name, group in reading.groups.items()}
    return Inventory.from_tree(xr.DataTree.from_dict(groups))


def assert_same(one, other):
    assert one.groups.keys() == other.groups.keys()
    for name, group in one.groups.items():
        xr.testing.assert_identical(group, other.groups[name])


def test_each_table_goes_to_its_group(tmp_path):
    reading = read(tmp_path, TREES, tables={"visits": VISITS, "plots": PLOTS})
    inventory = inventory_of(reading)
    visits, trees = inventory.visits.to_dataframe(), inventory.trees.to_dataframe()
    assert visits["previous"].tolist() == [-1, 0, -1, 2, 3, -1]
    assert visits["record_count"].tolist() == [2, 3, 1, 1, 0, 0]
    assert visits["interval"].dropna().tolist() == pytest.approx([10.5, 10, 10], abs=0.005)
    assert trees["status"].tolist() == [1, 1, 1, 2, 1, 1, 3]
    assert trees["previous"].tolist() == [-1, -1, 0, 1, -1, -1, 5]
    assert trees["per_ha"].tolist() == [25, 25, 25, 0, 25, 25, 0]
    assert trees["recruits_per_ha"].tolist() == [0, 0, 0, 0, 25, 0, 0]
    assert inventory.species["genus"].to_series().to_dict() == {100001: "Acer", 100002: "Picea"}
    assert inventory.plots["area_ha"].to_numpy().tolist() == [100, 200, 300]
    np.testing.assert_array_equal(inventory.plots["lon"], [-72, -72, np.nan])
    assert inventory.chunk(1, 2).load().trees["previous"].to_numpy().tolist() == [-1, 0]
    assert not reading.notes


def test_attributes_keep_their_text_under_any_heading(tmp_path):
    inventory = inventory_of(read(tmp_path, TREES, tables={"visits": VISITS, "plots": PLOTS}))
    assert attributes.labels(inventory, "soil")[2].tolist() == ["01", "1", ""]
    assert attributes.labels(inventory, "name")[2].tolist() == ["x", "y", "z"]
    np.testing.assert_array_equal(attributes.numbers(inventory, "N/ha"), [1.5, np.nan, 2])
    assert inventory.plots["name"].to_numpy().tolist() == ["A", "B", "C"]


def test_every_packing_and_order_gives_the_same_inventory(tmp_path):
    (folder := tmp_path / "tables").mkdir()
    plain = read(folder, TREES, tables={"visits": VISITS})
    frames = {name: pd.read_csv(folder / f"{name}.csv")[::-1] for name in ("trees", "visits")}
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, frame in frames.items():
            frame.to_excel(book, sheet_name=name.title(), index=False)
    for path in (
        shutil.make_archive(tmp_path / "all", "zip", tmp_path, "tables"),
        tmp_path / "book.xlsx",
        frames,
    ):
        with located({"inputs": {"inventory": {"path": path, "design": FIXED}}}) as table:
            assert_same(read_tidy(InventoryInput(**table["inputs"]["inventory"])), plain)


@pytest.mark.parametrize(("rows", "count"), [("", 4), ("B,2021\nC,2005\n", 6)])
def test_visits_may_list_only_the_empty_ones(tmp_path, rows, count):
    assert read(tmp_path, TREES, tables={"visits": "plot,year\n" + rows}).counts["kept_visits"] == count


def test_one_visit_of_one_stand_needs_no_plot_tags_or_status(tmp_path):
    frame = pd.DataFrame({"year": 2020, "species": "Fagus sylvatica", "diameter_cm": [30.0, 30.0, 12.5]})
    frame.to_csv(tmp_path / "my stand.csv", index=False)
    for path in frame, tmp_path / "my stand.csv":
        with located({"inputs": {"inventory": {"path": path, "design": FIXED}}}) as table:
            found = records(read_tidy(InventoryInput(**table["inputs"]["inventory"])))
        assert found[["diameter", "status", "per_ha"]].to_numpy().tolist() == [[30, 1, 25]] * 2 + [
            [12.5, 1, 25]
        ]


def test_own_headings_units_and_codes(tmp_path):
    plain = read(tmp_path, stand().assign(height_m=15.0))
    theirs = stand().assign(dbh_mm=lambda rows: rows.pop("diameter_cm") * 10, status=7, height_cm=1500)
    theirs = theirs.rename(columns={"plot": "placette"})
    options = {"columns": {"plot": "placette"}, "codes": {"status": {"alive": [7]}}}
    assert_same(read(tmp_path, theirs, **options), plain)
    assert (plain.groups["trees"]["height"] == 15).all()


def species_of(folder, labels, listed=None):
    trees = pd.DataFrame({"year": 2000, "species": labels, "diameter_cm": 20.0})
    reading = read(folder, trees, tables={"species": listed} if listed else {})
    found = reading.groups["species"].sel(code=reading.groups["trees"]["species"])
    return [
        tuple(row)
        for row in zip(*(found[name].to_numpy() for name in ("code", "genus", "name")), strict=True)
    ]


def test_a_species_has_one_name_and_a_genus_only_where_one_is_known(tmp_path):
    labels = [
        "Acer rubrum",
        "ACER  RUBRUM",
        "Acer_rubrum",
        "Acer rubrum L.",
        "Red oak",
        "Silver birch",
        "PIS",
    ]
    assert species_of(tmp_path, labels) == [(100001, "Acer", "Acer rubrum")] * 4 + [
        (100003, "Red oak", "Red oak"),
        (100004, "Silver birch", "Silver birch"),
        (100002, "PIS", "PIS"),
    ]
    assert species_of(tmp_path, ["Sugar maple"]) == [(100001, "Acer", "Sugar maple")]


def test_only_numbers_that_are_fias_codes_stay(tmp_path):
    assert species_of(tmp_path, [12]) == [(100001, "12", "12")]
    listed = "species,name\n12,Abies balsamea\n316,Picea abies\n"
    assert species_of(tmp_path, [12, 316], listed) == [
        (12, "Abies", "Abies balsamea"),
        (100001, "Picea", "Picea abies"),
    ]


def test_saplings_are_expanded_and_a_visit_may_have_had_no_count(tmp_path):
    saplings = "plot,year,species,diameter_cm,count\nA,2000,Salix,2,3\nA,2000,Salix,2,1\nB,2001,Salix,4,0\n"
    visits = "plot,year,saplings_counted\nA,2000,\nA,2010,no\nB,2001,\nB,2011,yes\n"
    reading = read(tmp_path, TREES, tables={"saplings": saplings, "visits": visits}, saplings_area_m2=40)
    assert reading.groups["saplings"].to_dataframe().to_numpy().tolist() == [[0, 100003, 2, 1000]]
    assert reading.groups["visits"]["saplings_counted"].to_numpy().tolist() == [True, False, True, True]
    with pytest.raises(InputError, match=r"saplings\.csv: expected the area"):
        read(tmp_path, TREES)


@pytest.mark.parametrize(
    ("trees", "tables", "message"),
    [
        (HEADER, {}, "a header and no rows"),
        (TREES + "A,1,2010,Acer rubrum,alive,24\n", {}, "lines 3 and 9: found two rows for plot A, tree 1"),
        (TREES + "A,4,2010,Acer rubrum,sick,24\n", {}, "line 9, column status: found 'sick'.*codes = "),
        (TREES + ",4,2010,Acer rubrum,alive,24\n", {}, "line 9, column plot: found nothing"),
        (TREES + "A,4,10,Acer rubrum,alive,24\n", {}, "line 9, column year: found 10"),
        (TREES.replace("tree,", "nr,"), {}, "expected a column 'tree'"),
        (TREES.replace("status", "fate"), {}, 'columns = { status = "fate" }'),
        (TREES.replace("plot", "stand"), {}, 'columns = { plot = "stand" }'),
        (
            TREES,
            {"visits": VISITS.replace("B,2011,\n", "")},
            "line 8: found plot B in 2011, and no such visit",
        ),
        (TREES, {"visits": VISITS.replace(",20", ",19")}, "line 2: found plot A in 2000, and no such visit"),
        (TREES, {"plots": "plot\nA\n"}, "found no row for plot B"),
        (TREES, {"plots": "plot,area_ha\nA,5\nB,\n"}, "line 3, column area_ha: found nothing"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, trees, tables, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, trees, tables=tables)


def test_quebec_gives_its_published_counts(real_data):
    design = [{"from_cm": 9.05, "area_m2": 400}]
    path = str(real_data / "inventories/quebec")
    reading = read_tidy(InventoryInput(path=path, design=design, saplings_area_m2=40))
    expected = {
        "kept_plots": 6448,
        "kept_visits": 25_451,
        "kept_tree_records": 937_751,
        "deaths": 102_411,
        "cuts": 46_979,
        "heights": 113_865,
        "visits_without_trees": 684,
        "tree_records_censored_absent": 328,
    }
    assert {item: reading.counts[item] for item in expected} == expected
