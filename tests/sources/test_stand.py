import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.models.fecundity import Survey, Truth, simulate
from sylvacast.models.shared.taxa import named_species
from sylvacast.simulation.stand import write_tables
from sylvacast.sources.stand import StandInput, read_stand

MASTIF = {
    "treeData": """plot,tree,species,year,diam,repr,cropCount,cropFraction,canopy,remark
A,1.10,pinuTaed,2000,20,0,NA,NA,1,leans
A,1.10,pinuTaed,2004,24,NA,12,0.5,2,NA
A,1.1,pinuEchi,2000,30,1,NA,NA,NA,NA
A,7,pinuTaed,2004,11,NA,3,17.7,0,NA
""",
    "xytree": "plot,tree,x,y\nA,1.10,278000.25,3881394.5\nA,1.1,278010,3881394\nA,7,278020,3881390\n",
    "xytrap": "plot,trap,x,y\nA,1,278001,3881395\nA,2,278002,3881396\n",
    "seedData": """plot,trap,year,area,active,pinuTaed,pinuUNKN,pinuTaed_fruit,pinuTaed_min,pinuTaed_max
A,1,2004,0.5,1,0,3,1,NA,NA
A,2,2004,0.5,0.5,NA,NA,0,21,Inf
A,1,2006,0.5,1,4,0,0,NA,NA
A,2,2006,0.5,0,0,0,0,NA,NA
""",
    "seedTraits": "species,seedsPerFruit\npinuTaed,130\n",
}
TIDY = {
    "trees": """plot,tree,species,x,y
A,7,pinuTaed,278020,3881390
A,1.10,pinuTaed,278000.25,3881394.5
A,1.1,pinuEchi,278010,3881394
""",
    "census": """Plot;Tree;Year;Diameter cm;reproductive;crop_count;crop_fraction;canopy
A;7;2004;11;yes;;;0
A;1.10;2004;24,0;;12;0,5;2,0
A;1.10;2000;20;no;;;1
A;1.1;2000;30;TRUE;;;
A;1.1;2000;30;TRUE;;;
""",
    "traps": "plot,trap,x,y,area_m2\nA,1,278001,3881395,0.5\nA,2,278002,3881396,0.5\n",
    "seeds": """plot,trap,year,species,count,count_min,count_max,active
A,1,2004,pinuTaed,0,,,1
A,1,2004,pinuUNKN,3,,,1
A,2,2004,pinuTaed,,21,,0.5
A,1,2006,Pinus taeda,4,,,1
A,1,2006,pinuUNKN,0,,,1
""",
    "species": "species,seeds_per_fruit\nPinus taeda,130\n",
}


def write(folder, tables, **changes):
    folder.mkdir(exist_ok=True)
    for name, text in tables.items():
        old, new = changes.get(name, ("", ""))
        assert old in text
        (folder / f"{name}.csv").write_text(text.replace(old, new, 1))
    return folder


def read(*folders):
    return read_stand([StandInput(path=str(folder)) for folder in folders])


def test_years_are_filled_between_censuses_halfway_to_a_loss_and_out_to_the_traps(tmp_path):
    groups = read(write(tmp_path, MASTIF)).groups
    assert list(groups["trees"]["label"].values) == ["1.1", "1.10", "7"]
    years = groups["tree_years"].to_dataframe().groupby("tree_index").agg(list)
    assert list(years["year"]) == [[2000, 2001], list(range(2000, 2007)), [2003, 2004, 2005, 2006]]
    assert years["diameter"][1] == [20, 21, 22, 23, 24, 24, 24]
    assert years["measured"][1] == [True, False, False, False, True, False, False]
    assert years["reproductive"][1] == [0, -1, -1, -1, 1, -1, -1]
    assert list(groups["covariates"]["name"].values) == ["canopy"]
    np.testing.assert_array_equal(groups["covariates"]["value"][:5, 0], [np.nan, np.nan, 1, 1.25, 1.5])


