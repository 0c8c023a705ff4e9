"""What the chapter says of results whose answers are known."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from report.invented import invent

from sylvacast.errors import InputError
from sylvacast.report import style
from sylvacast.report.chapters.ipm import basis, chapter, climate, findings, geography, overview_figure, trust
from sylvacast.report.chapters.ipm.study import Change, Study
from sylvacast.report.parts import Caution, Panels, Table

ONE_TAXON = (("Acer rubrum", 0.3),)


def study_of(**choices):
    return Study(invent(**choices), "ipm")


def parts_of(parts, kind):
    return [part for part in parts if isinstance(part, kind)]


def test_changes_are_taken_draw_by_draw_and_called_clear_only_when_they_are():
    rows = findings.summary_table(study_of()).rows.set_index("Taxon")["Basal area\nchange"]
    assert rows["Acer rubrum\nred maple"] == "+30%\n+21 to +39%"
    assert rows["Quercus alba"] == "−20%\n−29 to −11%"
    assert rows["Pinus strobus"] == "no clear change\n−7 to +11%"
    assert rows["All species"] == "no clear change\n−5 to +13%"


def test_findings_name_what_rises_and_falls_and_what_a_scenario_does():
    total, taxa, scenario = findings.findings(study_of())
    assert "30.0 m²/ha in 2020, shows no clear change by 2030" in total
    assert "rises for red maple (+30%). It falls for Quercus alba (−20%)" in taxa
    assert "winters 3 °C warmer and 5% less precipitation by 2030" in scenario
    assert "ends 5% below the baseline" in scenario


def test_taxa_projected_apart_are_not_added_up():
    study = study_of(method="pseudo")
    assert study.total is None
    assert "knows little" in trust.cautions(study)[0].text


def test_a_total_that_lacks_a_taxon_is_not_called_all_species():
    study = study_of(troubles=[("ipm", "Pinus strobus", "failed", "no luck")])
    assert study.foremost[0] == "All projected taxa"
    assert study.total.change("trees_per_ha").before == pytest.approx(20)


def test_a_taxon_that_was_absent_has_no_percentage():
    none = np.zeros(101)
    assert Change.between(none, none).cell() == "–"
    assert Change.between(none, np.linspace(1, 3, 101)).cell() == "+2.0\n1.1 to 2.9, from none"


def test_a_parameter_that_the_data_hardly_moved_is_named():
    with style.theme():
        text, panels = trust.learnt(study_of(method="pseudo").fitted["Acer rubrum"])
    assert "hardly moved assumed:" in text
    assert len(panels.figures) == 2


def test_a_forecast_without_a_hindcast_is_called_untested():
    assert "untested" in trust.finding(study_of())


def test_a_good_hindcast_is_reported_without_caution():
    study = study_of(hindcast_error=0.4)
    assert "60% smaller than that of assuming no change" in trust.finding(study)
    assert "6 of the 6" in trust.finding(study)
    assert not trust.cautions(study)


def test_a_run_that_projects_nothing_leads_with_its_hindcast():
    with style.theme():
        made = chapter(invent(taxa=ONE_TAXON, projected=False, hindcast_error=0.4), "ipm")
    assert "60% smaller" in made.findings[0]
    (panels,) = parts_of(made.sections[0].parts, Panels)
    dots = next(line for line in panels.figures[0].axes[0].lines if line.get_marker() == "o")
    np.testing.assert_allclose(dots.get_xydata(), [[0.3, 0.42]] * 2)


def test_a_bad_hindcast_is_a_caution():
    study = study_of(hindcast_error=1.5)
    assert "50% larger than" in trust.finding(study)
    (caution,) = trust.cautions(study)
    assert "no better than “no change”" in caution.text
    assert "33% of the values for basal area" in caution.text


@pytest.mark.parametrize(("outside", "flagged"), [((0.02, 0.4), True), ((0.38, 0.4), False)])
def test_unseen_climate_is_judged_against_the_baseline(outside, flagged):
    cautions = climate.unseen_cautions(study_of(outside=outside))
    assert ["40% of the forest is outside it, against 2%" in each.text for each in cautions] == [
        True
    ] * flagged


@pytest.mark.parametrize(
    ("note", "flagged"),
    [
        ("Climate is from the PRISM Group.", False),
        ("By area, not PRISM at each plot.", True),
        ("Our own.", True),
    ],
)
def test_climate_that_is_not_prism_is_flagged(note, flagged):
    assert bool(climate.source_caution(study_of(climate_note=note))) == flagged


def test_the_land_base_is_stated():
    text = " ".join(basis.land_section(study_of()).parts[0].sentences)
    for fact in ("56 plots are projected", "4 with no forest", "held fixed", "from 2019 to 2021"):
        assert fact in text


def test_totals_of_two_states_add_with_their_variances():
    results = invent(taxa=ONE_TAXON)
    measures = ("forest_ha", "live_trees", "trees", "basal_area_m2")
    rows = [
        (evalid, "all", measure, 1e6, se)
        for evalid, se in ((91901, 3e4), (442201, 4e4))
        for measure in measures
    ]
    stock = pd.DataFrame(rows, columns=["evalid", "taxon", "measure", "estimate", "se"])
    results.inputs["fia/strata"] = xr.Dataset(
        {"evalid": ("stratum", [91901, 442201]), "end_year": ("stratum", [2019, 2022])}
    )
    (section,) = basis.totals_section(
        Study(replace(results, tables={**results.tables, "stock": stock}), "ipm")
    )
    assert "91901 (ending in 2019), 442201 (ending in 2022)" in section.parts[0]
    assert section.parts[1].rows.iloc[0, 1] == "2.00 million\n± 2.5%"


@pytest.mark.parametrize(
    ("choices", "maps"),
    [
        ({"coordinates": False}, 3),
        ({"outlines": False}, 3),
        ({"regions": ()}, 1),
        ({"projected": False, "coordinates": False}, 1),
        ({"regions": (), "coordinates": False}, 0),
        ({"outlines": False, "coordinates": False}, 0),
    ],
)
def test_maps_use_whatever_the_run_has(choices, maps):
    with style.theme():
        section = chapter(invent(taxa=ONE_TAXON, **choices), "ipm").sections[0]
    assert sum(len(panels.figures) for panels in parts_of(section.parts, Panels)) == maps


def test_a_region_with_few_plots_is_flagged():
    with style.theme():
        parts = geography.section(study_of()).parts
    assert "figures for South." in parts_of(parts, Caution)[0].text
    assert ["few" in name for name in parts_of(parts, Table)[0].rows["Region"]] == [False, True]


def test_a_run_with_no_fitted_taxon_says_so():
    made = chapter(
        invent(taxa=ONE_TAXON, troubles=[("ipm", "Acer rubrum", "skipped", "too few stems")]), "ipm"
    )
    assert "no forecast" in made.findings[0]
    assert "was skipped: too few stems" in made.sections[-1].parts[0].text


def test_the_overview_can_be_saved_with_dollar_signs_in_its_names():
    figure = overview_figure(invent(title=r"$\oops$", taxa=((r"$\bad$", 0.1),), scenario=r"_$\no$"), "ipm")
    figure.savefig(io.BytesIO())
    assert r"_$\no$" in figure.legends[0].get_texts()[1].get_text()


def test_the_overview_needs_a_projection():
    with pytest.raises(InputError, match="no projection"):
        overview_figure(invent(projected=False), "ipm")
