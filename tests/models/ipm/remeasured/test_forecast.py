from dataclasses import replace

import numpy as np
from remeasured_fits import FOREST, OPTIONS, fit

from sylvacast.analysis.land import current_land, stands_of
from sylvacast.models import ipm
from sylvacast.models.ipm import remeasured
from sylvacast.models.ipm.forecast import BASAL_AREA, SAPLINGS, TREES, Future, measures_of
from sylvacast.models.ipm.remeasured.mesh import CELL_CM
from sylvacast.models.ipm.remeasured.terms import GROWTH, INGROWTH, MORTALITY
from sylvacast.simulation.inventory import simulated_inputs

DRAWS = 120
SEED = np.random.SeedSequence(0)


def community(inputs, fits, **options):
    return remeasured.forecaster(inputs, fits, SEED, draws=DRAWS, **options)


def outlook(inputs, years=30, harvest_times=1.0, warming=0.0):
    stands = stands_of(inputs["fia"], current_land(inputs))
    count = stands.plot_index.size
    recent = inputs["climate"].to_dataset().mean("year").to_dataarray().to_numpy().T[stands.plot_index]
    climate = np.repeat(recent[:, None], years + 1, axis=1) + np.array([warming, 0])
    weight = np.full((DRAWS, count), 1 / count)
    return stands, Future(np.full(count, 2017), climate, harvest_times, weight, np.zeros(count, int), 1), SEED


def ending(measures):
    """(taxon, measure)"""
    return measures[:, :, 0, -1].mean(axis=0)


def test_halving_the_cells_moves_thirty_years_by_under_a_percent(inputs, fits):
    coarse, fine = (community(inputs, fits, cell_cm=cell) for cell in (CELL_CM, CELL_CM / 2))
    ends = [ending(each.project(*outlook(inputs)).measures) for each in (coarse, fine)]
    np.testing.assert_allclose(*ends, rtol=0.01)


def test_without_death_harvest_or_recruits_every_stem_stays(inputs, fits):
    forecaster = community(inputs, fits)
    forecaster.dynamics.level[:, :, [MORTALITY, INGROWTH]] = -60
    sums = forecaster.project(*outlook(inputs, years=203, harvest_times=0))
    stems = sums.measures[:, :, 0, :, TREES] + sums.measures[:, :, 0, :, SAPLINGS]
    np.testing.assert_allclose(stems / stems[..., :1], 1, rtol=1e-9)
    np.testing.assert_allclose(sums.sizes.sum(axis=-1), stems[..., 0], rtol=1e-9)


def test_the_mesh_agrees_with_single_trees(inputs, fits):
    forecaster, arguments = community(inputs, fits), outlook(inputs, years=10)
    mesh, trees = forecaster.project(*arguments).measures, forecaster.resurvey(*arguments)
    np.testing.assert_allclose(ending(mesh), ending(trees), rtol=0.025)


def test_a_twenty_year_forecast_matches_the_simulated_forest(inputs, fits):
    """A far larger simulation of the same forest stands for the truth."""
    longer = simulated_inputs(FOREST, 2500, range(2000, 2040), np.random.default_rng(5))
    visits, truth = longer["fia/visits"], []
    for first_year in (2015, 2035):
        land = replace(
            current_land(longer), visit_index=np.flatnonzero((visits["year"] - first_year) // 5 == 0)
        )
        stands = stands_of(longer["fia"], land)
        truth.append(stands.per_ha @ measures_of(stands.diameter))
    measures = (
        community(inputs, fits).project(*outlook(inputs, years=20)).measures.sum(axis=1)[:, 0].mean(axis=0)
    )
    np.testing.assert_allclose((measures[-1] / measures[0])[:2], (truth[1] / truth[0])[:2], rtol=0.1)


def test_scenarios_act_as_they_should(inputs, fits):
    forecaster = community(inputs, fits)

    def basal_area(**scenario):
        return ending(forecaster.project(*outlook(inputs, **scenario)).measures)[:, BASAL_AREA]

    usual, warmer = basal_area(), basal_area(warming=3.0)
    assert (basal_area(harvest_times=3) < usual).all()
    assert (basal_area(harvest_times=0) > usual).all()
    assert warmer[0] > 1.1 * usual[0]


def test_a_taxon_feels_the_growth_of_its_neighbours(inputs, fits):
    usual, crowded = community(inputs, fits), community(inputs, fits)
    crowded.dynamics.level[:, 1, GROWTH] += 2.0
    before, after = (
        ending(each.project(*outlook(inputs)).measures)[0, BASAL_AREA] for each in (usual, crowded)
    )
    assert after < 0.95 * before


def test_areas_beyond_a_taxons_range_neither_inform_nor_receive_its_ingrowth(inputs, fits):
    beyond = inputs["fia/plots"]["unit"].to_numpy() == 3
    trees = inputs["fia/trees"].to_dataset().copy(deep=True)
    trees["species"].values[beyond[inputs["fia/visits"]["plot_index"].to_numpy()[trees["visit_index"]]]] = 1
    ranged, taxon = inputs.copy(), fits[1][0]
    ranged["fia/trees"] = trees
    ingrowth = ipm.MODEL.prepare(ranged, taxon, OPTIONS).regressions["ingrowth"]
    assert ingrowth.plots.tolist() == np.flatnonzero(~beyond).tolist()

    forecaster = community(ranged, [(taxon, fit(ranged, taxon))])
    stands, future, seed = outlook(ranged)
    holds = np.add.reduceat(np.append(stands.species == 2, False), stands.first_stem[:-1]) > 0
    group = np.select([beyond[stands.plot_index], ~holds], [0, 1], 2)
    arguments = stands, future._replace(group=group, groups=3), seed
    for measures in forecaster.project(*arguments).measures, forecaster.resurvey(*arguments):
        outside, empty_inside, _ = measures[:, 0, :, -1, SAPLINGS].mean(axis=0)
        assert outside == 0 < empty_inside


def test_a_taxon_within_another_is_not_counted_twice_as_competition(inputs, fits):
    assert community(inputs, [*fits, fits[0]]).dynamics.competes.tolist() == [True, True, False]
