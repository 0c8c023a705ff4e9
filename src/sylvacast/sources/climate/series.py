"""Climate as a plain series by month or year, for a whole region or for each state."""

from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.climate.dates import MONTHS
from sylvacast.sources.climate.form import WHOLE_YEAR, Floats, MonthlyForm, name_period, name_periods
from sylvacast.sources.climate.options import PRISM_VARIABLES, RANGES, ClimateInput
from sylvacast.sources.climate.plausible import check_years
from sylvacast.sources.climate.table import FIRST_YEAR, LAST_YEAR
from sylvacast.sources.climate.where import RowChoice
from sylvacast.sources.fia.states import STATE_CODES
from sylvacast.sources.headers import Column, fold
from sylvacast.sources.tables import read_header, read_pieces
from sylvacast.sources.units import blank_codes

_SUFFIXES = {"degC": "c", "mm": "mm", "hPa": "hpa"}
_COLUMNS = {name: f"{name}_{_SUFFIXES[units]}" for name, (units, _) in PRISM_VARIABLES.items()}
_DAILY_RAIN = "ppt_mm_per_day"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(MONTHS, 1)
    for spelling in (name, name[:3], str(number), f"{number:02}", f"{number}.0")
} | {"sept": 9}


def is_series(options: ClimateInput) -> bool:
    """Whether a table has years, and nothing that may name a plot."""
    headings = [fold(name) for name in read_header(options.path, options)]
    return "year" in headings and not any("plot" in name or name == "unitcd" for name in headings)


