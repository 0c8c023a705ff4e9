"""A second run into a folder costs no good result, no saved fit and no file of the user's."""

import pickle
import shutil

import intake
import pytest
import xarray as xr

import sylvacast
from sylvacast.errors import NotEnoughData
from sylvacast.store import manifest
from sylvacast.store.folder import Folder
from sylvacast.store.output import Output
from sylvacast.store.saved import VERSIONS_KEPT

DRAWS = "toy/ash/posterior/position"
SECOND_FIT = "draws = 30\n[fit.later]\nmodel = 'toy'\ntaxa = ['oak']\nchains = 1\ndraws = 10"


@pytest.fixture(params=["disk", "object store"])
def out(request, toy):
    return Folder.at(toy.out if request.param == "disk" else f"memory://{toy.folder.name}/out")


@pytest.mark.parametrize("between", ["nothing", "manifest lost", "folder deleted"])
def test_results_never_show_the_draws_of_a_later_run(toy, between):
    toy.run()
    if between == "manifest lost":
        (toy.out / manifest.FILE).unlink()
    first = sylvacast.open_results(toy.out)
    taken = sylvacast.open_results(toy.out).posterior[DRAWS]
    lazy = [taken.isel(chain=0), taken.chunk() + 1, pickle.loads(pickle.dumps(taken))]
    if between == "folder deleted":
        shutil.rmtree(toy.out)
    assert toy.run(more="draws = 30\ncentre = 9").posterior[DRAWS].mean() > 8
    for array in (first.posterior[DRAWS], *lazy):
        with pytest.raises(sylvacast.RunStopped, match="a later run has replaced it"):
            array.compute(scheduler="synchronous")


def test_results_keep_the_draws_that_a_later_run_left_the_same(toy, out):
    first = toy.run(["ash", "elm"], out=out.url)
    second = toy.run(["ash", "oak"], out=out.url)
    out.remove(".work")
    xr.testing.assert_identical(first.posterior[DRAWS], second.posterior[DRAWS])
    with pytest.raises(sylvacast.RunStopped, match="a later run"):
        first.posterior["toy/elm"].load()


@pytest.mark.parametrize(
    ("taxa", "error", "statuses"),
    [
        (["elm"], RuntimeError, ["failed"]),
        (["elm", "oak"], RuntimeError, ["failed", "unconverged"]),
        (["elm tree"], RuntimeError, ["failed"]),
        (["elm"], NotEnoughData, ["skipped"]),
    ],
)
def test_a_failure_does_not_replace_a_good_result(toy, capsys, taxa, error, statuses):
    def spoil(name):
        if name.startswith("elm"):
            raise error("it broke")

    good = toy.run(["ash", "elm"])
    toy.before_sampling = spoil
    assert toy.command(taxa, seed=2) == 1
    assert f"Report: {toy.out}/failed-run/report.html" in capsys.readouterr().out
    assert toy.run(taxa, seed=2).tables["fits"]["status"].tolist() == statuses
    kept = sylvacast.open_results(toy.out)
    xr.testing.assert_identical(kept.posterior, good.posterior)
    assert kept.tables["parameters"].equals(good.tables["parameters"])
    status = sylvacast.status(toy.out)
    assert status.state == "failed"
    assert "it broke. So the earlier results were kept" in status.message

    toy.mend()
    assert toy.command(taxa, seed=2) == 0
    assert list(sylvacast.open_results(toy.out).fitted("toy")) == taxa
    assert sylvacast.status(toy.out).state == "finished"
    assert not (toy.out / "failed-run").exists()


def test_a_failure_that_costs_no_earlier_result_is_published_and_named(toy):
    toy.before_sampling = lambda name: 1 / (name != "elm")
    for taxa, state in (
        (["elm"], "failed"),
        (["ash", "elm"], "finished"),
        (["oak", "ash", "elm"], "finished"),
    ):
        toy.run(taxa)
        assert sylvacast.open_results(toy.out).tables["fits"]["taxon"].tolist() == taxa
        status = sylvacast.status(toy.out)
        assert (status.state, status.message) == (state, f"1 of {len(taxa)} fits failed.")


@pytest.mark.parametrize("lost", [[], [".work"], [".work", manifest.FILE]])
def test_a_users_files_stay_and_are_not_read_as_results(toy, out, lost):
    tables = set(toy.run(out=out.url).tables)
    mine = {
        "notes.txt": b"a",
        "tables/empty.csv": b"",
        "tables/excel.csv": "a;b\nBiałowieża;1;2,3,4".encode("cp1250"),
        "tables/fits.csv.bak": b"b",
        "tables/folder.csv/more.csv": b"c",
        "tables/stock.csv": b"x\n1\n",
    }
    out.write_all(mine)
    for name in lost:
        out.remove(name)
    assert set(sylvacast.open_results(out.url).tables) == tables
    assert set(toy.run(out=out.url, seed=2).tables) == tables
    assert {name: out.read(name) for name in mine} == mine
    assert not out.holds("set-aside")


def test_a_users_file_in_the_way_of_a_result_is_set_aside(toy, out, capsys):
    toy.run(out=out.url)
    for number in (1, 2):
        mine = dict.fromkeys(
            ["posterior.zarr/toy/notes.txt", "report.html", "tables/rates.csv"], b"%d" % number
        )
        out.write_all(mine)
        assert "rate" in toy.run(out=out.url).tables["rates"]
        assert f"moved to {out.url}/set-aside/{number}, with 2 more" in capsys.readouterr().err
        aside = out / f"set-aside/{number}"
        assert {name: aside.read(name) for name in aside.sizes()} == mine


