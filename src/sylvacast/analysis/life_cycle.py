"""A taxon's whole life cycle, from seed to seed: its growth rate λ, and what λ responds to.

Stems of 2.54 cm and up follow the regional kernel T. A stem of diameter d bears f(d) seeds a year, each of
which is a recruit `years` later with the chance

    c = germination · p_new · p_old^seedling_years · establishment

So n(t + 1) = T n(t) + c r fᵀ n(t + 1 − years), with r the sizes of recruits, and λ solves

    c fᵀ (λ − T)⁻¹ r = λ^(years − 1)

Nobody measures `establishment`. Unless it is given, it is what turns the seeds of the standing trees into
the ingrowth that the inventory found. Then c, and so λ, no longer depends on the other three factors.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, StrictInt, model_validator

from sylvacast.analysis.base import Analysed
from sylvacast.errors import NotEnoughData
from sylvacast.inference.diagnostics import summarise
from sylvacast.inference.draws import thin
from sylvacast.inventory import Inventory
from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.models.ipm.remeasured.census import take_census
from sylvacast.models.ipm.remeasured.mean_kernel import Kernel, Kernels
from sylvacast.models.ipm.remeasured.mesh import Mesh
from sylvacast.numerics.jit import Floats, jit
from sylvacast.options import Name, Options
from sylvacast.store.schema import Layout, Variable, dataset

NAME, VERSION = "life_cycle", 3
DRAWS = 400
_BISECTIONS = 48
_NUDGE = 1e-5

LAYOUT: Layout = {
    "growth_rate": Variable((), "float64", "yr-1", "λ of the whole life cycle, with harvest"),
    "growth_rate_by_ingrowth": Variable((), "float64", "yr-1", "λ if recruits follow basal area at once"),
    "generation_time": Variable((), "float64", "yr", "mean age of parents, at the stable sizes"),
    "seeds_per_recruit": Variable((), "float64", "1", "seeds for each stem that reaches 2.54 cm"),
    "establishment": Variable((), "float64", "1", "share of the seedlings left that reach 2.54 cm"),
    "needed_establishment": Variable((), "float64", "1", "the share that would give the ingrowth found"),
    "elasticity": Variable(("rate",), "float64", "1", "of λ to a proportional change in the rate"),
    "growth_rate_by_years": Variable(("years",), "float64", "yr-1", "λ for other times from seed to 2.54 cm"),
    "reached": Variable(("stage",), "float64", "1", "share of seeds that reach the stage"),
}
_STAGES = ["germinated", "first year", "seedling years", "2.54 cm", "12.7 cm"]
# In the table: those stages, and the times from seed to recruit.
REACHED = ["germination", "first_year", "seedling_years", "recruitment", "tree_size"]
DELAYS = ["half_the_years", "same_years", "twice_the_years"]


class LifeCycle(Options):
    """A `[[life_cycle]]`: an IPM's `taxon`, the fits of its `seeds` and `seedlings`, and assumptions."""

    taxon: Name
    seeds: Name | None = None
    seedlings: Name | None = None
    germination: float = Field(0.2, gt=0, le=1)
    seedling_years: StrictInt = Field(2, ge=0, le=50)
    years: StrictInt = Field(20, ge=2, le=200)
    establishment: float | None = Field(None, gt=0, le=1)

    @model_validator(mode="after")
    def _seedlings_come_first(self) -> Self:
        if self.years <= self.seedling_years:
            raise ValueError(
                f"`years` is {self.years}; expected more than the {self.seedling_years} `seedling_years`."
            )
        return self


