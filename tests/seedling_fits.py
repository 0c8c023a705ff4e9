"""Seedlings fits made in this process, from a table."""

from importlib.resources import files

import numpy as np
import xarray as xr

from sylvacast.models.seedlings import MODEL, SeedlingsOptions
from sylvacast.sources.seedlings import SeedlingsInput, read_seedlings

COWEETA = files("sylvacast") / "data" / "coweeta_acer_rubrum.csv"


def inputs_of(path, unlisted="missed"):
    reading = read_seedlings(SeedlingsInput(path=str(path), unlisted=unlisted))
    return xr.DataTree.from_dict({"seedlings": reading.groups[""]})


def saved(table, folder):
    table.to_csv(folder / "counts.csv", index=False)
    return folder / "counts.csv"


def problem_of(path, unlisted="missed", **options):
    inputs, options = inputs_of(path, unlisted), SeedlingsOptions(**options)
    return MODEL.prepare(inputs, MODEL.taxa(inputs, options)[0], options)


def sampled(problem, draws=1000, chains=4):
    batches = [problem.sample(np.random.default_rng(chain), draws, None) for chain in range(chains)]
    parts = {"posterior": "posterior", "sample_stats": "stats", "latent": "latent"}
    return {
        group: xr.concat([getattr(batch, field) for batch in batches], "chain", data_vars="all")
        for group, field in parts.items()
        if getattr(batches[0], field) is not None
    }


def fitted(path, draws=1000, chains=4, **options):
    problem = problem_of(path, **options)
    groups = sampled(problem, draws, chains)
    return groups | problem.results(groups, np.random.default_rng(0))
