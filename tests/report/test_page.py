import matplotlib as mpl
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
    troubles = [(f"ipm_bin{label:02}", "Acer rubrum", "skipped", "too few") for label in range(9)]
    fits = invent(troubles=[*troubles, ("ipm", "Quercus alba", "failed", "no luck")]).tables["fits"]
    failure, skipped, reasons = cautions_of(fits)
    assert failure.text == "The fit “ipm” of Quercus alba failed: no luck."
    assert skipped.text.startswith("9 fits of “ipm_bin…” were skipped")
    assert len(reasons.parts[0].sentences) == 9


def test_a_note_of_simulated_inputs_is_quoted_above_the_title():
    page = render(invent(**SMALL, climate_note="Simulated data: no real place."))
    assert page.index("Simulated data: no real place.") < page.index("<h1>")