@dataclass(frozen=True)
class Cycle:
    """The arrays are (draw, node). `recruits` are those of one unit of `parents`, `years` later."""

    mesh: Mesh
    kernel: Kernel
    parents: Floats
    recruits: Floats
    years: float

    def growth_rate(self) -> Floats:
        survival = np.ascontiguousarray(self.kernel.survival)
        return _growth_rates(survival, *self._moves(), self.parents, self.recruits, float(self.years))

    def _moves(self) -> tuple[Floats, Floats]:
        return self.mesh.moves(self.kernel.growth, self.kernel.linear, self.kernel.square)

    def elasticities(self) -> dict[str, Floats]:
        """d log λ / d log rate, by a small change. A sum over cells would depend on their width."""
        changed = {
            "seeds": replace(self, parents=self.parents * (1 + _NUDGE)),
            "years": replace(self, years=self.years * (1 + _NUDGE)),
        }
        sapling = self.mesh.recorded < TREE_DIAMETER_CM
        for stage, within in ("sapling", sapling), ("tree", ~sapling):
            for rate in "survival", "growth":
                nudged = {rate: getattr(self.kernel, rate) * (1 + _NUDGE * within)}
                changed[f"{stage}_{rate}"] = replace(self, kernel=self.kernel._replace(**nudged))
        usual = self.growth_rate()
        return {name: np.log(each.growth_rate() / usual) / np.log1p(_NUDGE) for name, each in changed.items()}

    def reaching_tree_size(self) -> Floats:
        """The share of recruits that live to 12.7 cm."""
        sapling = self.mesh.recorded < TREE_DIAMETER_CM
        sizes = self.recruits / self.recruits.sum(axis=1, keepdims=True)
        # If trees die at once, each stem is counted as one for just a year.
        draws = zip(np.ascontiguousarray(self.kernel.survival * sapling), *self._moves(), sizes, strict=True)
        return np.array([_accumulate(1.0, *each)[~sapling].sum() for each in draws])


def analyse(
    inputs: xr.DataTree, trees: xr.DataTree, seeds: xr.DataTree, seedlings: xr.DataTree, options: LifeCycle
) -> Analysed:
    """From three stored fits, which share no data, so that their draws may be paired in any order."""
    constants = trees.children["constant_data"].to_dataset()
    variables = tuple(constants["variable"].values.tolist())
    census = take_census(Inventory.from_tree(inputs), tuple(trees.attrs["members"]), variables)
    mesh, held = Mesh.of(census.design), census.intervals["holds_taxon"].to_numpy()
    kernel = Kernels(census, _draws(trees, "posterior"), constants, mesh).of(held)
    area = np.tile(basal_area(mesh.diameter), (DRAWS, 1))
    crop, young = seed_crop(seeds, mesh.diameter), _draws(seedlings, "posterior")

    stems, per_area = census.stems, kernel.recruits.sum(axis=1)
    standing = np.array(
        [stems["per_ha"] @ np.interp(stems["diameter"], mesh.diameter, each) for each in crop]
    )
    seeds_per_area = standing / (stems["per_ha"] @ basal_area(stems["diameter"].to_numpy()))
    first_year, later = (young[name].to_numpy() for name in ("p_new", "p_old"))
    early = options.germination * np.cumprod(
        [np.ones(DRAWS), first_year, later**options.seedling_years], axis=0
    )
    needed = per_area / seeds_per_area / early[-1]
    establishment = needed if options.establishment is None else np.full(DRAWS, options.establishment)
    chance = early[-1] * establishment

    cycle = Cycle(mesh, kernel, crop, kernel.recruits * (chance / per_area)[:, None], options.years)
    elasticity = cycle.elasticities()
    elasticity = {"seedling_survival": elasticity["seeds"] * (1 + options.seedling_years), **elasticity}
    other_years = [options.years / 2, options.years, options.years * 2]
    arrays = {
        "growth_rate": cycle.growth_rate(),
        "growth_rate_by_ingrowth": Cycle(mesh, kernel, area, kernel.recruits, 1).growth_rate(),
        "generation_time": 1 / np.maximum(elasticity["seeds"], 1e-9),
        "seeds_per_recruit": 1 / chance,
        "establishment": establishment,
        "needed_establishment": needed,
        "elasticity": np.transpose(list(elasticity.values())),
        "growth_rate_by_years": np.transpose([replace(cycle, years=y).growth_rate() for y in other_years]),
        "reached": np.transpose([*early, chance, chance * cycle.reaching_tree_size()]),
    }
    draws = dataset(LAYOUT, arrays, ("draw",))
    draws = draws.assign_coords(rate=list(elasticity), years=other_years, stage=_STAGES)
    attrs = options.model_dump(exclude={"establishment"}) | {"calibrated": options.establishment is None}
    return {"draws": draws.assign_attrs(attrs)}, {"life_cycle": summary_table(draws)}


