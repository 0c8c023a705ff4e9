"""What the forms of climate input have in common."""

import calendar
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.climate.options import PRISM_VARIABLES, ClimateInput, ClimateVariable
from sylvacast.sources.reading import Reading
from sylvacast.store.variables.places import KM_PER_DEGREE

Floats = NDArray[np.float64]
WHOLE_YEAR = 0  # in the place of a month
EXTREMES = ("tmin", "tmax")
_PRISM_BOUNDS = (-125.03, 24.06, -66.47, 49.94)


class Form(ABC):
    """One climate input, opened for some plots and years."""

    def __init__(self, options: ClimateInput, plots: xr.Dataset, years: range) -> None:
        self.options, self.plots, self.years = options, plots, years
        self.reading = Reading({})

    @abstractmethod
    def values(self, name: str) -> Floats:
        """A variable by plot and year; NaN where the input lacks it."""

    @abstractmethod
    def why_absent(self, name: str, plot: int, year: int) -> str:
        """A sentence on what the input lacks for this value, and what it does cover."""

    @abstractmethod
    def account(self, values: list[Floats]) -> None:
        """Add the counts and notes that are known only once every variable is read."""


class MonthlyForm(Form):
    """A form that holds quantities such as PRISM's by month or by year, from which variables are made."""

    def __init__(self, options: ClimateInput, plots: xr.Dataset, years: range) -> None:
        super().__init__(options, plots, years)
        self.located = np.ones(plots.sizes["plot"], bool)
        # A variable is the mean of what these quantities give.
        self.made_of: dict[str, tuple[str, ...]] = {
            name: (str(variable.prism),) for name, variable in options.variables.items()
        }

    @abstractmethod
    def period(self, prism: str, year: int, month: int) -> Floats:
        """One month, or the `WHOLE_YEAR`, at each plot; NaN where the input lacks it."""

    @abstractmethod
    def why_period_absent(self, prism: str, year: int, month: int, plot: int) -> str: ...

    @property
    def candidates(self) -> list[str]:
        """The quantities from which the variables might be made."""
        ways = (way for name in self.options.variables for way in self._ways(name))
        return list(dict.fromkeys(itertools.chain.from_iterable(ways)))

    @property
    def quantities(self) -> list[str]:
        """Those from which they are made."""
        return list(dict.fromkeys(itertools.chain.from_iterable(self.made_of.values())))

    def units_of(self, quantity: str) -> str:
        if quantity in PRISM_VARIABLES:
            return PRISM_VARIABLES[quantity][0]
        return self.options.variables[quantity].declaration(quantity).units

    def choose(self, present: set[str], found: str, spelled: Mapping[str, str] | None = None) -> None:
        """Settle how to make each variable from what is `present`. `found` is a sentence on that."""
        for name in self.options.variables:
            ways = self._ways(name)
            self.made_of[name] = next((way for way in ways if present.issuperset(way)), ())
            if not self.made_of[name]:
                expected = [" and ".join((spelled or {}).get(each, each) for each in way) for way in ways]
                raise InputError(
                    f"{self.options.path}: found nothing that gives {name}; expected "
                    f"{', or '.join(expected)}. Name your own with `columns`, or list fewer "
                    f"`variables`. {found}"
                )

    def _ways(self, name: str) -> list[tuple[str, ...]]:
        """From a yearly value of its own name; from its quantity; or, as PRISM's mean is, from extremes."""
        prism = self.options.variables[name].prism
        ways: list[tuple[str, ...]] = [] if prism and name in PRISM_VARIABLES else [(name,)]
        return ways + [(str(prism),)] * bool(prism) + [EXTREMES] * (prism == "tmean")

    def _is_given_whole(self, name: str) -> bool:
        return self.made_of[name] == (name,) and self.options.variables[name].prism != name

    def values(self, name: str) -> Floats:
        values = np.empty((self.located.size, len(self.years)))
        for column, year in enumerate(self.years):
            values[:, column] = self._year(name, year)
        return values

    def _year(self, name: str, year: int) -> Floats:
        if self._is_given_whole(name):
            return self.period(name, year, WHOLE_YEAR)
        variable = self.options.variables[name]
        return np.mean([self._of_months(prism, variable, year) for prism in self.made_of[name]], axis=0)

    def _of_months(self, prism: str, variable: ClimateVariable, year: int) -> Floats:
        total = np.full(self.located.size, np.nan)
        if variable.months == tuple(range(1, 13)):  # an annual value is a sum for ppt, else a mean
            total = self.period(prism, year, WHOLE_YEAR) * (1 if prism == "ppt" else 12)
        if np.isnan(total).all() or (np.isnan(total) & self.located).any():
            of_months = sum(self.period(prism, *period) for period in variable.periods(year))
            total = np.where(np.isnan(total), of_months, total)
        return total if variable.is_sum else total / len(variable.months)

    def why_absent(self, name: str, plot: int, year: int) -> str:
        whole = self._is_given_whole(name)
        periods = [(year, WHOLE_YEAR)] if whole else self.options.variables[name].periods(year)
        prism, period = next(
            (prism, when)
            for prism, when in itertools.product(self.made_of[name], periods)
            if np.isnan(self.period(prism, *when)[plot])
        )
        return self.why_period_absent(prism, *period, plot)


