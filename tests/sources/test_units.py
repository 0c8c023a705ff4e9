"""Stated units are converted, wrong ones are caught, and codes for no data are never values."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fia_files import Fiadb, as_tree, read

from sylvacast.errors import InputError
from sylvacast.sources.seedlings import SeedlingsInput, read_seedlings
from sylvacast.sources.tables import Column, read_table

COLUMNS = [Column("id", "int"), Column("dbh", "float", units="cm"), Column("winter", "float", units="degC")]


def table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    return read_table(tmp_path / "t.csv", COLUMNS)


@pytest.mark.parametrize(
    "text",
    [
        "id,dbh,winter\n1,25.4,10",
        "id,DBH (cm),winter (℃)\n1,25.4,10",
        "id,dbh [in.],winter (degrees F)\n1,10,50",
        "id,dbh(mm),winter (K)\n1,254,283.15",
        "id,dbh,winter\n-,inches,°F\n1,10,50",
    ],
)
def test_stated_units_are_converted(tmp_path, text):
    assert table(tmp_path, text).to_numpy().tolist() == [[1, 25.4, 10]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,dbh (F),winter\n1,2,3", "column dbh: found the units 'f'; expected one of mm, cm"),
        ("id,dbh (2010),winter\n1,2,3", "found the units '2010'"),
        ("id,dbh (in),dbh (cm),winter\n1,2,5,3", "found 2 columns 'dbh'"),
        ("id,dbh,winter\n,cubits,C\n1,2,3", "line 2, column dbh: found 'cubits'"),
        ("id,dbh (cm),winter\n,in,C\n1,2,3", "line 2, column dbh: found 'in'"),
    ],
)
def test_units_in_doubt_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text)


def test_a_code_is_not_converted(tmp_path):
    assert table(tmp_path, "id,dbh (in),winter\n1,-9999,0").dbh.tolist() == [-9999]


def test_fia_tables_with_a_code_in_every_empty_cell_give_the_same(tmp_path):
    fia = Fiadb()
    first = fia.visit()
    fia.again(fia.tree(first, 9.0), fia.revisit(first, 2015), None, STATUSCD=2)
    clean = fia.read(tmp_path / "clean")
    for row in fia.tables["PLOT"] + fia.tables["TREE"]:
        row.update({name: -9999 for name, cell in row.items() if cell is None})
    coded = fia.read(tmp_path / "coded")
    xr.testing.assert_identical(as_tree(coded), as_tree(clean))
    assert coded.counts - clean.counts == {"values_no_data_code": 10}


def test_a_code_is_no_seedling_count_and_no_covariate(tmp_path):
    (tmp_path / "t.csv").write_text("quadrat,year,old,new,light\n1,2000,3,1,-9999\n1,2001,2,-999,0.4\n")
    reading = read_seedlings(SeedlingsInput(path=str(tmp_path / "t.csv")))
    np.testing.assert_equal(reading.groups[""]["covariates"].values.ravel(), [np.nan, 0.4])
    assert (reading.counts["values_no_data_code"], reading.counts["censuses_partial"]) == (2, 1)


def test_metric_values_under_fias_names_are_caught(real_data, tmp_path):
    for name in "ri/RI_PLOT.csv.gz", next(real_data.glob("fia/REF_SPECIES*")):
        shutil.copy(real_data / "fia" / name, tmp_path)
    names = ["CN", "PLT_CN", "PREV_TRE_CN", "SPCD", "STATUSCD", "DIA", "TPA_UNADJ"]
    trees = pd.read_csv(real_data / "fia/ri/RI_TREE.csv.gz", usecols=names, dtype_backend="pyarrow")

    def diameters(changed):
        changed.to_csv(tmp_path / "RI_TREE.csv", index=False)
        return read(tmp_path).groups["trees"]["diameter"]

    metric = trees.assign(DIA=trees["DIA"] * 2.54)
    xr.testing.assert_allclose(diameters(metric.rename(columns={"DIA": "DIA (cm)"})), diameters(trees))
    wrong = {
        "column DIA: .* as in centimetres": metric.round({"DIA": 1}),
        "column DIA: found a median of": trees.assign(DIA=trees["DIA"] * 25.4),
        "column TPA_UNADJ: .* per hectare": trees.assign(TPA_UNADJ=trees["TPA_UNADJ"] * 2.471),
    }
    for message, changed in wrong.items():
        with pytest.raises(InputError, match=f"RI_TREE.csv, {message}"):
            diameters(changed)
