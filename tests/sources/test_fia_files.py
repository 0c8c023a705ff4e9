"""The forms in which FIA's tables come, and the real ones."""

import gzip
import random
import shutil
import sqlite3
import zipfile
from contextlib import closing

import fsspec
import numpy as np
import pytest
import xarray as xr
from fia_files import OAK, Fiadb, as_tree, read

from sylvacast.errors import InputError
from sylvacast.store.variables.fia import LEAST_DIAMETER_CM, TREE_DIAMETER_CM
from sylvacast.store.variables.inventory import Status


@pytest.fixture
def fia():
    fia = Fiadb()
    for state in 44, 9:
        first = fia.visit(STATECD=state, CLIMDIV="0601")
        second = fia.revisit(first, 2015, REMPER=4.8, CLIMDIV="0602")
        fia.again(fia.tree(first, 8.0), second, 8.4)
        fia.again(fia.tree(first, 2.0, SPCD=OAK), second, None, STATUSCD=2)
        fia.evaluation(state * 10_000 + 1501, 2015, {"visits": [second], "EXPNS": 6000.5})
    return fia


def into_zip(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file, f"inner/{file.name}")
            file.unlink()
    return path


def gzipped(folder, fia):
    for file in list(folder.iterdir()):
        file.with_name(f"{file.name.lower()}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    return folder


def zip_per_table(folder, fia):
    for file in list(folder.iterdir()):
        into_zip(file.with_suffix(".zip"), [file])
    return folder


def state_zip(folder, fia):
    return into_zip(folder / "RI_CSV.zip", list(folder.glob("RI_*")))


def sqlite(folder, fia):
    for file in list(folder.iterdir()):
        file.unlink()
    with closing(sqlite3.connect(folder / "FIADB #1.db")) as database, database:
        for table, rows in fia.tables.items():
            database.execute(f"CREATE TABLE {table} ({', '.join(rows[0])})")
            marks = ", ".join(f":{name}" for name in rows[0])
            database.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
    return folder / "FIADB #1.db"


def zipped_sqlite(folder, fia):
    return into_zip(folder / "SQLite_FIADB_RI.zip", [sqlite(folder, fia)])


def folder_of_zips(folder, fia):
    return state_zip(folder, fia).parent


def species_one_folder_up(folder, fia):
    shutil.move(folder / "REF_SPECIES.csv", folder.parent)
    return folder


def url(folder, fia):
    fsspec.filesystem("memory").put(str(folder), "/fia/ri", recursive=True)
    return "memory://fia/ri"


def shuffled(folder, fia):
    for rows in fia.tables.values():
        random.Random(1).shuffle(rows)
    return fia.write(folder)


def twice(folder, fia):
    sqlite(folder, fia)
    return fia.write(folder)


def assert_counts_add_up(counts):
    for what in "plots", "visits", "tree_records":
        aside = sum(number for item, number in counts.items() if item.startswith(f"set_aside_{what}_"))
        assert counts[what] == counts[f"kept_{what}"] + aside


@pytest.mark.parametrize(
    "repack",
    [
        *(gzipped, zip_per_table, state_zip, folder_of_zips, sqlite, zipped_sqlite),
        *(species_one_folder_up, url, shuffled, twice),
    ],
)
def test_every_packing_gives_the_same_groups(fia, tmp_path, repack):
    expected = as_tree(fia.read(tmp_path / "ri"))
    reading = read(repack(tmp_path / "ri", fia))
    xr.testing.assert_identical(as_tree(reading), expected)
    assert_counts_add_up(reading.counts)


@pytest.mark.parametrize("repack", [folder_of_zips, sqlite])
def test_own_headings_codes_and_units_give_the_same_groups(fia, tmp_path, repack):
    expected = as_tree(fia.read(tmp_path / "ri"))
    for row in fia.tables["TREE"]:
        inches = row.pop("DIA")
        row.update(fate="LD"[row.pop("STATUSCD") - 1], dbh_mm=inches and inches * 25.4)
    for row in fia.tables["POP_STRATUM"]:
        row["acres"] = row.pop("EXPNS")
    columns = {"STATUSCD": "fate", "DIA": "dbh_mm", "EXPNS": "acres"}
    path = repack(fia.write(tmp_path / "own"), fia)
    reading = read(path, columns=columns, codes={"STATUSCD": {"1": ["L"], "2": ["D"]}})
    xr.testing.assert_identical(as_tree(reading), expected)
    with pytest.raises(InputError, match="`columns` has AGENTCD = 'cause'"):
        read(path, columns=columns | {"AGENTCD": "cause"}, codes={"STATUSCD": {"1": ["L"], "2": ["D"]}})


@pytest.mark.parametrize("packing", ["csv", "sqlite"])
def test_text_in_another_encoding_needs_that_key(fia, tmp_path, packing):
    path, name = fia.write(tmp_path), "érable".encode("cp1252")
    if packing == "csv":
        species = path / "REF_SPECIES.csv"
        species.write_bytes(species.read_bytes().replace(b"red maple", name))
    else:
        with closing(sqlite3.connect(path := sqlite(path, fia))) as database, database:
            database.execute("UPDATE REF_SPECIES SET COMMON_NAME = CAST(? AS TEXT)", [name])
    assert read(path, encoding="cp1252").groups["species"].common_name[0] == "érable"
    with pytest.raises(InputError, match="encoding"):
        read(path)


@pytest.mark.parametrize("states", [["ct"], [9], ["09"]])
def test_states_are_chosen_by_statecd_and_not_by_coordinates(fia, tmp_path, states):
    reading = read(fia.write(tmp_path, prefix=""), states=states)
    assert reading.groups["plots"].state.values.tolist() == [9]
    assert reading.groups["strata"].evalid.values.tolist() == [91501]
    assert reading.counts["set_aside_tree_records_other_state"] == 4


def test_files_of_other_states_are_not_opened(fia, tmp_path):
    (fia.write(tmp_path) / "MN_TREE.csv").write_bytes(b"\0")
    assert read(tmp_path, states=["RI"]).counts["kept_plots"] == 1


def test_plot_columns_are_text_from_the_latest_visit(fia, tmp_path):
    plots = fia.read(tmp_path, further=["climdiv", "STATECD"]).groups["plots"]
    assert plots.climdiv.values.tolist() == ["0602", "0602"]
    assert plots.STATECD.values.tolist() == ["9", "44"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"without": ["TREE"]}, "found no TREE table"),
        ({"without": ["REF_SPECIES"]}, "found no REF_SPECIES table"),
        ({"without": ["DIA"]}, "RI_TREE.csv, line 1: expected a column 'DIA'"),
        ({"without": ["PREV_TRE_CN", "SUBP"]}, "CN and PREV_TRE_CN, or SUBP and TREE"),
        ({"further": ["CLIMDV"]}, "Did you mean 'CLIMDIV'"),
        ({"states": ["RI", "MN"]}, "expected plots of state 27"),
        ({"evalids": [441401]}, "no EVALID 441401.*441501"),
    ],
)
def test_what_is_missing_is_named(fia, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        fia.read(tmp_path / "ri", **options)


def test_a_state_without_its_trees_is_refused(fia, tmp_path):
    del fia.tables["TREE"][4:]
    with pytest.raises(InputError, match="state 9, but no tree record"):
        fia.read(tmp_path)


def test_a_plot_table_without_rows_is_refused(fia, tmp_path):
    path = fia.write(tmp_path) / "RI_PLOT.csv"
    path.write_text(path.read_text().splitlines()[0])
    with pytest.raises(InputError, match="plot table has a header and no rows"):
        read(tmp_path)


def test_two_versions_of_a_record_are_refused(fia, tmp_path):
    fia.tables["TREE"].append(fia.tables["TREE"][0] | {"DIA": 9.0})
    with pytest.raises(InputError, match=r"line 10, column DIA: found 9\.0, but .*line 2 is the same record"):
        fia.read(tmp_path)


def test_a_damaged_sqlite_file_is_refused(fia, tmp_path):
    path = sqlite(tmp_path, fia)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="cannot be read as SQLite"):
        read(path)


