"""Repeated censuses, deaths, crowns, cores and weather."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sylvacast.errors import InputError
from sylvacast.models.fecundity import Survey, Truth, simulate
from sylvacast.models.shared.taxa import named_species
from sylvacast.simulation.stand import write_tables
from sylvacast.sources.stand import StandInput, read_stand
from sylvacast.sources.stand.dates import split_dates
from sylvacast.store.schema import dataset
from sylvacast.store.variables.stand import GROUPS

TIDY = {
    "census.csv": """\
plot,tree,species,year,date,diam,diam_sd,hom,status,crown,light,increment,increment_sd,province
A,1,QURU,2000,2000-02-01,30,0.2,1.3,alive,CD,5,0.3,0.05,north
A,1,QURU,2005,38384,29.5,,,alive,dominant,6,0.4,,north
A,1,QURU,2010,3/4/2010,31,,1.6,alive,,,,,north
A,2,QURU,2000,,20,,,alive,S,,,,north
A,2,QURU,2005,,20.5,,,dead,I,,,,north
A,2,QURU,2010,,,,,alive,tall,,,,north
A,3,ACRU,2000,,10,,,alive,,,,,north
A,3,ACRU,2005,,11,,,,,,,,north
A,3,ACRU,2010,,11,,,dead,,,,,north
A,4,ACRU,2000,,40,,,dead,,,,,north
A,slip,ACRU,2000,,12,,,alive,,,,,north
A,slip,ACRU,2005,,125,,,alive,,,,,north
A,slip,ACRU,2010,,13,,,alive,,,,,north
A,jump,ACRU,2000,,12,,,alive,,,,,north
A,jump,ACRU,2005,,72,,,alive,,,,,north
A,jump,ACRU,2010,,,,,missing,,,,,north
A,cut,ACRU,2000,,15,,,alive,,,,,north
A,cut,ACRU,2005,,,,,cut,,,,,north
A,cut,ACRU,2010,,,,,dead,,,,,north
B,2,ACRU,2000,,25,,,alive,,,,,south
""",
    "rwl/site_QURU.rwl": """\
001A    2008  1000     0
001A    2010  1200 -9999
1b      2009   110   130   999
2a      2009   110   999
3a      2001   110   999
4a      1990   110   999
77a     2009   110   999
X1n     2001   210   999
""",
    "core_trees.csv": "core,plot,tree,date\nX1,A,2,\n1b,A,1,40318\n",
    "cores.csv": """plot,tree,core,year,width_mm,link
A,3,n,2009,0.5,ok
A,3,n,2010,0.1,ok
A,1,001A,2008,1.0,ok
A,cut,n,1999,2,doubtful
""",
    "crowns.csv": "plot,tree,year,crown_area,canopy_status\nA,1,2005,12.5,1\nA,03,2007,,2\nA,9,2007,1,\n",
    "weather.csv": "year,rain,remark\n2001,800,dry\n2000,-9999,\n",
    "plots.csv": "plot,elevation\nB,410\n",
    "source/other.rwl": "not read",
}
STEM_HEADER = "treeID,stemID,tag,StemTag,sp,gx,gy,dbh,hom,ExactDate,status\n"
FORESTGEO = {
    "site.stem1.csv": STEM_HEADER
    + """1.0,1.0,101,1.0,litu,1,2,200,1.3,2008-02-01,A
1,2,0101,2,litu,1,2,190,1.3,2008-02-01,A
2,3,0102,1,quru,3,4,500,1.3,2009-01-05,A
2,4,0102,2,quru,3,4,NA,NA,NA,P
3,5,0103,1,quru,5,6,300,1.3,2008-02-01,A
4,6,0104,1,quru,7,8,400,1.3,2008-02-01,A
4,7,0104,2,quru,7,8,20,1.3,2008-02-01,A
5,8,0105,1,quru,9,9,100,1.3,2008-02-01,A
""",
    "site.stem2.csv": STEM_HEADER
    + """1,1,0101,1,litu,1,2,205,1.3,2013-02-01,A
