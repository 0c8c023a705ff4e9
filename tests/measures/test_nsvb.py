import numpy as np
import pandas as pd
import pytest

from sylvacast.measures.coefficients import division_codes, division_of
from sylvacast.measures.heights import general_height
from sylvacast.measures.nsvb import CUBIC_FOOT_M3, FOOT_M, POUND_T, quantities
from sylvacast.measures.species import Match, identify, listed


def in_us_units(species, inches, feet, division="", actual=np.nan, **others):
    values = quantities(
        np.array([species]),
        inches * 2.54,
        feet * FOOT_M,
        division=division_codes(np.array([division])),
        actual_height=actual * FOOT_M,
        **others,
    )
    return values[0] / ([CUBIC_FOOT_M3] * 2 + [POUND_T] * 3)


# The living trees of Westfall and others (2024): gross bole and sawlog, biomass and carbon.
@pytest.mark.parametrize(
    ("tree", "losses", "bole", "sawlog", "biomass", "carbon"),
    [
        ((202, 20.0, 110, "240"), {}, 85.728641, 82.822738, 3154.553993, 1626.474895),
        ((316, 11.1, 38, "M210"), {"cull": 0.03}, 8.289903, 4.610401, 528.135965, 256.533243),
        (
            (802, 18.1, 65, "M220", 59),
            {"cull": 0.02, "crown_ratio": 0.3},
            39.394417,
            35.945058,
            2096.669764,
            1039.319202,
        ),
    ],
)
def test_the_worked_examples(tree, losses, bole, sawlog, biomass, carbon):
    net = 1 - losses.get("cull", 0)
    found = in_us_units(*tree, **losses)
    assert found[[0, 2]] == pytest.approx([bole * net, biomass], rel=1e-6)
    assert found[1] == pytest.approx(sawlog * net, rel=1e-5)  # the report finds its top to five digits
    assert found[3] == pytest.approx(carbon, rel=0.0005 / 0.48)  # FIA rounds the share of carbon to 3 digits


def test_planted_loblolly_pine_has_its_own_equations_and_other_species_have_none():
    assert in_us_units(131, 12, 70, "230", planted=True)[0] != in_us_units(131, 12, 70, "230")[0]
    assert (in_us_units(316, 12, 70, "230", planted=True) == in_us_units(316, 12, 70, "230")).all()


def test_a_division_without_coefficients_takes_those_of_the_species():
    assert [division_of(each) for each in ("221Ac", " m331Dm", "", "Water")] == ["220", "M330", "", ""]
    assert (in_us_units(316, 12, 70, "M410") == in_us_units(316, 12, 70)).all()
    assert in_us_units(316, 12, 70, "220")[0] != in_us_units(316, 12, 70)[0]


@pytest.mark.parametrize(("species", "column", "cm"), [(316, 0, 12.7), (129, 1, 22.86), (316, 1, 27.94)])
def test_merchantable_limits(species, column, cm):
    below, at = quantities(np.array([species] * 2), [cm - 0.01, cm], 16.0)[:, column]
    assert below == 0 < at


@pytest.mark.parametrize("division", ["", "220", "M210", "M220", "M240"])
def test_every_species_rises_with_diameter_up_to_a_giant(division):
    codes = listed().index.to_numpy()
    diameter = np.tile(np.geomspace(2.5, 250, 25), len(codes))
    values = quantities(
        codes.repeat(25), diameter, general_height(diameter), division=division_codes(np.array([division]))
    ).reshape(len(codes), 25, -1)
    assert (values[..., 2:] > 0).all()
    assert (np.diff(values, axis=1) >= 0).all()
    assert (values[..., 1] <= values[..., 0]).all()


@pytest.mark.parametrize(
    ("code", "name", "common", "fia_code", "match"),
    [
        (316, "Unknown SPCD316", "", 316, Match.SPECIES),
        (100001, "ACER  rubrum L.", "", 316, Match.SPECIES),
        (100001, "Sugar Maple", "", 318, Match.SPECIES),
        (100001, "x", "northern white cedar", 241, Match.SPECIES),
        (100001, "Abies nordmanniana", "", 10, Match.GENUS),
        (100001, "oak", "", 800, Match.GENUS),
        (100001, "Huon pine", "", 299, Match.GENERAL),
        (100001, "AUR", "", 998, Match.GENERAL),
        (7, "Unknown SPCD7", "", 299, Match.GENERAL),
    ],
)
def test_species_are_known_by_code_then_name_then_genus(code, name, common, fia_code, match):
    species = pd.DataFrame({"genus": name.split()[0], "name": name, "common_name": common}, index=[code])
    assert identify(species).loc[code].tolist() == [fia_code, match]
