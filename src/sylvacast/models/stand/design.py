"""Converts a study's tables to the plain arrays that the kernels read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sylvacast.models.shared.columns import floats, ints, log_exposures, starts
from sylvacast.models.shared.rain import PlotShapes
from sylvacast.models.stand.density import StandDesign
from sylvacast.models.stand.groupings import Grouping, exposure
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.layout import (
    RING_FLOOR_CM,
    Censuses,
    Crowns,
    Exposures,
    Lighting,
    Local,
    Readings,
    Rings,
    Rows,
    Traps,
)
from sylvacast.models.stand.measurements import DEGREES, MISTAKEN, NORMAL
from sylvacast.models.stand.parameters import (
    DIAMETER_KNOTS_CM,
    LARGE_DIAMETER,
    LIGHT_DIAMETER,
    RISKLESS_KNOTS,
    P,
    Reference,
    Segment,
)
from sylvacast.models.stand.prior_density import PriorArrays
from sylvacast.models.stand.regression import Regression
from sylvacast.models.stand.study import StandStudy
from sylvacast.models.stand.survival import halvings, hazard_spline
from sylvacast.numerics.jit import Floats, Ints

CROWN_FLOOR_M2 = 0.1  # the least crown area
_SEASON_DAYS = (120, 240)
_ROUNDING = 1 / 16  # the squared scale of a t that tells about as much as rounding to a step of 1
# These scale the sampler's coordinates, and are no part of the model.
_TAPE_ERROR_CM, _ERRORS_A_UNIT, _MOST_UNIT_CM = 0.1, 2.0, 100.0


def tape_share(diameter: Floats) -> Floats:
    """The scale of a census's measurement error, relative to that at 20 cm."""
    return (1 + diameter / 20) / 2


def ungrown(censuses: pd.DataFrame) -> Floats:
    """How much of the year's growth was still to come at each reading."""
    return np.where(censuses["day"] > 0, np.interp(censuses["day"], _SEASON_DAYS, (1.0, 0.0)), 0.0)


def exposure_of(study: StandStudy, groupings: dict[Segment, Grouping]) -> Ints:
    """The exposure to which each tree-year belongs."""
    began = groupings[Segment.RISK_YEAR].level if Segment.RISK_YEAR in groupings else 0
    return ints(study.years.assign(began=began).groupby(["row", "began"]).ngroup())


def earlier_rings(rings: pd.DataFrame) -> Ints:
    """The position of each ring's neighbour of the year before, or -1."""
    core, year = ints(rings["core_index"]), ints(rings["year"])
    order, earlier = np.lexsort((year, core)), np.full(len(rings), -1)
    follows = (np.diff(core[order]) == 0) & (np.diff(year[order]) == 1)
    earlier[order[1:][follows]] = order[:-1][follows]
    return earlier


def owners(study: StandStudy, at: Ints) -> Ints:
    """The tree to which each local parameter before `Local.VIGOUR` belongs."""
    cores, trees = study.rings.groupby("core")["tree"].first(), study.trees.index
    lit = np.resize(trees, at[Local.VIGOUR] - at[Local.LIGHT])
    return ints(np.concatenate([cores, trees, study.intervals["tree"], lit]))


