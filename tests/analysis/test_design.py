import argparse
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sylvacast.analysis.design import fisher_ratio
from sylvacast.errors import InputError
from sylvacast.models.seedlings import simulate
from sylvacast.pipeline.design import add_arguments, design, main


def plain_lengths(table):
    """Highest-density lengths for one untagged study, by the paper's equation 5 on a plain grid."""
    p = np.linspace(0.002, 0.998, 250)
    mass = np.outer(*[stats.beta.pdf(p, 1.5, 1.5)] * 2)
    old, new = (table[name].to_numpy().reshape(-1, 5) for name in ("old", "new"))
    rows, repeats = np.unique(
        [old[:, :-1].ravel(), new[:, :-1].ravel(), old[:, 1:].ravel()], axis=1, return_counts=True
    )
    for (a, b, m), times in zip(rows.T, repeats, strict=True):
        x = np.arange(a + 1)[:, None]
        mass *= (stats.binom.pmf(x, a, p).T @ stats.binom.pmf(m - x, b, p)) ** times
    ranked = [np.sort(mass.sum(axis=axis))[::-1].cumsum() / mass.sum() for axis in (1, 0)]
    return [np.interp(0.9, share, np.arange(1, 251) / 250) for share in ranked]


@pytest.mark.parametrize("p_old", [0.8, 0.3])
def test_lengths_equal_those_of_a_plain_grid(p_old):
    result = design(p_old=p_old, years=5, quadrats=10, studies=31, length=0.5)
    table = simulate(np.random.default_rng([1, 10, 5]), quadrats=310, p_old=p_old)
    plain = [plain_lengths(study) for _, study in table.groupby((table["quadrat"] - 1) // 10)]
    np.testing.assert_allclose(result.intervals["untagged_length"], np.median(plain, axis=0), rtol=0.01)


def test_the_papers_case_loses_under_half_and_nears_its_large_sample_ratio():
    intervals = design(years=5, quadrats=[10, 30, 300], length=0.3).intervals
    assert intervals["ratio"].between(1.1, 1.5).all()
    large = intervals[intervals["quadrats"] == 300]
    np.testing.assert_allclose(large["ratio"], large["large_sample_ratio"], rtol=0.02)


def test_large_counts_make_a_thin_ridge_that_the_grid_resolves():
    intervals = design(p_old=0.7, arrival_rate=5000, years=3, quadrats=20, studies=5, length=0.3).intervals
    assert (intervals["ratio"] > 50).all()
    np.testing.assert_allclose(intervals["ratio"], intervals["large_sample_ratio"], rtol=0.15)


def test_fisher_ratio_equals_the_information_in_one_pair_of_seedlings():
    p, q = 0.8, 0.3
    chances = np.array([(1 - p) * (1 - q), p + q - 2 * p * q, p * q])
    slopes = np.array([[q - 1, 1 - 2 * q, q], [p - 1, 1 - 2 * p, p]])
    variance = np.linalg.inv(slopes / chances @ slopes.T)[0, 0]
    assert fisher_ratio(p, q) == pytest.approx(math.sqrt(variance / (p * (1 - p))))
    assert fisher_ratio(q, q) == math.inf


def test_tagged_quadrats_and_costs_follow_the_binomial():
    result = design(years=2, quadrats=5, first_old=4, arrival_rate=2, length=0.02, count_cost=3, tag_cost=2)
    untagged, tagged = (row for _, row in result.needed.iterrows())
    assert tagged["quadrats"] == pytest.approx(0.3 * 0.7 * (2 * 1.645 / 0.02) ** 2 / 2, rel=0.05)
    assert untagged["cost"] == untagged["quadrats"] * 2 * 3
    assert tagged["cost"] == tagged["quadrats"] * (2 * 3 + 2 * (4 + 2) * 2)
    assert 0.019 < untagged["p_new_length"] <= 0.02


def test_the_command_prints_and_writes_even_when_no_survey_is_enough(tmp_path, capsys):
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    flags = ["--years", "2", "--quadrats", "10", "30", "--length", "0.001", "--out", str(tmp_path / "plan")]
    assert main(parser.parse_args(flags)) == 0
    assert "No survey of up to 100,000 quadrats" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "plan/design.csv")["quadrats"].isna().tolist() == [True, True]
    assert len(pd.read_csv(tmp_path / "plan/design_intervals.csv")) == 4
    assert (tmp_path / "plan/design.png").read_bytes().startswith(b"\x89PNG")
    assert "--tag-cost" in parser.format_help()


@pytest.mark.parametrize(
    "bad", [{"p_old": 1.2}, {"years": [5, 1]}, {"length": math.nan}, {"quadrats": 10**9}]
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))} .*found"):
        design(**bad)


def test_the_command_line_loads_without_numpy():
    code = "import sys, sylvacast.pipeline.design; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
