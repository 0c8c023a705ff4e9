import gzip

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from stand_files import census, read_files, stem_tables

from sylvacast import read_inventory
from sylvacast.errors import InputError
from sylvacast.sources.stand import StandInput, read_stand
from sylvacast.sources.tables import Column, read_table


def as_in_r(frame):
    """R's rows count from 1, and its whole numbers are mostly doubles."""
    types = {name: float if each.dtype.kind in "if" else object for name, each in frame.items()}
    return frame.astype(types).set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)


def assert_same(one, other):
    for name, group in one.groups.items():
        xr.testing.assert_identical(group, other.groups[name])


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_a_whole_stand_in_one_file_equals_its_csv_files(tmp_path, compression):
    rows = census()
    tables = {"treeData": rows.drop(columns=["x", "y"]), "xytree": rows[["plot", "tree", "x", "y"]][:12]}
    objects = {name: as_in_r(table) for name, table in tables.items()} | {"priorDist": np.array([10.0])}
    rdata.write_rda(tmp_path / "site.RData", objects, compression=compression)
    expected = read_files(tmp_path, {f"{name}.csv": table for name, table in tables.items()})
    assert_same(read_stand([StandInput(path=str(tmp_path / "site.RData"))]), expected)


def test_forestgeo_files_are_read_and_give_way_to_their_csv_copies(tmp_path):
    for name, table in stem_tables().items():
        rdata.write_rda(tmp_path / name.replace("csv", "rdata"), {name[:-4]: as_in_r(table)})
    assert_same(read_stand([StandInput(path=str(tmp_path))]), read_files(tmp_path, stem_tables()))


def test_an_inventory_is_read_from_one_frame(tmp_path):
    trees = census().rename(columns={"diam": "diameter_cm"}).assign(per_ha=25)
    rdata.write_rds(tmp_path / "trees.rds", as_in_r(trees))
    for path in tmp_path, tmp_path / "trees.rds":
        found = read_inventory(inventory=path).trees["diameter"]
        np.testing.assert_allclose(np.sort(found), np.sort(trees["diameter_cm"]))


def test_factors_dates_and_gaps_keep_their_meaning(tmp_path):
    frame = pd.DataFrame(
        {"sp": pd.Categorical(["érable", None]), "tag": [101.0, 7.0], "on": [14835.0, np.nan]}
    )
    converted = rdata.conversion.convert_python_to_r_data(
        frame.set_axis(pd.RangeIndex(1, 3)), file_type="rds"
    )
    factor, _, dates = converted.object.value
    factor.value = np.array([1, -(2**31)], np.int32)  # R writes NA where rdata writes 0
    dates.attributes = rdata.conversion.to_r.build_r_list(
        [(rdata.conversion.ConverterFromPythonToR().convert_to_r_sym("class"), _r_text("Date"))]
    )
    dates.info.attributes = dates.info.object = True
    rdata.unparser.unparse_file(tmp_path / "a.rds", converted, file_type="rds")
    rows = read_table(tmp_path / "a.rds", [Column(name, "text") for name in frame])
    assert rows.fillna("").to_numpy().tolist() == [["érable", "101", "2010-08-14"], ["", "7", ""]]


def _r_text(text):
    return rdata.conversion.convert_python_to_r_object(np.array([text]))


def test_what_is_not_one_table_is_refused_by_name(tmp_path):
    path, columns = tmp_path / "a.rda", [Column("year", "int")]
    rdata.write_rda(path, {"one": as_in_r(census()), "two": as_in_r(census(3))})
    assert len(read_table(f"{path}/two", columns)) == 9
    whole = gzip.decompress(path.read_bytes())
    for location, content, message in [
        (path, whole, "found the data frames one, two"),
        (f"{path}/three", whole, "no such data frame"),
        (path, whole[:300], "cannot be read as data of R's"),
        (path, gzip.compress(whole)[:200], "cut short"),
        (path, b"year\n2001\n", "expected a file written by R"),
        (path, gzip.compress(bytes(65 << 20), 1), "unpack to more than"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=rf"a\.rda.*{message}"):
            read_table(location, columns)
