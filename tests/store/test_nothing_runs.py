"""A store from a stranger holds data only. Zarr 2 has a codec that unpickles, which must never be reached."""

import json

import numcodecs
import pytest
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.store import datatrees

PICKLED = {
    "zarr_format": 2,
    "shape": [1],
    "chunks": [1],
    "dtype": "|O",
    "order": "C",
    "fill_value": None,
    "filters": [{"id": "vlen-utf8"}],
    "compressor": {"id": "pickle"},
}
DIMENSIONS = {"_ARRAY_DIMENSIONS": ["x"]}


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(numcodecs.Pickle, "decode", lambda *_, **__: pytest.fail("a chunk was unpickled"))
    datatrees.write_tree(str(tmp_path), {"": xr.Dataset(coords={"x": [1.0]})}, {})
    (tmp_path / "x/0").write_bytes(b"any content")
    return tmp_path


def test_a_zarr_2_store_is_refused(store):
    for file in list(store.rglob("zarr.json")):
        file.unlink()
    files = {".zgroup": {"zarr_format": 2}, ".zattrs": datatrees.versions()}
    for name, content in (files | {"x/.zarray": PICKLED, "x/.zattrs": DIMENSIONS}).items():
        (store / name).write_text(json.dumps(content))
    with pytest.raises(InputError):
        datatrees.open_tree(str(store))


def test_a_zarr_2_array_in_the_index_of_a_zarr_3_store_is_refused(store):
    datatrees.consolidate(str(store))
    root = json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["x"] = PICKLED | {"attributes": DIMENSIONS}
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="Zarr 3"):
        datatrees.open_tree(str(store))
