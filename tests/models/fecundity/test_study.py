import fecundity_reference as reference
import numpy as np
import pytest
import xarray as xr

from sylvacast.errors import InputError, NotEnoughData
from sylvacast.models.fecundity import MODEL, FecundityOptions, Survey, Truth, simulate
from sylvacast.sources.stand import StandInput, read_stand
from sylvacast.store.variables.stand import Sex


@pytest.fixture(scope="module")
def pines(real_data):
    groups = read_stand([StandInput(path=str(real_data / "stands/pinus"))]).groups
    return xr.DataTree.from_dict({f"stand/{name}": group for name, group in groups.items()})


def stand(truth=reference.EVERYTHING, survey=reference.SMALL):
    return simulate(truth, survey, np.random.default_rng(3)).inputs


def test_every_pine_seed_reaches_a_channel_that_its_plot_records(pines):
    study = reference.problem_of(pines).study
    assert study.cells["count_min"].sum() == pines["stand/seeds"]["count_min"].sum()
    names = study.channel_names()
    assert [name for name in names if name.startswith("DUKE_BW")] == ["DUKE_BW, unidentified"]
    assert [name for name in names if name.startswith("DUKE_FACE1")] == ["DUKE_FACE1, pinuTaed"]
    # MARS_P has two seeds of a species that does not grow there.
    unidentified = study.cells[study.cells["channel"] == names.index("MARS_P, unidentified")]
    assert unidentified["count_min"].sum() == 179 + 2


@pytest.mark.parametrize("name", ["Pinus taeda", "pinuTaed"])
def test_a_species_that_shares_unidentified_seed_must_be_fitted_with_its_genus(pines, name):
    with pytest.raises(InputError, match=r"32,447 unidentified seeds.*'Pinus'"):
        MODEL.taxa(pines, FecundityOptions(taxa=(name,)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"taxa": ("Arbour",)}, "taxa: .*'Arbour'. Did you mean 'Arbor'"),
        ({"dioecious": ("Nyssa",)}, "dioecious: .*'Nyssa'"),
        ({"covariates": ("lihgt",)}, "covariates: .*Did you mean 'light'"),
    ],
)
def test_unknown_names_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        MODEL.taxa(stand(), FecundityOptions(**options))


def test_a_tree_known_only_to_genus_does_not_claim_the_unidentified_seed():
    inputs = stand().copy(deep=True)
    inputs["stand/trees"]["species_index"][0] = 2
    problem = reference.problem_of(inputs)
    assert list(problem.study.species["name"]) == ["Arbor speciesA", "Arbor speciesB", "Arbor"]
    assert problem.study.seed_types()[:3] == ["unidentified", "Arbor speciesA", "Arbor speciesB"]
    assert problem.arrays.design.shares[:3, 2].tolist() == [1, 0, 0]


def test_a_genus_without_seeds_is_skipped():
    with pytest.raises(NotEnoughData, match="0 seeds in traps"):
        reference.problem_of(stand(Truth(reference_crop=1e-6)))


def test_held_out_counts_never_reach_the_sampler():
    inputs = stand()
    for part, name in enumerate(["traps", "years"], 1):
        assert MODEL.taxa(inputs, FecundityOptions(holdout=True))[part].part == name
        problem = reference.problem_of(inputs, part, holdout=True)
        held_out, arrays = problem.study.cells["held_out"], problem.arrays
        assert problem.study.cells.loc[held_out, "count_min"].sum() > 0
        assert not arrays.seed_bounds[held_out].any()
        assert not arrays.design.weight[held_out].any()
        assert (np.exp(arrays.design.log_exposure[held_out]) < 1e-50).all()
    assert set(problem.study.cells.loc[held_out, "year"]) == {2014}


def test_without_male_records_a_reproducing_tree_is_female():
    inputs = stand(Truth(), Survey(plots=1))
    records = reference.problem_of(inputs, dioecious=("Arbor",)).arrays.maturation.records
    seen = records.latest < records.start[1:]
    assert not records.males_recorded
    assert 0 < seen.sum() < seen.size
    np.testing.assert_array_equal(records.sex, np.where(seen, Sex.FEMALE, Sex.UNKNOWN))


def test_a_plot_whose_labelling_changed_has_its_types_pooled(pines):
    study = reference.problem_of(pines).study
    assert [name for name in study.channel_names() if "CWT_118" in name] == ["CWT_118, unidentified"]
    assert "MARS_P, pinuStro" in study.channel_names()
    assert [note[:10] for note in study.notes] == ["On CWT_118"]
