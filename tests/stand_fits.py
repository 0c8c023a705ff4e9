"""Small simulated stands, and fits of them."""

import numpy as np
import xarray as xr

from sylvacast.models.stand import MODEL, StandOptions, Survey, Truth, simulate

TINY = Survey(plots=2, trees=25, traps=6, years=7, interval=2, side_m=40.0, cored=0.3, crown_measured=0.2)


def simulated(seed=0, survey=TINY, **truth):
    return simulate(Truth(**truth), survey, np.random.default_rng(seed))


def prepared(inputs, part="", **options):
    options = StandOptions(**options)
    taxon = next(taxon for taxon in MODEL.taxa(inputs, options) if taxon.part == part)
    return MODEL.prepare(inputs, taxon, options)


def fitted(problem, draws, seed=1, chains=2):
    """All the groups that a run would store."""
    rng = np.random.default_rng(seed)
    batches = [problem.sample(rng, draws, None) for _ in range(chains)]
    names = {"posterior": "posterior", "sample_stats": "stats", "latent": "latent"}
    groups = {
        group: xr.concat(
            [getattr(batch, field) for batch in batches], "chain", data_vars="all", coords="minimal"
        )
        for group, field in names.items()
    }
    return xr.DataTree.from_dict(groups | problem.results(groups, rng))
