"""Climate from PRISM's grids: which files there are, and which one answers for each month.

An annual grid is used for a variable of all twelve months, and every other variable needs monthly grids.
Daily grids and 30-year normals are counted and set aside. An empty or damaged grid is an error.

A period that is present twice is used once. A `stable` grid goes before a `provisional` or `early` one; then
the newer version; then 800 m before 4 km; then the first by path. The lower-case names, which state no
version, count as the newest. They count as provisional if the file was written within six months of the
grid's month. A note says when provisional grids were used.
"""

import re
import time
import zipfile
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.archives import zip_members
from sylvacast.sources.climate.form import WHOLE_YEAR, Floats, PrismForm, name_period, name_periods
from sylvacast.sources.climate.options import ClimateInput, is_provisional
from sylvacast.sources.climate.raster import RASTER_SUFFIXES, sample_grid
from sylvacast.sources.files import open_packed, open_zip
from sylvacast.sources.reading import Spread

_OLD_NAME = re.compile(
    r"prism_(?P<prism>[a-z]+)_(?P<stability>stable|provisional|early)_(?P<cell>4km|800m)[md](?P<version>\d)"
    r"_(?P<date>\d{4}(\d\d){0,2})(?!\d)"
)
_NEW_NAME = re.compile(
    r"prism_(?P<prism>[a-z]+)_us_(?P<cell>25m|4km|30s|800m)_(?P<date>\d{4}(\d\d){0,2})(?!\d)"
)
_NORMAL_NAME = re.compile(r"prism_.*(30yr_normal|avg_30y)")
_STABILITIES = ["early", "provisional", "stable"]
_NEW_VERSION = 10  # the names without a version came after M3

_Period = tuple[str, int, int]  # PRISM variable, year, month


@dataclass(frozen=True)
class Grid:
    """A raster that PRISM's naming identifies. `period` is None for a day or a normal."""

    location: str
    size: int | None
    kind: str
    period: _Period | None = None
    stability: str = "stable"
    preference: tuple[int, ...] = ()


def find_grids(files: Mapping[str, int | None]) -> list[Grid]:
    """The grids among files, given with their sizes. A zip that is not one month or day is looked into."""
    return [grid for location, size in files.items() for grid in _grids_in(location, size)]


def _grids_in(location: str, size: int | None) -> Iterator[Grid]:
    if not location.lower().endswith((*RASTER_SUFFIXES, ".zip")):
        return
    grid = _identify(location, size)
    if location.lower().endswith(".zip") and (grid is None or grid.kind == "annual"):
        with open_packed(location) as stream:
            if zipfile.is_zipfile(stream):
                with open_zip(location) as archive:
                    sizes = {
                        f"{location}/{name}": archive.getinfo(name).file_size for name in zip_members(archive)
                    }
                if inner := find_grids(
                    {name: sizes[name] for name in sizes if not name.lower().endswith(".zip")}
                ):
                    yield from inner
                    return
    if grid:
        yield grid


def _identify(location: str, size: int | None) -> Grid | None:
    name = PurePosixPath(location).name.lower()
    if _NORMAL_NAME.match(name):
        return Grid(location, size, "normal")
    if not (match := _OLD_NAME.match(name) or _NEW_NAME.match(name)):
        return None
    parts = {"stability": "stable", "version": str(_NEW_VERSION)} | match.groupdict()
    kind = {4: "annual", 6: "monthly", 8: "daily"}[len(parts["date"])]
    if kind == "daily":
        return Grid(location, size, kind)
    month = int(parts["date"][4:] or WHOLE_YEAR)
    if kind == "monthly" and not 1 <= month <= 12:
        return None
    if "stability" not in match.groupdict() and is_provisional(
        int(parts["date"][:4]), month or 12, _fetched(location)
    ):
        parts["stability"] = "provisional"
    preference = (
        _STABILITIES.index(parts["stability"]),
        int(parts["version"]),
        parts["cell"] in ("800m", "30s"),
    )
    return Grid(
        location, size, kind, (parts["prism"], int(parts["date"][:4]), month), parts["stability"], preference
    )


def _fetched(location: str) -> float:
    """When a local file was written. Of any other, all that is known is that it was before now."""
    try:
        return Path(location).stat().st_mtime
    except OSError:
        return time.time()