def test_an_interrupted_replacement_still_tells_the_runs_files_from_the_users(toy, monkeypatch):
    toy.run()
    (toy.out / "tables/mine.csv").write_text("kept")
    take = Output.take

    def interrupted(self, name, *folders):
        if name == "tables/parameters.csv":
            raise KeyboardInterrupt
        take(self, name, *folders)

    with monkeypatch.context() as patch:
        patch.setattr(Output, "take", interrupted)
        assert toy.command(["elm"]) == toy.command(["oak"]) == 130
    assert list(toy.run(["yew"]).fitted("toy")) == ["yew"]
    assert (toy.out / "tables/mine.csv").read_text() == "kept"
    assert not (toy.out / "set-aside").exists()


def test_a_table_of_the_run_that_cannot_be_read_is_named(toy):
    toy.run()
    (toy.out / "tables/rates.csv").write_bytes(b"\xff\xfe")
    with pytest.raises(sylvacast.InputError, match=r"tables/rates\.csv cannot be read"):
        sylvacast.open_results(toy.out)


def test_a_fit_that_is_left_out_keeps_its_saved_work_while_old_versions_of_another_go(toy):
    toy.run(more=SECOND_FIT)
    for centre in range(1, VERSIONS_KEPT + 2):
        toy.run(more=f"draws = 30\ncentre = {centre}")
    assert len(list(toy.out.glob(".work/saved/*/*"))) == VERSIONS_KEPT + 1
    toy.run(more=f"centre = 2\n{SECOND_FIT}")
    assert not toy.sampled
    toy.run(more=SECOND_FIT)
    assert set(toy.sampled) == {"ash"}


def test_the_chains_of_an_unfinished_fit_outlast_a_run_without_it(toy):
    toy.fail_after(3, sylvacast.RunStopped("the disk is gone."))
    assert toy.command() == 1
    toy.mend()
    toy.run(["elm"])
    toy.run()
    assert 0 < len(toy.sampled) <= 3


@pytest.mark.usefixtures("no_report")
def test_leaving_out_the_hindcast_and_the_projection_keeps_their_work(pipeline, tmp_path, scheduler):
    def run(more):
        fit = "[fit.ipm]\nmethod = 'pseudo'\ndraws = 10\nchains = 1\ntaxa = [316]\n"
        tables = sylvacast.run(pipeline(fit + more), out, scheduler=scheduler).tables
        assert {file.stem for file in out.glob("tables/*")} == set(tables)
        return tables, {file: file.stat().st_mtime_ns for file in out.glob(".work/saved/*/*")}

    out, both = tmp_path / "out", "[project]\nuntil = 2026\n[hindcast]\ncutoff = 2019"
    before, saved = run(both)
    assert len(saved) >= 4
    assert not {"hindcast", "projection"} & set(run("")[0])
    after, saved_after = run(both)
    assert saved_after == saved
    assert after["hindcast"].equals(before["hindcast"])


@pytest.mark.parametrize("name", ["run #1? 50%25 [a-z]", "all*", "a::b {c}"])
def test_a_folder_may_have_any_name(toy, name):
    out = toy.folder / name
    toy.run(out=out)
    results = toy.run(out=f"file://{out}")
    assert not toy.sampled
    assert sylvacast.status(out).state == "finished"
    assert {each.name for each in toy.folder.iterdir()} == {name, "counts.csv", "toy.toml"}
    draws = results.posterior[DRAWS].load()
    if "::" in name:  # fsspec takes this for a chain of URLs, so intake cannot open the catalog there
        out = out.rename(toy.folder / "moved #2")
    catalog = intake.open_catalog(str(out / "catalog.yaml"))
    assert all(list(catalog[name].read()) == list(table) for name, table in results.tables.items())
    assert catalog["fits"].read(usecols=["taxon"]).to_dict("list") == {"taxon": ["ash"]}
    xr.testing.assert_equal(catalog["posterior/toy/ash/posterior"].read()["position"], draws)


def test_inputs_may_be_simulated_into_a_folder_of_any_name(tmp_path):
    file = sylvacast.simulate(tmp_path / "a::b #1? 50%25 [a-z]*!", plots=20)
    assert sylvacast.check(file).data["fia/plots"].sizes["plot"] == 20


def test_the_demo_keeps_edited_inputs_and_adds_those_that_are_missing(tmp_path, monkeypatch):
    monkeypatch.setattr("sylvacast.simulation.demo.DEMO_PLOTS", 20)
    monkeypatch.setattr("sylvacast.simulation.demo.run", lambda file, *_, **__: file.read_text())
    assert "[fit.ipm]" in sylvacast.demo(tmp_path)
    folder = tmp_path / "simulated"
    for name in ("demo.toml", "fia/XX_TREE.csv"):
        (folder / name).write_text("edited")
    shutil.rmtree(folder / "stand")
    assert sylvacast.demo(tmp_path) == (folder / "fia/XX_TREE.csv").read_text() == "edited"
    assert list(folder.glob("stand/*.csv"))
    with pytest.raises(sylvacast.InputError, match="not empty"):
        sylvacast.simulate(folder)
