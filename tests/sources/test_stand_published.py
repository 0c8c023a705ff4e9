"""ForestGEO's tables and ring files, as their owners publish them."""

import pandas as pd
import pytest
from stand_files import census, counted, read_files, stem_tables, values

from sylvacast.errors import InputError
from sylvacast.sources.stand import StandInput, read_stand
from sylvacast.sources.stand.tucson import read_tucson


@pytest.fixture
def tables():
    return stem_tables()


def test_a_stem_that_is_gone_does_not_hide_its_tree_s_death(tmp_path, tables):
    for table, old, new in zip(tables.values(), "AGG", "PAD", strict=True):
        table.loc[4] = table.loc[0]
        table.loc[4, ["stemID", "StemTag", "status"]] = 99, 2, new
        table.loc[0, "status"] = old
    reading = read_files(tmp_path, tables)
    assert values(reading, "trees", "last_alive") == [2006, 2011, 2011, 2011]
    assert values(reading, "trees", "first_dead") == [2011, -1, -1, -1]


def test_the_rarer_statuses_are_no_deaths(tmp_path, tables):
    tables["hill.stem3.csv"]["status"] = ["AD", "AR", "V", "A"]
    reading = read_files(tmp_path, tables)
    assert values(reading, "trees", "last_alive") == [2011, 2011, 2006, 2011]
    assert reading.counts["deaths"] == 0


@pytest.mark.parametrize("keys", [["stemID"], ["treeID", "stemID"]])
def test_tags_outlast_a_database_that_is_numbered_afresh(tmp_path, tables, keys):
    last = tables["hill.stem3.csv"]
    last[keys] = last[keys].to_numpy()[::-1] + 500 * (len(keys) == 1)
    reading = read_files(tmp_path, tables)
    assert counted(reading, "trees", "census_intervals", "census_intervals_shrinking") == [4, 8, 0]


def test_a_stem_s_key_is_not_taken_for_another_s_tag(tmp_path, tables):
    for table, key, tag in zip(tables.values(), (1, 2, 3), (None, None, 1), strict=True):
        table["StemTag"] = table["StemTag"].astype("Int64")
        table.loc[0, ["stemID", "StemTag"]] = key, tag
    assert counted(read_files(tmp_path, tables), "diameters", "changes_of_stem") == [12, 2]


def test_a_height_that_is_read_again_is_the_same_mark(tmp_path, tables):
    tables["hill.stem2.csv"]["hom"] = 1.32
    tables["hill.stem3.csv"]["hom"] = [1.29, 1.27, 1.3, 1.8]
    reading = read_files(tmp_path, tables)
    assert counted(reading, "census_intervals", "changes_of_measurement_height") == [7, 1]


@pytest.mark.parametrize("name", ["hill.stem1.csv", "hill.stem3.csv"])
def test_one_census_in_centimetres_is_refused_by_name(tmp_path, tables, name):
    tables[name]["dbh"] /= 10
    with pytest.raises(InputError, match=rf"{name}, line \d.*(centimetres|another unit)"):
        read_files(tmp_path, tables)


def test_an_impossible_last_diameter_is_set_aside_and_named(tmp_path, tables):
    tables["hill.stem3.csv"].loc[0, "dbh"] = 5005
    reading = read_files(tmp_path, tables)
    assert max(values(reading, "censuses", "diameter")) == 40.5
    assert "500.5 cm for tree 901" in reading.notes[0] and "hill.stem3.csv, line 2" in reading.notes[0]


def test_a_mistyped_date_is_of_its_census_s_year(tmp_path, tables):
    tables["hill.stem2.csv"].loc[1, "ExactDate"] = "1906-08-14"
    reading = read_files(tmp_path, tables)
    assert values(reading, "censuses", "year") == [2001, 2006, 2011] * 4
    assert "1906 on line 3" in reading.notes[0]


def test_tables_of_trees_are_read_under_that_name(tmp_path, tables):
    reading = read_files(tmp_path, {name.replace("stem", "tree"): table for name, table in tables.items()})
    assert (values(reading, "plots", "name"), reading.counts["census_intervals"]) == (["hill"], 8)


@pytest.mark.parametrize("name", ["census.csv", "ViewFullTable_hill.txt"])
def test_one_table_may_hold_every_census(tmp_path, tables, name):
    view = pd.concat(table.assign(PlotCensusNumber=at) for at, table in enumerate(tables.values(), 1))
    view = view.assign(PlotName="hill", Genus="Acer", SpeciesName="rubrum", status=["alive"] * 11 + ["dead"])
    view = view.rename(columns={"treeID": "TreeID", "sp": "Mnemonic", "dbh": "DBH", "status": "Status"})
    reading = read_files(tmp_path, {name: view.to_csv(sep="\t", index=False)})
    assert counted(reading, "trees", "census_intervals", "deaths") == [4, 7, 1]
    assert values(reading, "censuses", "diameter")[:3] == [15, 16.5, 18]
    assert values(reading, "species", "name") == ["Acer rubrum"]


