from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mixed_stands import CORED, GROWTH_YEAR_SD, mixed_fits

from sylvacast.analysis.coexistence import analyse_coexistence
from sylvacast.analysis.coexistence.baselines import YearEffects, sharing_years, shuffled
from sylvacast.analysis.coexistence.fits import populations_of
from sylvacast.analysis.coexistence.pairs import NEIGHBOURS, contrast, correlations, neighbours
from sylvacast.errors import NotEnoughData
from sylvacast.models.stand import Truth
from sylvacast.report import style
from sylvacast.report.chapters.coexistence import chapter
from sylvacast.report.images import image_of
from sylvacast.report.parts import Caution, Panels, Picture
from sylvacast.store.datatrees import open_tree, write_tree
from sylvacast.store.results import Results

EVERYTHING = replace(
    CORED, trees=30, traps=8, years=8, interval=2, cored=0.0, crown_measured=0.5, inspected=0.7
)


class Study:
    def __init__(self, own, store=None, **stand):
        rng = np.random.default_rng(0)
        self.fits = mixed_fits(rng, own, **stand)
        for taxon, fit in self.fits.items() if store else ():
            write_tree(str(store / taxon), {name: one.to_dataset() for name, one in fit.children.items()}, {})
            self.fits[taxon] = open_tree(str(store / taxon)).load()
        self.groups, self.tables = analyse_coexistence(self.fits, rng)
        self.gaps = self.tables["coexistence"].query("measure == 'gap'").set_index("source")

    def chapter(self, status="ok"):
        tables = self.tables | {"fits": pd.DataFrame({"taxon": list(self.fits), "status": status})}
        tables = {name: rows.assign(fit="stand") for name, rows in tables.items()}
        store = xr.DataTree.from_dict({f"coexistence/stand/{name}": one for name, one in self.groups.items()})
        with style.theme():
            return chapter(Results("", xr.DataTree(), xr.DataTree(), None, tables, store), "stand")


def parts_of(made, kind):
    return [part for section in made.sections for part in section.parts if isinstance(part, kind)]


@pytest.fixture(scope="module")
def distinct():
    return Study(own=0.8, draws=100)


@pytest.fixture(scope="module")
def alike_and_uncored():
    return Study(own=0.0, survey=replace(CORED, cored=0.0))


@pytest.fixture(scope="module")
def genus():
    return Study(
        own=0.0,
        genera=({"risk_level": 0.03, "mature_intercept": 2.0},),
        species=4,
        survey=EVERYTHING,
        draws=100,
    )


def test_species_with_their_own_years_are_found(distinct):
    assert list(distinct.gaps.index) == ["rings", "ring_changes", "growth"]
    assert (distinct.gaps["baseline_p"] <= 0.05).all()
    years, trees = GROWTH_YEAR_SD**2, Truth.growth_sd**2 / (1 - Truth.growth_lag**2)
    assert distinct.gaps.loc["growth", "mean"] == pytest.approx(0.8 * years / (years + trees), rel=0.5)
    assert distinct.chapter().findings[0].startswith("In measured rings, neighbours of one species share")


def test_a_gap_that_only_the_model_made_is_not_found_though_shuffling_would_find_it(alike_and_uncored):
    gap = alike_and_uncored.gaps.loc["growth"]
    assert gap["shuffled_p"] <= 0.05 < gap["baseline_p"]
    made = alike_and_uncored.chapter()
    assert "no clear sign" in made.findings[0]
    assert "the model's and not the tree's" in parts_of(made, Caution)[0].text


def test_the_baseline_has_taxa_agree_as_far_as_their_years_are_known(distinct, alike_and_uncored):
    def agreement(study):
        effects, rng = (
            [YearEffects.of(each, "growth") for each in populations_of(study.fits)],
            np.random.default_rng(0),
        )
        bare = [each._replace(period=np.arange(CORED.years), drawn=0 * each.drawn) for each in effects]
        years = np.array([sharing_years(bare, 0, rng) for _ in range(200)]).reshape(200, 2, -1)
        return np.corrcoef((years - years.mean(axis=2, keepdims=True)).swapaxes(0, 1).reshape(2, -1))[0, 1]

    assert agreement(alike_and_uncored) < 0.4 < 0.7 < agreement(distinct)


def test_only_what_was_fitted_is_compared(distinct):
    assert set(distinct.tables) == {"coexistence", "coexistence_pairs", "species_means"}
    assert set(distinct.tables["species_means"]["rate"]) == {"growth"}
    made = distinct.chapter("unconverged")
    assert made.sections[-1].parts[0].startswith("Not drawn")
    assert "did not converge for GenusA and GenusB" in parts_of(made, Caution)[0].text


def test_a_species_counts_once_and_one_alone_is_not_enough(distinct):
    fit = distinct.fits["GenusA"]
    with pytest.raises(NotEnoughData, match="1 species of 10 trees or more"):
        analyse_coexistence({"GenusA": fit, "GenusA speciesA": fit}, np.random.default_rng(0))


