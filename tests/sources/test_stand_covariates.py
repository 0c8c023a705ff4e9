import numpy as np
import pytest
import xarray as xr
from stand_files import census, read_files

from sylvacast.errors import InputError, NotEnoughData
from sylvacast.models.shared.covariates import covariate_columns, covariates_at, is_yearly


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    rows = census(4)
    rows["plot"] = np.where(rows["tree"] < "T2", "A", "B")
    rows["vines"] = np.where((rows["tree"] == "T0") & (rows["year"] > 2001), "yes", "no")
    files = {
        "census.csv": rows,
        "trees.csv": "plot,tree,slope,ph\nA,T0,10,4\nA,t1,20,\nB,T2,30,\nB,T3,-9999,\n",
        "plots.csv": "plot,treatment,ph,elevation\na,Burned,5,300\nB,control,6,500\n",
        "weather.csv": "year,rain,summer\n2001,700,dry\n2002,900,wet\n2003,800,Wet\n2004,800,wet\n",
    }
    groups = read_files(tmp_path_factory.mktemp("stand"), files).groups
    return xr.DataTree.from_dict({f"stand/{name}": group for name, group in groups.items()})


def test_a_factor_stands_for_its_levels_without_the_reference(inputs):
    columns = covariate_columns(inputs, ["treatment", "vines", "summer", "elevation", "rain", "summer=wet"])
    assert columns == ["treatment=Burned", "vines=yes", "summer=wet", "elevation", "rain"]
    assert [is_yearly(inputs, column) for column in columns] == [False, False, True, False, True]
    with pytest.raises(InputError, match=r"no column 'tretment'.*treatment"):
        covariate_columns(inputs, ["tretment"])


def test_trees_and_plots_give_their_values_to_every_year(inputs):
    notes = []
    found = covariates_at(inputs, ["slope", "ph", "treatment"], range(4), [1950, 2003, 2011, 2030], notes)
    np.testing.assert_allclose(found["slope"], [-1, 0, 1, 0])
    ph = np.array([4, 5, 6, 6])  # a tree's own value comes before its plot's
    np.testing.assert_allclose(found["ph"], (ph - ph.mean()) / ph.std(ddof=1))
    np.testing.assert_allclose(found["treatment=Burned"], [0.5, 0.5, -0.5, -0.5])
    assert "1 missing" in notes[0]


def test_a_level_holds_until_the_next_record_and_weather_follows_the_year(inputs):
    found = covariates_at(inputs, ["vines", "rain"], [0] * 4, [2001, 2002, 2005, 2006], [])
    np.testing.assert_allclose(found["vines=yes"], [-0.25, -0.25, -0.25, 0.75])
    np.testing.assert_allclose(found["rain"], np.array([-1, 1, 0, 0]) / 2**0.5)
    with pytest.raises(NotEnoughData, match="treatment=Burned does not vary"):
        covariates_at(inputs, ["treatment"], [0, 1], [2001, 2001], [])