@pytest.mark.parametrize("dead", ["D", "S;D"])
def test_a_site_may_keep_status_among_its_codes_and_measure_in_centimetres(tmp_path, tables, dead):
    for table in tables.values():
        del table["status"]
        table["dbh"], table["codes"] = table["dbh"] / 10, "M"
    tables["hill.stem3.csv"].loc[3, "codes"] = "S;D"
    with pytest.raises(InputError, match=r"expected a column 'status'.* unused headings are codes"):
        read_files(tmp_path, tables)
    keys = {
        "columns": {"status": "codes", "dbh_cm": "dbh"},
        "codes": {"status": {"alive": "M", "dead": dead}},
    }
    reading = read_files(tmp_path, tables, **keys)
    assert values(reading, "censuses", "diameter")[:3] == [15, 16.5, 18]
    assert values(reading, "trees", "first_dead") == [-1, -1, -1, 2011]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("bci_stems", [423, 4023]), ("bci_trees", [423, 4023]), ("luquillo", [166, 4633])],
)
def test_real_plots_have_the_deaths_of_their_tables(real_data, name, expected):
    reading = read_stand([StandInput(path=str(real_data / "stands" / name))])
    assert counted(reading, "deaths", "diameters") == expected


def tucson(width, title="", letter="_"):
    place = "Ohio         red maple          300M  4010-08200"
    lines = [f"HIL    1 Hill {title}", f"HIL    2 {place}    {letter}_    2000 2009"]
    for core in "T1A", "T2A":
        lines += [f"{core}     2000" + f"{width:6}" * 10, f"{core}     2010 -9999"]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "parts",
    [
        {"oh050e.rwl": tucson(1100), "oh050l.rwl": tucson(400), "oh050x.rwl": tucson(7800)},
        {"a.rwl": tucson(1100, "earlywood"), "b.rwl": tucson(400, letter="L")},
        {"a.rwl": tucson(1100), "z.rwl": tucson(400)},
    ],
    ids=["by_name", "by_header", "by_widths"],
)
def test_earlywood_latewood_and_density_are_not_rings(tmp_path, parts):
    reading = read_files(tmp_path, {"census.csv": census(), "oh050.rwl": tucson(1500), **parts})
    assert (reading.counts["cores"], set(values(reading, "rings", "width"))) == (2, {1.5})


def test_rings_may_be_saved_from_r_with_years_as_row_names(tmp_path):
    cores = '"","T1A","T1B"\n"2004",1.4,NA\n"2005",1.6,1.7\n'
    reading = read_files(tmp_path, {"census.csv": census(), "cores.csv": cores})
    assert values(reading, "rings", "year") == [2004, 2005, 2005]
    assert values(reading, "rings", "width") == [1.4, 1.6, 1.7]


DECADES = ["T1A     1988   110   120", "T1A     1990" + "   130" * 10, "T1A     2000   140   999"]
WIDTHS = {1988: 1.1, 1989: 1.2, **dict.fromkeys(range(1990, 2000), 1.3), 2000: 1.4}


@pytest.mark.parametrize(
    ("lines", "lost", "note"),
    [
        ([DECADES[0][:-6], *DECADES[1:]], [1989], "line 1: a series skips some years"),
        ([DECADES[1], DECADES[0], DECADES[2]], [], "line 2: the decades of a series are out of order"),
        ([f"{line:72} Hill2" for line in DECADES], [], "text after the widths is ignored"),
        ([*DECADES[:2], *DECADES[1:]], [], "line 3: a row is repeated"),
    ],
)
def test_a_quirk_of_a_ring_file_is_read_with_a_note(tmp_path, lines, lost, note):
    (file := tmp_path / "a.rwl").write_text("\n".join(lines))
    rings = read_tucson(str(file), notes=(notes := []))
    assert rings.set_index("year")["width_mm"].to_dict() == {y: w for y, w in WIDTHS.items() if y not in lost}
    assert len(notes) == 1 and note in notes[0]


def test_one_huge_ring_is_set_aside_and_named(tmp_path):
    rings = "\n".join(DECADES).replace("   110", " 31000")
    reading = read_files(tmp_path, {"census.csv": census(), "a.rwl": rings})
    assert values(reading, "rings", "width") == list(WIDTHS.values())[1:]
    assert "310 mm in T1A for 1988 (line 1)" in reading.notes[0]
