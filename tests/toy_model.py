"""A model that costs nothing and keeps a log, for testing the pipeline on a cluster of threads."""

import sys
from dataclasses import dataclass, replace
from importlib import resources
from types import SimpleNamespace

import numpy as np
import xarray as xr
from distributed import LocalCluster

import sylvacast
from sylvacast.cli import main
from sylvacast.models import registry
from sylvacast.models.base import Batch, FitOptions, Model, Taxon

COUNTS = (resources.files("sylvacast") / "data/coweeta_acer_rubrum.csv").read_text()
STRETCH = 10


def thread_cluster(threads):
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=1, threads_per_worker=threads, processes=False, **loopback)


class ToyOptions(FitOptions):
    centre: float = 0.0


@dataclass(frozen=True)
class Walk:
    name: str
    centre: float

    def sample(self, rng, draws, state):
        Toy.current.before_sampling(self.name)
        Toy.current.sampled.append(self.name)
        walk = (state["position"] if state else self.centre) + rng.normal(0, 0.01, draws).cumsum()
        stats = xr.Dataset({"diverging": ("draw", np.zeros(draws, bool))})
        return Batch(xr.Dataset({"position": ("draw", walk)}), stats, {"position": walk[-1]})

    def results(self, draws, rng):
        return {"observed_data": xr.Dataset({"luck": rng.random()})}


def _taxa(inputs, options):
    return [Taxon(name, (name,), len(name)) for name in options.taxa]


def _prepare(inputs, taxon, options, earlier=()):
    Toy.current.shown = inputs, options
    return Walk(
        taxon.name, options.centre + sum(float(fit["posterior/position"].mean()) for _, fit in earlier)
    )


class Toy:
    """Runs pipelines of the model. `sampled` names the taxon of each stretch that the last run drew."""

    current = None

    def __init__(self, folder, scheduler, monkeypatch):
        self.folder, self.scheduler, self.out = folder, scheduler, folder / "out"
        self.sampled, self.before_sampling = [], lambda name: None
        self.module = SimpleNamespace(
            MODEL=Model(ToyOptions, ("seedlings",), _taxa, _prepare, first_draws=STRETCH)
        )
        monkeypatch.setattr(Toy, "current", self)
        monkeypatch.setattr(registry, "NAMES", (*registry.NAMES, "toy"))
        monkeypatch.setitem(sys.modules, "sylvacast.models.toy", self.module)
        monkeypatch.setattr("sylvacast.pipeline.execution.render", lambda results: "")
        (folder / "counts.csv").write_text(COUNTS)

    def raise_version(self):
        self.module.MODEL = replace(self.module.MODEL, version=self.module.MODEL.version + 1)

    def write(self, taxa=("ash",), *, seed=1, inputs="", more="draws = 30"):
        self.sampled.clear()
        file = self.folder / "toy.toml"
        file.write_text(
            f"seed = {seed}\n[inputs]\nseedlings = 'counts.csv'\n{inputs}\n"
            f"[fit.toy]\ntaxa = {list(taxa)}\nchains = 2\n{more}"
        )
        return file

    def run(self, *taxa, out=None, **options):
        return sylvacast.run(self.write(*taxa, **options), out or self.out, scheduler=self.scheduler)

    def command(self, *taxa, **options):
        file = self.write(*taxa, **options)
        return main(["run", str(file), "--out", str(self.out), "--scheduler", self.scheduler])

    def fail_after(self, stretches, error):
        def fail(name):
            if len(self.sampled) >= stretches:
                raise error

        self.before_sampling = fail

    def mend(self):
        self.before_sampling = lambda name: None
