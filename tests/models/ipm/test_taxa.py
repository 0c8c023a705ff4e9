import pandas as pd
import pytest

import sylvacast as sc
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.taxa import chosen_taxa

# Species, plot, year, stems and diameter. The plot "wide" stands for ten times the land of the other.
STEMS = [
    ("Abies balsamea", "narrow", 2020, 300, 15),
    ("Quercus rubra", "narrow", 2020, 70, 40),
    ("Acer rubrum", "wide", 2020, 200, 14),
    ("Pinus strobus", "wide", 2020, 5, 120),
    ("Quercus alba", "wide", 2020, 3, 20),
    ("Fagus grandifolia", "wide", 2020, 3, 20),
    ("Populus tremuloides", "wide", 2020, 3, 20),
    ("Populus grandidentata", "wide", 2020, 2, 20),
    ("Ulmus americana", "wide", 2015, 250, 30),
]


@pytest.fixture(scope="module")
def inventory():
    trees = pd.DataFrame(STEMS, columns=["species", "plot", "year", "stems", "diameter_cm"])
    trees = trees.loc[trees.index.repeat(trees.pop("stems"))].reset_index(drop=True).reset_index(names="tree")
    dead = trees.query("year == 2015").assign(year=2020, status="dead")
    tables = {
        "trees": pd.concat([trees.assign(status="alive"), dead]),
        "plots": pd.DataFrame({"plot": ["narrow", "wide"], "area_ha": [10, 100]}),
    }
    return sc.read_inventory(inventory={"path": tables, "design": [{"from_cm": 10, "area_m2": 10_000}]})


def names(inventory, **keys):
    return [taxon.name for taxon in chosen_taxa(inventory, IpmOptions(**keys))]


def test_the_default_species_are_chosen_by_their_present_basal_area_on_the_land(inventory):
    assert names(inventory, top=2) == ["Abies balsamea", "Ulmus americana"]
    assert names(inventory) == ["Acer rubrum", "Abies balsamea", "Ulmus americana"]


def test_top_joins_the_taxa_that_are_named_and_repeats_none(inventory):
    assert names(inventory, top=2, taxa=["oak", "fir"]) == ["Quercus", "Abies", "Ulmus americana"]


@pytest.mark.parametrize(
    ("asked", "name", "records"),
    [
        ("Oaks", "Quercus", 73),
        ("poplar", "Populus", 5),
        ("beech", "Fagus grandifolia", 3),
        ("white oak", "Quercus alba", 3),
    ],
)
def test_common_names_are_known_even_if_the_data_have_none(inventory, asked, name, records):
    (taxon,) = chosen_taxa(inventory, IpmOptions(taxa=[asked]))
    assert (taxon.name, taxon.size) == (name, records)


def test_a_common_name_of_several_species_that_is_no_genus_lists_them(inventory):
    with pytest.raises(sc.InputError, match="These plots have 'quaking aspen', 'bigtooth aspen'"):
        names(inventory, taxa=["aspen"])
