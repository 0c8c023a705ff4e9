import inspect
import io
from contextlib import suppress
from importlib import import_module

import numpy as np
import pytest
from matplotlib.figure import Figure
from report.invented import invent

from sylvacast import InputError, plot
from sylvacast.report.parts import pictures

FUNCTIONS = {
    name: each for name, each in vars(plot).items() if getattr(each, "__module__", "") == plot.__name__
}


def chapters_of(model):
    return import_module(f"sylvacast.report.chapters.{model}")


def test_every_subject_has_its_function():
    models = "ipm", "stand", "fecundity", "seedlings"
    assert {subject for model in models for subject in chapters_of(model).FIGURES} == set(FUNCTIONS) - {
        "projection"
    }


@pytest.mark.parametrize("fit", ["ipm", "stand", "fecundity", "seedlings"])
def test_every_figure_of_the_report_has_a_function(demo_run, fit):
    chapter, drawn = chapters_of(fit).chapter(demo_run, fit), []
    for name in chapters_of(fit).FIGURES:
        of_taxon = "taxon" in inspect.signature(FUNCTIONS[name]).parameters
        for arguments in [[taxon] for taxon in demo_run.fitted(fit)] if of_taxon else [[]]:
            with suppress(InputError):
                drawn.append(FUNCTIONS[name](demo_run, *arguments, fit=fit).caption)
    first = [chapter.opening.chart] if chapter.opening else []
    captions = [part.caption for part in pictures([*first, *chapter.summary, *chapter.sections])]
    assert len(captions) > 4
    assert [caption for caption in captions if not any(caption in each for each in drawn)] == []


def test_a_plot_shows_in_a_notebook_and_saves():
    made = plot.projection(invent(taxa=((r"<b>$\bad$", 0.1),), scenario="<i>warm"))
    page = made._repr_html_()
    assert page.count("<img") == len(made.figures) == 5
    assert "&lt;i&gt;warm" in page
    assert list(made.key) == ["baseline", "<i>warm"]
    made.figures[0].savefig(saved := io.BytesIO(), format="png")
    assert saved.getvalue().startswith(b"\x89PNG")


def test_a_projection_is_chosen_by_plain_names_and_drawn_on_the_users_axes():
    results, axes = invent(by=("owner",)), Figure().subplots()
    made = plot.projection(
        results, "Red Maple", measure="basal area", domain="owner=state", scenarios="warmer", ax=axes
    )
    assert made.figures == [axes.figure]
    assert axes.get_ylabel() == "Basal area, m²/ha"
    np.testing.assert_allclose(axes.lines[0].get_xydata()[0], [2020, 50])
    assert axes.lines[0].get_label() == "warmer"
    (total,) = plot.projection(results, measure="biomass_t", region="south").figures
    assert total.axes[0].lines[0].get_ydata()[0] == pytest.approx(30)
    assert plot.rates(results, "white oak").figures
    for keys, message in (
        ({"measure": "carbn"}, "Did you mean 'carbon'"),
        ({"region": "East"}, "expected one of 'all', 'North' and 'South'"),
        ({"scenarios": ["colder"]}, "found the scenario 'colder'"),
        ({"region": "South", "domain": "owner=state"}, "has no basal_area_m2_per_ha of all species in South"),
    ):
        with pytest.raises(InputError, match=message):
            plot.projection(results, **keys)


def test_a_choice_in_doubt_lists_the_choices(demo_run):
    with pytest.raises(InputError, match="2 matches; expected one of: 'Acer', fit='stand'; 'Acer', fit='fec"):
        plot.rates(demo_run, "Acer")
    with pytest.raises(InputError, match=r"0 matches.*'Quercus rubra', fit='ipm'"):
        plot.projection(demo_run, "Pinus")
    assert plot.parameters(demo_run, "Acer rubrum").key.keys() == {"prior", "posterior"}
    with pytest.raises(InputError, match="no fit that gives this figure"):
        plot.seed_shadows(invent())