def test_zeros_gaps_and_bounds_stay_apart_and_all_else_is_counted(tmp_path):
    reading = read(write(tmp_path, MASTIF))
    seeds = reading.groups["seeds"].to_dataframe()[["trap_index", "count_min", "count_max", "active"]]
    assert seeds.to_numpy().tolist() == [
        [0, 0, 0, 1],
        [0, 3, 3, 1],
        [0, 4, 4, 1],
        [0, 0, 0, 1],
        [1, 21, np.inf, 0.5],
    ]
    assert {item: count for item, count in reading.counts.items() if item.startswith("set_aside")} == {
        "set_aside_crop_counts_fraction_not_in_0_to_1": 1,
        "set_aside_trap_records_inactive": 1,
        "set_aside_seed_counts_missing": 1,
        "set_aside_fruits_scales_and_immature_seeds": 1,
    }
    assert set(reading.groups["species"]["genus"].values) == {"Pinus"}
    assert list(reading.groups["species"]["genus_only"].values) == [False, False, True]


def test_tidy_tables_and_a_zip_give_the_same_stand(tmp_path):
    mastif = read(write(tmp_path / "mastif", MASTIF)).groups
    zipped = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "mastif")
    for other in write(tmp_path / "tidy", TIDY), zipped:
        for name, group in read(other).groups.items():
            xr.testing.assert_identical(group, mastif[name])


def test_the_case_of_a_seed_type_does_not_matter(tmp_path):
    header = MASTIF["seedData"].splitlines()[0]
    shouted = read(write(tmp_path / "shouted", MASTIF, seedData=(header, header.upper()))).groups
    for name, group in read(write(tmp_path / "plain", MASTIF)).groups.items():
        xr.testing.assert_identical(group, shouted[name])


def test_a_table_that_lists_only_what_was_found_draws_a_warning(tmp_path):
    found = "".join(line for line in TIDY["seeds"].splitlines(True) if ",0,,," not in line)
    for seeds, warned in (TIDY["seeds"], False), (found, True):
        notes = read(write(tmp_path, TIDY | {"seeds": seeds})).notes
        assert any("no count of 0" in note for note in notes) == warned


def test_folders_keep_their_plots_apart(tmp_path):
    groups = read(write(tmp_path / "one", MASTIF), write(tmp_path / "two", TIDY)).groups
    assert list(groups["plots"]["name"].values) == ["A", "A (2)"]
    assert list(groups["trees"]["plot_index"].values) == [0, 0, 0, 1, 1, 1]
    assert groups["species"].sizes["species"] == 3


def test_a_stand_needs_no_traps(tmp_path):
    groups = read(write(tmp_path, {name: TIDY[name] for name in ("trees", "census")})).groups
    assert (groups["trees"].sizes["tree"], groups["seeds"].sizes["record"]) == (3, 0)


def test_a_simulated_stand_survives_its_files(tmp_path):
    truth, survey = Truth(species_effect=(0, 0), female_share=0.5), Survey(trees=10, traps=4, crop_share=0.2)
    inputs = simulate(truth, survey, np.random.default_rng(0)).inputs
    write_tables(tmp_path, inputs, ["acerRubr", "acerSacc", "acerUNKN"])
    groups = read(tmp_path).groups
    for name in "plots", "trees", "tree_years", "traps", "seeds":
        xr.testing.assert_identical(groups[name], inputs[f"stand/{name}"].to_dataset())


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("treeData", "2004,24", "2000,24", r"treeData.csv, lines 2 and 3: .*plot A, tree 1.10, year 2000"),
        ("treeData", "2004,24", "2004,-24", r"line 3, column diameter_cm: found -24; expected centimetres"),
        ("treeData", "2004,24", "20040,24", r"line 3, column year: found 20040"),
        ("treeData", "20,0", "20,2", r"line 2, column reproductive: found '2'"),
        ("treeData", "pinuEchi", "NA", r"line 4, column species: found nothing"),
        ("treeData", "diam,", "size,", r"expected a column 'diameter_cm' or 'diam'"),
        ("xytree", "A,7", "A,", r"xytree.csv, line 4, column tree: found nothing"),
        ("seedData", "0.5,1,4", "NA,1,4", r"seedData.csv, line 4, column area_m2: found nothing"),
        ("seedData", "0.5,1,4", "0.5,100,4", r"line 4, column active: found 100"),
        ("seedData", "1,4,0", "1,-4,0", r"line 4, column pinuTaed: found -4"),
        ("seedData", "1,4,0", "1,4.5,0", r"line 4, column pinuTaed: found '4.5'"),
        ("seedData", "1,4,0", "1,4000000,0", r"expected a count from 0 to 1000000"),
        ("seedData", "21,Inf", "21,5", r"line 3, column pinuTaed_max: found '5'"),
        ("xytrap", "1,278001,3881395\nA,2", "8,278001,3881395\nA,9", r"seedData.csv, line 2, .*xytrap.csv"),
        (
            "xytrap",
            "A,1,278001,3881395\nA",
            "B,1,278001,3881395\nB",
            r"xytrap.csv, line 2, .*a plot of the census",
        ),
    ],
)
def test_a_bad_cell_is_named(tmp_path, table, old, new, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, MASTIF, **{table: (old, new)}))


