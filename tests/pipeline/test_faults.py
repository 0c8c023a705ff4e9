"""Each fault says what happened, and costs only the work since the last checkpoint."""

import errno
import json
import threading

import pytest
import xarray as xr

import sylvacast
from sylvacast.cli import main
from sylvacast.store import folder, journal
from sylvacast.store.datatrees import open_tree
from sylvacast.store.output import Output


def truncate(file):
    file.write_bytes(file.read_bytes()[:-9])


def fill_disk(patch, when):
    write = folder._write_new

    def fail(path, content):
        if when(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    patch.setattr(folder, "_write_new", fail)


def test_a_full_disk_stops_the_run_and_keeps_the_earlier_results(toy, monkeypatch, capsys):
    earlier = toy.run().posterior.load()
    with monkeypatch.context() as patch:
        fill_disk(patch, lambda path: "saved" in path.parts and len(list(path.parent.glob("*.npz"))) >= 3)
        assert toy.command(seed=2) == 1
    assert "cannot be written: No space left on device. Saved work is kept" in capsys.readouterr().err
    xr.testing.assert_identical(sylvacast.open_results(toy.out).posterior, earlier)
    assert main(["status", str(toy.out)]) == 0
    shown = capsys.readouterr().out
    assert shown.startswith("Stopped.")
    assert "No space left" in shown
    assert "sampling" in shown
    toy.run(seed=2)
    assert 0 < len(toy.sampled) <= 3


def test_a_damaged_checkpoint_is_named_and_drawn_again(toy, capsys):
    unbroken = toy.run().posterior.load()
    (fit,) = toy.out.glob(".work/saved/*/fit.npz")
    truncate(fit)
    toy.fail_after(5, RuntimeError())
    toy.run()
    toy.mend()
    truncate(first := fit.with_name("chain-0-10.npz"))
    capsys.readouterr()
    xr.testing.assert_identical(toy.run().posterior, unbroken)
    assert len(toy.sampled) <= 2
    told = capsys.readouterr().err
    assert f"{fit} was damaged" in told
    assert f"{first} was damaged" in told


def test_a_lost_or_truncated_chunk_is_never_read_and_is_mended_without_sampling(toy):
    whole = toy.run().posterior.load()
    chunk = toy.out / "posterior.zarr/toy/ash/posterior/position/c/0/0"
    truncate(chunk)
    with pytest.raises(sylvacast.InputError, match=r"position/c/0/0 has \d+ bytes"):
        sylvacast.open_results(toy.out)
    chunk.unlink()
    with pytest.raises(sylvacast.RunStopped, match="position/c/0/0 is missing"):
        open_tree(str(toy.out / "posterior.zarr")).load()
    assert sylvacast.status(toy.out).state == "damaged"
    xr.testing.assert_identical(toy.run().posterior, whole)
    assert not toy.sampled


def test_results_caught_half_replaced_are_refused_until_the_run_is_repeated(toy, monkeypatch, capsys):
    toy.run(["ash"])
    take = Output.take

    def interrupted(self, name, *folders):
        if name == "tables/fits.csv":
            raise KeyboardInterrupt
        take(self, name, *folders)

    with monkeypatch.context() as patch:
        patch.setattr(Output, "take", interrupted)
        assert toy.command(["elm"]) == 130
    assert "interrupted. Saved work is kept" in capsys.readouterr().err
    assert sylvacast.status(toy.out).state == "interrupted"
    with pytest.raises(sylvacast.InputError, match="parts of two runs"):
        sylvacast.open_results(toy.out)
    assert list(toy.run(["elm"]).posterior["toy"]) == ["elm"]
    assert not toy.sampled


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(journal, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(journal, "SILENCE_SECONDS", 3)


def test_a_second_run_is_refused_and_status_follows_the_first(toy, impatient, capsys):
    reached, release = threading.Event(), threading.Event()
    toy.before_sampling = lambda name: len(toy.sampled) < 2 or (reached.set(), release.wait())
    file = toy.write(more="max_draws = 30")
    first = threading.Thread(target=sylvacast.run, args=(file, toy.out), kwargs={"scheduler": toy.scheduler})
    first.start()
    try:
        assert reached.wait(60)
        status = sylvacast.status(toy.out)
        assert main(["run", str(file), "--out", str(toy.out), "--scheduler", toy.scheduler]) == 2
    finally:
        release.set()
        first.join()
    assert "in use by another run" in capsys.readouterr().err
    (fit,) = status.fits.itertuples()
    assert (status.state, fit.status, fit.draws) == ("running", "sampling", 10)
    assert fit.max_r_hat > 1
    status = sylvacast.status(toy.out)
    assert (status.state, *status.fits.loc[0, ["status", "draws"]]) == ("finished", "unconverged", 30)


def test_a_silent_run_is_taken_over_and_stops_when_it_wakes(tmp_path, impatient, monkeypatch):
    monkeypatch.setattr(journal, "SILENCE_SECONDS", 0.2)
    output, told = Output.at(tmp_path), []
    output.claim()
    silent = journal.Journal(output, 1)
    silent.note(host="elsewhere")
    assert silent.begin()
    assert not journal.Journal(output, 1).begin()
    with journal.hold(output, told.append), pytest.raises(sylvacast.RunStopped, match="taken over"):
        silent.write()
    assert "did not end" in told[0]
    assert json.loads(output.runs.read("2.json"))["state"] == "finished"


def test_status_of_what_is_no_run(tmp_path, capsys):
    assert main(["status", "--out", str(tmp_path)]) == 2
    assert "expected the folder of a run" in capsys.readouterr().err
