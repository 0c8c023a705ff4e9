import csv
import datetime
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from fia_files import Fiadb, as_tree, read

from sylvacast.errors import InputError
from sylvacast.simulation.stand import write_stand
from sylvacast.sources import workbooks
from sylvacast.sources.stand import StandInput, read_stand
from sylvacast.sources.tables import Column, read_table

COLUMNS = [Column("cn", "int"), Column("dia", "float"), Column("seen", "text")]
HEADER = ["CN", "Dia", "Seen"]
ROWS = [HEADER, [104417221010661, 1.234, datetime.date(2005, 11, 1)], [], [7.0, None, "a,\nb"]]


def saved(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_table_is_found_among_notes_and_keeps_its_row_numbers(tmp_path):
    path = saved(tmp_path / "book.xlsx", Notes=[["Measured in 2005, by tape"]], Trees=[["A title"], *ROWS])
    archive = shutil.make_archive(tmp_path.parent / "book", "zip", tmp_path)
    for location in path, f"{path}/trees", archive, f"{archive}/book.xlsx/Trees":
        frame = read_table(location, COLUMNS)
        assert frame.cn.to_dict() == {3: 104417221010661, 5: 7}
        assert frame.dia.fillna(-1).tolist() == [1.234, -1]
        assert frame.seen.tolist() == ["2005-11-01", "a, b"]


@pytest.mark.parametrize(
    ("sheets", "part", "message"),
    [
        ({"A": ROWS, "B": ROWS}, "", "found the sheets A, B.*book.xlsx/A"),
        ({"Trees": ROWS}, "/Tres", "no such sheet.*Did you mean 'Trees'"),
        ({"A": [HEADER, [1, "#DIV/0!", "a"]]}, "", "line 2, column dia: found '#DIV/0!'"),
        ({"A": [HEADER, [1.23456789012345e17, 1, "a"]]}, "", "line 2, column cn: .*may have rounded it"),
        ({"A": [HEADER] * 50}, "", "spans over 100 cells"),
        ({}, "", "the file is empty"),
    ],
)
def test_a_wrong_workbook_is_explained(tmp_path, monkeypatch, sheets, part, message):
    monkeypatch.setattr(workbooks, "MOST_CELLS", 100)
    with pytest.raises(InputError, match=message):
        read_table(f"{saved(tmp_path / 'book.xlsx', **sheets)}{part}", COLUMNS)


def test_an_old_workbook_is_named_as_one(tmp_path):
    (tmp_path / "book.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with pytest.raises(InputError, match=r"an \.xls workbook.*Save it as"):
        read_table(tmp_path / "book.xls", COLUMNS)


def test_a_stand_may_be_a_folder_of_workbooks(tmp_path):
    write_stand(tmp_path / "csv", np.random.default_rng(0))
    for file in shutil.copytree(tmp_path / "csv", tmp_path / "books").glob("tr*.csv"):
        pd.read_csv(file, dtype=str).to_excel(file.with_suffix(".xlsx"), index=False)
        file.unlink()
    text, books = (read_stand([StandInput(path=str(tmp_path / name))]) for name in ("csv", "books"))
    assert len(list(tmp_path.glob("books/*.xlsx"))) == 2
    xr.testing.assert_allclose(as_tree(books), as_tree(text))


def test_fia_tables_may_be_workbooks_or_the_sheets_of_one(tmp_path):
    fia = Fiadb()
    first = fia.visit()
    fia.again(fia.tree(first, 9.0), fia.revisit(first, 2015), 9.5)
    expected = as_tree(fia.read(tmp_path / "csv"))
    sheets = {file.stem: list(csv.reader(file.read_text().splitlines())) for file in tmp_path.glob("csv/*")}
    (tmp_path / "books").mkdir()
    for name, rows in sheets.items():
        saved(tmp_path / f"books/{name}.xlsx", Export=rows)
    for path in tmp_path / "books", saved(tmp_path / "state.xlsx", **sheets):
        xr.testing.assert_identical(as_tree(read(path)), expected)
