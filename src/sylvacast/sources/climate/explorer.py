"""Climate from the CSV exports of the PRISM Explorer, for one place or many.

Files are joined by their places' coordinates, so a long series can come in parts. Where parts overlap, they
must agree to within rounding (0.15 mm, °C or hPa). Monthly and annual rows are used. Days, normals and rows
of totals are counted and set aside.
"""

import itertools
import re
import unicodedata

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from sylvacast.errors import InputError
from sylvacast.sources.cells import TOTAL
from sylvacast.sources.climate.dates import MONTHS, read_dates
from sylvacast.sources.climate.form import WHOLE_YEAR, Floats, PrismForm, name_period, name_periods, on_sphere
from sylvacast.sources.climate.options import PRISM_VARIABLES, ClimateInput
from sylvacast.sources.files import open_text
from sylvacast.sources.frames import frame_at, headings_of
from sylvacast.sources.tables import HEADER_WITHIN_LINES, Column, read_table
from sylvacast.sources.units import NO_DATA_CODES, converted

_HEADING = re.compile(rf"\b(({'|'.join(PRISM_VARIABLES)})[ _]\(([^()\n]+)\))", re.IGNORECASE)
_PLACE = re.compile(r"Lat:\s*(-?\d+(?:\.\d+)?)\s+Lon:\s*(-?\d+(?:\.\d+)?)", re.IGNORECASE)
_NORMAL_DATE = "|".join(["annual", *MONTHS])
_ROUNDING = 0.15  # the most by which English and metric exports of one value differ
_LABELS = (Column("Date", "text"), Column("Name", "text", required=False))
_RECORD_KEY = ["prism", "year", "month", "lon", "lat"]


def is_export(location: str, options: ClimateInput) -> bool:
    top, ours = _top_of(location, options), " ".join(options.columns)
    words = set(re.findall(r"\w+", f"{top} {ours}".lower()))
    return bool(_HEADING.search(top)) and "date" in words and "statecd" not in words


def _top_of(location: str, options: ClimateInput) -> str:
    if (frame := frame_at(location)) is not None:
        return ",".join(headings_of(frame))
    with open_text(location, options) as text:
        top = unicodedata.normalize("NFKC", text.read(1 << 16))
    return "".join(itertools.islice(top.splitlines(True), HEADER_WITHIN_LINES))


