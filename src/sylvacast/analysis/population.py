"""What predictions for new trees need from a stand fit: vital rates, year effects and shade."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.models.stand.vital_rates import VitalRates
from sylvacast.numerics.jit import Floats

_SHADE_SIZES = 24
_FEWEST_SHARE = 0.05  # of the tree-years, from which the smallest trees' fastest growth is taken
_SHADE_WINDOW = 0.1  # in ln² diameter


def tree_years(fit: xr.DataTree) -> pd.DataFrame:
    """The years that trees are known to have lived, by their positions in `latent`, with median states."""
    latent, trees = fit.children["latent"], fit.children["trees"]
    tree = latent["tree_index"].to_numpy()
    columns = {"tree": tree} | {name: latent[name].to_numpy() for name in ("year", "shade")}
    columns |= {
        name: trees[name].to_numpy()[tree]
        for name in ("plot", "species", "entered", "last_alive", "first_dead")
    }
    columns["dies"] = columns["first_dead"] >= 0
    for name in ("diameter", "increment", "light"):
        if name in latent:
            columns[name] = latent[f"{name}_q50"].to_numpy().astype(float)
    if "mature" in latent:
        columns["mature"] = latent["mature"].to_numpy().astype(float)
    return pd.DataFrame(columns)[latent["seen_alive"].to_numpy()]


def tally_by_size(fit: xr.DataTree, years: pd.DataFrame, edges: Floats) -> pd.DataFrame:
    """What the censuses say of the trees of `years`, without the model, for each class between `edges`.

    `growth` is the mean of so many `trees`, `share` is of the trees last seen alive, and `risk` is deaths
    over the years `at_risk`. A death is put midway between the visits that bound it.
    """
    observed, inner = fit.children["observed_data"], edges[1:-1]
    taped = pd.DataFrame({"cm": observed["census_diameter"]}, observed["census_tree_year"].to_numpy())
    taped = taped.join(years, how="inner").sort_index()
    steps = taped.groupby("tree")[["cm", "year"]].diff().assign(tree=taped["tree"])
    steps["place"] = np.digitize(taped["cm"] - steps["cm"] / 2, inner)
    grown = steps.dropna().groupby("place").agg({"cm": "sum", "year": "sum", "tree": "nunique"})
    standing = taped[~taped["dies"]].groupby("tree")["cm"].last()

    followed = years[years["year"] >= years["entered"]]
    last = followed["year"] == followed["last_alive"]
    dying = last & followed["dies"]
    at_risk = ~last + dying * (followed["first_dead"] - followed["last_alive"] + 1) / 2
    place = np.digitize(followed["diameter"], inner)
    tally = pd.DataFrame({"trees": grown["tree"]}, range(inner.size + 1)).fillna(0).astype(int)
    return tally.assign(
        growth=grown["cm"] / grown["year"],
        share=np.bincount(np.digitize(standing, inner), minlength=len(tally)) / max(standing.size, 1),
        at_risk=np.bincount(place, at_risk, len(tally)),
        risk=dying.groupby(place).sum() / at_risk.groupby(place).sum(),
    )


def pooled(draws: xr.DataArray | xr.DataTree) -> Floats:
    """As (chain and draw, ...)."""
    values = np.asarray(draws)
    return values.reshape(-1, *values.shape[2:])


@dataclass(frozen=True)
class Population:
    """Quantities by draw are (draw, 1). New years vary as the fitted ones did, weather included."""

    vital_rates: VitalRates
    years: pd.DataFrame
    species: list[str]
    year_shares: Floats  # of the tree-years, for each of `growth_year`

    @classmethod
    def of(cls, fit: xr.DataTree, draws: int) -> Self:
        years, posterior = tree_years(fit), fit.children["posterior"]
        region = years["plot"].map(fit.children["constant_data"]["region"].to_series())
        shares = (region + " " + years["year"].astype(str)).str.strip().value_counts(normalize=True)
        shares = shares.reindex(posterior["growth_period"].to_numpy(), fill_value=0.0)
        return cls(
            VitalRates.of(fit, draws), years, posterior["species"].to_numpy().tolist(), shares.to_numpy()
        )

    @cached_property
    def size_range(self) -> tuple[float, float]:
        return self.years["diameter"].min(), self.years["diameter"].max()

    @cached_property
    def growth_year_variance(self) -> Floats:
        effects = self.vital_rates["growth_year"]
        centred = effects - effects @ self.year_shares[:, None]
        return centred**2 @ self.year_shares[:, None] + self._of_weather("growth")

    @property
    def seed_year_variance(self) -> Floats:
        return self.vital_rates["seed_year"].var(axis=1, keepdims=True) + self._of_weather("seed")

    @cached_property
    def mean_season(self) -> Floats:
        """The mean multiplier of years on the crop. Crop failures skew it, so normality is not assumed."""
        years = np.exp(self.vital_rates["seed_year"]).mean(axis=1, keepdims=True)
        return years * np.exp(self._of_weather("seed") / 2)

    def light(self, diameter: Floats, shaded: Floats | float = 0.0) -> Floats:
        """The ln exposed crown of a tree whose shade has the z-score `shaded` among trees of its size."""
        mean, sd = (np.interp(np.log(diameter), self._shade[0], each) for each in self._shade[1:])
        return self.vital_rates.light(diameter) + self.vital_rates["light_shade"] * (mean + sd * shaded)

    def fastest(self, diameter: Floats) -> Floats:
        """The greatest ln increment of any tree up to this size. A lognormal's tail goes far beyond trees."""
        return np.interp(diameter, *self._fastest)

    @cached_property
    def _fastest(self) -> tuple[Floats, Floats]:
        seen = self.years.sort_values("diameter")
        records = seen.assign(increment=seen["increment"].cummax()).iloc[int(_FEWEST_SHARE * len(seen)) :]
        records = records.drop_duplicates("increment")
        return records["diameter"].to_numpy(), np.log(records["increment"].to_numpy())

    @cached_property
    def _shade(self) -> tuple[Floats, Floats, Floats]:
        """A grid of ln diameters, and the kernel-smoothed mean and standard deviation of shade at each."""
        sizes, shade = np.log(np.geomspace(*self.size_range, _SHADE_SIZES)), self.years["shade"].to_numpy()
        apart = (np.log(self.years["diameter"].to_numpy()) - sizes[:, None]) ** 2
        near = np.exp((apart.min(axis=1, keepdims=True) - apart) / _SHADE_WINDOW)
        mean, square = (near @ power / near.sum(axis=1) for power in (shade, shade**2))
        return sizes, mean, np.sqrt(np.maximum(square - mean**2, 0.0))

    def _of_weather(self, rate: str) -> Floats:
        return (self.vital_rates[f"{rate}_weather"] ** 2).sum(axis=1, keepdims=True)
