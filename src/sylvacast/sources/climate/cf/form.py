"""The files of one climate as one series at each plot."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.climate.cf import times, variables
from sylvacast.sources.climate.cf.opening import open_cf
from sylvacast.sources.climate.cf.sampling import Request, Sample, naming, sample
from sylvacast.sources.climate.form import (
    EXTREMES,
    WHOLE_YEAR,
    Floats,
    MonthlyForm,
    name_period,
    name_periods,
)
from sylvacast.sources.climate.options import PRISM_VARIABLES, ClimateInput
from sylvacast.sources.climate.plausible import check_years
from sylvacast.sources.entries import seen
from sylvacast.sources.reading import Spread

_TOGETHER = 'The files of one model go together as a folder, or as a pattern such as "*_rcp85_*.nc".'
_WHOLE = 1 - 1e-6
_NEEDS_DAYS = (*EXTREMES, "vpdmin", "vpdmax")


class CfFiles(MonthlyForm):
    """The files may divide the variables and the years among them in any way."""

    def __init__(
        self, options: ClimateInput, plots: xr.Dataset, years: range, files: list[str], spread: Spread
    ) -> None:
        super().__init__(options, plots, years)
        blank = np.full(plots.sizes["plot"], np.nan)
        self.lon, self.lat = (plots[name].to_numpy() if name in plots else blank for name in ("lon", "lat"))
        self.held: dict[str, pd.Series] = {}  # of each quantity, the share of each month that the files have
        self.samples: dict[str, list[Sample]] = defaultdict(list)
        found, names = self._survey(files)
        self._choose(set(found), names)
        requests = [
            (each, request) for each in self.quantities for request in self._requests(each, found[each])
        ]
        samples = spread(partial(sample, options, self.lon, self.lat), [request for _, request in requests])
        for (quantity, _), each in zip(requests, samples, strict=True):
            self.samples[quantity].append(each)
        unused = set(files) - {request.file for _, request in requests}
        self.reading.counts.update(files=len(files), set_aside_files_not_needed=len(unused))

    def _survey(self, files: list[str]) -> tuple[dict[str, dict[str, tuple[str, pd.DataFrame]]], list[str]]:
        """For each quantity and file, the name of the variable and its times. Also every variable's name."""
        found: dict[str, dict[str, tuple[str, pd.DataFrame]]] = defaultdict(dict)
        names: list[str] = []
        for file in files:
            with open_cf(file) as data:
                names += [str(name) for name, array in data.items() if array.ndim]
                for quantity in self.candidates:
                    with naming(file):
                        name = variables.find(data, quantity, self.options.columns)
                    if not name:
                        continue
                    with naming(file, name):
                        stamps = times.stamps(data, data[name])
                    # A season may share its name with the daily variable that it is made from.
                    is_season = quantity not in PRISM_VARIABLES and self.options.variables[quantity].prism
                    if not (is_season and (stamps["width"] < 359).any()):
                        found[quantity][file] = name, stamps
        return found, list(dict.fromkeys(names))

    def _choose(self, present: set[str], names: list[str]) -> None:
        own = self.options.columns if "columns" in self.options.model_fields_set else {}
        known = f"The variables are {', '.join(names[:30]) or 'none'}."
        for ours, theirs in own.items():
            if theirs not in names or ours not in (*PRISM_VARIABLES, *self.options.variables):
                raise InputError(
                    f"{self.options.path}: `columns` has {ours} = {theirs!r}; expected one of "
                    f"{', '.join(PRISM_VARIABLES)} = the name of a variable. {known}"
                )
        seen().columns.update(own)
        self.choose(present, f"{known} {_TOGETHER}")

    def _requests(self, quantity: str, files: dict[str, tuple[str, pd.DataFrame]]) -> list[Request]:
        step, steps = times.with_periods([table for _, table in files.values()], list(files))
        if quantity in _NEEDS_DAYS and (steps["days"] < 1).any():
            raise InputError(f"{self.options.path}: {quantity} has steps of hours; expected one value a day.")
        if quantity not in PRISM_VARIABLES and step != times.YEAR:
            raise InputError(
                f"{self.options.path}: {quantity} has a value each {step}; expected one a year. "
                f'Or say how to make it, as in `{quantity} = {{ prism = "tmax", months = [6, 7, 8] }}`.'
            )
        self.held[quantity] = steps.groupby(["year", "month"])["share"].sum()
        wanted = steps[steps["year"].between(self.years.start - 1, self.years.stop - 1)]
        return [
            Request(str(file), files[str(file)][0], self.units_of(quantity), step, own.droplevel("file"))
            for file, own in wanted.groupby("file", sort=False)
        ]

    def period(self, prism: str, year: int, month: int) -> Floats:
        parts = [each for each in self.samples[prism] if (year, month) in each.row_of]
        if sum(each.share[each.row_of[year, month]] for each in parts) < _WHOLE:
            return np.full(self.lon.size, np.nan)
        return np.sum([each.sums[each.row_of[year, month], each.place] for each in parts], axis=0)

    def values(self, name: str) -> Floats:
        values = super().values(name)
        check_years(self.options, self.plots, self.years, name, values, units_stated=True)
        return values

    def why_period_absent(self, prism: str, year: int, month: int, plot: int) -> str:
        held = self.held[prism]
        for each in self.samples[prism]:
            if each.place[plot] < 0 and np.isnan(self.lon[plot] + self.lat[plot]):
                return "The plot has no latitude and longitude."
            if each.place[plot] < 0:
                return (
                    f"{each.file} has no data within {self.options.within_km:g} km (`within_km`) of latitude "
                    f"{self.lat[plot]:.4f}, longitude {self.lon[plot]:.4f}. It spans {each.extent}."
                )
        share, when = held.get((year, month), 0), name_period(year, month)
        if share >= _WHOLE:
            return f"The plot's cell has a blank in its {prism} of {when}."
        if share:
            return f"The {prism} of {when} has only {share:.0%} of its days."
        if month != WHOLE_YEAR and (year, WHOLE_YEAR) in held.index:
            return f"There is one {prism} for each year, which cannot give a season."
        whole = name_periods(held.index[held >= _WHOLE]) if (held >= _WHOLE).any() else None
        cover = f"covers {whole}" if whole else f"has only some days, of {name_periods(held.index)}"
        return f"There is no {prism} for {when}; the series {cover}."

    def account(self, values: list[Floats]) -> None:
        samples, notes = [each for own in self.samples.values() for each in own], self.reading.notes
        if all(each.extent for each in samples):
            notes.append("Climate is from gridded files, at each plot's own cell.")
        else:
            notes.append("All the plots share one series: this is climate by area, not PRISM at each plot.")
        self.reading.counts["plots_given_nearest_cell"] = moved = int(
            np.any([each.moved for each in samples], axis=0).sum()
        )
        if moved:
            notes.append(
                f"Plots that lie on no cell with data ({moved:,}) take the nearest "
                f"within {self.options.within_km:g} km."
            )