class Explorer(PrismForm):
    def __init__(
        self, options: ClimateInput, plots: xr.Dataset, years: range, files: list[str], others: int = 0
    ) -> None:
        super().__init__(options, plots, years)
        self.reading.counts.update(files=len(files), set_aside_files_not_exports=others)
        records = pd.concat([self._read_export(file) for file in files], ignore_index=True)
        if records.empty:
            wanted = " or ".join(sorted({str(variable.prism) for variable in options.variables.values()}))
            raise InputError(
                f"{options.path}: no monthly or annual values of {wanted}. Days and normals do not count."
            )
        records = self._without_repeats(records)
        records["place"], places = pd.MultiIndex.from_frame(records[["lon", "lat"]]).factorize()
        self.places = np.array(places.to_list())
        self.records = records
        self.rows_of = records.groupby(["prism", "year", "month"]).indices
        self.nearest, self.km = np.zeros(self.lon.size, dtype=int), np.full(self.lon.size, np.inf)
        tree = KDTree(on_sphere(*self.places.T))
        self.km[self.located], self.nearest[self.located] = tree.query(
            on_sphere(self.lon[self.located], self.lat[self.located])
        )
        self.reached = self.km <= max(options.within_km, 0.02)  # exports round coordinates to 11 m

    def period(self, prism: str, year: int, month: int) -> Floats:
        by_place = np.full(len(self.places), np.nan)
        if (rows := self.rows_of.get((prism, year, month))) is not None:
            by_place[self.records["place"].to_numpy()[rows]] = self.records["value"].to_numpy()[rows]
        return np.where(self.reached, by_place[self.nearest], np.nan)

    def why_period_absent(self, prism: str, year: int, month: int, plot: int) -> str:
        lon, lat = self.places[self.nearest[plot]]
        place = f"The nearest place (latitude {lat:.4f}, longitude {lon:.4f})"
        if not self.reached[plot]:
            return f"{place} is {self.km[plot]:,.1f} km away, and `within_km` is {self.options.within_km:g}."
        own = self.records[(self.records["place"] == self.nearest[plot]) & (self.records["prism"] == prism)]
        cover = name_periods(zip(own["year"], own["month"], strict=True))
        return f"{place} has no {prism} for {name_period(year, month)}; its {prism} covers {cover}."

    def account(self, values: list[Floats]) -> None:
        used = np.unique(self.nearest[self.reached]).size
        self.reading.counts.update(
            places=len(self.places), set_aside_places_without_plots=len(self.places) - used
        )
        farthest = self.km[self.reached].max(initial=0)
        self.reading.notes.append(
            "Climate is from the PRISM Group, Oregon State University. Each plot takes the nearest place "
            f"of the Explorer export ({used:,} used), at most {farthest:.1f} km away."
        )

    def _read_export(self, location: str) -> pd.DataFrame:
        """One metric record for each wanted variable, place and period."""
        top = _top_of(location, self.options)
        wanted = {variable.prism for variable in self.options.variables.values()}
        headings = {
            h: (prism.lower(), units) for h, prism, units in _HEADING.findall(top) if prism.lower() in wanted
        }
        place = _PLACE.search(top)
        columns = [Column(name, "float", required=place is None) for name in ("Longitude", "Latitude")]
        rows = read_table(
            location,
            [*_LABELS, *columns, *(Column(h, "float") for h in headings)],
            self.options,
        )
        if place and not {"Longitude", "Latitude"} <= set(rows):
            rows = rows.assign(Latitude=float(place[1]), Longitude=float(place[2]))
        self.reading.counts["rows"] += len(rows)
        rows = self._dated(rows, location)
        if (wrong := rows.index[~(rows["Latitude"].abs().le(90) & rows["Longitude"].abs().le(360))]).size:
            raise InputError(f"{location}, line {wrong[0]}: expected a Longitude and a Latitude in degrees.")
        rows = rows.assign(lon=rows["Longitude"], lat=rows["Latitude"], file=location, line=rows.index)
        keys = rows[["year", "month", "lon", "lat", "file", "line"]]
        records = [keys.assign(prism="", value=0.0)[:0]]
        for heading, (prism, units) in headings.items():
            try:
                values = converted(rows[heading], units, PRISM_VARIABLES[prism][0])
            except ValueError as error:
                raise InputError(f"{location}, column {heading}: {error}.") from None
            present = values.notna() & ~values.isin(NO_DATA_CODES)
            self.reading.counts["set_aside_values_no_data"] += int((~present).sum())
            records.append(keys.assign(prism=prism, value=values)[present])
        return pd.concat(records[1:] or records)

    def _dated(self, rows: pd.DataFrame, location: str) -> pd.DataFrame:
        """The monthly and annual rows, with a `year` and `month`."""
        text = rows["Date"].fillna("")
        normal = text.str.fullmatch(_NORMAL_DATE, case=False)
        total = rows["Date"].fillna(rows.get("Name", "")).str.fullmatch(TOTAL, case=False, na=False)
        date = read_dates(text[~normal & ~total], location)
        daily = date["day"].notna() & (date["day"] > 1).any()  # a spreadsheet saves a month as its first day
        self.reading.counts.update(
            set_aside_rows_normal=int(normal.sum()),
            set_aside_rows_totals=int(total.sum()),
            set_aside_rows_daily=int(daily.sum()),
        )
        date = date[~daily].fillna(WHOLE_YEAR).astype(int)
        return rows.loc[date.index].assign(year=date["year"], month=date["month"])

    def _without_repeats(self, records: pd.DataFrame) -> pd.DataFrame:
        repeats = records.duplicated(_RECORD_KEY)
        first = records.groupby(_RECORD_KEY)[["value", "file", "line"]].transform("first")
        if (clashes := records.index[(records["value"] - first["value"]).abs() > _ROUNDING]).size:
            one, other = first.loc[clashes[0]], records.loc[clashes[0]]
            raise InputError(
                f"{other.file}, line {other.line}: {other.prism} for {name_period(other.year, other.month)} "
                f"is {other.value:g}, but {one.value:g} at the same place in {one.file}, line {one.line}. "
                "Keep one of them."
            )
        self.reading.counts["set_aside_values_repeated"] = int(repeats.sum())
        return records[~repeats].reset_index(drop=True)
