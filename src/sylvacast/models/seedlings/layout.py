"""Converts a taxon's counts and options to the density's arrays, and names the sampled parameters."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from sylvacast.errors import NotEnoughData
from sylvacast.models.seedlings.counts import Counts
from sylvacast.models.seedlings.density import (
    ARRIVAL,
    FOUND,
    NEW,
    OLD,
    SLOPES,
    SeedlingsData,
    reflect,
    unpack,
)
from sylvacast.models.seedlings.options import RATES, SeedlingsOptions
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.schema import Variable

PARAMETERS = {
    "p_old": Variable((), "float64", "1", "share of old seedlings that survive a year"),
    "p_new": Variable((), "float64", "1", "share of first-year seedlings that survive a year"),
    "f_new": Variable((), "float64", "1", "share of first-year seedlings that are counted"),
    "arrival_rate": Variable((), "float64", "yr-1", "first-year seedlings in a quadrat, counted or not"),
    "arrival_rate_times_f_new": Variable((), "float64", "yr-1", "first-year seedlings counted in a quadrat"),
    "arrival_rate_times_p_new": Variable(
        (), "float64", "yr-1", "seedlings in a quadrat that reach a second year"
    ),
}
_SLOPE_NAMES = ("arrival_slope", "p_old_slope", "p_new_slope")
_SCALES = {"arrival": "log arrival rate", "survival": "logit survival", "old_survival": "logit p_old"}
_PREDICTORS = {"arrival": (ARRIVAL, OLD), "survival": (OLD, FOUND), "old_survival": (OLD, NEW)}  # as ranges


@dataclass(frozen=True)
class Group:
    """The effects of quadrats or years on one process. `index` is each informing census's level."""

    process: str
    by: str
    labels: np.ndarray
    index: Ints

    @property
    def name(self) -> str:
        return f"{self.process}_{self.by}"

    @property
    def dim(self) -> str:
        """Survival has dimensions of its own, as it lacks any level that begins no transition."""
        return self.by if self.process == "arrival" else self.name


def group_of(counts: Counts, process: str, by: str) -> Group:
    keys = getattr(counts, by)[: None if process == "arrival" else counts.transitions]
    levels, index = np.unique(keys, return_inverse=True)
    return Group(process, by, levels if by == "year" else counts.quadrat_names[levels], index)


@dataclass(frozen=True)
class SeedlingsLayout:
    data: SeedlingsData
    groups: tuple[Group, ...]
    options: SeedlingsOptions

    def label(self, positions: Floats) -> xr.Dataset:
        """Positions as named parameters and effects, along `draw`."""
        values, _, effects = map(np.array, zip(*(unpack(row, self.data) for row in positions), strict=True))
        rates = dict(zip(RATES, [np.exp(values[:, ARRIVAL]), *expit(values[:, OLD:SLOPES].T)], strict=True))
        draws = label_rates(rates, self.options.held)
        for row, name in enumerate(_SLOPE_NAMES):
            process = "arrival" if row == ARRIVAL else "survival"
            if covariates := getattr(self.options, f"{process}_covariates"):
                dim, text = f"{process}_covariate", f"change in {_SCALES[process]} for one sd of a covariate"
                slopes = values[:, SLOPES + np.flatnonzero(self.data.slope_predictor == row)]
                draws[name] = Variable((dim,), "float64", "1", text).label(slopes, ("draw",))
                draws.coords[dim] = np.array(covariates, dtype=object)
        starts, log_sds = self.data.group_starts, values[:, SLOPES + self.data.slope_predictor.size :]
        for g, group in enumerate(self.groups):
            text = f"effects of {group.by}s on {_SCALES[group.process]}"
            sd, effect = (
                Variable((), "float64", "1", f"sd of the {text}"),
                Variable((group.dim,), "float64", "1", text),
            )
            draws[f"{group.name}_sd"] = sd.label(np.exp(log_sds[:, g]), ("draw",))
            draws[f"{group.name}_effect"] = effect.label(effects[:, starts[g] : starts[g + 1]], ("draw",))
            draws.coords[group.dim] = group.labels
        return draws

    def unlabel(self, draws: xr.Dataset) -> tuple[Floats, Floats]:
        """The rates and slopes, and the effects, of each of `draws`, as `predictors` takes them."""
        rates = [np.log(draws["arrival_rate"]), *(logit(draws[name]) for name in RATES[OLD:])]
        slopes = [draws[name].transpose("draw", ...) for name in _SLOPE_NAMES if name in draws]
        effects = [draws[f"{group.name}_effect"].transpose("draw", ...) for group in self.groups]
        values = np.column_stack([*rates, *slopes])
        return np.ascontiguousarray(values), np.ascontiguousarray(np.column_stack([values[:, :0], *effects]))


