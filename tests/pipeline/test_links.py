import re

import pytest
import xarray as xr

from sylvacast import InputError
from sylvacast.analysis.links import life_cycles
from sylvacast.pipeline import spec
from sylvacast.pipeline.inputs import input_groups, read_pipeline
from sylvacast.pipeline.plan import plan

HEAD = """
[inputs]
fia = "fia"
climate = "prism"
stand = "stand"
seedlings = "coweeta_acer_rubrum.csv"
[fit.stand]
[fit.seedlings]
[fit.ipm]
taxa = ["Acer rubrum", "Quercus rubra"]
"""
LINK = '[[fit.ipm.link]]\ntaxon = "Acer rubrum"\n'
CYCLE = '[[life_cycle]]\ntaxon = "Acer rubrum"\n'


@pytest.fixture(scope="module")
def planned(small_region):
    def load(text):
        (file := small_region / "links.toml").write_text(HEAD + text)
        return spec.load(file)

    def make(text, last_ring=None):
        pipeline, tree = load(text), inputs.copy(deep=True)
        if last_ring:
            tree["stand/rings"]["year"][0] = last_ring
        return pipeline, plan(pipeline, tree, "links.toml")

    inputs = xr.DataTree.from_dict(input_groups(read_pipeline(load(""))))
    return make


@pytest.mark.parametrize("stand", ["", 'stand = "acerRubr"', 'stand = "stand/acer"'])
def test_only_the_linked_taxon_waits_for_its_stand(planned, stand):
    _, jobs = planned(f"{LINK}{stand}\n[hindcast]\ncutoff = 2019")
    waiting = {job.label: [each.label for each in job.after] for job in jobs if job.after}
    assert waiting == {"ipm, Acer rubrum": ["stand, Acer"], "ipm_hindcast, Acer rubrum": ["stand, Acer"]}


def test_a_hindcast_may_not_learn_from_later_rings(planned):
    planned(f"{LINK}[hindcast]\ncutoff = 2019", last_ring=2019)
    with pytest.raises(InputError, match="data of 2020, which a hindcast from 2019 must not learn from"):
        planned(f"{LINK}[hindcast]\ncutoff = 2019", last_ring=2020)


@pytest.mark.parametrize(
    ("text", "fit"),
    [
        (CYCLE, "stand"),
        (f"[fit.fecundity]\n{CYCLE}", "fecundity"),
        (f'[fit.fecundity]\n{CYCLE}seeds = "stand/Acer"', "stand"),
    ],
)
def test_seeds_come_from_a_fecundity_fit_before_a_stand_fit(planned, text, fit):
    pipeline, jobs = planned(text)
    (stages,) = life_cycles(pipeline.life_cycle, jobs)
    assert [job.fit for job in stages] == ["ipm", fit, "seedlings"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[[fit.ipm.link]]\ntaxon = "Acer rubrun"',
            "link.taxon: no ipm fit has the taxon 'Acer rubrun'. Did you",
        ),
        (
            '[[fit.ipm.link]]\ntaxon = "Quercus rubra"',
            "link.stand: no stand fit has the taxon 'Quercus rubra'",
        ),
        (LINK + LINK, "is linked twice"),
        (f'{LINK}[fit.again]\nmodel = "stand"', "expected one of ['stand/Acer', 'again/Acer']"),
        (f"{LINK}growth_sd = 0", "growth_sd: found 0"),
        (f'method = "pseudo"\n{LINK}', '`link` needs method = "remeasured"'),
        (f'method = "pseudo"\n{CYCLE}', "ipm/Acer rubrum is a pseudo fit"),
        (CYCLE + CYCLE, "has two"),
        (f"{CYCLE}years = 2", "expected more than the 2 `seedling_years`"),
        (
            f'{CYCLE}seedlings = "Fagus"',
            "no seedlings fit has the taxon 'Fagus'. Expected one of: Acer rubrum",
        ),
    ],
)
def test_a_wrong_link_is_refused_before_any_fit(planned, text, message):
    with pytest.raises(InputError, match=rf"links\.toml: .*{re.escape(message)}"):
        planned(text)


def test_the_demo_joins_all_four_models(demo_folder, demo_run):
    assert {fit["model"] for fit in demo_run.posterior.attrs["fits"]} == {
        "ipm",
        "stand",
        "fecundity",
        "seedlings",
    }
    for fit in "ipm", "ipm_hindcast":
        assert [taxon for taxon, tree in demo_run.fitted(fit).items() if "link" in tree] == ["Acer rubrum"]
    assert "failed" not in set(demo_run.tables["analyses"]["status"])
    cycle = demo_run.tables["life_cycle"].set_index("measure")
    assert cycle.loc["growth_rate", "q05"] < cycle.loc["growth_rate", "q95"]
    assert 0 < cycle.loc["establishment", "q50"] < 1
    page = (demo_folder / "report.html").read_text()
    for words in "What the stand adds", "The life cycle of red maple", "That is circular":
        assert words in page
    assert "could not be written" not in page
    assert re.findall(r"scenario “(\w+)” leaves the climate that the fit has seen", page) == ["warmer"]
