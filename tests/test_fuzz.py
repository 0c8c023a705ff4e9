"""A spoiled file is read, or refused with an InputError. An untidy one gives what the tidy one gives.

For a longer search: pytest tests/test_fuzz.py --hypothesis-profile=long
"""

import csv
import gzip
import io
import json
import shutil
import sqlite3
import tempfile
import zipfile
from contextlib import closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from fia_files import Fiadb, as_tree, read
from hypothesis import given
from hypothesis import strategies as st

from sylvacast.errors import InputError
from sylvacast.options import TableInput
from sylvacast.pipeline.spec import load
from sylvacast.sources.climate import ClimateInput, read_climate
from sylvacast.sources.regions import RegionsInput, read_regions
from sylvacast.sources.seedlings import SeedlingsInput, read_seedlings
from sylvacast.sources.tables import Column, read_header, read_table

KEYS = {"state": 44, "unit": 1, "county": 7, "number": 1, "lon": -71.5, "lat": 41.5}
PLOTS = xr.Dataset({name: ("plot", [value]) for name, value in KEYS.items()})
COLUMNS = [Column("cn", "int"), Column("dia", "float", units="cm"), Column("site", "text")]
TABLE = b'Trees\ncn,dia (in),site\n1,9.5,"a, b"\n2,,c\n'
SQUARE = {"type": "Polygon", "coordinates": [[[-72, 41], [-71, 41], [-71, 42], [-72, 42], [-72, 41]]]}
FEATURE = {"type": "Feature", "properties": {"NAME": "West"}, "geometry": SQUARE}
ODD_CELLS = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "3",
    "2015",
    "9999",
    "-9999",
    "0.5",
    "1e300",
    "9" * 18,
    "NA",
    "x",
    "Total",
]
ODD_BYTES = [*map(str.encode, [*ODD_CELLS, *',;\t "\n\r\0.-=[]{}()\\é']), b"\xff", b"\xff\xfe"]


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("t.csv"), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def table(path, encoding="utf-8"):
    options = TableInput(path=str(path), encoding=encoding)
    return read_header(path, options), read_table(path, COLUMNS, options)


def climate(path):
    return read_climate(ClimateInput(path=path), PLOTS, range(2005, 2006))


def seedlings(path):
    return read_seedlings(SeedlingsInput(path=path, unlisted="zero"))


