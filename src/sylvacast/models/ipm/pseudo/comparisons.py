"""The tables behind the paper's Figures 4 to 7: its bins, and each bin-year as fitted and as observed."""

import numpy as np
import xarray as xr

from sylvacast.inference.diagnostics import summarise
from sylvacast.models.ipm.pseudo.classes import WIDTH_CM, SizeClasses
from sylvacast.models.ipm.pseudo.pairs import Pairs
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout, Variable, as_table, dataset

_PAIR, _BIN = ("pair",), ("bin",)
_KEYS: Layout = {
    "bin": Variable(_PAIR, "int32", "", "climate bin, from 1"),
    "year": Variable(_PAIR, "int32", "", "year in which the end plots were visited"),
}
_PLOTS: Layout = {
    "start_plots": Variable(_PAIR, "int32", "", "plots visited a year before"),
    "end_plots": Variable(_PAIR, "int32", "", "plots visited in that year"),
    "stems": Variable(_PAIR, "int32", "", "stems found on the end plots"),
}
_BINS: Layout = {
    "visits": Variable(_BIN, "int32", "", "forest visits that start a year in the bin"),
    "occupied": Variable(_BIN, "int32", "", "those that found the taxon"),
}


def _compared(dims: tuple[str, ...], units: str) -> Layout:
    meanings = {"observed": "mean of the end plots", "fitted": "the start plots a year on, posterior mean"}
    meanings |= {f"q{share:02}": f"{share}% point of what the end plots might hold" for share in (5, 50, 95)}
    return {name: Variable(dims, "float64", units, meaning) for name, meaning in meanings.items()}


def groups(
    survey: Visits,
    pairs: Pairs,
    classes: SizeClasses,
    fitted: Floats,
    found: Floats,
    variables: tuple[str, ...],
) -> dict[str, xr.Dataset]:
    """`fitted` is (pair, class). The replicates `found` are (draw, pair, class), with the total last."""
    by_class = {"observed": pairs.end @ survey.stems @ classes.members, "fitted": fitted}
    quantiles = summarise(found)
    keys = {"bin": pairs.bin + 1, "year": pairs.year + 1}
    intensities = by_class | {name: values[:, :-1] for name, values in quantiles.items()}
    intensities = {name: values / WIDTH_CM for name, values in intensities.items()}
    abundance = {name: values.sum(axis=1) for name, values in by_class.items()}
    abundance |= {name: values[:, -1] for name, values in quantiles.items()}
    abundance |= {"start_plots": np.diff(pairs.start.indptr), "end_plots": np.diff(pairs.end.indptr)}
    abundance["stems"] = pairs.end.sign() @ survey.counts.sum(axis=1)
    sizes = {"diameter_cm": Variable(("size",), "float64", "cm", "least diameter of the class")}
    tables = {
        "bin_intensities": dataset(
            {**_KEYS, **sizes, **_compared(("pair", "size"), "ha-1 cm-1")},
            keys | intensities | {"diameter_cm": classes.from_cm},
        ),
        "bin_abundance": dataset({**_KEYS, **_PLOTS, **_compared(_PAIR, "ha-1")}, keys | abundance),
        "climate_bins": _bins(survey, variables),
    }
    return {name: as_table(group) for name, group in tables.items()}


def _bins(survey: Visits, variables: tuple[str, ...]) -> xr.Dataset:
    """A row for each bin and variable."""
    climate, started = survey.climate, survey.bin_ahead >= 0
    size, bins = len(climate.centroid), climate.bins
    visits = {
        name: np.bincount(survey.bin_ahead[kept], minlength=size)
        for name, kept in {"visits": started, "occupied": started & (survey.total > 0)}.items()
    }
    steps, width = (
        np.array(list(np.ndindex((bins.count,) * len(variables)))),
        (bins.high - bins.low) / bins.count,
    )
    edges = {
        "low": bins.low + steps * width,
        "high": bins.low + (steps + 1) * width,
        "centroid": climate.centroid,
    }
    meanings = {"low": "lower edge", "high": "upper edge", "centroid": "mean of the bin's plot-years"}
    layout = {name: Variable(("bin", "variable"), "float64", "", text) for name, text in meanings.items()}
    return dataset({**layout, **_BINS}, edges | visits).assign_coords(
        bin=np.arange(1, size + 1), variable=np.array(variables, dtype=object)
    )