@pytest.mark.parametrize("table", MASTIF)
def test_a_table_without_rows_is_read_or_refused_plainly(tmp_path, table):
    write(tmp_path, MASTIF | {table: MASTIF[table].splitlines()[0]})
    if table in ("seedData", "seedTraits"):
        assert read(tmp_path).counts["trees"] == 3
    else:
        with pytest.raises(InputError, match=f"{table}.csv"):
            read(tmp_path)


def test_missing_and_doubled_tables_are_named(tmp_path):
    with pytest.raises(InputError, match="found nothing; expected a folder"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match=r"expected traps.csv or xytrap.csv"):
        read(write(tmp_path, {name: text for name, text in MASTIF.items() if name != "xytrap"}))
    with pytest.raises(InputError, match="expected one such table"):
        read(write(tmp_path, TIDY))


def test_the_real_stands_agree_with_their_descriptions(real_data):
    poplar, pine = (read(real_data / "stands" / name) for name in ("liriodendron", "pinus"))
    assert [poplar.counts[item] for item in ("trees", "traps", "seeds")] == [577, 292, 114_508]
    assert poplar.counts["set_aside_trap_records_inactive"] == 282
    assert [note[:15] for note in poplar.notes if "xplot" in note] == ["In plot CWT_118"]
    assert poplar.groups["traps"]["x"][0] == 22
    assert [pine.counts[item] for item in ("trees", "traps", "crop_counts")] == [1851, 682, 3673]


SMALL = {
    "census": """plot,tree,species,year,diameter_cm,x,y
A,1,Acer rubrum,2000,20,5,5
A,1,Acer rubrum,2005,22,5,5
""",
    "traps": "trap,x,y\n1,4,4\n",
    "seeds": "trap,year,area,Acer_rubrum,Acer,Acer_min,Acer_max\n1,2004,1,50,,900,1200\n1,2015,1,7,2,,\n",
}


def test_tables_without_plots_join_the_only_one_and_underscores_are_spaces(tmp_path):
    groups = read(write(tmp_path, SMALL)).groups
    assert list(groups["plots"]["name"].values) == ["A"]
    assert sorted(groups["seeds"]["count_max"].values) == [2, 7, 50, 1200]


def test_traps_of_no_known_plot_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"traps\.csv.*a plot of the census"):
        read(write(tmp_path, SMALL, census=("A,1,Acer rubrum,2005", "B,1,Acer rubrum,2005")))


@pytest.mark.parametrize(("written", "meant"), [('"1,200"', 1200), ("-9999", np.inf), (".", np.inf)])
def test_an_upper_bound_is_read_like_any_count(tmp_path, written, meant):
    assert read(write(tmp_path, SMALL, seeds=("1200", written))).groups["seeds"]["count_max"].max() == meant


def test_a_cut_tree_feeds_no_later_trap(tmp_path):
    cut = {"mortality_2006": "plot,tree,status\nA,1,cut\n"}
    assert read(write(tmp_path, SMALL | cut)).groups["tree_years"]["year"].max() == 2005


def test_a_comment_may_be_padded_as_a_spreadsheet_saves_it(tmp_path):
    commented = write(
        tmp_path, SMALL, census=("A,1,Acer rubrum,2005", "# retaped,,,,,,\nA,1,Acer rubrum,2005")
    )
    assert read(commented).counts["tree_records"] == 2


def test_the_height_of_trees_is_not_taken_for_that_of_the_tape(tmp_path):
    census = (
        "tree,species,year,diameter_cm,height_m\n1,Acer rubrum,2000,20,18.5\n1,Acer rubrum,2005,22,19.6\n"
    )
    with pytest.raises(InputError, match=r"height_m.*rename the column"):
        read(write(tmp_path, {"census": census}))


def test_sugar_maple_is_not_silver_maple():
    species = pd.DataFrame({"name": ["Acer saccharinum"], "genus": "Acer"})
    with pytest.raises(InputError, match="no species or genus 'Acer saccharum'"):
        named_species(species, ["Acer saccharum"], "taxa")
