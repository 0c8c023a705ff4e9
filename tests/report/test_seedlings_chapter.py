import numpy as np
import pandas as pd
import pytest
import xarray as xr
from seedling_fits import COWEETA, fitted, saved

from sylvacast.models.seedlings import simulate
from sylvacast.report import style
from sylvacast.report.chapters.seedlings import chapter
from sylvacast.report.images import image_of
from sylvacast.report.parts import Caution, Folded, Panels, Picture, Table
from sylvacast.store.results import Results, group_name


def chapter_of(fits):
    groups = {
        f"seedlings/{group_name(taxon)}/{name}": group
        for taxon, fit in fits.items()
        for name, group in fit.items()
    }
    table = pd.DataFrame({"fit": "seedlings", "taxon": list(fits), "status": "ok"})
    with style.theme():
        return chapter(
            Results("", xr.DataTree(), xr.DataTree.from_dict(groups), None, {"fits": table}), "seedlings"
        )


def parts_of(made, kind):
    return [part for section in made.sections for part in section.parts if isinstance(part, kind)]


@pytest.fixture(scope="module")
def coweeta():
    return fitted(COWEETA, 500, 2)


def test_the_chapter_gives_the_rates_the_ridge_and_the_misfit(coweeta):
    made = chapter_of({"Acer rubrum": coweeta})
    assert made.findings[0].startswith(f"Acer rubrum: {float(coweeta['posterior']['p_old'].mean()):.0%} (")
    assert any("identify sharply only two products" in text for text in parts_of(made, str))
    (caution,) = parts_of(made, Caution)
    assert '"quadrat" and "year" in arrival_effects' in caution.text
    figures = [figure for part in parts_of(made, Panels) for figure in part.figures]
    with style.theme():
        titles = [image_of(figure).title for figure in [*figures, parts_of(made, Picture)[0].figure]]
    assert {"arrival_rate × p_new", "Survival of old seedlings", "New seedlings counted"} <= set(titles)


def test_fixed_rates_and_effects_are_told_as_such():
    made = chapter_of({"all": fitted(COWEETA, 100, 1, detection="minimal", survival_effects=["quadrat"])})
    assert "census finds" not in made.findings[0]
    estimates = parts_of(made, Table)[1].rows.set_index("Parameter")["Estimate"]
    assert estimates["f_new"].endswith("fixed")
    assert " to " in estimates["survival_quadrat_sd"]
    assert "fitted quadrat effects" in parts_of(made, Picture)[0].caption


def test_arrivals_far_above_their_prior_get_a_caution(tmp_path):
    table = simulate(np.random.default_rng(0), quadrats=5, arrival_rate=300, f_new=0.7)
    cautions = parts_of(chapter_of({"all": fitted(saved(table, tmp_path), 100, 1)}), Caution)
    assert "priors.arrival_rate" in cautions[0].text


def test_several_species_get_a_section_each_and_none_is_no_error(coweeta):
    made = chapter_of({"Acer rubrum": coweeta, "Nyssa": coweeta})
    assert [section.title for section in made.sections[1:]] == ["Acer rubrum", "Nyssa"]
    assert len(parts_of(made, Folded)) == 8
    assert not chapter_of({}).findings
