"""Projecting an inventory with a fit."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from sylvacast.api.inventories import By, Where, allometry_of, require_inventory, with_domains
from sylvacast.errors import InputError
from sylvacast.forecast.lazy import computed_variance, lazy_dataset
from sylvacast.forecast.projection import Projection
from sylvacast.forecast.scenario import Project, Scenario
from sylvacast.inventory import Inventory, attributes
from sylvacast.pipeline.frames import located
from sylvacast.pipeline.inputs import read_scenarios, scenario_path
from sylvacast.pipeline.reading import Readers
from sylvacast.pipeline.spec import Seeded, checked_keys
from sylvacast.sources.climate import ClimateInput
from sylvacast.store.fit import Fit


def project(
    fit: Fit,
    inventory: Inventory,
    *,
    until: int,
    scenarios: Mapping[str, Scenario | Mapping[str, Any]] | None = None,
    by: By = (),
    where: Where | None = None,
    budget: bool = False,
    seed: int = 1,
) -> xr.Dataset:
    """Carry an inventory's plots forward, with any fit of the IPM.

    A plot's random numbers follow from the seed and the plot, so a pipeline with the same seed gives the same
    draws. The fit and the inventory are matched by these rules:

    - A plot that was fitted, known by its label and first visit, keeps its own effects. Any other plot draws
      them afresh.
    - A new plot joins the nearest fitted area in its survey unit. In tidy tables that share no plot with the
      fit, it joins the nearest within 200 km. In no fitted area, the period effects of its survey unit are
      drawn given those of the fitted areas, and only taxa on record in the unit recruit there.
    - Species match by scientific name, common name or FIA code, in any case. Another species takes the rates
      of the rarest group of its genus, if that was fitted, or else of `other species`. Without either, it
      stays as measured, under `unmodelled species`.
    - Rates are extrapolated to stems larger than any that were fitted, and are flat beyond 80 cm.
    - If the inventory has a larger least diameter than the fit, each plot is given the smaller stems that the
      fit's plots have on average. They compete, and count once they reach that diameter. The pseudo-IPM goes
      without them.
    - Stems below the fit's least diameter, and untagged saplings, stay as measured. They count only in
      biomass, carbon and roots.
    - A plot whose mean climate or covariate is beyond the fitted range is moved to the nearest end of it. Its
      years, and any scenario, vary about that. A covariate that the inventory lacks takes the fit's mean.

    Parameters
    ----------
    until
        The last year.
    scenarios
        Futures by name, beside `baseline`. All have common random numbers.
    by
        Domains, as in `estimate`. They only regroup the forecast: its totals stay the same.
    where
        The land to count, as in `estimate`.
    budget
        Also give `<measure>_budget`, the yearly change by `component`.

    Returns
    -------
    xarray.Dataset
        A lazy Dataset with a variable for each measure, by (scenario, taxon, region, domain, year, draw). Its
        tasks run on the active Dask client, or else on threads. Each `compute` runs them again, so choose all
        that you want first, or `persist` it. `region` and `domain` each begin with `all`; `taxon` has no
        total. If a species and its genus were both fitted, the coordinate `counted` marks the taxa to sum.
        `forest_ha` has no `taxon`.

    Warns
    -----
    UserWarning
        For species, sizes and covariates that are beyond the fit. The attribute `notes` keeps the text.

    Examples
    --------
    >>> import sylvacast as sc
    >>> files = sc.simulate("example/project", plots=80).parent
    >>> inventory = sc.read_inventory(fia=files / "fia")
    >>> fit = sc.fit(inventory, taxa=["red maple"], progress=False)
    >>> forecast = sc.project(fit, inventory, until=2030, scenarios={"uncut": sc.Scenario(harvest_times=0)})
    >>> carbon = forecast["carbon_t"].sum("taxon").sel(year=2030)
    >>> gain = sc.summarise(carbon.sel(scenario="uncut") - carbon.sel(scenario="baseline"))
    >>> bool(gain["mean"].item() > 0)
    True
    """
    keys = {"until": until, "scenarios": scenarios or {}}
    plan, inventory, climates = _planned(fit, inventory, keys, by, where, seed, budget=budget)
    return lazy_dataset(plan, fit, inventory, climates)


def variance(
    fit: Fit,
    inventory: Inventory,
    *,
    until: int,
    scenarios: Mapping[str, Scenario | Mapping[str, Any]] | None = None,
    by: By = (),
    where: Where | None = None,
    seed: int = 1,
) -> pd.DataFrame:
    """Split the variance of a forecast among its sources. It takes the arguments of `project`.

    Each scenario is projected twice, on the active Dask client or else on threads. An interaction with chance
    counts as chance, and one between parameters and climate models counts as parameters. The shares are blank
    where nothing varies.

    Returns
    -------
    pandas.DataFrame
        The rows of `variance.csv`, for every scenario: the forecast's `sd`, and the shares of its variance
        that come from `parameters`, `chance`, the `climate` models of an ensemble and the `sample` of plots.

    Examples
    --------
    >>> import sylvacast as sc
    >>> fit, inventory = sc.open_fit("out/demo"), sc.open_inventory("out/demo")  # doctest: +SKIP
    >>> shares = sc.variance(fit, inventory, until=2030)  # doctest: +SKIP
    >>> shares.query("taxon == 'all' and measure == 'carbon_t' and year == 2030")  # doctest: +SKIP
    """
    keys = {"until": until, "scenarios": scenarios or {}}
    plan, inventory, climates = _planned(fit, inventory, keys, by, where, seed, budget=False)
    return computed_variance(plan, fit, inventory, climates)


def _planned(
    fit: Fit,
    inventory: Inventory,
    table: dict[str, Any],
    by: By,
    where: Where | None,
    seed: int,
    *,
    budget: bool,
) -> tuple[Projection, Inventory, dict[str, xr.Dataset]]:
    """With the inventory as it is projected, and the climates of the scenarios that give one."""
    if not isinstance(fit, Fit):
        raise InputError(f"fit: found a {type(fit).__name__}; expected what `fit` or `Results.fit` returns.")
    require_inventory(inventory)
    covariates = fit.options.get("variables") or ()
    inventory, domains = with_domains(inventory, by, where, covariates)
    with located(table) as keys:
        options, observed = checked_keys(Project, keys), None
        if definitions := inventory.climate.attrs.get("definitions"):
            observed = ClimateInput(path="observed", **json.loads(definitions))
        readings = read_scenarios(
            options, inventory.climate, observed, inventory.plots, inventory.visits, Readers()
        )
    inventory = attributes.with_columns(inventory, [*domains.columns, *options.columns], covariates)
    seed = checked_keys(Seeded, {"seed": seed}).seed
    plan = Projection.plan(fit, inventory, allometry_of(inventory), options, domains, seed, budget=budget)
    for note in plan.outlook.application.notes:
        warnings.warn(note, stacklevel=3)
    paths = {name: scenario_path(name) for name in options.scenarios}
    climates = {name: readings[path].groups[""] for name, path in paths.items() if path in readings}
    return plan, inventory, climates
