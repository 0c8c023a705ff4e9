"""Climate as a table with one row for each plot and year.

Other columns are ignored. Rows for other plots or years, and exact repeats, are counted and set aside. These
are errors: two different rows for one plot and year; 9999 or 9999.9, which look like codes for no data; a
year outside 1000 to 2500; a value outside −60 to 55 °C, 0 to 15,000 mm or 0 to 150 hPa; and a `tmean_jfm_c`
above 33.

When ten or more plots have at most a fifth as many distinct series, a note says that this is climate by area
and not at each plot. NOAA's nClimDiv series are such a case.
"""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.climate.form import Floats, Form, name_years
from sylvacast.sources.climate.options import RANGES, ClimateInput
from sylvacast.sources.climate.plausible import doubts
from sylvacast.sources.climate.where import RowChoice
from sylvacast.sources.fia.visits import PLOT_KEY
from sylvacast.sources.spellings import positions_in
from sylvacast.sources.tables import Column, read_pieces
from sylvacast.sources.units import blank_codes

_WARMEST_WINTER_C = 33.0
FIRST_YEAR, LAST_YEAR = 1000, 2500


class ClimateTable(Form):
    def __init__(self, options: ClimateInput, plots: xr.Dataset, years: range) -> None:
        super().__init__(options, plots, years)
        self.units_stated: list[str] = []
        self.rows = self._without_repeats(self._rows_of_plots())
        self._check_units()
        self.used = self.rows[self.rows["year"].isin(years)]
        self.reading.counts["set_aside_rows_other_years"] = len(self.rows) - len(self.used)

    def values(self, name: str) -> Floats:
        values = np.full((self.plots.sizes["plot"], len(self.years)), np.nan)
        values[self.used["plot"], pd.Index(self.years).get_indexer(self.used["year"])] = self.used[name]
        return values

    def why_absent(self, name: str, plot: int, year: int) -> str:
        own = self.rows[self.rows["plot"] == plot]
        if own.empty:
            held = f"{self.rows['plot'].nunique():,} of the {self.plots.sizes['plot']:,} plots"
            years = name_years(self.rows["year"].unique())
            return f"The table has no row for that plot; it covers {held}, in {years}."
        if (blank := own.index[own["year"] == year]).size:
            return f"The cell on line {blank[0]} is empty, or has a code such as -9999."
        return f"For that plot the table covers {name_years(own['year'])}."

    def account(self, values: list[Floats]) -> None:
        series = pd.DataFrame(np.hstack(values)).dropna(how="all")
        plots, distinct = len(series), pd.util.hash_pandas_object(series, index=False).nunique()
        if plots >= 10 and plots >= 5 * distinct:
            self.reading.notes.append(
                f"The {plots:,} plots share only {distinct:,} climate series: this is climate by "
                "area, such as NOAA nClimDiv divisions, not PRISM at each plot."
            )

    def _rows_of_plots(self) -> pd.DataFrame:
        path, names = self.options.path, list(self.options.variables)
        key = plot_key(self.plots)
        of_rows = [
            *(Column(name, "int" if name in PLOT_KEY else "text") for name in key),
            Column("year", "int"),
        ]
        columns = of_rows + [
            Column(name, "float", units=variable.declaration(name).units)
            for name, variable in self.options.variables.items()
        ]
        keys = pd.MultiIndex.from_arrays([self.plots[name].values for name in key.values()])
        kept, example, choice = [], None, RowChoice(self.options.where, columns)
        for whole in read_pieces(path, columns + choice.columns, self.options):
            piece, codes = blank_codes(choice.of(whole))
            self.reading.counts["set_aside_values_no_data"] += codes
            self._check_cells(piece, of_rows)
            self.units_stated = whole.attrs["stated_units"]
            piece = piece.astype({column.name: "int64" for column in of_rows if column.kind == "int"})
            if key == PLOT_KEY:
                plot = keys.get_indexer(pd.MultiIndex.from_frame(piece[list(key)]))
            else:
                plot = positions_in(keys.get_level_values(0), piece["plot"])
            kept.append(piece[["year", *names]].assign(plot=plot)[plot >= 0])
            self.reading.counts.update(rows=len(whole), set_aside_rows_other_plots=int((plot < 0).sum()))
            example = "-".join(map(str, piece[list(key)].iloc[0])) if len(piece) else example
        choice.require_a_row(path)
        self.reading.counts["set_aside_rows_not_chosen"] = choice.set_aside
        if example is None:
            raise InputError(f"{path}: found a header and no rows; expected a row for each plot and year.")
        rows = pd.concat(kept)
        if rows.empty:
            raise InputError(
                f"{path}: no row matches a plot by {', '.join(key)}. The table has keys such as "
                f"{example}; the plots, {'-'.join(map(str, keys[0]))}."
            )
        return rows

    def _check_cells(self, piece: pd.DataFrame, keys: list[Column]) -> None:
        for key in keys:
            if (blank := piece.index[piece[key.name].isna()]).size:
                expected = "a whole number" if key.kind == "int" else "the plot's name"
                raise self._error(blank[0], key.name, f"the cell is empty; expected {expected}")
        years = piece["year"]
        self._refuse(years[~years.between(FIRST_YEAR, LAST_YEAR)], f"expected {FIRST_YEAR} to {LAST_YEAR}")
        for name, variable in self.options.variables.items():
            values, units = piece[name], variable.declaration(name).units
            self._refuse(values[values.isin([9999, 9999.9])], "which looks like a code; leave a gap empty")
            if units in RANGES and (units == "mm" or not variable.is_sum):
                low, high = RANGES[units]
                high = _WARMEST_WINTER_C if name == "tmean_jfm_c" else high
                hint = (
                    ". If it is in Fahrenheit or kelvins, add (F) or (K) to the heading"
                    if units == "degC"
                    else ""
                )
                self._refuse(values[values < low], f"expected {units} from {low:g} to {high:g}")
                self._refuse(values[values > high], f"expected {units} from {low:g} to {high:g}{hint}")

    def _check_units(self) -> None:
        """Refuse values in the years used that are possible, but not at their plot."""
        rows = self.rows[["plot", "year"]].copy()
        for key, unknown in ("state", 0), ("lon", np.nan):
            rows[key] = self.plots[key].values[rows["plot"]] if key in self.plots else unknown
        for name, variable in self.options.variables.items():
            known = rows.assign(value=self.rows[name]).dropna(subset="value")
            for is_wrong, judged_by, reason in doubts(known, name, variable, name in self.units_stated):
                wrong = known.loc[is_wrong.index[is_wrong]].sort_index()
                if len(wrong := wrong[wrong["year"].isin(self.years)]):
                    raise InputError(
                        f"{self.options.path}, line {wrong.index[0]}, column {name}: found "
                        f"{wrong['value'].iloc[0]:g}, {reason.format(judged_by[wrong.index[0]])} This holds "
                        f"for {wrong['plot'].nunique():,} of {known['plot'].nunique():,} plots, "
                        f"in {name_years(wrong['year'].unique())}."
                    )

    def _without_repeats(self, rows: pd.DataFrame) -> pd.DataFrame:
        distinct = rows.drop_duplicates()
        self.reading.counts["set_aside_rows_repeated"] = len(rows) - len(distinct)
        if len(clashes := distinct[distinct.duplicated(["plot", "year"], keep=False)]):
            plot, year = clashes["plot"].iloc[0], clashes["year"].iloc[0]
            first, second, *_ = clashes.index[(clashes["plot"] == plot) & (clashes["year"] == year)]
            raise InputError(
                f"{self.options.path}, lines {first} and {second}: two different rows for plot "
                f"{name_plot(self.plots, plot)} in {year}; expected one."
            )
        return distinct

    def _refuse(self, wrong: pd.Series, problem: str) -> None:
        if len(wrong):
            raise self._error(wrong.index[0], str(wrong.name), f"found {wrong.iloc[0]:g}, {problem}")

    def _error(self, line: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.options.path}, line {line}, column {column}: {problem}.")


def plot_key(plots: xr.Dataset) -> dict[str, str]:
    """The columns by which a table names a plot, and the variables of `plots` that they match."""
    return PLOT_KEY if "state" in plots else {"plot": "name"}


def name_plot(plots: xr.Dataset, plot: int) -> str:
    return "-".join(str(plots[name].values[plot]) for name in plot_key(plots).values())
