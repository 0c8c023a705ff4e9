"""From a scenario's rules to the steps, taxa and land on which they act. What cannot be done is refused."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from sylvacast.errors import InputError
from sylvacast.estimation.domains import selected
from sylvacast.estimation.land import Land
from sylvacast.forecast.application import UNMODELLED
from sylvacast.forecast.matching import listed
from sylvacast.forecast.rules import Event, Harvest, Outbreak, Planting, Rule, Treatment
from sylvacast.forecast.scenario import Project, Scenario
from sylvacast.inventory import Inventory
from sylvacast.models.base import FitOptions
from sylvacast.models.ipm.management import Cut, Dieback, Management, Planted, Prescription, Regime, Selection
from sylvacast.models.ipm.remeasured.periods import PERIOD_YEARS
from sylvacast.models.ipm.taxa import chosen_taxa
from sylvacast.numerics.jit import Bools, Floats, Ints
from sylvacast.store.fit import Fit

Taxa = Mapping[str, Sequence[int]]


@dataclass(frozen=True)
class Managements:
    """Those of a projection's scenarios, over all the inventory's conditions."""

    by_rules: Mapping[str, Management]

    @classmethod
    def of(cls, options: Project, inventory: Inventory, taxa: Taxa, fit: Fit | None = None) -> Self:
        """`taxa` has the species codes of each. Without a `fit`, it is yet to be made from `inventory`."""
        by_rules = {}
        for name, scenario in options.scenarios.items():
            if not scenario.needs_remeasured:
                continue
            land, fitted = Land.current(inventory), {k: v for k, v in taxa.items() if k != UNMODELLED}
            setting = _Setting(inventory, land, fitted, range(land.mean_year(inventory), options.until + 1))
            with _naming(f"scenario {name!r}"):
                if scenario.mortality_as_in:
                    _require_known(scenario.mortality_as_in, _years_of(fit) if fit else _years_on(inventory))
                by_rules[_key(scenario)] = setting.management(scenario)
        return cls(by_rules)

    def on(self, scenario: Scenario, conditions: Ints) -> Management:
        if not scenario.needs_remeasured:
            return Management()
        whole = self.by_rules[_key(scenario)]
        assert whole.regime_of_part is not None
        return whole._replace(regime_of_part=whole.regime_of_part[conditions])


@dataclass(frozen=True)
class _Setting:
    inventory: Inventory
    land: Land
    taxa: Taxa
    years: range

    def management(self, scenario: Scenario) -> Management:
        acts, lands = [], [np.ones(len(self.land.parts), bool)]
        for place, rule in scenario.rules.items():
            with _naming(place):
                acts.append(self._act(rule))
                lands.append(selected(self.inventory, self.land, rule.where))
        kinds, kind_of_part = np.unique(np.column_stack(lands), axis=0, return_inverse=True)
        regime = np.zeros(self.inventory.conditions["forest"].size, np.int64)
        regime[self.land.parts["condition_index"]] = kind_of_part.ravel()
        regimes = []
        for holds in kinds[:, 1:]:
            own = [(key, act) for key, act in enumerate(acts) if holds[key]]
            factors = [act for _, act in own if isinstance(act, np.ndarray)]
            regimes.append(
                Regime(
                    tuple(act for _, act in own if isinstance(act, Dieback)),
                    tuple((key, act) for key, act in own if isinstance(act, Prescription)),
                    np.prod([np.ones(len(self.taxa)), *factors], axis=0),
                )
            )
        return Management(tuple(regimes), regime, scenario.mortality_as_in)

    def _act(self, rule: Rule) -> Floats | Dieback | Prescription:
        if isinstance(rule, Harvest):
            return self._harvest(rule)
        if isinstance(rule, Outbreak):
            return self._dieback(rule)
        assert isinstance(rule, Treatment)
        return self._prescription(rule)

    def _dieback(self, rule: Outbreak) -> Dieback:
        """Each year takes an equal share of the stems that would have lived."""
        year, yearly = np.arange(len(self.years)) - self._step(rule.start), rule.kills / rule.years
        dying, during = np.zeros(year.size), (year >= 0) & (year < rule.years)
        dying[during] = yearly / (1 - rule.kills + yearly * (rule.years - year[during]))
        return Dieback(self._selection(rule), dying)

    def _prescription(self, rule: Treatment) -> Prescription:
        first, last = self._step(rule.start), (rule.end or self.years[-1]) - self.years.start
        return Prescription(
            range(first, last + 1, rule.every) if rule.every else range(first, first + 1),
            rule.every if rule.every and rule.stagger else 1,
            rule.share,
            -np.inf if rule.above_m2_per_ha is None else rule.above_m2_per_ha,
            np.inf if rule.below_m2_per_ha is None else rule.below_m2_per_ha,
            None if rule.to_m2_per_ha is None else Cut(self._selection(rule), rule.to_m2_per_ha, rule.order),
            self._planted(rule.plant) if rule.plant else None,
        )

    def _step(self, year: int) -> int:
        if year not in self.years[1:]:
            raise InputError(
                f"`start` is {year}; expected a year of the projection, {self.years[1]} to {self.years[-1]}."
            )
        return year - self.years.start

    def _harvest(self, rule: Harvest) -> Floats:
        whole, partly, codes = self._named(rule.taxa)
        for name in compress(self.taxa, partly):
            species = self.inventory.species_table["name"][sorted(self._living(self.taxa[name]) & codes)]
            raise InputError(
                f"the harvest of {listed(species)} is fitted only with the rest of “{name}”. Name all of "
                "that taxon, or list these species in the fit's `taxa`."
            )
        return np.where(whole, rule.times, 1.0)

    def _selection(self, rule: Event) -> Selection:
        whole, partly, codes = self._named(rule.taxa)
        return Selection(whole, partly, tuple(sorted(codes)), rule.from_cm, rule.to_cm or np.inf)

    def _named(self, names: Sequence[str | int] | None) -> tuple[Bools, Bools, set[int]]:
        """The fitted taxa that `names` hold whole, those that they hold in part, and their species."""
        species = self.inventory.species_table
        if names is None:
            every = np.ones(len(self.taxa), bool)
            return every, ~every, set(species.index[species["present"]].tolist())
        codes, by_name = set().union(*map(self._codes, names)), set(map(self._fitted_as, names))
        living = {name: self._living(members) for name, members in self.taxa.items()}
        some = np.array([bool(own & codes) or name in by_name for name, own in living.items()])
        whole = np.array([own <= codes for own in living.values()])
        return some & whole, some & ~whole, codes

    def _planted(self, planting: Planting) -> Planted:
        """The stems also count in any taxon that holds theirs."""
        codes, name = self._living(self._codes(planting.taxon)), self._fitted_as(planting.taxon)
        living = {each: self._living(members) for each, members in self.taxa.items()}
        if not name and codes not in living.values():
            raise InputError(
                f"plant: {planting.taxon!r} is not fitted as a taxon of its own; list it in the fit's "
                f"`taxa`, or plant one of: {listed(self.taxa)}."
            )
        holds = [each == name or bool(codes and codes <= own) for each, own in living.items()]
        commonest = self.inventory.species_table["records"][sorted(self._codes(planting.taxon))].idxmax()
        return Planted(np.array(holds), commonest, planting.per_ha, planting.after)

    def _codes(self, name: str | int) -> set[int]:
        if fitted := self._fitted_as(name):
            return set(self.taxa[fitted])
        (taxon,) = chosen_taxa(self.inventory, FitOptions.model_validate({"taxa": name}))
        if not taxon.size:
            raise InputError(f"taxa: no living stem of {name!r} is on these plots.")
        return set(taxon.members)

    def _fitted_as(self, name: str | int) -> str | None:
        return next((each for each in self.taxa if each.casefold() == str(name).strip().casefold()), None)

    def _living(self, codes: Sequence[int] | set[int]) -> set[int]:
        records = self.inventory.species_table["records"]
        return {code for code in codes if records[code]}


def _key(scenario: Scenario) -> str:
    return repr((scenario.rules, scenario.mortality_as_in))


def _years_on(inventory: Inventory) -> tuple[int, int]:
    """From the first visit that was repeated to the last."""
    year, previous, kept = (inventory.visits[name].to_numpy() for name in ("year", "previous", "kept_share"))
    again = (previous >= 0) & (kept > 0)
    return int(year[previous[again]].min(initial=year.max())), int(year.max())


def _years_of(fit: Fit) -> tuple[int, int]:
    """Periods hold the midpoints of intervals, so the visits lie within an interval of them."""
    constants = next(iter(fit.taxa.values()))["constant_data"]
    ends, years = constants["period_end"].to_numpy(), float(constants["interval_years"])
    return int(ends[0] - PERIOD_YEARS - years), int(np.ceil(ends[-1] + years))


def _require_known(years: Sequence[int], known: tuple[int, int]) -> None:
    if years[0] < known[0] or years[1] > known[1]:
        raise InputError(
            f"mortality_as_in: found {years[0]} to {years[1]}; the fit has mortality only within "
            f"{known[0]} to {known[1]}."
        )


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
