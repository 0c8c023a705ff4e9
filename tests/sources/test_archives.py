"""Packed files may expand only so far."""

import gzip
import io
import zipfile

import pytest
import xarray as xr
from fia_files import read

from sylvacast.errors import InputError
from sylvacast.sources import archives
from sylvacast.sources.climate import ClimateInput, read_climate
from sylvacast.sources.regions import RegionsInput, read_regions
from sylvacast.sources.tables import Column, read_table

TABLE = b"a,b\n" + b"1,1\n" * 500_000
PLOTS = xr.Dataset({"lon": ("plot", [-71.0]), "lat": ("plot", [41.0])})
GRID = "prism_ppt_us_25m_2005"
READERS = {
    "table": lambda path: read_table(path, [Column("a", "int")]),
    "fia": read,
    "regions": lambda path: read_regions(RegionsInput(path=path), PLOTS),
    "climate": lambda path: read_climate(ClimateInput(path=path), PLOTS, range(2005, 2006)),
}


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("reader", "name", "content"),
    [
        ("table", "t.gz", gzip.compress(TABLE)),
        ("table", "t.gz", gzip.compress(TABLE) + gzip.compress(b"1,1\n")),  # states only its last part's size
        ("table", "t.zip", zipped("t.csv", TABLE)),
        ("table", "t.zip", zipped("t.csv.gz", gzip.compress(TABLE))),
        ("table", "t.xlsx", zipped("xl/workbook.xml", TABLE)),
        ("fia", "t.zip", zipped("inner.zip", zipped("RI_TREE.csv", TABLE))),
        ("fia", "t.db.gz", gzip.compress(TABLE)),
        ("regions", "t.zip", zipped("t.geojson", TABLE)),
        ("climate", f"{GRID}.zip", zipped(f"{GRID}.tif", TABLE)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_reader_unpacks_without_bound(tmp_path, monkeypatch, reader, name, content):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_BYTES", 1 << 20)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .* bytes unpack to more than 1,048,576"):
        READERS[reader](str(tmp_path / name))


def test_a_small_table_may_pack_however_well(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(TABLE))
    assert len(READERS["table"](tmp_path / "t.gz")) == 500_000


def test_zips_nest_only_so_deep(tmp_path):
    content = zipped("RI_TREE.csv", "")
    for _ in range(5):
        content = zipped("inner.zip", content)
    (tmp_path / "t.zip").write_bytes(content)
    with pytest.raises(InputError, match="nested over 3 deep"):
        read(tmp_path / "t.zip")
