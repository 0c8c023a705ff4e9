"""What the report says of the forest as it was measured."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from report.invented import invent, text_of

from sylvacast import plot
from sylvacast.report.chapters import stock
from sylvacast.report.estimates import MOST_ROWS, Estimates

NO_FIT = {"taxa": (), "projected": False}
BASAL_AREA = 25 * np.pi * 0.1**2  # m²/ha, on every plot


def with_tables(results, **tables):
    return replace(results, tables={**results.tables, **tables})


def test_a_run_without_a_fit_reports_the_stock_by_domain():
    text = text_of(**NO_FIT, by=("owner",))
    assert "The forest covers 5,600 ha" in text
    assert f"{BASAL_AREA:.3f} m² of basal area" in text
    assert "owner=state 28 plots ⚠ few2,800" in text
    assert "A note on heights." in text
    assert "soil, litter and dead wood are not counted" in text
    for untrue in ("converged", "posterior", "projected", "blurred"):
        assert untrue not in text


def test_a_run_without_a_fit_opens_with_its_history():
    _, dots = plot.outlook(invent(**NO_FIT)).figures[0].axes[0].lines
    assert dots.get_xdata()[[0, -1]].tolist() == [2000, 2020]
    assert (np.diff(dots.get_ydata()) > 0).all()


def test_without_areas_there_are_no_totals():
    text = text_of(**NO_FIT, areas=False, by=("owner",))
    assert "On a hectare of these plots" in text
    assert "covers" not in text


def test_land_that_where_leaves_out_is_told():
    text = text_of(**NO_FIT, where=(("owner", "state"),))
    assert "Only forest where owner is state is counted." in text
    assert "28 plots are counted" in text
    assert "28 with none of the forest that was asked for" in text


def test_domains_are_shown_by_name_and_a_long_list_is_cut():
    results = invent(**NO_FIT)
    whole = results.tables["stock"]
    many = [whole.assign(domain=f"CODE={each}", domain_name=f"Name {each}") for each in range(MOST_ROWS + 1)]
    (folded,) = stock.chapter(with_tables(results, stock=pd.concat([whole, *many]))).sections[1].parts
    (table,) = folded.parts
    assert table.rows["Domain"][7].startswith("Name 7\n")
    assert f"the first {len(table.rows)} of {MOST_ROWS + 1}" in table.caption


def test_several_evaluations_are_reported_together():
    results = invent(**NO_FIT)
    one = results.tables["stock"]
    both = pd.concat([one.assign(evalid=91901), one.assign(evalid=442201)])
    combined = one.drop(columns="evalid").assign(estimate=2e6, se=5e4)
    estimates = Estimates(with_tables(results, stock=both, stock_combined=combined))
    assert estimates.amount("trees") == "2.00 million\n± 2.5%"


@pytest.mark.parametrize("coordinates", [True, False])
def test_the_stock_is_mapped_by_plot_or_else_by_region(coordinates):
    (made,) = plot.maps(invent(**NO_FIT, coordinates=coordinates)).figures
    axes = made.axes[0]
    if coordinates:
        assert len(axes.collections[-2].get_offsets()) == 56
    else:
        assert [text.get_text() for text in axes.texts[:2]] == [f"{BASAL_AREA:.1f}"] * 2