@pytest.mark.parametrize(
    ("name", "counts"), [("minnesota", [4152, 16375, 520317]), ("ri", [457, 1368, 22707])]
)
def test_real_tables_keep_the_promises_of_the_layout(real_data, name, counts):
    reading = read(real_data / "fia" / name)
    assert [reading.counts[item] for item in ("plots", "visits", "tree_records")] == counts
    assert_counts_add_up(reading.counts)
    visits, trees = (reading.groups[group].to_dataframe() for group in ("visits", "trees"))

    later = visits[visits.previous >= 0]
    assert (later.interval > 0).all() and (later.kept_share <= later.forest_share).all()
    np.testing.assert_array_equal(visits.plot_index[later.previous], later.plot_index)
    linked = trees[trees.previous >= 0]
    assert linked.previous.is_unique and trees.visit_index.is_monotonic_increasing
    np.testing.assert_array_equal(trees.visit_index[linked.previous], visits.previous[linked.visit_index])
    alive, recruits = trees[trees.status == Status.ALIVE], trees[trees.recruit]
    assert (alive.diameter >= LEAST_DIAMETER_CM).all() and (alive.per_ha > 0).all()
    assert (visits.forest_share[alive.visit_index] > 0).all()
    assert len(recruits) and (recruits.diameter < TREE_DIAMETER_CM).all() and (recruits.previous < 0).all()
    assert any(note.startswith("Without COND") for note in reading.notes) == (name == "minnesota")
