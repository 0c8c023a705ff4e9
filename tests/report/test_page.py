from dataclasses import replace

import matplotlib as mpl
import pandas as pd
import pytest
from report.invented import invent

from sylvacast.report.chapters import ipm
from sylvacast.report.page import render
from sylvacast.report.parts import Chapter, Picture, Section
from sylvacast.report.status import cautions_of
from sylvacast.report.style import figure

SMALL = {"taxa": (("Acer rubrum", 0.3),), "projected": False, "method": "pseudo"}


def raising(results, fit):
    raise ValueError("<b>no luck</b>")


def undrawable(results, fit):
    made, (axes,) = figure()
    axes.set_title(r"$\nonsense$", parse_math=True)
    return Chapter("Fine so far", [], [Section("A picture", [Picture(made, "")])])


@pytest.mark.parametrize("chapter", [raising, undrawable])
def test_a_chapter_that_raises_costs_only_itself(monkeypatch, chapter):
    monkeypatch.setattr(ipm, "chapter", chapter)
    page = render(invent(**SMALL))
    assert "The chapter “ipm” could not be written (ValueError" in page
    assert "<b>" not in page
    assert "Provenance" in page


def test_the_page_accounts_for_inputs_and_shows_every_note():
    page = render(invent(**SMALL))
    for text in (
        "Plots set aside: none of their visits was kept",
        "A note of the inventory",
        "A note of the fit.",
    ):
        assert text in page
    assert "Simulated" not in page


def test_the_page_is_the_same_whatever_the_users_matplotlib_settings():
    results = invent(**SMALL)
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        page = render(results)
        assert mpl.rcParams["text.usetex"]
    assert page == render(results)


def test_many_skipped_bins_do_not_bury_a_failure():
    fits = invent(**SMALL, troubles=[("Quercus alba", "failed", "no luck")]).tables["fits"]
    parts = {"fit": [f"ipm_bin{label:02}" for label in range(9)], "role": "part", "table": "ipm"}
    skipped = pd.DataFrame(parts).assign(taxon="Acer rubrum", status="skipped", reason="too few")
    fits = pd.concat([fits, skipped], ignore_index=True)
    failure, skipped, reasons = cautions_of(fits)
    assert failure.text == "The fit “ipm” of Quercus alba failed: no luck."
    assert skipped.text.startswith("9 fits to parts of the data of “ipm” were skipped")
    assert len(reasons.parts[0].sentences) == 9


def test_only_a_main_fit_is_cautioned_above_the_findings():
    results = invent(**SMALL)
    rival = results.tables["fits"].assign(fit="ipm_hindcast_pseudo", role="rival", status="skipped")
    page = render(
        replace(results, tables={**results.tables, "fits": pd.concat([results.tables["fits"], rival])})
    )
    assert page.index("“ipm_hindcast_pseudo” of Acer rubrum was skipped") > page.index("<h3>Diagnostics")


def test_the_banner_follows_the_runs_flag_and_not_its_notes():
    page = render(invent(**SMALL, simulated="No real place."))
    assert page.index("No real place.") < page.index("<h1>")
    assert 'class="simulated"' not in render(invent(**SMALL, climate_note="Measured, not simulated."))
