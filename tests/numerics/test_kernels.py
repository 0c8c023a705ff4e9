import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special

from sylvacast.numerics import jit, vector
from sylvacast.numerics.gamma import log_gamma


def test_polynomial_functions_equal_the_librarys():
    x = np.geomspace(1e-6, 690, 300)
    np.testing.assert_allclose([vector.exp(each) for each in (*x, *-x)], np.exp([*x, *-x]), rtol=1e-13)
    np.testing.assert_allclose([vector.log(each**40) for each in x], 40 * np.log(x), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(
        [log_gamma(each) for each in x], np.c_[special.gammaln(x), special.psi(x)], atol=1e-9
    )
    assert np.isnan([vector.exp(np.nan), vector.log(0.0), vector.log(-1.0), vector.log(np.nan)]).all()


def test_a_change_in_an_imported_module_changes_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_SOURCE_ROOT", tmp_path)
    package = tmp_path / "sylvacast"
    package.mkdir()
    (package / "caller.py").write_text("from sylvacast.middle import f\n")
    (package / "middle.py").write_text("from sylvacast import (\n    callee,\n)\n")
    stamps = set()
    for text in ("ONE = 1", "ONE = 2"):
        (package / "callee.py").write_text(text)
        stamps.add(jit._stamp.__wrapped__(package / "caller.py"))
    assert len(stamps) == 2


def cache_hits(folder, **settings):
    code = "from sylvacast.numerics.vector import exp; exp(1.0); print(sum(exp.stats.cache_hits.values()))"
    return int(
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": str(folder)} | settings
        )
    )


def test_compiled_code_is_kept_between_runs(tmp_path):
    assert [cache_hits(tmp_path), cache_hits(tmp_path)] == [0, 1]


def test_workers_that_start_together_compile_a_kernel_once(tmp_path):
    with ThreadPoolExecutor(2) as workers:
        assert sorted(workers.map(cache_hits, [tmp_path] * 2)) == [0, 1]


def test_two_kinds_of_processor_share_no_file_of_the_cache(tmp_path):
    cache_hits(tmp_path)
    first = {file: file.read_bytes() for file in tmp_path.rglob("*.nb[ic]")}
    cache_hits(tmp_path, NUMBA_CPU_NAME="generic")
    assert {file: file.read_bytes() for file in first} == first
    assert len(list(tmp_path.rglob("*.nb[ic]"))) == 2 * len(first) > 0


def test_an_unwritable_cache_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert cache_hits(tmp_path / "file" / "cache") == 0
