"""`sylvacast init`."""

import re
import tomllib

import pandas as pd
import pytest

import sylvacast as sc
from sylvacast.cli import main
from sylvacast.pipeline import spec


def switched_on(file):
    """The pipeline with every line that can be switched on."""
    return tomllib.loads(re.sub(r"(?m)^# (?=\[|[\w.]+ = )", "", file.read_text("utf-8")))


def plots(folder, **columns):
    visits = pd.MultiIndex.from_product(
        [range(12), range(3), [2000, 2005, 2010]], names=["plot", "tree", "year"]
    )
    trees = visits.to_frame(index=False).assign(species="Acer rubrum", **columns)
    folder.mkdir(parents=True)
    trees.assign(diameter_cm=20 + trees["tree"] + (trees["year"] - 2000) / 4).to_csv(
        folder / "trees.csv", index=False
    )


@pytest.mark.parametrize("state", ["ri", "Rhode  Island"])
def test_a_state_gets_a_valid_file_and_the_next_commands(tmp_path, monkeypatch, capsys, state):
    monkeypatch.chdir(tmp_path)
    assert main(["init", state, "--out", "my work/p.toml"]) == 0
    assert "sylvacast download fia RI --out 'my work/data/fia'" in capsys.readouterr().out
    pipeline = spec.load(file := tmp_path / "my work/p.toml")
    assert "Rhode Island" in pipeline.title
    assert pipeline.hindcast
    assert len(spec.checked(switched_on(file), "p.toml", ".").project.scenarios) == 5


def test_a_folders_data_are_found_and_the_hindcast_suits_them(tmp_path):
    plots(tmp_path / 'da"ta/plots', per_ha=25)
    counts = pd.DataFrame({"Quadrat": 1, "Year": [2000, 2001], "Old": 3, "New": 2})
    counts.to_csv(tmp_path / 'da"ta/counts.csv', index=False)
    file = sc.init(tmp_path / 'da"ta', tmp_path / "p.toml")
    table = tomllib.loads(file.read_text("utf-8"))
    assert table["inputs"] == {"inventory": {"path": 'da"ta/plots'}, "seedlings": 'da"ta/counts.csv'}
    assert table["hindcast"] == {"cutoff": 2005}
    assert {"ipm", "ipm_hindcast", "seedlings"} <= set(sc.check(file).fits["fit"])


def test_a_design_that_only_the_user_knows_is_asked_for(tmp_path, capsys):
    plots(tmp_path / "data")
    assert main(["init", str(tmp_path / "data"), "--out", str(tmp_path / "p.toml")]) == 0
    assert re.search("Edit this file first.*design", capsys.readouterr().out)
    assert spec.checked(switched_on(tmp_path / "p.toml"), "p.toml", ".").inputs.inventory.design


def test_nothing_is_replaced_and_nothing_is_guessed(tmp_path):
    (file := tmp_path / "p.toml").write_text("mine")
    for source, out, message in (
        ("RI", file, "exists"),
        ("Rhode Iland", tmp_path / "q.toml", "Did you mean 'Rhode Island'"),
        (tmp_path, tmp_path / "q.toml", "found no data"),
    ):
        with pytest.raises(sc.InputError, match=message):
            sc.init(source, out)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("p.toml", "mine")]