def test_means_and_spreads_are_those_of_the_stored_draws(genus):
    fit, species = genus.fits["GenusA"], "GenusA speciesB"
    rows = fit["latent"].to_dataset()[["increment", "seeds", "light"]].to_dataframe().reset_index()
    rows = rows[rows["seen_alive"] & (fit["trees/species"].values[rows["tree_index"]] == species)]
    bearing, u = rows[rows["seeds"] > 0], fit["posterior/u"].values[0]
    own = bearing.groupby(["draw", "tree_index"])[["increment", "seeds"]].mean().pipe(np.log)
    expected = {
        ("growth", "mean"): rows.groupby("draw")["increment"].mean(),
        ("growth", "highest_trees"): rows.groupby(["draw", "tree_index"])["increment"]
        .mean()
        .groupby("draw")
        .quantile(0.975),
        ("growth_low_light", "mean"): rows[rows["light"] < 2].groupby("draw")["increment"].mean(),
        ("colonisation", "mean"): (bearing["seeds"] / (1 + 2500 / u[bearing["draw"]]))
        .groupby(bearing["draw"])
        .mean(),
        ("growth_and_seeds", "among_trees"): own["seeds"].groupby("draw").corr(own["increment"]),
    }
    found = genus.tables["species_means"].set_index(["species", "rate", "statistic"])["mean"]
    for key, draws in expected.items():
        assert found[species, *key] == pytest.approx(draws.mean(), rel=1e-4), key


def test_the_response_of_growth_to_light_is_its_slope(genus):
    responses = genus.tables["light_responses"]
    slope = float(genus.fits["GenusA"]["posterior/growth_light"].mean())
    growth = responses.query("rate == 'growth' and measure == 'ln_ratio'")["mean"]
    assert growth.to_numpy() == pytest.approx(slope * np.log(400))
    assert set(responses.query("rate == 'seeds'")["stage"]) == {"mature"}


def test_with_every_part_fitted_every_figure_is_drawn(genus):
    made = genus.chapter()
    assert [section.title for section in made.sections][-3:-1] == [
        "Growth against seed",
        "Responses to light",
    ]
    assert [len(part.figures) for part in parts_of(made, Panels)][1:4] == [4, 1, 3]
    assert genus.tables["species_traits"]["trait"].str.startswith("risk").sum() == 3 * len(
        genus.tables["species_means"]["species"].unique()
    )
    assert genus.tables["coexistence_pairs"]["one_fit"].all()
    with style.theme():
        assert image_of(parts_of(made, Picture)[-1].figure).title.count(";") == 2


def test_correlations_are_over_the_years_that_two_neighbours_share():
    rng = np.random.default_rng(0)
    first, length = rng.integers(0, 8, 120), rng.integers(4, 16, 120)
    trees = pd.DataFrame({"first": first, "last": first + length - 1, "start": length.cumsum() - length})
    trees = trees.assign(plot=rng.integers(2, size=120), x=rng.random(120), y=rng.random(120))
    trees.loc[:9, "x"] = np.nan
    series = np.where(rng.random(length.sum()) < 0.1, np.nan, rng.normal(size=length.sum()))
    wide = pd.DataFrame(
        {
            t.Index: pd.Series(series[t.start :][: t.last - t.first + 1], range(t.first, t.last + 1))
            for t in trees.itertuples()
        }
    )
    pairs = neighbours(trees, rng)
    one, other = pairs.trees
    assert correlations(series, pairs) == pytest.approx(
        wide.corr(min_periods=6).to_numpy()[one, other], nan_ok=True
    )
    assert (trees["plot"].to_numpy()[one] == trees["plot"].to_numpy()[other]).all()
    assert ((one < 10) == (other < 10)).all()
    assert 300 < len({*zip(one, other, strict=True)}) == one.size < 120 * NEIGHBOURS


def test_one_signal_followed_more_noisily_opens_no_gap():
    species = np.repeat([[0, 0, 1], [0, 1, 1]], [400, 100, 20], axis=1)
    found = contrast(np.array([0.8, 0.4])[species].prod(axis=0), species, 2)
    assert found.overall == pytest.approx(
        {"same": 0.32, "different": 0.32, "gap": 0, "share": 0.5}, abs=1e-12
    )
    assert (found.share[0, 1], found.share[1, 0]) == (1, 0)


def test_the_share_is_of_all_comparisons_of_two_pairs():
    rng = np.random.default_rng(0)
    species = rng.integers(2, size=(2, 600))
    r, own = np.tanh(rng.normal(0.3 * (species[0] == species[1]), 0.4)), species.sum(axis=0)
    assert contrast(r, species, 2).share[0, 1] == pytest.approx(
        (r[own == 0, None] > r[own == 1]).mean(), abs=0.003
    )


def test_labels_are_shuffled_within_their_groups():
    values = np.arange(60)
    mixed = shuffled(values, values % 3, np.random.default_rng(0))
    assert sorted(mixed) == list(values) != list(mixed)
    assert (mixed % 3 == values % 3).all()
