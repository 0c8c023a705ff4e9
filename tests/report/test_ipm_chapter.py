"""What the chapter says of results whose answers are known."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from report.invented import SPREAD, invent, text_of

from sylvacast import plot
from sylvacast.analysis.life_cycle import LAYOUT, summary_table
from sylvacast.errors import InputError
from sylvacast.report import style
from sylvacast.report.chapters.ipm import (
    asymptotics,
    basis,
    changes,
    chapter,
    climate,
    findings,
    geography,
    life_cycle,
    overview_figure,
    scenarios,
    summary,
    taxon,
    totals,
    trust,
)
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import TREES
from sylvacast.report.parts import Caution, Panels, Table
from sylvacast.store.fit import Role

ONE_TAXON = (("Acer rubrum", 0.3),)


def study_of(**choices):
    return Study(invent(**choices), "ipm")


def parts_of(parts, kind):
    return [part for part in parts if isinstance(part, kind)]


def test_changes_are_taken_draw_by_draw_and_given_in_plain_units_with_their_chance():
    rows = changes.by_taxon(study_of()).rows.set_index("Species")[
        ["Change\n90% interval", "Chance of a rise"]
    ]
    assert rows.loc["Red maple\nAcer rubrum"].tolist() == ["+2.9\n+2.5 to +3.0", "over 99%"]
    assert rows.loc["White oak\nQuercus alba"].tolist() == ["−2.0\n−3.9 to −0.70", "under 1%"]
    assert rows.loc["Eastern white pine\nPinus strobus"].tolist() == ["+0.20\n−0.95 to +0.70", "60%"]


def test_findings_lead_with_carbon_and_name_what_rises_and_falls():
    headline, per_area, taxa = findings.findings(study_of())
    assert headline.startswith("Carbon in live trees is forecast to go from 30.0 t in 2020 to")
    assert "The chance of a rise is 70%" in headline
    assert per_area.startswith("Per hectare, basal area goes from 30.0 to")
    assert taxa == "Red maple will likely gain carbon. White oak will likely lose carbon."
    assert "30.0 t/ha in 2020" in findings.findings(study_of(areas=False))[0]


def test_the_first_screen_says_what_a_scenario_changes():
    ((name, _, share, chance),) = scenarios.outcomes(study_of())[0].rows.to_numpy()
    assert name == "Warmer\nWinters 3 °C warmer and 5% less precipitation by 2030."
    assert (share, chance) == ("−5%", "under 1%")


@pytest.mark.parametrize(("trend", "departs"), [(0.02, False), (-0.3, True)])
def test_a_forecast_that_leaves_the_recent_trend_says_so(trend, departs):
    _, recent, _, taxa = findings.findings(study_of(trend=trend))
    assert recent.startswith("This departs from the recent trend.") == departs
    assert ("the plots lost 0.90 t/ha a year" if departs else "the plots gained 0.060 t/ha a year") in recent
    assert ("below the recent trend for white oak" in taxa) != departs
    assert "above the recent trend for red maple" in taxa


def test_the_first_chart_runs_from_the_history_with_its_errors_into_every_scenario():
    bars, dots, *medians = summary.first_chart(study_of()).figures[0].axes[0].lines
    assert dots.get_xydata().tolist() == [[2010, 24], [2020, 30]]
    np.testing.assert_allclose(bars.get_ydata()[:2], [24 - 1.645, 24 + 1.645])
    assert [line.get_xdata()[0] for line in medians[:2]] == [2020, 2020]


def test_maps_that_are_compared_share_a_scale_and_a_blank_one_is_left_out():
    study = study_of(taxa=(("Acer rubrum", 0.3), ("Quercus alba", 0.1), ("Pinus strobus", 0.001)))
    (panels,) = geography.taxon_maps(study, list(study.forecasts))
    maple, oak = (each.axes[0] for each in panels.figures)
    assert [text.get_text() for text in maple.texts[2:]] == [text.get_text() for text in oak.texts[2:]]
    assert maple.collections[0].get_facecolor()[0, 0] < oak.collections[0].get_facecolor()[0, 0]


def test_taxa_projected_apart_are_not_added_up():
    study = study_of(method="pseudo")
    assert study.total is None
    assert findings.findings(study)[0].startswith("Carbon in red maple")
    assert "All species" not in changes.by_taxon(study).rows["Species"].tolist()
    assert "knows little" in trust.method_cautions(study)[0].text


def test_a_forecast_by_the_cox_likelihood_is_warned_against():
    study = study_of(method="pseudo")
    for fit in study.fitted.values():
        fit.attrs["options"] = json.dumps(json.loads(fit.attrs["options"]) | {"likelihood": "cox"})
    assert "Do not plan on" in trust.method_cautions(study)[0].text


def test_a_total_that_lacks_a_taxon_is_not_called_all_species():
    study = study_of(troubles=[("Pinus strobus", "failed", "no luck")])
    assert study.foremost[0] == "All projected taxa"
    assert study.total.change(TREES).before == pytest.approx(20)
    assert not study.course(TREES, "all").past.size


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
    assert "For carbon, the error was 60% smaller" in trust.finding(study)
    assert not trust.cautions(study)
    assert trust.verdict(study).startswith("A test on past data went well")


def test_a_run_that_projects_nothing_leads_with_its_hindcast():
    with style.theme():
        made = chapter(invent(taxa=ONE_TAXON, projected=False, hindcast_error=0.4), "ipm")
    assert "60% smaller" in made.findings[0]
    (panels,) = parts_of(made.sections[0].parts, Panels)
    assert len(panels.figures) == 5
    dots = next(line for line in panels.figures[0].axes[0].lines if line.get_marker() == "o")
    np.testing.assert_allclose(dots.get_xydata(), [[0.3, 0.42]] * 2)


def test_each_cutoff_is_judged_apart():
    study = study_of(taxa=ONE_TAXON, cutoffs=(2009, 2014), hindcast_error=0.6)
    assert "up to 2014, and predicted" in trust.finding(study)
    assert "40% smaller than that of assuming no change" in trust.finding(study)
    assert "From 2009, the error in basal area was 20% larger" in trust.finding(study)
    (caution,) = trust.cautions(study)
    assert "from 2009" in caution.text
    assert "up to 2009" in trust.verdict(study).text
    with style.theme():
        tables = [part.rows for part in trust.section(study).parts if isinstance(part, Table)]
    assert [rows["Weighted"][:3].tolist() for rows in tables] == [
        ["0.60", "2.00", "1.00"],
        ["1.20", "2.00", "1.00"],
    ]
    assert tables[0]["Method"][:3].tolist() == ["remeasured", "trend", "no change"]


def test_a_bad_hindcast_is_a_caution():
    study = study_of(hindcast_error=1.5)
    assert "50% larger than" in trust.finding(study)
    (caution,) = trust.cautions(study)
    assert "no better than “no change”" in caution.text
    assert "33% of the values for basal area" in caution.text
    assert "predicted +12% in carbon on 55 plots, where crews later found +5%" in trust.verdict(study).text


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


def test_us_units_convert_every_number_and_label():
    text = text_of(units="us", by=("owner",), hindcast_error=0.1, linked=True, trend=0.1)
    # 30 m² and 30 t on a hectare; 5,600 ha, with 25 stems of 20 cm on each.
    for said in "basal area goes from 131", "from 33.1 short tons", "13,800 acres", "47,300 ft² of basal":
        assert said in text
    assert "stems of 5 in and up" in text
    metric = re.findall(r".{0,30}(?:m²|m³|\bha\b|hectare|\bcm\b).{0,20}", text)
    assert not metric


def test_the_land_base_is_stated():
    text = " ".join(basis.section(study_of()).parts[0].sentences)
    for fact in (
        "56 plots are projected",
        "4 not in the current",
        "held fixed",
        "from 2019 to 2021",
        "dead wood",
    ):
        assert fact in text


def test_further_fits_are_found_by_their_role_whatever_their_names():
    results = invent(taxa=ONE_TAXON)
    others = {
        "fit": ["ipm_hindcast", "refit"],
        "table": ["ipm_hindcast", "ipm"],
        "role": ["main", "hindcast"],
    }
    fits = pd.concat([results.tables["fits"], pd.DataFrame(others)])
    study = Study(replace(results, tables={**results.tables, "fits": fits}), "ipm")
    assert list(study.further(Role.HINDCAST, Role.RIVAL)["fit"]) == ["refit"]


def test_domains_and_the_budget_are_those_of_all_species():
    study = study_of(by=("owner",))
    rows = totals.sections(study)[1].parts[0].rows
    assert list(rows["Land"]) == ["owner=private\n28 plots ⚠ few", "owner=state\n28 plots ⚠ few"]
    assert [cell.partition(" ")[0] for cell in rows["Basal area\n2020 → 2030"]] == ["120", "150"]
    _, carbon = summary.gains_and_losses(study)[0].parts
    assert list(carbon.rows.iloc[2]) == ["Deaths\ninto dead wood", "−21.0\n−30 to −10", "−25.5"]
    assert list(carbon.rows.iloc[4]) == ["Net change\non land that stays forest", "−84.0", "−102"]


def test_the_observed_budget_beside_the_projected_one_has_the_saplings_too():
    results = invent()
    observed = pd.DataFrame({"measure": ["carbon_t", "live_carbon_t"], "estimate": [-15.0, -18.0], "se": 2.0})
    observed = observed.assign(evalid=1, taxon="all", domain="all", component="mortality")
    study = Study(replace(results, tables={**results.tables, "observed_budget": observed}), "ipm")
    assert summary.gains_and_losses(study)[0].parts[1].rows["Observed"][2] == "−18.0\n± 2.0"


def test_a_plain_inventory_of_large_stems_gets_no_word_of_what_it_lacks():
    text = text_of(
        taxa=ONE_TAXON,
        least_cm=15,
        variables=(),
        areas=False,
        coordinates=False,
        regions=(),
        hindcast_error=0.4,
    )
    assert "Stems and basal area count stems of 15 cm and up" in text
    assert "The first class holds only the stems of 15 cm and up" in text
    assert "results describe these plots alone" in text
    for untrue in ("FIA's evaluation", "climate", "Saplings", "12.7", "Volume change", "whole area", " bin"):
        assert untrue not in text.partition("What was read and set aside")[0]


def test_attributes_of_plots_are_not_called_climate():
    text = text_of(taxa=ONE_TAXON, variables=("elevation",))
    assert "bin of elevation" in text
    assert "climate" not in text.partition("Provenance")[0].casefold()


def test_species_without_rates_are_in_the_total_and_said_to_stand_still():
    study = study_of(taxa=ONE_TAXON, unmodelled=True, note="These species have no rates.")
    rows = changes.measures_by_taxon(study).rows.set_index("Species")
    assert rows.iloc[:, 0].to_dict()["All species"].startswith("20.0 →")
    assert rows.loc["Unmodelled species\nstay as measured"].count() == 1
    with style.theme():
        assert Caution("These species have no rates.") in chapter(study.results, "ipm").opening.cautions


@pytest.mark.parametrize("shared", [0, 20])
def test_a_fit_from_another_run_is_mapped_only_on_the_plots_that_it_saw(shared):
    results = invent(taxa=ONE_TAXON, applied=True)
    here = results.inputs["inventory/plots"]
    identity = [*here["identity"].to_numpy()[60 - shared :], *range(60 - shared)]
    results.posterior["ipm/Acer_rubrum/latent"] = xr.Dataset({"identity": ("plot", identity)})
    with style.theme():
        maps = asymptotics.rate_map(Study(results, "ipm"), "Acer rubrum")
    assert len(maps) == bool(shared)
    for made in maps:
        north = made.axes[0].collections[-2].get_offsets()[:, 1]
        np.testing.assert_allclose(np.sort(north), np.sort(here["lat"][-shared:]))


def test_a_taxon_that_the_plots_lack_is_not_said_to_hold_steady():
    study = study_of(applied=True, absent="Pinus strobus")
    assert "pine" not in " ".join(findings.findings(study))
    assert taxon.section(study, "Pinus strobus").parts[0].startswith("The plots hold none")


def test_a_fit_from_another_run_says_what_was_not_learnt_here():
    choices = {"taxa": ONE_TAXON, "applied": True, "linked": True, "outside": (0.3, 0.3)}
    text = text_of(**choices)
    assert "This run has not tested them" in text
    assert "at worst (red maple), 30% of it" in text
    assert "The stand and the region here are those of the run" in text
    assert "[hindcast]" not in text
    assert len(plot.links(invent(**choices)).figures) == 1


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
        section = geography.section(study_of(taxa=ONE_TAXON, **choices))
    assert sum(len(panels.figures) for panels in parts_of(section.parts, Panels)) == maps


def test_a_life_cycle_is_drawn_from_its_table_and_ends_at_the_least_diameter():
    rates = ["seeds", "seedling_survival", "years", "sapling_survival", "sapling_growth"]
    coords = {"rate": [*rates, "tree_survival", "tree_growth"], "years": [10, 20, 40], "stage": list("abcde")}
    given = {
        "taxon": "a",
        "seeds": "b",
        "seedlings": "c",
        "germination": 0.2,
        "seedling_years": 2,
        "years": 20,
    }
    draws = xr.Dataset(coords=coords, attrs=given | {"calibrated": True})
    for name, variable in LAYOUT.items():
        draws[name] = xr.DataArray(1 + SPREAD / 10, dims="draw").expand_dims(
            {dim: len(coords[dim]) for dim in variable.dims}
        )
    draws["growth_rate_by_years"] = draws["growth_rate"] * xr.DataArray([3, 2, 1], dims="years")
    results = invent(taxa=ONE_TAXON, least_cm=15, projected=False)
    tables = {**results.tables, "life_cycle": summary_table(draws).assign(fit="ipm", taxon="Acer rubrum")}
    analysis = xr.DataTree.from_dict({"life_cycle/ipm/Acer_rubrum/draws": draws})
    with style.theme():
        (section,) = life_cycle.sections(Study(replace(results, tables=tables, analysis=analysis), "ipm"))
    assert "λ of 1.000 (0.910 to 1.090)" in section.parts[0]
    assert "In 50% of draws" in parts_of(section.parts, Caution)[1].text
    stages, by_years = (each.axes[0] for each in parts_of(section.parts, Panels)[0].figures)
    assert stages.get_yticklabels()[-1].get_text() == "15 cm"
    np.testing.assert_allclose(by_years.lines[-1].get_xydata(), [[10, 3], [20, 2], [40, 1]])


def test_a_region_with_few_plots_is_flagged():
    with style.theme():
        parts = geography.section(study_of()).parts
    assert "figures for South." in parts_of(parts, Caution)[0].text
    assert ["few" in name for name in parts_of(parts, Table)[0].rows["Land"]] == [False, True]


def test_a_run_with_no_fitted_taxon_says_so():
    made = chapter(invent(taxa=ONE_TAXON, troubles=[("Acer rubrum", "skipped", "too few stems")]), "ipm")
    assert "no forecast" in made.findings[0]
    assert "was skipped: too few stems" in made.sections[-1].parts[0].text


def test_the_overview_can_be_saved_with_dollar_signs_in_its_names():
    figure = overview_figure(invent(title=r"$\oops$", taxa=((r"$\bad$", 0.1),), scenario=r"_$\no$"), "ipm")
    figure.savefig(io.BytesIO())
    assert r"_$\no$" in figure.legends[0].get_texts()[1].get_text()


def test_the_overview_needs_a_projection():
    with pytest.raises(InputError, match="no projection"):
        overview_figure(invent(projected=False), "ipm")