@dataclass(frozen=True)
class Designer:
    study: StandStudy
    groupings: dict[Segment, Grouping]
    priors: PriorArrays
    reference: Reference

    def design(self, *, drift: bool) -> StandDesign:
        study, censuses = self.study, self._censuses()
        trees, sources = len(study.trees), len(study.trapping.sources)
        sizes = (
            study.rings["core"].nunique(),
            trees,
            len(study.intervals),
            trees * ("crowns" in study.parts),
        )
        at = np.cumsum((0, *sizes, trees * drift, trees, trees * bool(sources), sources))
        return StandDesign(
            self.priors,
            self.reference,
            at,
            self._rows(censuses),
            censuses,
            self._rings(),
            self._crowns(),
            self._exposures(),
            self._traps(),
        )

    @cached_property
    def years(self) -> pd.DataFrame:
        """The tree-years, with the ln diameter before growth as `size`, and as `expected_size`."""
        years, least = self.study.years, self.reference.least_cm
        by_tree = years.groupby("tree")
        return years.assign(
            size=np.log(by_tree["diameter"].shift().fillna(years["diameter"]).clip(lower=least)),
            expected_size=np.log(years["expected"].clip(lower=least)),
            decades=(years["year"] - by_tree["year"].transform("mean")) / 10,
            species=self.study.trees["species"].to_numpy()[years["tree"]],
        )

    def lighting(self, records: pd.DataFrame) -> Lighting:
        columns = {
            P.LIGHT_INTERCEPT: np.ones(len(records)),
            P.LIGHT_SIZE: records["size"] - LIGHT_DIAMETER,
            P.LIGHT_SHADE: records["shade"],
        }
        return Lighting(
            self._regression(len(records), columns), ints(records["tree"]), floats(records["decades"])
        )

    def _regression(
        self, records: int, columns: dict, *effects: tuple[Segment, np.ndarray | pd.Series | slice]
    ) -> Regression:
        """`effects` pairs each grouping with the positions of these records among its own."""
        used = {
            which: column
            for which, column in columns.items()
            if which in self.priors.free or self.priors.constants[which]
        }
        levels = [
            self.priors.at[which] + self.groupings[which].level[chosen]
            for which, chosen in effects
            if which in self.groupings
        ]
        return Regression.of(records, used, levels)

    def _terms(self, which: Segment, columns: Floats | pd.DataFrame) -> dict[int, Floats]:
        """The columns of a table, by the positions of their coefficients."""
        return dict(
            zip(range(*self.priors.at[which : which + 2]), np.asarray(columns, float).T, strict=False)
        )

    def _covariates(self, rate: str) -> dict[int, Floats]:
        weather = self.study.weather.to_numpy()[self.years["period"]]
        return self._terms(Segment[f"{rate}_WEATHER"], weather) | self._terms(
            Segment[f"{rate}_COVARIATE"], self.study.covariates
        )

    def _rows(self, censuses: Censuses) -> Rows:
        study, years, intervals = self.study, self.years, self.study.intervals

        def averaged(values: Floats | pd.Series) -> Floats:
            return floats(np.bincount(years["row"], years["weight"] * values))

        size, end = years["expected_size"], intervals["end"].to_numpy()
        x, species = size - self.reference.diameter, np.eye(len(study.species))[years["species"]]
        columns = {
            P.GROWTH_SIZE: x,
            P.GROWTH_SIZE2: x**2,
            P.GROWTH_LARGE: (size - LARGE_DIAMETER).clip(lower=0) ** 2,
        }
        terms = columns | self._terms(Segment.GROWTH_INTERCEPT, species) | self._covariates("GROWTH")
        means = intervals.assign(
            size=averaged(size), shade=averaged(years["shade"]), decades=averaged(years["decades"])
        )
        lengths = np.column_stack(
            [intervals.groupby("tree")["years"].shift(fill_value=0), intervals["years"]]
        )
        pairs, pair = np.unique(lengths, axis=0, return_inverse=True)

        # An increment's coordinate turns from logarithmic to linear where censuses begin to resolve it.
        unit, later = np.full(len(intervals), np.inf), study.censuses["tree"].duplicated().to_numpy()
        unit[censuses.row[later]] = _ERRORS_A_UNIT * self._tape_errors[later]
        unit[study.years["row"].to_numpy()[study.rings["tree_year"]]] = np.inf
        return Rows(
            tree=ints(intervals["tree"]),
            regression=self._regression(
                len(intervals),
                {which: averaged(column) for which, column in terms.items()},
                (Segment.GROWTH_PLOT, end),
            ),
            lighting=self.lighting(means),
            first_year=ints(
                self.groupings[Segment.GROWTH_YEAR].level[end] + 1 + intervals["unlived"] - intervals["years"]
            ),
            years=ints(intervals["years"]),
            grows=floats(intervals["grows"]),
            size=floats(means["size"] - np.log(self.reference.spread_cm)),
            pair=ints(pair.ravel()),
            pairs=ints(pairs),
            unit=floats(np.minimum(unit / intervals["years"], _MOST_UNIT_CM)),
            first_lighting=self.lighting(years[years["step"] == 0]),
        )

    @cached_property
    def _tapes(self) -> Readings:
        tape = self.study.censuses
        own = (tape["diameter_sd"] > 0).to_numpy()
        known = np.where(own, tape["diameter_sd"] ** 2, _ROUNDING * tape["resolution"] ** 2)
        diameter = floats(tape["diameter"])
        # Between only two readings, nothing tells a gross error from fast growth.
        of_tree = tape.groupby("tree")["diameter"]
        lone_gain = (of_tree.transform("size") == 2) & (
            of_tree.transform("last") > of_tree.transform("first")
        )
        return Readings(diameter, tape_share(diameter) * ~own, known, DEGREES, floats(MISTAKEN * ~lone_gain))

    @property
    def _tape_errors(self) -> Floats:
        return np.sqrt(self._tapes.known + (_TAPE_ERROR_CM * self._tapes.share) ** 2)

    def _censuses(self) -> Censuses:
        tape, first = self.study.censuses, np.flatnonzero(~self.study.censuses["tree"].duplicated())
        row = self.years["row"].to_numpy()[tape["tree_year"]]
        return Censuses(
            readings=self._tapes,
            log_factor=self._regression(len(tape), {}, (Segment.TAPE_CENSUS, slice(None))),
            row=ints(row),
            to_come=floats(self.study.intervals["end"].to_numpy()[row] - tape["tree_year"] + ungrown(tape)),
            tree=ints(tape["tree"]),
            first=first,
            first_guess=self._tapes.value[first],
            first_unit=self._tape_errors[first],
        )

    def _rings(self) -> Rings:
        rings, given, row = self.study.rings, self.study.increments, ints(self.years["row"])
        widths = floats(np.log(CM_PER_MM_OF_RING * rings["width"] + RING_FLOOR_CM))
        return Rings(
            readings=Readings(widths, np.ones(len(rings)), np.zeros(len(rings)), DEGREES),
            row=row[ints(rings["tree_year"])],
            core=ints(rings["core"]),
            earlier=(earlier := earlier_rings(rings)),
            earlier_value=widths[earlier],
            increments=Readings(
                floats(given["increment"]),
                np.zeros(len(given)),
                floats(given["increment_sd"].clip(1e-3)) ** 2,
                NORMAL,
            ),
            increment_row=row[ints(given["tree_year"])],
        )

    def _crowns(self) -> Crowns:
        areas, classes, censuses = (
            self.study.areas,
            self.study.classes,
            self.groupings.get(Segment.CLASS_CENSUS),
        )
        own = np.nan_to_num(floats(areas["log_sd"]))
        return Crowns(
            areas=Readings(
                np.log(floats(areas["crown_area"]).clip(CROWN_FLOOR_M2)), floats(own == 0), own**2, NORMAL
            ),
            area_lighting=self.lighting(self.years.loc[areas["tree_year"]]),
            crown_class=ints(classes["crown_class"]),
            census=censuses.level if censuses else np.zeros(len(classes), np.int64),
            class_lighting=self.lighting(self.years.loc[classes["tree_year"]]),
        )

    def _exposures(self) -> Exposures:
        years, which, fate = self.years, exposure_of(self.study, self.groupings), exposure(self.study)
        _, first, count = np.unique(which, return_index=True, return_counts=True)
        size = np.bincount(which, years["expected_size"]) / count
        # A rise lifts the hazard at its own knot and at all larger ones.
        lifts = np.triu(np.ones((DIAMETER_KNOTS_CM.size,) * 2))[RISKLESS_KNOTS:]
        terms = {at: np.bincount(which, column) / count for at, column in self._covariates("RISK").items()}
        terms |= self._terms(Segment.SMALL_RISK, halvings(size).T)
        dying_years = np.bincount(which, fate["dying"]) * ("deaths" in self.study.parts)
        dying = np.flatnonzero(dying_years)
        return Exposures(
            row=ints(years["row"])[first],
            by_size=self._regression(
                size.size, self._terms(Segment.SIZE_RISK, hazard_spline(lifts, DIAMETER_KNOTS_CM, size).T)
            ),
            log_factor=self._regression(
                size.size, terms, (Segment.RISK_YEAR, first), (Segment.RISK_PLOT, first)
            ),
            survived=floats(np.bincount(which, fate["survived"])),
            dying=dying,
            dying_years=floats(dying_years[dying]),
            death=ints(pd.factorize(ints(years["tree"])[first[dying]])[0]),
        )

    def _traps(self) -> Traps:
        study = self.study
        traps, columns, cells, sources, edges, trapped = study.trapping
        trees = study.trees.loc[np.unique(sources["tree"])].sort_values("plot", kind="stable")
        tree_start, trap_start, column_start = (
            starts(rows["plot"], len(study.plots)) for rows in (trees, traps, columns)
        )
        blocks = PlotShapes.of(np.diff(tree_start), np.diff(trap_start), np.diff(column_start))
        distances = [np.empty(0)]
        for plot, here in trees.groupby("plot"):
            gaps = (
                here[["x", "y"]].to_numpy()[:, None] - traps.loc[traps["plot"] == plot, ["x", "y"]].to_numpy()
            )
            distances.append((gaps**2).sum(axis=-1).ravel())
        tree_pair, tree_slot = np.zeros((2, len(study.trees)), np.int64)
        for first, each in (tree_pair, blocks.traps), (tree_slot, blocks.columns):
            first[trees.index] = each[trees["plot"]].cumsum() - each[trees["plot"]]
        now, plot = self.years.loc[sources["tree_year"]], trapped.index.get_indexer(columns["plot"])
        x, species = now["size"] - self.reference.diameter, np.eye(len(study.species))[now["species"]]
        terms = {P.SEED_SIZE: x, P.SEED_SIZE2: x**2} | self._terms(Segment.SEED_INTERCEPT, species)
        terms |= self._terms(Segment.SEED_COVARIATE, study.covariates.loc[now.index])
        weather = self._terms(Segment.SEED_WEATHER, study.weather.loc[columns["period"]])
        return Traps(
            blocks=blocks,
            squared_distance=np.concatenate(distances).astype(np.float32),
            tree_pair=tree_pair,
            regression=self._regression(len(now), terms),
            lighting=self.lighting(now),
            log_alive=np.log(floats(now["alive"])),
            source_slot=ints(tree_slot[sources["tree"]] + sources["column"] - column_start[sources["plot"]]),
            source_row=ints(now["row"]),
            source_previous=ints(self.years["row"])[now.index - ints(now["step"] > 0)],
            source_loading=floats(study.intervals["years"])[now["row"]] ** -0.5,
            source_column=ints(sources["column"]),
            seasons=self._regression(len(columns), weather, (Segment.SEED_YEAR, slice(None))),
            column_cell=starts(cells["column"], len(columns)),
            density=ints(self.priors.at[Segment.OFF_MAP_DENSITY] + plot),
            unmapped=floats(trapped["unmapped"])[plot],
            edges=edges,
            cell_trap=ints(cells["trap"]),
            log_exposure=log_exposures(cells["exposure"]),
        )
