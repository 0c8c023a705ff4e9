"""What a fit stores beside its draws."""

import numpy as np
import xarray as xr

from sylvacast.models.ipm.pseudo.pairs import Pairs
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.models.ipm.statistics import STATISTICS, statistics_of
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout, Variable, dataset

OBSERVED: Layout = {
    "bin": Variable(("pair",), "int32", "", "climate bin, from 1"),
    "year": Variable(("pair",), "int32", "", "year in which the start plots were visited"),
    "start_plots": Variable(("pair",), "int32", "", "plots visited in that year"),
    "end_plots": Variable(("pair",), "int32", "", "plots visited in the next"),
    "start": Variable(("pair", "measure"), "float64", "", "mean of the start plots"),
    "end": Variable(("pair", "measure"), "float64", "", "mean of the end plots"),
    "fitted": Variable(
        ("pair", "measure"), "float64", "", "the start plots a year on, at the posterior mode"
    ),
}
RATES: Layout = {
    "growth": Variable(("diameter_cm",), "float64", "cm yr-1", "mean diameter growth"),
    "survival": Variable(("diameter_cm",), "float64", "1", "share neither dead nor cut after a year"),
}
CONSTANTS: Layout = {
    "climate_low": Variable(("variable",), "float64", "", "least value in the fitted plot-years"),
    "climate_high": Variable(("variable",), "float64", "", "greatest value in the fitted plot-years"),
    "climate_mean": Variable(("variable",), "float64", "", "mean of the fitted plot-years"),
    "climate_sd": Variable(("variable",), "float64", "", "standard deviation of the fitted plot-years"),
    "bins_per_variable": Variable((), "int32", "", "equal bins between the least and the greatest value"),
    "bin_climate": Variable(("bin", "variable"), "float64", "", "mean climate of the bin's plot-years"),
    "error_covariance": Variable(
        ("measure", "other_measure"), "float64", "1", "of the measures' log errors, for a variance of 1"
    ),
    "plot_scatter": Variable(
        ("measure",), "float64", "", "variance of a plot's yearly change, over its level"
    ),
}
DRAWN: Layout = {
    "misfit": Variable(("chain", "draw", "measure"), "float64", "yr-1", "log error of all the fitted years"),
    "error_seed": Variable((), "int64", "", "seed of the future errors that all plots share"),
}

# For plots that were never revisited: stems come and go one at a time, about 8% of them a year.
_LEAST_SCATTER = 0.08 * np.array([1, 0.05, 1])
_NOTES = [
    "The pseudo-IPM follows no single tree. It compares the plots of one year with other plots of the next, "
    "so it knows net change far better than the growth, deaths and recruits that make it up. "
    "Where a posterior looks like its prior, the data said little.",
    "Its growth and survival are the same at every size, and its deaths include cutting.",
]


def part_of_bin(label: int) -> str:
    """Bins are numbered from 1 wherever a user sees them, as in the paper."""
    return f"bin{label + 1:02d}"


def bin_of_part(part: str) -> int:
    return int(part.removeprefix("bin")) - 1


def root(covariance: Floats) -> Floats:
    """A square root of each covariance matrix, singular or not."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.mT


def observed_data(survey: Visits, pairs: Pairs, fitted: Floats) -> xr.Dataset:
    found = survey.stems @ statistics_of(survey.diameter)
    arrays = {
        "bin": pairs.bin + 1,
        "year": pairs.year,
        "start_plots": np.diff(pairs.start.indptr),
        "end_plots": np.diff(pairs.end.indptr),
        "start": pairs.start @ found,
        "end": pairs.end @ found,
        "fitted": fitted,
    }
    observed = dataset(OBSERVED, arrays).assign_coords(measure=np.array(STATISTICS, dtype=object))
    visits = survey.year.size
    used = f"Of {visits:,} forest visits, {pairs.visits.size:,} start or end one of {pairs.bin.size:,} pairs."
    return observed.assign_attrs(notes=[*_NOTES, used])


def constant_data(survey: Visits, error_covariance: Floats, variables: tuple[str, ...]) -> xr.Dataset:
    climate = survey.climate
    arrays = {
        "climate_low": climate.bins.low,
        "climate_high": climate.bins.high,
        "climate_mean": climate.mean,
        "climate_sd": climate.sd,
        "bins_per_variable": climate.bins.count,
        "bin_climate": climate.centroid,
        "error_covariance": error_covariance,
        "plot_scatter": _plot_scatter(survey),
    }
    return dataset(CONSTANTS, arrays).assign_coords(
        variable=np.array(variables, dtype=object),
        measure=np.array(STATISTICS, dtype=object),
        bin=np.arange(1, len(climate.centroid) + 1),
    )


def _plot_scatter(survey: Visits) -> Floats:
    """Plots are cut, blown down and restocked whole, so they vary far more than single stems would."""
    earlier, later = survey.revisits()
    found = survey.stems @ statistics_of(survey.diameter)
    exposure = (survey.year[later] - survey.year[earlier]) @ (found[later] + found[earlier]) / 2
    scatter = ((found[later] - found[earlier]) ** 2).sum(axis=0) / np.where(exposure > 0, exposure, 1.0)
    design = survey.design
    return np.maximum(scatter, _LEAST_SCATTER / [design.tree_ha, design.tree_ha, design.recruit_ha])