class Series(MonthlyForm):
    def __init__(self, options: ClimateInput, plots: xr.Dataset, years: range) -> None:
        super().__init__(options, plots, years)
        self.units_stated = False
        rows = self._read()
        self.choose(
            set(rows), f"The headings are {', '.join(read_header(options.path, options)[:30])}.", _COLUMNS
        )
        self.by_state = "state" in rows and "state" in plots
        self.state = plots["state"].to_numpy() if self.by_state else np.zeros(plots.sizes["plot"], int)
        codes = _state_codes(rows["state"], options.path) if self.by_state else 0
        self.no_states = rows["state"][codes == 0].drop_duplicates() if self.by_state else pd.Series()
        rows = rows.assign(state=codes)
        own = rows[rows["state"].isin(self.state)]
        self.reading.counts["set_aside_rows_other_states"] = len(rows) - len(own)
        self.rows = self._without_repeats(own[["state", "year", "month", *self.quantities]])
        self._check_values()
        self.rows_of = self.rows.groupby(["year", "month"]).indices
        self.states, self.place = np.unique(self.state, return_inverse=True)

    def _read(self) -> pd.DataFrame:
        """With a column for each quantity that the table has, and rain as the month's total."""
        path, monthly = self.options.path, [each for each in self.candidates if each in PRISM_VARIABLES]
        names = {_COLUMNS.get(each, each): each for each in self.candidates}
        columns = [
            Column("year", "int"),
            Column("month", "text", required=False),
            Column("state", "text", required=False, aliases=("STATECD",)),
            *(
                Column(name, "float", required=False, units=self.units_of(each))
                for name, each in names.items()
            ),
            *[Column(_DAILY_RAIN, "float", required=False, units="mm/day")] * ("ppt" in monthly),
        ]
        choice, pieces = RowChoice(self.options.where, columns), []
        for piece in read_pieces(path, columns + choice.columns, self.options):
            self.reading.counts["rows"] += len(piece)
            self.units_stated = bool(piece.attrs["stated_units"])
            pieces.append(choice.of(piece))
        choice.require_a_row(path)
        rows, codes = blank_codes(pd.concat(pieces))
        self.reading.counts.update(set_aside_rows_not_chosen=choice.set_aside, set_aside_values_no_data=codes)
        if rows.empty:
            raise InputError(f"{path}: found a header and no rows; expected a row for each month or year.")
        self._require(
            rows, "year", rows["year"].between(FIRST_YEAR, LAST_YEAR), f"{FIRST_YEAR} to {LAST_YEAR}"
        )
        rows = rows.rename(columns=names).astype({"year": int})
        if "month" in rows:
            month = rows["month"].str.casefold().str.rstrip(".").map(_MONTH_NUMBERS)
            self._require(rows, "month", month.notna(), "1 to 12")
            rows = rows.assign(month=month.astype(int)).drop(
                columns=list(set(self.options.variables) - set(monthly)), errors="ignore"
            )
        else:
            rows["month"] = WHOLE_YEAR
        if _DAILY_RAIN in rows and "ppt" not in rows:
            first = (
                ((rows["year"] - 1970) * 12 + (rows["month"] - 1).clip(lower=0))
                .to_numpy()
                .astype("datetime64[M]")
            )
            after = first + np.where(rows["month"] == WHOLE_YEAR, 12, 1)
            rows["ppt"] = rows[_DAILY_RAIN] * (after.astype("datetime64[D]") - first).astype(int)
        return rows.drop(columns="state", errors="ignore") if "state" in choice.wanted else rows

    def _require(self, rows: pd.DataFrame, name: str, is_right: pd.Series, expected: str) -> None:
        if len(wrong := rows.loc[~is_right.fillna(False).astype(bool), name]):
            found = "the cell is empty" if pd.isna(wrong.iloc[0]) else f"found {wrong.iloc[0]!s:.40}"
            raise InputError(
                f"{self.options.path}, line {wrong.index[0]}, column {_COLUMNS.get(name, name)}: "
                f"{found}; expected {expected}."
            )

    def _check_values(self) -> None:
        for name in self.quantities:
            values, units = self.rows[name], self.units_of(name)
            self._require(self.rows, name, ~values.isin([9999, 9999.9]), "a gap to be left empty")
            if name in PRISM_VARIABLES:
                low, high = RANGES[units]
                expected = (
                    f"{units} from {low:g} to {high:g}. A heading may state other units, such as (F) or (in)"
                )
                self._require(self.rows, name, values.isna() | values.between(low, high), expected)

    def _without_repeats(self, rows: pd.DataFrame) -> pd.DataFrame:
        distinct, key = rows.drop_duplicates(), ["state", "year", "month"]
        self.reading.counts["set_aside_rows_repeated"] = len(rows) - len(distinct)
        if len(clashes := distinct[distinct.duplicated(key, keep=False)]):
            first, second, *_ = clashes.index[(clashes[key] == clashes[key].iloc[0]).all(axis=1)]
            raise InputError(
                f"{self.options.path}, lines {first} and {second}: two different rows for "
                f"{name_period(*clashes[['year', 'month']].iloc[0])}; expected one. Choose one series, as in "
                'where = { scenario = "rcp45" }; or, if these are plots, name their key with `columns`.'
            )
        return distinct

    def period(self, prism: str, year: int, month: int) -> Floats:
        by_state, rows = np.full(self.states.size, np.nan), self.rows_of.get((year, month), [])
        by_state[np.searchsorted(self.states, self.rows["state"].to_numpy()[rows])] = self.rows[
            prism
        ].to_numpy()[rows]
        return by_state[self.place]

    def values(self, name: str) -> Floats:
        values = super().values(name)
        check_years(self.options, self.plots, self.years, name, values, self.units_stated)
        return values

    def why_period_absent(self, prism: str, year: int, month: int, plot: int) -> str:
        own = self.rows[self.rows["state"] == self.state[plot]]
        hint = "".join(
            f" Line {line} has {name!r:.60}, which names no state."
            for line, name in self.no_states[:1].items()
        )
        if own.empty:
            return f"The table has no row for the plot's state, whose STATECD is {self.state[plot]}.{hint}"
        if (blank := own.index[(own["year"] == year) & (own["month"] == month)]).size:
            return f"The cell on line {blank[0]} is empty, or has a code such as -9999."
        held = name_periods(zip(own["year"], own["month"], strict=True))
        return f"There is no row for {name_period(year, month)}; the table covers {held}.{hint}"

    def account(self, values: list[Floats]) -> None:
        whose = "The plots of a state" if self.by_state else "All the plots"
        self.reading.notes.append(
            f"{whose} share one series: this is climate by area, not PRISM at each plot."
        )


def _state_codes(states: pd.Series, path: str) -> pd.Series:
    """From names, postal codes or STATECD. Any other area, such as "CONUS", is 0."""
    with files("sylvacast").joinpath("data", "codes", "places.csv").open("rb") as file:
        named = pd.read_csv(file).query("VARIABLE == 'STATECD'").set_index("MEANING")["STATECD"].to_dict()
    known = {fold(name): code for name, code in (named | STATE_CODES).items()}
    if states.isna().any():
        raise InputError(f"{path}, line {states.isna().idxmax()}, column state: the cell is empty.")
    codes = states.map({each: known.get(fold(each)) for each in states.unique()}).astype(float)
    return codes.fillna(pd.to_numeric(states, errors="coerce").astype(float)).fillna(0).astype(int)
