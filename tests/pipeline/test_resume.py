"""Work is reused when nothing that decides it has changed, and only then."""

from collections import Counter
from dataclasses import replace

import pytest
import xarray as xr
from toy_model import thread_cluster

import sylvacast
from sylvacast.forecast.projection import Outlook
from sylvacast.models.base import FitOptions, Taxon
from sylvacast.models.job import Job
from sylvacast.pipeline import execution
from sylvacast.pipeline.fitting import priorities
from sylvacast.pipeline.plan import plan

STRETCHES = 6  # of a fit: two chains, in three each


def test_a_new_taxon_or_input_costs_only_the_new_work(toy, small_region):
    first = toy.run(["ash"]).posterior["toy/ash/posterior/position"].load()
    results = toy.run(["elm", "ash"], inputs=f"fia = '{small_region / 'fia'}'")
    assert toy.sampled == ["elm"] * STRETCHES
    xr.testing.assert_identical(results.posterior["toy/ash/posterior/position"], first)
    inputs, options = toy.shown
    assert list(inputs.children) == ["seedlings"]
    assert options.taxa is None
    assert len(list((toy.out / ".work/saved").glob("*/*"))) == 2


def test_other_data_options_seed_or_version_mean_a_new_fit(toy):
    toy.run()
    options = {}
    for change in (
        lambda: options.update(seed=2),
        lambda: options.update(more="draws = 30\ncentre = 1"),
        lambda: (file := toy.folder / "counts.csv").write_text(file.read_text().rstrip()[:-1] + "7\n"),
        toy.raise_version,
    ):
        change()
        toy.run(**options)
        assert len(toy.sampled) == STRETCHES


@pytest.mark.parametrize("more", ["draws = 30", "max_draws = 30"])
def test_a_broken_chain_carries_on_to_the_same_draws(toy, more):
    unbroken = toy.run(out=toy.folder / "unbroken", more=more)
    toy.fail_after(3, RuntimeError("the node is on fire"))
    assert toy.command(more=more) == 1
    done = len(toy.sampled)
    toy.mend()
    xr.testing.assert_identical(toy.run(more=more).posterior, unbroken.posterior)
    assert len(toy.sampled) == STRETCHES - done <= 3


@pytest.mark.usefixtures("no_report")
def test_a_new_scenario_costs_only_its_own_chunks(pipeline, tmp_path, scheduler, monkeypatch):
    text = "[fit.ipm]\nmethod = 'pseudo'\ndraws = 20\nchains = 1\ntaxa = [316]\n[project]\nuntil = 2030\n"
    out, projected, project = tmp_path / "out", [], Outlook.project
    before = sylvacast.run(pipeline(text), out, scheduler=scheduler).projection.load()
    monkeypatch.setattr(Outlook, "project", lambda *given: projected.append(given[3]) or project(*given))
    monkeypatch.setattr("sylvacast.models.ipm.pseudo.prepare", None)
    after = sylvacast.run(pipeline(text + "scenarios.warm.winter_temp_add = 3"), out, scheduler=scheduler)
    assert projected == [sylvacast.Scenario(winter_temp_add=3)]
    assert not list(out.glob(".work/saved/*/chunk-*"))
    assert len(list(out.glob(".work/saved/*/sums-0*"))) == 3  # with the replicate of the baseline
    xr.testing.assert_identical(
        after.projection["ipm/Acer_rubrum"].isel(scenario=[0]), before["ipm/Acer_rubrum"]
    )


@pytest.fixture
def second_builds_on_first(monkeypatch):
    def linked(*arguments):
        first, second, *rest = plan(*arguments)
        return [replace(second, after=(first,)), first, *rest]

    monkeypatch.setattr(execution, "plan", linked)


def test_a_fit_is_handed_the_one_it_builds_on_and_follows_its_changes(toy, second_builds_on_first):
    later = "\n[fit.later]\nmodel = 'toy'\ntaxa = ['walnut']\nchains = 2\ndraws = 30"
    for centre in (5, 9):
        results = toy.run(more=f"draws = 30\ncentre = {centre}" + later)
        assert toy.sampled == ["ash"] * STRETCHES + ["walnut"] * STRETCHES
        assert float(results.posterior["later/walnut/posterior/position"].mean()) == pytest.approx(
            centre, abs=0.5
        )


def test_a_fit_that_builds_on_a_failure_says_so(toy, second_builds_on_first):
    toy.before_sampling = lambda name: 1 / (name != "ash")
    fits = toy.run(["ash", "elm", "oak"]).tables["fits"].set_index("taxon")
    assert fits["status"].to_dict() == {"elm": "failed", "ash": "failed", "oak": "unconverged"}
    assert "builds on “toy” of ash" in fits.loc["elm", "reason"]
    assert Counter(toy.sampled) == {"oak": STRETCHES}


def test_long_fits_start_first(toy):
    with thread_cluster(1) as cluster:  # a second thread would race the first
        toy.scheduler = cluster.scheduler_address
        toy.run(["ash", "a much longer one", "maple"], more="draws = 10")
    assert toy.sampled[0] == "a much longer one"
    small, large = (Job("ipm", FitOptions(model="ipm"), Taxon(str(size), (), size)) for size in (1, 100))
    waiting = replace(large, table="other", after=(small,))
    assert priorities([small, large, waiting]) == {small: 101, large: 100, waiting: 100}
