"""Small inventories from outside the north-east, and Rhode Island's spoiled, each with its right value."""

import shutil

import numpy as np
import pandas as pd
import pytest
from fia_files import as_inventory, read, stock_of

import sylvacast
from sylvacast.errors import InputError
from sylvacast.estimation.land import Land
from sylvacast.forecast.hindcast import Hindcast
from sylvacast.models.ipm.taxa import named_taxon
from sylvacast.sources.regions import RegionsInput, read_regions
from sylvacast.store.variables.fia import ACRE_HA
from sylvacast.store.variables.inventory import Status

TREE_COLUMNS = (
    "CN PLT_CN PREV_TRE_CN INVYR COUNTYCD SUBP TREE CONDID PREVCOND "
    "SPCD STATUSCD DIA TPA_UNADJ AGENTCD RECONCILECD DIACHECK DIAHTCD"
)


@pytest.fixture(scope="module")
def cases(real_data):
    return real_data.parent / "cases/fia"


def stock(reading, measure, **taxa):
    table = stock_of(as_inventory(reading), **taxa)
    return table[(table.measure == measure) & (table.taxon == next(iter(taxa), "all"))].estimate.to_numpy()


@pytest.mark.parametrize(
    ("case", "counts"),
    [
        ("alaska", {"plots_in_evaluations": 4}),
        ("designs", {"remeasurements": 9}),
        ("county_recoded", {"plots": 3, "kept_plots": 3, "remeasurements": 3}),
        ("dead_then_alive", {"tree_records_revived": 1}),
        (
            "no_access_is_not_clearing",
            {"remeasurements_no_longer_forest": 0, "remeasurements_newly_forest": 0},
        ),
    ],
)
def test_counts(cases, case, counts):
    found = read(cases / case / "fia").counts
    assert {item: found[item] for item in counts} == counts


@pytest.mark.parametrize(
    ("case", "evalids", "acres"),
    [
        ("texas_east_only", [], [6000]),
        ("alaska", [], [60_000, 12_000]),
        ("alaska", [22201, 21921], [60_000, 12_000]),
        ("one_state_unweights_all", [], [12_000, 12_000]),
    ],
)
def test_areas(cases, case, evalids, acres):
    reading = read(cases / case / "fia", evalids=evalids)
    assert stock(reading, "forest_ha") / ACRE_HA == pytest.approx(acres)
    assert Land.current(as_inventory(reading)).parts["area"].sum() / ACRE_HA == pytest.approx(sum(acres))


def test_subcycle_99_is_no_sample_and_ten_years_is_one_cycle(cases):
    inventory = as_inventory(read(cases / "subcycle99_and_stale/fia"))
    assert inventory.plots.number.values[Land.current(inventory).of_parts("plot_index")].tolist() == [1, 3]


@pytest.mark.parametrize(("case", "recruits"), [("through_growth", 4), ("first_annual_visit_recruits", 1)])
def test_recruits(cases, case, recruits):
    assert read(cases / case / "fia").groups["trees"].recruit.sum() == recruits


def test_a_woodland_tree_that_gained_stems_has_no_increment(cases):
    trees = read(cases / "woodland/fia").groups["trees"].to_dataframe()
    grown = trees[(trees.previous >= 0) & trees.comparable]
    assert grown.diameter.values - trees.diameter.values[grown.previous] == pytest.approx([0.762])


def test_an_unchanged_macroplot_stays_in_a_hindcast(cases):
    assert len(Hindcast(cutoff=2015).revisits(as_inventory(read(cases / "macroplot/fia")))) == 1


def test_trees_kept_only_for_estimates_of_change_are_in_no_total(cases):
    assert stock(read(cases / "p2a_trees/fia"), "live_trees").round() == [72_217]


def test_a_revived_tree_never_died(cases):
    trees = read(cases / "dead_then_alive/fia").groups["trees"].to_dataframe().query("previous >= 0")
    before = read(cases / "dead_then_alive/fia").groups["trees"].status.values[trees.previous]
    assert ((trees.status == Status.DEAD) & (before == Status.ALIVE)).sum() == 1


def test_two_varieties_are_two_taxa(cases):
    sylvacast.check(cases / "two_varieties/pipeline.toml")
    species = as_inventory(read(cases / "two_varieties/fia")).species_table
    taxa = [named_taxon(species, name) for name in ("subalpine fir", 18, "Abies lasiocarpa")]
    assert [(taxon.name, taxon.size) for taxon in taxa] == [
        ("Abies lasiocarpa (subalpine fir)", 6),
        ("Abies lasiocarpa (corkbark fir)", 4),
        ("Abies lasiocarpa", 10),
    ]


def test_a_region_across_180_degrees(cases):
    folder = cases / "region_across_180"
    options = RegionsInput(path=str(folder / "regions.geojson"))
    regions = read_regions(options, read(folder / "fia").groups["plots"]).groups[""]
    assert regions.region.values[regions.region_index].tolist() == ["Southwest", "Southeast", "Southeast"]


@pytest.fixture(scope="module")
def rhode_island(real_data):
    return read(real_data / "fia/ri")