SAMPLES = {
    "table": (table, TABLE),
    "gzip": (table, gzip.compress(TABLE, mtime=0)),
    "zip": (table, zipped(TABLE)),
    "utf-16": (lambda path: table(path, "utf-16"), TABLE.decode().encode("utf-16")),
    "workbook": (table, workbook([["cn", "dia", "site"], [1, 9.5, "a"]])),
    "climate": (
        climate,
        b"STATECD,UNITCD,COUNTYCD,PLOT,year,tmean_jfm_c,ppt_annual_mm\n44,1,7,1,2005,-1,900",
    ),
    "explorer": (
        climate,
        b"Lat: 41.5 Lon: -71.5\nDate,ppt (mm),tmean (degrees C)\n2005,900,8\n"
        b"2005-01,80,-2\n2005-02,80,-1\nMar 2005,80,3\n",
    ),
    "long": (
        seedlings,
        b"species,quadrat,year,old,new,light\na,1,2000,3,1,0.2\na,1,2001,2,0,\nb,1,2001,0,4,1",
    ),
    "wide": (
        seedlings,
        b"plot,old_2000,new_2000,old_2001,new_2001,old_survived_2001\n1,3,1,2,0,1\n2,0,1,1,,",
    ),
    "regions": (
        lambda path: read_regions(RegionsInput(path=path), PLOTS),
        json.dumps({"type": "FeatureCollection", "features": [FEATURE]}).encode(),
    ),
    "pipeline": (load, (files("sylvacast") / "data/demo.toml").read_bytes()),
}


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:pyogrio")
@pytest.mark.parametrize("kind", SAMPLES)
@given(st.randoms(use_true_random=True))
def test_a_spoiled_file_is_read_or_refused_by_name(kind, random):
    reader, content = SAMPLES[kind]
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(content) + 1)
        patch = random.choice([random.choice(ODD_BYTES), random.randbytes(1), content[at // 2 : at]])
        content = content[:at] + patch + content[at + random.choice([0, 1, len(patch), len(patch), 20]) :]
    with scratch() as folder:
        (folder / "spoiled").write_bytes(content)
        try:
            reader(str(folder / "spoiled"))
        except InputError as error:
            assert "spoiled" in str(error)


@pytest.mark.parametrize(("reader", "content"), SAMPLES.values(), ids=SAMPLES)
def test_the_samples_are_read_before_they_are_spoiled(tmp_path, reader, content):
    (tmp_path / "sample").write_bytes(content)
    assert reader(str(tmp_path / "sample"))


def inventory():
    fia = Fiadb()
    first, other = fia.visit(), fia.visit(plot=2, year=2015)
    second = fia.revisit(first, 2015, REMPER=5.0)
    fia.again(fia.tree(first, 9.0), second, 9.5)
    fia.again(fia.tree(first, 2.0), second, None, STATUSCD=2)
    fia.tree(other, 12.0)
    fia.evaluation(441501, 2015, {"visits": [second, other], "EXPNS": 6000.0})
    return fia


@given(st.randoms(use_true_random=True))
def test_an_inventory_with_wrong_cells_is_refused_or_accounted_for(random):
    fia = inventory()
    rows = [row for rows in fia.tables.values() for row in rows]
    for row in random.sample(rows, 3):
        row[random.choice(list(row))] = random.choice([*ODD_CELLS[:-2], random.choice(rows)["CN"]])
    with scratch() as folder, suppress(InputError):
        counts = fia.read(folder).counts
        for item in "visits", "tree_records":
            set_aside = sum(count for name, count in counts.items() if name.startswith(f"set_aside_{item}"))
            assert counts[item] == counts[f"kept_{item}"] + set_aside


@given(
    rows=st.lists(
        st.tuples(st.integers(-(10**17), 10**17), st.floats(-1e6, 1e6), st.text('aé ,;|"\t1', max_size=5)),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Trees; by site, 2020\n\n", "sep=;\n"]),
    pack=st.sampled_from([bytes, gzip.compress, zipped]),
)
def test_any_mix_of_untidy_habits_gives_the_values_written(
    rows, delimiter, encoding, ending, quoting, title, pack
):
    rows = [(cn, dia, f"<{site}>") for cn, dia, site in rows]
    mark = "," if delimiter == ";" else "."
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerow(["Site", "DIA", "cn"])
    writer.writerows((site, repr(dia).replace(".", mark), cn) for cn, dia, site in rows)
    with scratch() as folder:
        (folder / "t").write_bytes(pack((title + text.getvalue()).encode(encoding)))
        assert (
            list(
                read_table(folder / "t", COLUMNS, TableInput(path="t", encoding=encoding)).itertuples(
                    index=False, name=None
                )
            )
            == rows
        )


def test_the_order_of_rows_and_columns_and_an_odd_name_in_sql_change_nothing(tmp_path):
    odd = 'ZONE"; DROP TABLE TREE; --'
    fia = inventory()
    for visit in fia.tables["PLOT"]:
        visit[odd] = "north"
    expected = as_tree(fia.read(tmp_path / "csv", further=[odd]))
    assert expected["plots"][odd].values.tolist() == ["north", "north"]
    with closing(sqlite3.connect(tmp_path / "it's #1?.db")) as connection:
        for file in (tmp_path / "csv").iterdir():
            pd.read_csv(file, dtype=str).iloc[::-1, ::-1].to_sql(file.stem, connection, index=False)
    shutil.rmtree(tmp_path / "csv")
    xr.testing.assert_identical(as_tree(read(tmp_path / "it's #1?.db", further=[odd])), expected)
