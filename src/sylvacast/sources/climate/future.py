"""A scenario's climate at the plots: each model's change, applied to what was observed (the delta method).

With means over the reference years:

    temperature   = observed mean + (model's year − model's mean)
    precipitation = observed mean × model's year / model's mean

The ratio serves every variable in mm or hPa, or whose name ends in `_mm`. So a model without change gives the
baseline, draw for draw. Without a stated `reference`, a model may begin as late as the last 5 observed years.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.options import FutureClimate
from sylvacast.sources.climate.cf.form import CfFiles
from sylvacast.sources.climate.form import Form, name_years
from sylvacast.sources.climate.options import ClimateInput
from sylvacast.sources.climate.read import as_reading, find_form, open_form, require
from sylvacast.sources.climate.series import Series
from sylvacast.sources.climate.table import name_plot
from sylvacast.sources.reading import Reading, Spread

LEAST_REFERENCE_YEARS = 5


def read_future(
    entry: FutureClimate,
    source: ClimateInput,
    observed: xr.Dataset,
    recent: range,
    until: int,
    plots: xr.Dataset,
    needed: NDArray[np.bool_],
    spread: Spread = map,
) -> Reading:
    """One member, by plot and year, from the year after the `observed` climate to the one before `until`.

    `source` is the input of the observed climate, and `recent` the years whose mean the baseline keeps.
    `needed` marks the plots that must have values.
    """
    options, future = source.for_scenario(entry), range(recent.stop, until)
    past = range(entry.reference[0], entry.reference[1] + 1) if entry.reference else recent
    if past.start < (first := int(observed["year"][0])) or past.stop > recent.stop:
        raise InputError(
            f"{entry.path}: `reference` is {name_years(past)}; expected years of the observed climate, "
            f"{name_years(range(first, recent.stop))}."
        )
    kind = find_form(options, spread)
    # The other forms give each plot's own values, where these give a model's.
    is_delta = bool(entry.reference or kind.func in (CfFiles, Series)) if entry.delta is None else entry.delta
    years = range(past.start if is_delta else future.start, future.stop)
    form = open_form(kind, options, plots, years)
    values = {name: form.values(name) for name in options.variables}
    for name, each in values.items():
        require(form, name, each, np.outer(needed, np.isin(years, future)))
    form.account(list(values.values()))
    if is_delta:
        reference = _reference(form, values, past, needed, whole=bool(entry.reference))
        for name, each in values.items():
            modelled = each[:, np.isin(years, reference)].mean(axis=1, keepdims=True)
            usual = observed[name].sel(year=reference).to_numpy().mean(axis=1, keepdims=True)
            if not _changes_by_ratio(name, options):
                values[name] = usual + (each - modelled)
            elif (dry := needed & (modelled[:, 0] <= 0)).any():
                raise InputError(
                    f"{entry.path}: {name} is 0 throughout {name_years(reference)} at plot "
                    f"{name_plot(plots, int(dry.argmax()))}, so its change is no ratio. Use a longer season."
                )
            else:
                values[name] = usual * (each / np.where(modelled > 0, modelled, np.nan))
        note = (
            f"The change from {name_years(reference)} is applied to each plot's observed mean of those years."
        )
    else:
        note = "The values are taken as they stand, with no correction of bias."
    if others := [name for name in source.variables if name not in values]:
        note += f" {' and '.join(others)} keep{'s' * (len(others) == 1)} the recent mean."
    form.reading.notes.append(note)
    return as_reading(form, {name: each[:, -len(future) :] for name, each in values.items()}, future)


def _changes_by_ratio(name: str, options: ClimateInput) -> bool:
    """What cannot be negative."""
    return options.variables[name].declaration(name).units in ("mm", "hPa") or name.lower().endswith("_mm")


def _reference(
    form: Form, values: dict[str, np.ndarray], past: range, needed: NDArray[np.bool_], whole: bool
) -> list[int]:
    """All of `past`; or, unless it must be `whole`, its later years if the model begins within it."""
    has = np.all([np.isfinite(each[needed, : len(past)]).all(axis=0) for each in values.values()], axis=0)
    start = 0 if whole else min(int(has.argmax()), max(len(past) - LEAST_REFERENCE_YEARS, 0))
    try:
        for name, each in values.items():
            require(form, name, each, np.outer(needed, np.isin(form.years, past[start:])))
    except InputError as error:
        raise InputError(
            f"{error} A model's change is measured from observed years, so add its past years, or name "
            "others with `reference`. For values that need no correction, set `delta = false`."
        ) from None
    return list(past[start:])


def as_ensemble(members: Sequence[Reading], observed: xr.Dataset, recent: range) -> Reading:
    """Members along a first dimension. A variable keeps its recent mean in those that leave it out."""
    if len(members) == 1:
        return members[0]
    groups = [member.groups[""] for member in members]
    names = [name for name in observed if any(name in group for group in groups)]
    usual = observed[names].sel(year=list(recent)).mean("year", keep_attrs=True)
    usual = usual.expand_dims(year=groups[0]["year"], axis=1)
    joined = xr.concat([usual.assign(group.data_vars) for group in groups], "member", data_vars="all")
    reading = Reading({"": joined.drop_attrs(deep=False)})
    for member in members:
        reading.counts.update(member.counts)
        reading.notes += [note for note in member.notes if note not in reading.notes]
    reading.counts["members"] = len(members)
    reading.counts["plots"], reading.counts["years"] = joined.sizes["plot"], joined.sizes["year"]
    reading.notes.insert(0, f"An ensemble of {len(members)} climates. Each draw of the forecast follows one.")
    return reading