1,2,0101,2,litu,1,2,230,1.3,2013-02-01,A
2,3,0102,1,quru,3,4,0,0,2013-02-01,G
2,4,0102,2,quru,3,4,15,1.3,2013-02-01,A
3,5,0103,1,quru,5,6,310,1.3,2013-02-01,A
4,6,0104,1,quru,7,8,410,1.3,2013-02-01,A
4,7,0104,2,quru,7,8,22,1.3,2013-02-01,A
5,8,0105,1,quru,9,9,NULL,NULL,2013-02-01,G
""",
    "site.spptable.csv": "sp,Latin,Genus,Species\nlitu,Liriodendron tulipifera,Liriodendron,tulipifera\n"
    "quru,Quercus rubra,Quercus,rubra\n",
    "mortality/mortality_2014.csv": "tag,StemTag,current_year_status\n101,1,AU\n103.0,1,A\n104,1,DS\n",
    "mortality/mortality_2015.csv": "tag,StemTag,current_year_status\n103,1.0,DC\n104,1,PD\n",
    "dendro_cored_full.csv": "tag,stemtag,crown.position\n101,1,I\n101,2,D\n",
    "all.rwl": "101     2007   100   999\n102A    2011   100   100   100   999\n104     2007   100   999\n",
}


def write(folder, files, name=None, old="", new=""):
    for file, text in files.items():
        assert file != name or old in text
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text.replace(old, new, 1) if file == name else text)
    return folder


def read(*folders, **keys):
    return read_stand([StandInput(path=str(folder), **keys) for folder in folders])


def rows(reading, group, *columns):
    """The rows of a group, by the name of their tree."""
    trees = reading.groups["trees"].to_dataframe()
    names = reading.groups["plots"]["name"].values[trees["plot_index"]] + "/" + trees["label"].to_numpy()
    table = reading.groups[group].to_dataframe().reset_index(drop=True)
    found = {}
    for tree, *values in table[list(columns)].set_axis(table.get("tree_index", table.index)).itertuples():
        found.setdefault(names[tree], []).append(tuple(values))
    return found


def assert_same(one, other):
    for name in GROUPS:
        xr.testing.assert_identical(one.groups[name], other.groups[name])


@pytest.fixture(scope="module")
def tidy(tmp_path_factory):
    return read(write(tmp_path_factory.mktemp("tidy"), TIDY))


@pytest.fixture(scope="module")
def forestgeo(tmp_path_factory):
    return read(write(tmp_path_factory.mktemp("forestgeo"), FORESTGEO))


def test_life_comes_from_status_and_the_last_sighting_wins(tidy):
    assert rows(tidy, "trees", "last_alive", "first_dead") == {
        "A/1": [(2010, -1)],
        "A/2": [(2010, -1)],
        "A/3": [(2007, 2010)],
        "A/cut": [(2000, -1)],
        "A/jump": [(2005, -1)],
        "A/slip": [(2010, -1)],
        "B/2": [(2000, -1)],
    }
    assert rows(tidy, "tree_years", "year")["A/3"][-1] == (2007,)


def test_diameters_are_comparable_within_a_series(tidy):
    found = rows(tidy, "censuses", "year", "diameter", "series")
    assert found["A/1"] == [(2000, 30, 0), (2005, 29.5, 0), (2010, 31, 1)]
    assert found["A/2"] == [(2000, 20, 0)]
    assert found["A/slip"] == [(2000, 12, 0), (2010, 13, 0)]
    assert found["A/jump"] == [(2000, 12, 0), (2005, 72, 1)]
    assert rows(tidy, "censuses", "day")["A/1"] == [(32,), (32,), (-1,)]
    assert rows(tidy, "censuses", "diameter_sd")["A/1"][0] == (0.2,)


def test_cores_find_their_trees(tidy):
    assert rows(tidy, "rings", "year", "core_index", "width") == {
        "A/1": [(2008, 0, 1), (2009, 0, 0), (2009, 1, 1.1), (2010, 0, 1.2)],
        "A/2": [(2001, 2, 2.1)],
        "A/3": [(2009, 3, 0.5)],
    }
    assert any("2a, 77a" in note for note in tidy.notes)


def test_every_rule_is_counted(tidy):
    assert {item: count for item, count in tidy.counts.items() if item.startswith("set_aside_")} == {
        "set_aside_trees_never_alive": 1,
        "set_aside_tree_records_of_trees_never_alive": 1,
        "set_aside_tree_records_of_unknown_status": 1,
        "set_aside_diameters_impossible": 1,
        "set_aside_estimates_incomplete": 1,
        "set_aside_crown_classes_not_known": 1,
        "set_aside_crown_records_matching_no_tree": 1,
        "set_aside_crowns_contradicted": 1,
        "set_aside_cores_repeated": 1,
        "set_aside_cores_link_not_ok": 1,
        "set_aside_cores_matching_no_tree": 1,
        "set_aside_cores_matching_several_trees": 1,
        "set_aside_cores_of_trees_set_aside": 1,
        "set_aside_cores_of_another_species": 1,
        "set_aside_rings_partial": 1,
        "set_aside_dates_unclear_or_in_another_year": 1,
        "set_aside_values_no_data": 1,
        "set_aside_rings_after_death": 1,
    }
    for item in (
        "census_intervals_shrinking",
        "trees_recorded_dead_and_later_alive",
        "live_records_without_diameter",
        "impossible_changes_of_diameter",
        "changes_of_measurement_height",
        "trees_cut",
        "deaths",
    ):
        assert tidy.counts[item] == 1, item


def test_crowns_estimates_weather_and_plots(tidy):
    assert rows(tidy, "crowns", "year", "crown_class") == {
        "A/1": [(2000, 2), (2005, 3)],
        "A/2": [(2000, 0)],
        "A/3": [(2007, 1)],
    }
    assert rows(tidy, "crowns", "crown_area")["A/1"][1] == (12.5,)
    assert rows(tidy, "estimates", "year", "increment", "increment_sd") == {"A/1": [(2000, 0.3, 0.05)]}
    assert tidy.groups["estimates"]["light"].isnull().all()
    assert "light" in tidy.groups["covariates"]["name"].values
    weather, plots = tidy.groups["weather"], tidy.groups["plots"]
    assert (list(weather["name"].values), list(weather["plot_index"].values)) == (["rain"], [0, 0, 1, 1])
    np.testing.assert_array_equal(weather["value"][:, 0], [np.nan, 800, np.nan, 800])
    np.testing.assert_array_equal(plots["elevation"], [np.nan, 410])
    assert list(plots["region"].values) == ["north", "south"]


def test_the_largest_stem_is_followed_for_as_long_as_it_lives(forestgeo):
    found = rows(forestgeo, "censuses", "year", "day", "diameter", "series")
    assert found["site/0101"] == [(2008, 32, 20, 0), (2013, 32, 20.5, 0)]
    assert found["site/0102"] == [(2009, 5, 50, 0), (2013, 32, 1.5, 1)]
    assert rows(forestgeo, "crowns", "year", "crown_class") == {"site/0101": [(2013, 1)]}
    assert list(forestgeo.groups["species"]["name"].values) == ["Liriodendron tulipifera", "Quercus rubra"]


def test_a_tree_dies_only_with_its_last_stem(forestgeo):
    assert rows(forestgeo, "trees", "last_alive", "first_dead", "x") == {
        "site/0101": [(2014, -1, 1)],
        "site/0102": [(2013, -1, 3)],
        "site/0103": [(2014, 2015, 5)],
        "site/0104": [(2013, -1, 7)],
        "site/0105": [(2013, -1, 9)],
    }


def test_a_core_is_used_only_where_its_stem_is_plain(forestgeo):
    assert rows(forestgeo, "rings", "year") == {"site/0102": [(2011,), (2012,)], "site/0104": [(2007,)]}
    assert forestgeo.counts["set_aside_cores_of_trees_with_several_stems"] == 1
    assert forestgeo.counts["set_aside_rings_after_change_of_stem"] == 1


def test_a_zip_and_shuffled_rows_give_the_same_stand(tidy, tmp_path):
    def reverse(text):
        header, *lines = text.splitlines(True)
        return header + "".join(reversed(lines))

    files = {name: reverse(text) if name.endswith("csv") else text for name, text in TIDY.items()}
    write(tmp_path / "stand", files | {"source/census.csv": "not read"})
    assert_same(read(shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "stand")), tidy)


def test_folders_keep_their_trees_and_cores_apart(tidy, forestgeo, tmp_path):
    both = read(write(tmp_path / "one", FORESTGEO), write(tmp_path / "two", TIDY))
    for group in "censuses", "rings", "crowns":
        assert rows(both, group, "year") == rows(tidy, group, "year") | rows(forestgeo, group, "year")
    assert both.counts["cores"] == tidy.counts["cores"] + forestgeo.counts["cores"]


@pytest.mark.parametrize("cores", ["tag,1999,2000\n7,1.5,2\n", "Year,007a\n1998,NA\n1999,1.5\n2000,2\n"])
def test_cores_may_be_wide_and_a_census_needs_four_columns(tmp_path, cores):
    files = {"census.csv": "tree,species,date,Diameter (mm)\n7,oak,30 June 2000,90\n", "cores.csv": cores}
    reading = read(write(tmp_path, files))
    assert rows(reading, "rings", "year", "width") == {"plot/7": [(1999, 1.5), (2000, 2)]}
    assert rows(reading, "censuses", "day", "diameter") == {"plot/7": [(182, 9)]}


@pytest.mark.parametrize(
    ("dates", "days"),
    [
        (["2010-02-03", "2010/2/3 00:00:00", "20100203", "3-Feb-2010"], [34] * 4),
        (["3/2/2010", "25/2/2010"], [34, 56]),
        (["3.2.2010"], [34]),
        (["3/2/2010", "2/25/2010"], [61, 56]),
        (["3/2/2010", "2/2/2010", "summer 2010"], [np.nan, 33, np.nan]),
    ],
)
def test_the_order_of_day_and_month_is_never_guessed(dates, days):
    year, day = split_dates(pd.Series(dates, dtype="string"))
    assert set(year) == {2010}
    np.testing.assert_array_equal(day, days)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("census.csv", "missing", "2", r"census.csv, line 17, column status: found '2'; expected alive"),
        ("census.csv", "30,0.2", "30,-1", r"line 2, column diameter_sd: found -1"),
        ("cores.csv", "2009,0.5", "2009,500", r"cores.csv, line 2, column width_mm: found 500"),
        ("cores.csv", "2009,0.5", "2010,0.5", r"cores.csv, lines 2 and 3: .*core n, year 2010"),
        ("crowns.csv", "crown_area,canopy_status", "a,b", r"crowns.csv: expected values in a column"),
        ("weather.csv", "2000,", "2001,", r"weather.csv, lines 2 and 3"),
        ("site.stem2.csv", "01,G", "01,Q", r"stem2.csv, line 4, column status: found 'Q'"),
        ("site.stem2.csv", "ExactDate", "when", r"stem2.csv, line 1: expected a column 'ExactDate'.* when"),
        ("mortality/mortality_2015.csv", "103,1.0,DC\n104", "9,1,DC\n8", r"2015.csv, line 2, column tree"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, TIDY if name in TIDY else FORESTGEO, name, old, new))


def test_centimetres_are_not_taken_for_millimetres(tmp_path):
    table = STEM_HEADER + "1,1,1,1,litu,1,2,2.5,1.3,2008-02-01,A\n"
    with pytest.raises(InputError, match="name the column dbh_cm"):
        read(write(tmp_path, {"stem1.csv": table}))
    renamed = read(write(tmp_path, {"stem1.csv": table.replace("dbh", "dbh_cm")}))
    assert rows(renamed, "censuses", "diameter") == {"plot/1": [(2.5,)]}


def test_widths_in_the_wrong_unit_are_refused(tmp_path):
    census = "".join(f"{tree},oak,2000,20\n{tree},oak,2010,24\n" for tree in range(10))
    cores = "".join(f"{tree},2005,0.2\n" for tree in range(10))
    files = {"census.csv": "tree,species,year,diam\n" + census, "cores.csv": "tree,year,width\n" + cores}
    with pytest.raises(InputError, match=r"cores.csv: .* 0.04 cm a year by its rings and 0.4 by"):
        read(write(tmp_path, files))


def test_tables_without_rows_add_nothing(tmp_path):
    empty = {name: text.splitlines()[0] for name, text in (TIDY | FORESTGEO).items() if name.endswith("csv")}
    counts = read(write(tmp_path, empty | {"census.csv": TIDY["census.csv"]})).counts
    assert [counts[item] for item in ("trees", "rings", "weather_records")] == [7, 0, 0]


def test_traps_join_a_forestgeo_plot(tmp_path):
    traps = {"traps.csv": "trap,x,y,area\n1,2,2,0.5\n", "seeds.csv": "trap,year,litu\n1,2014,3\n"}
    groups = read(write(tmp_path, FORESTGEO | traps)).groups
    assert list(groups["plots"]["name"].values) == ["site"]
    assert groups["species"]["name"][groups["seeds"]["species_index"]].item() == "Liriodendron tulipifera"


VISIT = st.none() | st.tuples(st.sampled_from(["alive", "dead"]), st.sampled_from([0, 2, 20, 21, 90]))
STEM = st.lists(VISIT, min_size=4, max_size=4)


# Shrinking a history would take minutes.
@settings(max_examples=6, phases=[Phase.generate])
@given(st.lists(st.lists(STEM, min_size=1, max_size=3), min_size=15, max_size=15))
def test_any_history_keeps_the_promises_of_the_layout(tmp_path_factory, trees):
    visits = [(-1, 0, 2000, "alive", 5)] + [
        (tree, stem, 2000 + 3 * census, *visit)
        for tree, stems in enumerate(trees)
        for stem, history in enumerate(stems)
        for census, visit in enumerate(history)
        if visit
    ]
    census = pd.DataFrame(visits, columns=["tree", "stem", "year", "status", "diam"]).assign(species="oak")
    folder = write(tmp_path_factory.mktemp("any"), {"census.csv": census.to_csv(index=False)})
    reading = read(folder, check_plausibility=False, absent="unknown")
    lives, years = rows(reading, "trees", "last_alive", "first_dead"), rows(reading, "tree_years", "year")
    measured = rows(reading, "censuses", "year", "diameter", "series")
    for tree, own in census.groupby("tree"):
        name, alive = f"plot/{tree}", own[own["status"] == "alive"]
        assert (name in lives) == (alive["diam"] > 0).any()
        if name in lives:
            last = alive["year"].max()
            assert lives[name] == [(last, min(own["year"][own["year"] > last], default=-1))]
            assert years[name][-1][0] == last if own["year"].max() > last else years[name][-1][0] >= last
            year, diameter, series = np.array(measured[name]).T
            assert set(zip(year, diameter, strict=True)) <= set(
                zip(alive["year"], alive["diam"], strict=True)
            )
            assert (np.diff(year) > 0).all() and series[0] == 0 and set(np.diff(series)) <= {0, 1}


def test_every_group_survives_its_files(tidy, tmp_path):
    write_tables(tmp_path, xr.DataTree.from_dict({f"stand/{name}": tidy.groups[name] for name in GROUPS}))
    again = read(tmp_path)
    for name in GROUPS.keys() - {"tree_years", "covariates"}:
        xr.testing.assert_identical(again.groups[name], tidy.groups[name])


def test_a_simulated_stand_with_every_kind_of_record_survives_its_files(tmp_path):
    rng = np.random.default_rng(0)
    inputs = simulate(Truth(), Survey(trees=4, traps=3, crop_share=0.2), rng).inputs
    seen = {"tree_index": [0, 0, 5], "year": [2011, 2014, 2012]}
    rings = pd.DataFrame({"tree_index": 5, "year": np.r_[1985:2000, 2003:2010], "core_index": 0})
    estimates = dict.fromkeys(("increment", "increment_sd", "light", "light_sd"), (0.25, np.nan, 3))
    estimates["light"] = estimates["light_sd"] = (np.nan, 2, 3)
    added = {
        "rings": rings.assign(width=np.r_[0, 0.999, rng.integers(5000, size=20) / 1000]),
        "crowns": seen | {"crown_class": [0, -1, 3], "crown_area": [np.nan, 4.5, 30]},
        "estimates": seen | estimates,
        "weather": {"name": ["a", "b"], "plot_index": [0, 2], "year": [2011] * 2, "value": np.eye(2)},
    }
    for name, arrays in added.items():
        inputs[f"stand/{name}"] = dataset(GROUPS[name], arrays)
    write_tables(tmp_path, inputs)
    groups = read(tmp_path).groups
    crowns = ["crown_area", "crown_class=dominant", "crown_class=suppressed"]
    assert list(groups["covariates"]["name"].values) == [*crowns, "light"]
    groups["covariates"] = groups["covariates"].isel(covariate=[-1])
    for name in GROUPS:
        xr.testing.assert_identical(groups[name], inputs[f"stand/{name}"].to_dataset())


def test_harvard_agrees_with_its_description(real_data):
    reading = read(real_data / "stands/harvard_lyford")
    expected = {
        "trees": 6047 - 1126,
        "deaths": 71 + 398 + 1131 + 507 + 406,
        "trees_recorded_dead_and_later_alive": 1,
        "live_records_without_diameter": 35,
        "cored_trees": 137,
        "cores": 337,
    }
    assert {item: reading.counts[item] for item in expected} == expected
    lost = reading.counts["set_aside_rings_partial"] + reading.counts["set_aside_rings_after_death"]
    assert reading.counts["rings"] + lost == 30_276
    # The oaks that were cored in May 2013, and no others.
    assert [note[:28] for note in reading.notes if "cores" in note] == ["84 cores of QURU end in 2013"]
    assert len(named_species(reading.groups["species"].to_dataframe(), ["QURU", "ACRU"], "taxa")) == 2


def test_scbi_agrees_with_its_description(real_data):
    reading = read(real_data / "stands/scbi")
    counts = reading.counts
    assert counts["tree_records"] == 3 * 72_555 - 32_374 - 17_260
    assert (counts["cores_read"], counts["set_aside_cores_repeated"]) == (727 + 726, 727)
    assert counts["cores"] == counts["cored_trees"] > 700
    assert not any("matching" in item for item in counts)
    tulip = named_species(reading.groups["species"].to_dataframe(), ["Liriodendron"], "taxa")
    assert list(tulip["name"]) == ["Liriodendron tulipifera"]
    assert rows(reading, "censuses", "year", "diameter")["scbi/10010"] == [
        (2008, 54.19),
        (2013, 57.8),
        (2018, 62.9),
    ]
