import pytest
import xarray as xr

import sylvacast


def fit(name, genus, variable):
    options = "model = 'ipm'\nmethod = 'pseudo'\nbins = 2\ndraws = 10\nchains = 1\n"
    return f"[fit.{name}]\ntaxa = '{genus}'\nvariables = '{variable}'\n{options}"


@pytest.mark.usefixtures("no_report")
def test_a_second_genus_with_as_many_other_bins_leaves_the_first_alone(pipeline, tmp_path, scheduler):
    maples, oaks = fit("cold", "Acer", "tmean_jfm_c"), fit("wet", "Quercus", "ppt_annual_mm")
    before = (
        sylvacast.run(pipeline(maples), tmp_path / "out", scheduler=scheduler).posterior["cold/Acer"].load()
    )
    after = sylvacast.run(pipeline(oaks + maples), tmp_path / "out", scheduler=scheduler).posterior
    xr.testing.assert_identical(after["cold/Acer"], before)
    cold, wet = (after[f"{path}/constant_data"]["bin_climate"] for path in ("cold/Acer", "wet/Quercus"))
    assert cold.shape == wet.shape == (2, 1)
    assert cold.max() < 20 < 300 < wet.min()
