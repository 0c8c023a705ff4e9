"""A user's mistake exits 2 with one message, and writes nothing."""

import subprocess
import sys

import pandas as pd
import pytest

from sylvacast.cli import main

FIT = "[fit.ipm]\n"
PROJECT = FIT + "[project]\nuntil = 2040\n"
PEST = (
    "[project]\nuntil = 2040\n[project.scenarios.a]\noutbreaks = { start = 2030, kills = 1, taxa = 'Acer' }"
)


def refusal(capsys, file, *more):
    out = file.parent / "out"
    assert main(["run", str(file), "--out", str(out), *more]) == 2
    assert not out.exists()
    message = capsys.readouterr().err
    assert message.count("\n") == 1
    return message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FIT + "chians = 2", "fit.ipm: unknown key 'chians'. Did you mean 'chains'?"),
        (FIT + "[projekt]", "unknown key 'projekt'. Did you mean 'project'?"),
        (FIT + "chains = 0", "fit.ipm.chains: found 0"),
        (FIT + "draws = true", "fit.ipm.draws: found True"),
        (FIT + "method = 'psuedo'", "'remeasured' or 'pseudo'"),
        (FIT + "taxa = ['Acer rubrun']", "Did you mean 'Acer rubrum'?"),
        ("[fit.stand]\ntaxa = ['Acer']\ntop = 2", "both `taxa` and `top`"),
        (FIT + "variables = ['tmean']", "`variables` has 'tmean'"),
        (FIT + "by_bin = true", '`by_bin` needs method = "pseudo"'),
        (FIT + "[fit.IPM]\nmodel = 'ipm'", "two fits would be stored as"),
        ("[fit.imp]", "unknown model 'imp'"),
        ("[fit.seedlings]", "needs `seedlings` under [inputs]"),
        ("[project]\nuntil = 2040", "need a fit of the model `ipm`"),
        ("[fit.ipm", "not valid TOML"),
        (FIT + "[project]\nuntil = 2020", "after the last visit, 2024"),
        (PROJECT + "[project.scenarios.hot]\nwinter_temp = 1", "scenarios.hot: unknown key 'winter_temp'"),
        (PROJECT + "[project.scenarios.baseline]\nprecip_times = 2", "another name"),
        (FIT + "method = 'pseudo'\n[project]\nuntil = 2040\nscenarios.a.harvest_times = 0", "scales harvest"),
        (FIT + "method = 'pseudo'\n" + PEST, "cuts, plants or kills stems"),
        (
            PROJECT.replace(FIT, FIT + "taxa = 'Quercus'\n")
            + "scenarios.a.harvest_times = { times = 0, taxa = 316 }",
            "Acer rubrum is fitted only with the rest of “other species”",
        ),
        (FIT + PEST.replace("taxa = 'Acer'", "where.OWNGRPCD = 7"), "outbreaks.0: where: no forest has"),
        (PROJECT + "scenarios.a.mortality_as_in = [1999, 2010]", "only within 2005 to 2024"),
        (PROJECT + "scenarios.a.forest_loss = 1.5", "forest_loss.0.share: found 1.5"),
        (PROJECT + "scenarios.a.forest_loss = { share = 0.1, where.OWNGRPCD = 7 }", "0: where: no forest"),
        (PROJECT + "scenarios.a.forest_trend = true", "no plot gained or lost forest"),
        (PROJECT + "variance = ['basline']", "Did you mean 'baseline'"),
        (FIT + "[hindcast]\ncutoff = [2014, 2030]", "no plot was measured by 2030 and again"),
        (FIT + "[hindcast]\ncutoff = []", "hindcast.cutoff: found []"),
        (FIT + "[hindcast]\ncutoff = 2024", "the visits run from 2005 to 2024"),
    ],
)
def test_a_wrong_pipeline(pipeline, capsys, text, expected):
    file = pipeline(text)
    message = refusal(capsys, file)
    assert str(file) in message
    assert expected in message


def test_a_missing_pipeline(tmp_path, capsys):
    assert "nowhere.toml: No such file" in refusal(capsys, tmp_path / "nowhere.toml")


def test_a_missing_column(pipeline, capsys):
    file = pipeline(FIT)
    trees = file.parent / "fia/XX_TREE.csv"
    pd.read_csv(trees, dtype=str).drop(columns="DIA").to_csv(trees, index=False)
    message = refusal(capsys, file)
    assert "XX_TREE.csv" in message
    assert "DIA" in message


@pytest.mark.parametrize(
    ("gone", "expected"),
    [("*ppt*201007*", "2010"), ("*ppt*202307*", "2023"), ("*_202[0-4][01][0-9].zip", "2020")],
)
def test_climate_that_does_not_cover_the_years(pipeline, capsys, gone, expected):
    file = pipeline(FIT)
    for grid in (file.parent / "prism").glob(gone):
        grid.unlink()
    message = refusal(capsys, file)
    assert "prism" in message
    assert expected in message


def test_climate_that_lags_the_plots_a_little_is_filled_and_said_so(pipeline, capsys):
    file = pipeline(FIT)
    for grid in (file.parent / "prism").glob("*_202[2-4][01][0-9].zip"):
        grid.unlink()
    assert main(["check", str(file)]) == 0
    assert "stands in for 2022, 2023." in capsys.readouterr().out


def test_a_folder_that_holds_something_else_is_left_alone(pipeline, capsys):
    file = pipeline(FIT)
    before = sorted(file.parent.iterdir())
    assert main(["run", str(file), "--out", str(file.parent)]) == 2
    assert "something other than a run" in capsys.readouterr().err
    assert sorted(file.parent.iterdir()) == before


def test_no_workers(pipeline, capsys):
    assert "--workers 0" in refusal(capsys, pipeline(FIT), "--workers", "0")


def test_help_loads_no_scientific_library():
    code = "import sys, sylvacast.cli; sylvacast.cli._parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
