import pytest
from hypothesis import given
from hypothesis import strategies as st

from sylvacast.report.words import large, listed, number, percent


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1234.5, "1,230"),
        (9.996, "10.0"),
        (-0.012345, "−0.0123"),
        (-0.0, "0"),
        (float("nan"), "–"),
        (1e-9, "1e−09"),
    ],
)
def test_numbers_have_three_figures(value, text):
    assert number(value) == text


@given(st.floats(-1e300, 1e300))
def test_a_number_reads_back_as_itself(value):
    assert float(number(value).replace(",", "").replace("−", "-")) == pytest.approx(value, rel=0.0051)


def test_large_numbers_are_named():
    assert [large(value) for value in (156_585_656, 999_999, 148_503)] == [
        "157 million",
        "1.00 million",
        "149,000",
    ]


def test_a_small_change_is_not_shown_as_none():
    assert [percent(share) for share in (0.004, -0.126, 0)] == ["+0.4%", "−13%", "0%"]


def test_lists():
    assert [listed("abcdefghij"[:size]) for size in (1, 2, 3, 10)] == [
        "a",
        "a and b",
        "a, b and c",
        "a, b, c, d, e, f and 4 more",
    ]