def seed_crop(fit: xr.DataTree, diameter: Floats) -> Floats:
    """The mean yearly crop, (draw, size), of all stems: mature or not, male or female.

    It falls to none at the first `diameter`, and is flat beyond the stand's largest tree.
    """
    rates = _draws(fit, "rates", "female_share")
    if "seeds" not in rates:
        raise NotEnoughData("the stand has no seed traps, so its fit has no seed crops")
    crops = (rates["seeds"] * rates.get("mature", 1.0) * rates.get("female_share", 1.0)).transpose(
        "draw", ...
    )
    crops = crops.isel(diameter_cm=rates["diameter_cm"].to_numpy() > diameter[0])
    sizes = np.append(diameter[0], crops["diameter_cm"])
    return np.array([np.interp(diameter, sizes, np.append(0.0, crop)) for crop in crops.to_numpy()])


def _draws(fit: xr.DataTree, group: str, *parameters: str) -> xr.Dataset:
    """`DRAWS` of a group, with those of some `parameters` that the fit has."""
    stored, posterior = (fit.children[name].to_dataset() for name in (group, "posterior"))
    stored = stored.drop_vars(["chain", "draw"], errors="ignore").load()
    labels = {dim: np.arange(stored.sizes[dim]) for dim in ("chain", "draw")}
    draws = thin(stored.assign_coords(labels), DRAWS)
    return draws.assign({name: thin(posterior, DRAWS)[name] for name in parameters if name in posterior})


def summary_table(draws: xr.Dataset) -> pd.DataFrame:
    measures = {str(name): each for name, each in draws.items() if each.ndim == 1}
    measures |= {f"elasticity_{rate}": each for rate, each in draws["elasticity"].to_dataset("rate").items()}
    delayed = draws["growth_rate_by_years"].assign_coords(years=DELAYS)
    measures |= {f"growth_rate_{delay}": each for delay, each in delayed.to_dataset("years").items()}
    reached = draws["reached"].assign_coords(stage=REACHED)
    measures |= {f"reached_{stage}": each for stage, each in reached.to_dataset("stage").items()}
    measures["too_few_seedlings"] = draws["needed_establishment"] > 1
    return pd.DataFrame({"measure": list(measures), **summarise(np.transpose(list(measures.values())))})


@jit
def _accumulate(rate: float, survival: Floats, start: Floats, carry_on: Floats, recruits: Floats) -> Floats:
    """(rate − T)⁻¹ recruits. T is triangular, so that is one pass over the mesh."""
    stems, moving = np.empty(start.size), 0.0
    for j in range(start.size):
        stems[j] = (recruits[j] + moving * (1 - carry_on[j])) / (rate - survival[j] * (1 - start[j]))
        moving = stems[j] * survival[j] * start[j] + moving * carry_on[j]
    return stems


@jit
def _growth_rates(
    survival: Floats, starts: Floats, carries_on: Floats, parents: Floats, recruits: Floats, years: float
) -> Floats:
    rates = np.empty(len(survival))
    for d in range(len(survival)):
        start, carry_on = starts[d], carries_on[d]
        low = np.max(survival[d] * (1 - start))
        high = 2.0 + (recruits[d].sum() * parents[d].max()) ** (1 / years)
        for _ in range(_BISECTIONS):
            rates[d] = (low + high) / 2
            renewal = np.sum(parents[d] * _accumulate(rates[d], survival[d], start, carry_on, recruits[d]))
            low, high = (rates[d], high) if renewal > rates[d] ** (years - 1) else (low, rates[d])
    return rates
