from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stand_fits import TINY, fitted, prepared, simulated

from sylvacast.analysis.histories import histories
from sylvacast.analysis.lives import lives
from sylvacast.analysis.schedules import schedules
from sylvacast.report import style
from sylvacast.report.chapters.stand import chapter
from sylvacast.report.chapters.stand.evidence import is_unmoved
from sylvacast.report.chapters.stand.lives import mismatch
from sylvacast.report.images import image_of
from sylvacast.report.parts import Bullets, Caution, Folded, Panels, Table
from sylvacast.store.checkpoints import Checkpoint, Work
from sylvacast.store.datatrees import open_tree, write_tree
from sylvacast.store.folder import Folder
from sylvacast.store.results import Results

EVERYTHING = ("cores", "crowns", "shade", "reproduction", "traps", "deaths")


def analysed(fit):
    rng = np.random.default_rng(0)
    return {"schedules": schedules(fit, rng), "lives": lives(fit, rng, 16), "histories": histories(fit, rng)}


def chapter_of(fits, analyses, failed=()):
    """`fits` and `analyses` are by their paths in the stores."""
    table = pd.DataFrame([path.split("/") for path in fits], columns=["fit", "taxon"])
    failures = pd.DataFrame(failed, columns=["analysis", "fit", "taxon", "status", "reason"])
    tables = {"fits": table.assign(status="ok", reason=""), "analyses": failures}
    stores = [xr.DataTree.from_dict({k: v.copy() for k, v in each.items()}) for each in (fits, analyses)]
    with style.theme():
        return chapter(Results("", xr.DataTree(), stores[0], None, tables, stores[1]), "stand")


def by_path(made):
    return {f"{name}/stand/Arbor/{k}": v for name, (groups, _) in made.items() for k, v in groups.items()}


def parts_of(made, title, kind):
    (section,) = (section for section in made.sections if section.title == title)
    return [part for part in section.parts if isinstance(part, kind)]


@pytest.fixture(scope="module")
def analyses(small_stand_fit):
    return analysed(small_stand_fit)


@pytest.fixture(scope="module")
def whole(small_stand_fit, analyses):
    fit = small_stand_fit.copy(deep=True)
    checks = fit["checks"]
    checks["observed"] = checks["q50"].where(checks["statistic"] != "median width (mm)", 99.0)
    return chapter_of({"stand/Arbor": fit, "stand_cores/Arbor": fit}, by_path(analyses))


def test_analyses_survive_a_checkpoint_and_the_store(analyses, tmp_path):
    for name, (groups, tables) in analyses.items():
        saved = Checkpoint(Folder(str(tmp_path)), name)
        saved.save(Work(groups, tables=tables))
        write_tree(str(tmp_path / name), saved.load().groups, {})
        stored = open_tree(str(tmp_path / name))
        for group in groups:
            xr.testing.assert_identical(stored[group].to_dataset(), groups[group])


def test_each_cored_tree_is_set_beside_the_lives_of_its_own_species_and_age(analyses):
    groups, tables = analyses["lives"]
    assert len(tables["cored_ages"]) > 1
    for tree in tables["cored_ages"].itertuples():
        like = groups["lives"]["diameter"].sel(species=tree.species).sel(age=tree.age, method="nearest")
        assert tree.predicted_q50 == like.sel(quantile=0.5)


def test_saplings_get_a_finding_if_they_were_measured(small_stand_fit, analyses):
    stored = by_path(analyses)
    stored["lives/stand/Arbor/lives"] = stored["lives/stand/Arbor/lives"].assign_attrs(smallest_cm=1.0)
    assert "would reach maturity" in chapter_of({"stand/Arbor": small_stand_fit}, stored).findings[0]


def test_the_findings_give_the_rates_the_failed_check_and_the_held_out_score(whole, small_stand_fit):
    size = parts_of(whole, "Overview", Table)[0].rows["Typical diameter (cm)"].item()
    growth = float(small_stand_fit["rates/growth"].sel(diameter_cm=size).median())
    assert f"trees of {size} cm, a typical size, grow {growth:.2f} cm a year" in whole.findings[0]
    assert "it fails on rings. It predicts held-out rings" in whole.findings[1]
    assert parts_of(whole, "Checks", Caution)[0].text.endswith("checks: in rings, median width (mm).")
    assert "fails: the model is too low" in set(parts_of(whole, "Checks", Table)[0].rows["Verdict"])


def test_a_tree_is_drawn_over_its_own_censuses(whole, small_stand_fit):
    (panels,) = parts_of(whole, "Single trees", Panels)
    assert len(panels.figures) == 12
    for figure in panels.figures[:3]:
        history, taped = figure.axes[0].lines
        expected = np.interp(taped.get_xdata(), *history.get_data())
        np.testing.assert_allclose(taped.get_ydata(), expected, atol=1.5)
        assert expected.size
    with style.theme():
        assert image_of(panels.figures[2]).title.endswith("†: diameter (cm)")


def test_mortality_is_drawn_only_over_the_trees_own_range(whole, small_stand_fit):
    by_growth, by_size = (
        f.axes[0].lines[0].get_xdata() for f in parts_of(whole, "Mortality", Panels)[0].figures
    )
    latent = small_stand_fit["latent"]
    assert latent["increment"].min() < by_growth.min() < by_growth.max() < latent["increment"].max()
    assert by_size.max() <= latent["diameter_q50"].max()


@pytest.mark.parametrize(("factor", "words"), [(1.1, None), (2.0, "2.0 times as fast"), (0.5, "too high")])
def test_lives_that_grow_unlike_the_stand_get_a_caution(analyses, factor, words):
    made = analyses["lives"][0]["lives"].isel(species=0)
    made = made.assign(observed_growth=made["growth"].median("draw") / factor, observed_trees=20)
    assert [words in caution.text for caution in mismatch(made)] == [True] * bool(words)


def test_censuses_alone_say_what_they_cannot_tell_and_a_failed_analysis_says_so():
    inputs = simulated(1, replace(TINY, plots=1, years=9)).inputs
    fit = fitted(prepared(inputs, without=EVERYTHING), 20, chains=1)
    failed = [("lives", "stand", "Other", "failed", "ValueError: no")]
    made = chapter_of({"stand/Arbor": fit, "stand/Other": fit}, by_path(analysed(fit)), failed)
    assert "grow" in made.findings[0]
    assert "die" not in made.findings[0] and "saplings" not in made.findings[0]  # none is under 4 cm
    first, other = ({f.title: f.parts for f in parts_of(made, name, Folded)} for name in ("Arbor", "Other"))
    assert not {"Mortality", "Elevation"} & set(first)
    unknown = " ".join(next(p for p in first["What the data can tell"] if isinstance(p, Bullets)).sentences)
    for words in "Without cores", "light is unknown", "seeds are unknown", "Mortality is unknown":
        assert words in unknown
    assert other["Simulated lives"] == [Caution("The analysis “lives” failed: ValueError: no.")]
    assert not chapter_of({}, {}).findings


def test_a_parameter_is_unmoved_only_if_it_is_neither_narrowed_nor_shifted():
    prior, again = np.random.default_rng(0).lognormal(0, 2, (2, 2000))
    assert is_unmoved(prior, again)
    assert not is_unmoved(prior, again**0.3)
    assert not is_unmoved(prior, again / 10)