@pytest.fixture(scope="module")
def narrow_copy(real_data, tmp_path_factory):
    """Rhode Island without most of TREE's 200 columns, which are slow to write again."""
    folder = tmp_path_factory.mktemp("ri")
    shutil.copy(real_data / "fia/REF_SPECIES.csv", folder)
    for file in (real_data / "fia/ri").glob("RI_*"):
        columns = TREE_COLUMNS.split() if file.name == "RI_TREE.csv.gz" else None
        pd.read_csv(file, dtype=str, usecols=columns).to_csv(folder / file.stem, index=False)
    return folder


@pytest.fixture
def spoiled(narrow_copy, tmp_path):
    """Reads Rhode Island with one table changed by a function."""

    def read_with(table, change):
        file = shutil.copytree(narrow_copy, tmp_path / "ri") / f"RI_{table}.csv"
        change(pd.read_csv(file, dtype=str)).to_csv(file, index=False)
        return read(file.parent)

    return read_with


def with_cell(line, name, value):
    return lambda table: table.assign(**{name: table[name].mask(table.index == line - 2, value)})


def scaled(name, factor, rows):
    return lambda t: t.assign(**{name: t[name].astype(float) * np.where(t.eval(rows), factor, 1)})


def test_rhode_island_keeps_its_area_and_gains_its_first_annual_visits(rhode_island):
    assert (stock(rhode_island, "forest_ha") / ACRE_HA).round(1) == [377_491.6]
    assert stock(rhode_island, "basal_area_m2") == pytest.approx([3.82e6], abs=5e3)
    assert (rhode_island.groups["visits"].kept_share > 0).sum() == 300


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("TREE", lambda t: t[: len(t) * 9 // 10], "no record at its plot's next visit.*TREE filtered or cut"),
        ("TREE", lambda t: t[:-10], "TREE filtered or cut"),
        ("TREE", lambda t: t[t.STATUSCD == "1"], "TREE filtered or cut"),
        ("TREE", lambda t: t[t.SPCD == "316.0"], "BALIVE.*TREE filtered or cut"),
        ("TREE", lambda t: t[t.INVYR > "2006"], "TREE filtered or cut"),
        ("TREE", lambda t: t[t.SUBP != "4"], "BALIVE.*TREE filtered or cut"),
        ("TREE", lambda t: t[t.COUNTYCD != "1"], "BALIVE.*TREE filtered or cut"),
        ("TREE", scaled("DIA", 2.54, "INVYR >= '2019'"), "column DIA: .*expected inches"),
        ("TREE", scaled("DIA", 2.54, "COUNTYCD == '5'"), "BALIVE.*in inches throughout"),
        ("POP_STRATUM", scaled("EXPNS", ACRE_HA, "EVALID == '442401'"), "AREA_USED.*in acres"),
        ("POP_STRATUM", scaled("ADJ_FACTOR_SUBP", 100, "EVALID == '442401'"), "a factor near 1"),
        ("COND", lambda t: t[t.OWNGRPCD == "40"], r"no row of COND.*\[domains\]"),
        ("COND", lambda t: t[t.COND_STATUS_CD == "1"], r"add up to.*\[domains\]"),
        ("PLOT", lambda t: t[t.COUNTYCD != "9"], "442401 misses .* PLOT filtered"),
        ("PLOT", with_cell(700, "MEASYEAR", "2105"), "RI_PLOT.csv, line 700, column MEASYEAR"),
        ("POP_PLOT_STRATUM_ASSGN", lambda t: t[::2], "442401 has .* lacks"),
        ("POP_STRATUM", lambda t: t.drop(t.index[t.EVALID == "442401"][0]), "POP_STRATUM lacks"),
    ],
)
def test_spoiled_tables_are_refused(spoiled, table, change, message):
    with pytest.raises(InputError, match=message):
        spoiled(table, change)


def test_a_slipped_decimal_point_is_named_and_does_not_count(spoiled, rhode_island, real_data):
    trees = pd.read_csv(real_data / "fia/ri/RI_TREE.csv.gz", dtype=str)
    line = (
        trees.query("DIA == '13.6' and SPCD == '316.0' and STATUSCD == '1' and INVYR > '2018'").index[-1] + 2
    )
    reading = spoiled("TREE", with_cell(line, "DIA", "136"))
    assert any(f"RI_TREE.csv, line {line}" in note for note in reading.notes)
    found, right = (stock(each, "basal_area_m2", maple=[316]) for each in (reading, rhode_island))
    assert found == pytest.approx(right, rel=0.001)


@pytest.mark.parametrize("years", ["55", "0.01"])
def test_an_impossible_interval_is_named_and_not_used(spoiled, rhode_island, real_data, years):
    plots = pd.read_csv(real_data / "fia/ri/RI_PLOT.csv.gz")
    line = plots.query("REMPER > 4 and PLOT_STATUS_CD == 1").index[-1] + 2
    reading = spoiled("PLOT", with_cell(line, "REMPER", years))
    assert any(f"RI_PLOT.csv, line {line}" in note for note in reading.notes)
    found, right = (each.groups["visits"].interval for each in (reading, rhode_island))
    np.testing.assert_allclose(found, right, atol=0.15)