class PrismForm(MonthlyForm):
    """A form that holds PRISM's own variables by place and month."""

    def __init__(self, options: ClimateInput, plots: xr.Dataset, years: range) -> None:
        super().__init__(options, plots, years)
        self.lon, self.lat = plots["lon"].values, plots["lat"].values
        self.located = np.isfinite(self.lon) & np.isfinite(self.lat)
        if not self.located.any():
            raise InputError(
                f"{options.path}: PRISM data are read by LAT and LON, and the plots have none. "
                "Give the climate as a plot-by-year table."
            )
        if options.where:
            raise InputError(f"{options.path}: PRISM data hold one series, so remove `where`.")
        for name, variable in options.variables.items():
            if variable.prism is None:
                raise InputError(
                    f"{options.path}: say how to make {name!r} from PRISM data, "
                    f'as in `{name} = {{ prism = "tmax", months = [6, 7, 8] }}`.'
                )

    def why_absent(self, name: str, plot: int, year: int) -> str:
        if not self.located[plot]:
            return "The plot has no LAT and LON."
        why = super().why_absent(name, plot, year)
        west, south, east, north = _PRISM_BOUNDS
        if west <= self.lon[plot] <= east and south <= self.lat[plot] <= north:
            return why
        return (
            "The plot lies outside the 48 contiguous states, where PRISM's monthly series has no grids. "
            f"Give its climate as a plot-by-year table. {why}"
        )


def on_sphere(lon: Floats, lat: Floats) -> Floats:
    """Points in km from the Earth's centre. Within 1,000 km, a chord is its arc to 0.1%."""
    lon, lat = np.radians(lon), np.radians(lat)
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return unit * np.degrees(KM_PER_DEGREE)


def name_period(year: int, month: int) -> str:
    return str(year) if month == WHOLE_YEAR else f"{calendar.month_name[month]} {year} ({year}-{month:02})"


def name_years(years: Iterable[int]) -> str:
    """Such as "1981 to 1990, 1995"."""
    return _name_runs({year: str(year) for year in years})


def name_periods(periods: Iterable[tuple[int, int]]) -> str:
    """Such as "2005-01 to 2005-06, 2005-08 and, as whole years, 1981 to 1990"."""
    periods = list(periods)
    months = _name_runs({year * 12 + month: f"{year}-{month:02}" for year, month in periods if month})
    years = name_years(year for year, month in periods if month == WHOLE_YEAR)
    return " and, ".join(filter(None, [months, years and f"as whole years, {years}"])) or "no month"


def _name_runs(labels: dict[int, str], most: int = 6) -> str:
    runs = []
    for _, run in itertools.groupby(enumerate(sorted(labels)), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (labels[number] for _, number in run)
        runs.append(f"{first} to {rest[-1]}" if rest else first)
    return ", ".join(runs if len(runs) <= most else [*runs[: most - 1], "…", runs[-1]])