class Grids(PrismForm):
    def __init__(
        self, options: ClimateInput, plots: xr.Dataset, years: range, grids: list[Grid], spread: Spread
    ) -> None:
        super().__init__(options, plots, years)
        self.spread = spread
        self.chosen: dict[_Period, Grid] = {}
        self.used: set[Grid] = set()
        self.moved = np.zeros(self.lon.size, dtype=bool)
        self.reading.counts["grids"] = len(grids)
        by_path = sorted(grids, key=lambda grid: grid.location)
        for grid in sorted(by_path, key=lambda grid: grid.preference, reverse=True):
            if grid.period is None:
                self.reading.counts[f"set_aside_grids_{grid.kind}"] += 1
            elif self.chosen.setdefault(grid.period, grid) is not grid:
                self.reading.counts["set_aside_grids_repeated"] += 1

    def values(self, name: str) -> Floats:
        sampler = copy(self)
        del sampler.spread, sampler.plots  # neither need travel
        columns = []
        for column, used, moved in self.spread(partial(sampler._sampled_year, name), self.years):
            columns.append(column)
            self.used |= used
            self.moved |= moved
        return np.reshape(columns, (len(self.years), self.lon.size)).T.copy()

    def _sampled_year(self, name: str, year: int) -> tuple[Floats, set[Grid], NDArray[np.bool_]]:
        own = copy(self)
        own.used, own.moved = set(), np.zeros_like(self.moved)
        return own._year(name, year), own.used, own.moved

    def period(self, prism: str, year: int, month: int) -> Floats:
        if (grid := self.chosen.get((prism, year, month))) is None:
            return np.full(self.lon.size, np.nan)
        try:
            if grid.size == 0:
                raise InputError(f"{grid.location}: the file is empty (0 bytes). Download it again.")
            sample = sample_grid(grid.location, self.lon, self.lat, self.options.within_km)
        except InputError as error:
            raise InputError(f"{error} It is the {prism} grid for {name_period(year, month)}.") from None
        self.used.add(grid)
        self.moved |= sample.moved
        return sample.values

    def why_period_absent(self, prism: str, year: int, month: int, plot: int) -> str:
        if grid := self.chosen.get((prism, year, month)) or self._annual_gap(prism, year, plot):
            return (
                f"{grid.location} has no data within {self.options.within_km:g} km (`within_km`) of latitude "
                f"{self.lat[plot]:.4f}, longitude {self.lon[plot]:.4f}."
            )
        if held := [period[1:] for period in self.chosen if period[0] == prism]:
            cover = f"the {prism} grids cover {name_periods(held)}"
        elif others := sorted({period[0] for period in self.chosen}):
            cover = f"the monthly and annual grids are of {', '.join(others)} only"
        else:
            cover = "all the grids are days or normals, which are not used"
        return f"There is no {prism} grid for {name_period(year, month)}; {cover}."

    def _annual_gap(self, prism: str, year: int, plot: int) -> Grid | None:
        """The year's annual grid, if it too lacks the plot."""
        grid = self.chosen.get((prism, year, WHOLE_YEAR))
        return grid if grid and np.isnan(self.period(prism, year, WHOLE_YEAR)[plot]) else None

    def account(self, values: list[Floats]) -> None:
        counts, notes = self.reading.counts, self.reading.notes
        counts["set_aside_grids_not_needed"] = len(self.chosen) - len(self.used)
        counts["plots_given_nearest_cell"] = moved = int(self.moved.sum())
        maker = "in PRISM's format" if self.options.credit else "of the PRISM Group, Oregon State University"
        notes.append(f"Climate is from grids {maker}.")
        if moved:
            notes.append(
                f"Plots on a cell without data ({moved:,}) take the nearest cell "
                f"within {self.options.within_km:g} km."
            )
        if repeated := counts["set_aside_grids_repeated"]:
            notes.append(
                f"Repeated grids ({repeated:,}) are set aside. Each period uses the most stable grid, then "
                "the newest version, then the finest, then the first by path."
            )
        if unsettled := sum(grid.stability != "stable" for grid in self.used):
            notes.append(
                f"Some grids used ({unsettled:,}) are provisional or early, and PRISM may revise them. "
                "Download them again once their month is six months past."
            )
