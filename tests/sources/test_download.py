import gzip
import io
import os
import threading
import time
import zipfile
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.simulation.prism import write_prism_month
from sylvacast.sources.climate import ClimateInput, read_climate
from sylvacast.sources.download import download_fia, download_prism, transfer
from sylvacast.sources.download.services import FIA_TABLES
from sylvacast.sources.fia import FiaInput, read_fia

OVER_LIMIT = b"You have tried to download the file prism_ppt_us_25m_200511.zip more than twice in one day"
NAME = "prism_ppt_us_25m_200511.zip"


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def grid(seed=0, name="prism_ppt_us_25m_200511.tif"):
    return zipped(name, np.random.default_rng(seed).bytes(600_000))


GRID = grid()
CUT = {"cut": 70_000}


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. Each request takes the next of `server.faults`, which changes its answer."""

    def do_GET(self):
        self.server.asked.append((self.path, self.headers["Range"]))
        fault = self.server.faults.pop(0) if self.server.faults else {}
        if fault.get("stall"):
            threading.Event().wait(0.5)
            return
        body = fault.get("body", self.server.files.get(self.path))
        status, body = (404, b"") if body is None else (200, body)
        headers = {
            "ETag": f'"{zlib.crc32(body)}"',
            "Content-Disposition": 'attachment; filename="../out.zip"',
        }
        if self.headers["If-Range"] == headers["ETag"] and not fault.get("ignore_range"):
            start = fault.get("start", int(self.headers["Range"][6:-1]))
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            status, body = (206 if start < len(body) else 416), body[start:]
        self.send_response(fault.get("status", status))
        for name, value in (headers | {"Content-Length": len(body)} | fault.get("headers", {})).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: fault.get("cut")])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.asked, server.waits = {"/ppt/200511": GRID}, [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=server.waits.append))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def fetch(server, tmp_path):
    def fetch(*faults, **options):
        server.faults += faults
        (path,) = download_prism(
            ["ppt"], "2005-11", "2005-11", tmp_path / "out", base_url=server.url, **options
        )
        assert [file for file in tmp_path.rglob("*") if file.is_file()] == [tmp_path / "out" / NAME]
        return path.read_bytes()

    return fetch


def test_a_whole_file_is_fetched_once_and_a_damaged_one_again(server, fetch, tmp_path):
    calls = []
    assert fetch(progress=lambda *call: calls.append(call)) == fetch() == GRID
    assert (calls[0], calls[-1]) == ((NAME, 0, len(GRID)), (NAME, len(GRID), len(GRID)))
    assert len(server.asked) == 1
    (tmp_path / "out" / NAME).write_bytes(GRID[:1000])
    assert fetch() == GRID


def test_a_transfer_resumes_for_as_long_as_it_gains(server, fetch):
    assert fetch(*[CUT] * 7) == GRID
    starts = [int(asked[6:-1]) for _, asked in server.asked[1:]]
    assert len(starts) == 7
    assert (np.diff(starts) > 0).all()


def test_a_later_run_resumes(server, fetch, tmp_path):
    with pytest.raises(InputError, match=r"ppt/200511: the server answered 503 \(tried 6 times\)"):
        fetch(CUT, *[{"status": 503}] * 5)
    assert server.waits == [0.5, 1, 2, 4, 8]
    assert not (tmp_path / "out" / NAME).exists()
    size = (tmp_path / "out" / f"{NAME}.part").stat().st_size
    assert fetch() == GRID
    assert server.asked[-1][1] == f"bytes={size}-"


@pytest.mark.parametrize(
    "faults",
    [
        [CUT, {"ignore_range": True}],
        [CUT, {"start": 5}, {}],
        [CUT | {"body": grid(seed=1)}, {}],
        [CUT | {"headers": {"ETag": None}}, {}],
        [CUT | {"headers": {"Content-Length": None}}, {}],
        [{"body": GRID[:5000] + b"wrong" + GRID[5005:]}, {}],
        [{"body": b""}, {}],
        [{"body": gzip.compress(GRID), "headers": {"Content-Encoding": "gzip"}}],
        [{"stall": True}, {}],
    ],
    ids=["no ranges", "wrong range", "changed", "no tag", "no length", "checksum", "empty", "gzip", "stall"],
)
def test_a_faulty_server_still_gives_the_right_bytes(server, fetch, monkeypatch, faults):
    monkeypatch.setattr(transfer, "TIMEOUT_SECONDS", (5, 0.2 if "stall" in faults[0] else 5))
    assert fetch(*faults) == GRID
    assert server.faults == []


def test_a_part_that_is_whole_is_kept(server, fetch):
    def interrupt(name, size, total):
        if size == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetch(progress=interrupt)
    assert fetch() == GRID
    assert [asked for _, asked in server.asked] == [None, f"bytes={len(GRID)}-"]


def test_the_wait_that_a_server_asks_for_is_kept_within_a_limit(server, fetch):
    fetch(*({"status": 429, "body": b"", "headers": {"Retry-After": wait}} for wait in (7, 9999)))
    assert server.waits == [7, 60]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"body": OVER_LIMIT}, "text in place of a zip.*more than twice.*try again tomorrow"),
        ({"body": OVER_LIMIT, "status": 429}, "try again tomorrow"),
        ({"body": b"<p>Invalid date</p>"}, "text in place of a zip: 'Invalid date'"),
        (
            {"body": grid(name="prism_ppt_us_25m_200512.tif")},
            "200512.tif'], not the data that were asked for",
        ),
        ({"body": b"Forbidden", "status": 403}, "answered 403: 'Forbidden'"),
        ({"body": None}, "no such file"),
    ],
)
def test_a_refusal_is_told_and_not_retried(server, fetch, tmp_path, fault, message):
    with pytest.raises(InputError, match=message):
        fetch(fault)
    assert len(server.asked) == 1
    assert list((tmp_path / "out").iterdir()) == []


def test_wrong_requests_are_refused_before_any_is_sent(server, tmp_path):
    (tmp_path / "file").touch()
    for arguments, message in {
        ("rain", "2005-01", "2005-02", tmp_path): "expected a PRISM variable",
        ("ppt", "2005-13", "2006-01", tmp_path): "found '2005-13'; expected a month",
        ("ppt", "1805-01", "2006-01", tmp_path): "from 1895",
        ("ppt", "2005-02", "2005-01", tmp_path): "comes after the last",
        ("ppt", "2005-01", "2005-01", tmp_path / "file"): "cannot write here",
        ("ppt", "2005-01", "2005-01", "memory://grids"): "local folder",
    }.items():
        with pytest.raises(InputError, match=message):
            download_prism(*arguments, base_url=server.url)
    with pytest.raises(InputError, match=r"found '\.\./RI'; expected a state's postal code"):
        download_fia(["RI", "../RI"], tmp_path, base_url=server.url)
    with pytest.raises(InputError, match="starts with https"):
        download_fia(["RI"], tmp_path, base_url=str(tmp_path))
    assert server.asked == []


def test_downloaded_grids_are_read_as_they_are(server, tmp_path):
    transform = rasterio.Affine(1, 0, -72, 0, -1, 42)
    for year, month in (2004, 12), (2005, 1), (2005, 2):
        path = write_prism_month(tmp_path, "ppt", year, month, [[month]], transform, style="geotiff")
        server.files[f"/ppt/{year}{month:02}"] = path.read_bytes()
    assert len(download_prism(["ppt"], "2004-12", "2005-02", tmp_path / "out", base_url=server.url)) == 3
    options = ClimateInput(
        path=str(tmp_path / "out"), variables={"djf": {"prism": "ppt", "months": [12, 1, 2]}}
    )
    plots = xr.Dataset({"lon": ("plot", [-71.5]), "lat": ("plot", [41.5])})
    assert read_climate(options, plots, range(2005, 2006)).groups[""].djf.item() == 15


def test_fia_tables_come_in_whichever_form_the_server_has(server, tmp_path):
    server.files = {f"/RI_{table}.zip": zipped(f"RI_{table}.csv", "CN,X\n1,2\n") for table in FIA_TABLES}
    del server.files["/RI_SUBP_COND_CHNG_MTRX.zip"], server.files["/RI_COND.zip"]
    with pytest.raises(
        InputError, match=r"RI_COND.zip: the server has no such file \(404\), nor RI_COND.csv"
    ):
        download_fia(["RI"], tmp_path, base_url=server.url)
    server.files["/RI_COND.csv"] = b"<html>Down for maintenance</html>"
    with pytest.raises(InputError, match=r"expected a table with the column CN.*Down for maintenance"):
        download_fia(["RI"], tmp_path, base_url=server.url)
    server.files["/RI_COND.csv"] = b"CN,X\n1,2\n"
    server.files["/FIADB_REFERENCE.zip"] = zipped("REF_SPECIES.csv", "SPCD,GENUS\n316,Acer\n")
    paths = download_fia(["ri", "RI"], tmp_path, base_url=server.url)
    assert sorted(paths) == sorted(tmp_path.iterdir()) == sorted(tmp_path / name[1:] for name in server.files)


def test_downloaded_real_tables_give_the_same_inventory(server, tmp_path, real_data):
    for path in (real_data / "fia/ri").glob("RI_*.csv.gz"):
        server.files[f"/{path.name.split('.')[0]}.zip"] = zipped(
            path.stem, gzip.decompress(path.read_bytes())
        )
    server.files["/REF_SPECIES.csv"] = (real_data / "fia/REF_SPECIES.csv").read_bytes()
    download_fia(["RI"], tmp_path, base_url=server.url)
    fetched, original = (read_fia(FiaInput(path=str(path))) for path in (tmp_path, real_data / "fia/ri"))
    assert all(fetched.groups[name].identical(group) for name, group in original.groups.items())


def test_prism_is_asked_for_one_file_every_two_seconds(server, tmp_path):
    for date in "200512", "200601":
        server.files[f"/ppt/{date}"] = grid(name=f"prism_ppt_us_25m_{date}.tif")
    for _ in range(2):
        download_prism("ppt", "2005-11", "2006-01", tmp_path, base_url=server.url)
    assert (len(server.asked), server.waits) == (3, [2, 2])


@pytest.mark.parametrize(
    ("fetched", "again"), [("2005-12-05", True), ("2006-05-31", True), ("2006-06-01", False)]
)
def test_a_grid_that_was_provisional_is_fetched_again(server, fetch, tmp_path, fetched, again):
    fetch()
    os.utime(tmp_path / "out" / NAME, (pd.Timestamp(fetched).timestamp(),) * 2)
    server.files["/ppt/200511"] = revised = grid(seed=1)
    assert fetch() == fetch() == (revised if again else GRID)
    assert len(server.asked) == 1 + again


def test_a_recent_grid_is_noted_and_asked_for_once_a_day(server, tmp_path):
    month = pd.Timestamp.now().to_period("M") - 2
    transform = rasterio.Affine(1, 0, -72, 0, -1, 42)
    source = write_prism_month(tmp_path, "ppt", month.year, month.month, [[5]], transform, style="geotiff")
    server.files[f"/ppt/{month.year}{month.month:02}"] = source.read_bytes()
    arguments = "ppt", str(month), str(month), tmp_path / "out"
    for _ in range(2):
        (path,) = download_prism(*arguments, base_url=server.url)
    assert len(server.asked) == 1

    options = ClimateInput(path=str(path), variables={"rain": {"prism": "ppt", "months": [month.month]}})
    plots = xr.Dataset({"lon": ("plot", [-71.5]), "lat": ("plot", [41.5])})
    assert "are provisional" in read_climate(options, plots, range(month.year, month.year + 1)).notes[-1]

    os.utime(path, (time.time() - 2 * 86_400,) * 2)
    server.faults.append({"body": OVER_LIMIT})
    with pytest.raises(InputError, match="try again tomorrow"):
        download_prism(*arguments, base_url=server.url)
    assert path.read_bytes() == source.read_bytes()
