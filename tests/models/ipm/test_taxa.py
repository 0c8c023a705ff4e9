import pandas as pd

import sylvacast as sc
from sylvacast.models.base import FitOptions
from sylvacast.models.ipm.taxa import chosen_taxa

# Species, plot, year, stems and diameter. The plot "wide" stands for ten times the land of the other.
STEMS = [
    ("Abies balsamea", "narrow", 2020, 300, 15),
    ("Quercus rubra", "narrow", 2020, 70, 40),
    ("Acer rubrum", "wide", 2020, 200, 14),
    ("Pinus strobus", "wide", 2020, 5, 120),
    ("Ulmus americana", "wide", 2015, 250, 30),
]


def test_the_default_species_are_chosen_by_their_present_basal_area_on_the_land():
    trees = pd.DataFrame(STEMS, columns=["species", "plot", "year", "stems", "diameter_cm"])
    trees = trees.loc[trees.index.repeat(trees.pop("stems"))].reset_index(drop=True).reset_index(names="tree")
    dead = trees.query("year == 2015").assign(year=2020, status="dead")
    tables = {
        "trees": pd.concat([trees.assign(status="alive"), dead]),
        "plots": pd.DataFrame({"plot": ["narrow", "wide"], "area_ha": [10, 100]}),
    }
    inventory = sc.read_inventory(inventory={"path": tables, "design": [{"from_cm": 10, "area_m2": 10_000}]})

    def genera(**keys):
        return [taxon.name.split()[0] for taxon in chosen_taxa(inventory, FitOptions(**keys))]

    assert genera(top=2) == ["Abies", "Ulmus"]
    assert genera() == ["Acer", "Abies", "Ulmus"]