def label_rates(rates: dict[str, Floats], held: dict[str, float]) -> xr.Dataset:
    """Draws of the four rates, with their two products. Those that are `held` are marked as fixed."""
    rates = rates | {name: np.full_like(rates[name], value) for name, value in held.items()}
    rates |= {
        f"arrival_rate_times_{name}": rates["arrival_rate"] * rates[name] for name in ("f_new", "p_new")
    }
    draws = xr.Dataset(
        {name: variable.label(rates[name], ("draw",)) for name, variable in PARAMETERS.items()}
    )
    for name in PARAMETERS:
        if set(name.split("_times_")) <= set(held):
            draws[name].attrs["fixed"] = 1
    return draws


def lay_out(counts: Counts, options: SeedlingsOptions) -> SeedlingsLayout:
    groups = tuple(
        group_of(counts, process, by) for process in _SCALES for by in getattr(options, f"{process}_effects")
    )
    for group in groups:
        if group.labels.size < 2:
            raise NotEnoughData(
                f"{group.process}_effects has {group.by!r}, but only one {group.by} informs it"
            )
    slopes = [(ARRIVAL, name) for name in options.arrival_covariates]
    slopes += [(row, name) for row in (OLD, NEW) for name in options.survival_covariates]
    predictor = np.array([row for row, _ in slopes], dtype=np.int64)
    covariates = np.array([_standardised(counts, *slope) for slope in slopes]).reshape(-1, counts.new.size)
    weights = _weights(counts)

    starts = np.cumsum([0, *(group.labels.size for group in groups)])
    ranges = np.array([_PREDICTORS[group.process] for group in groups], dtype=np.int64)
    levels = np.zeros((len(groups), counts.new.size), dtype=np.int64)
    information, overlap = np.zeros(starts[-1]), np.zeros((len(slopes), starts[-1]))
    for g, group in enumerate(groups):
        own, rows = slice(starts[g], starts[g + 1]), range(*ranges[g])
        levels[g] = starts[g] + np.pad(group.index, (0, counts.new.size - group.index.size))
        information[own] = np.bincount(levels[g], weights[rows].sum(axis=0))[own]
        for k in np.flatnonzero(np.isin(predictor, rows)):
            overlap[k, own] = (
                np.bincount(levels[g], weights[predictor[k]] * covariates[k])[own] / information[own]
            )
            reflect(overlap[k, own])

    held, priors = options.held, options.priors
    spread = (1 + weights.sum(axis=1)) ** -0.5
    scale = np.r_[spread, 10 * spread[NEW], spread[predictor], np.diff(starts) ** -0.5, np.ones(starts[-1])]
    origin = np.zeros(scale.size)
    origin[ARRIVAL] = np.log(held.get("arrival_rate", (counts.new.sum() + 0.5) / counts.new.size))
    origin[OLD:SLOPES] = logit([held.get(name, 0.5) for name in RATES[OLD:]])
    unused = [RATES.index(name) for name in held] + list(scale.size - starts[-1] + starts[1:] - 1)
    free = np.setdiff1d(np.arange(scale.size), unused)
    data = SeedlingsData(
        new=counts.new.copy(),
        unresolved=counts.unresolved,
        resolved=counts.resolved,
        covariates=covariates,
        slope_predictor=predictor,
        levels=levels,
        group_predictors=ranges.reshape(-1, 2),
        group_starts=starts,
        information=information,
        overlap=np.ascontiguousarray(overlap.T),
        origin=origin,
        free=free,
        scale=scale[free],
        by_product=not {"arrival_rate", "f_new"} & set(held),
        by_ratio=not {"arrival_rate", "f_new", "p_new"} & set(held),
        priors=np.array([list(getattr(priors, name).model_dump().values()) for name in RATES], dtype=float),
        slope_scale=priors.slope_scale,
        effect_scale=priors.effect_scale,
    )
    return SeedlingsLayout(data, groups, options)


def informing(counts: Counts, row: int, name: str) -> Floats:
    """A covariate's values at the censuses that inform one predictor."""
    return counts.covariates[name][: None if row == ARRIVAL else counts.transitions]


def _standardised(counts: Counts, row: int, name: str) -> Floats:
    values = informing(counts, row, name)
    if values.min() == values.max():
        raise NotEnoughData(f"the covariate {name!r} is {values[0]:g} throughout, so it has no slope")
    return np.pad((values - values.mean()) / values.std(), (0, counts.new.size - values.size))


def _weights(counts: Counts) -> Floats:
    """The approximate Fisher information of each census on each predictor. It affects only the sampler."""
    weights = np.zeros((3, counts.new.size))
    weights[ARRIVAL] = counts.new + 0.01
    at_risk = np.array([counts.old, counts.new[: counts.transitions]]) + 0.01
    survival = (counts.next_old.sum() + 1) / (at_risk.sum() + counts.excess.sum() + 2)
    weights[OLD:, : counts.transitions] = at_risk * survival * (1 - survival)
    return weights
