"""Results made up in memory, in the layouts of a run, so that tests know what the report must say."""

import html
import json
import re
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import sylvacast
from sylvacast.analysis.rates import growth_rate_table, stable_size_table
from sylvacast.estimation.budget import COMPONENTS
from sylvacast.estimation.domains import Domains
from sylvacast.estimation.history import history_tables
from sylvacast.estimation.plots import plot_tables
from sylvacast.estimation.stock import stock_tables
from sylvacast.forecast.application import UNMODELLED
from sylvacast.forecast.scores import score_table
from sylvacast.forecast.tables import context_tables, contrast_table, projection_table
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import SIZE_CLASS_EDGES_CM, measures_from
from sylvacast.pipeline.tables import COLUMNS, table
from sylvacast.report.page import render
from sylvacast.store.results import Results, group_name
from sylvacast.store.schema import dataset
from sylvacast.store.variables import places, projection

PLOTS, DRAWS, YEARS = 60, 200, np.arange(2020, 2031)
SPREAD = np.linspace(-1, 1, DRAWS)  # its 5% and 95% points are ∓0.9
SCENARIO = {"winter_temp_add": 3.0, "precip_times": 0.95}


@dataclass(frozen=True)
class Invention:
    """Each taxon starts at 10 of every measure, and ends `change` ± 0.09 of that away in the baseline.

    The scenario ends a further 0.05 lower. 40 plots lie in the first region, and 20 in the second. The first
    four were given up long ago. Each has one red maple of 20 cm on 400 m², and stands for 100 ha.
    """

    title: str = "An invented forest"
    fit: str = "ipm"
    method: str = "remeasured"
    taxa: tuple = (("Acer rubrum", 0.3), ("Quercus alba", -0.2), ("Pinus strobus", 0.02))
    absent: str = ""  # a taxon of the fit that the plots lack
    unmodelled: bool = False
    regions: tuple = ("North", "South")
    by: tuple = ()  # the two owners start at 40 and 50
    where: tuple = ()
    scenario: str = "warmer"
    trend: float | None = None  # each taxon's observed change a year
    variables: tuple = tuple(places.CLIMATE)
    outside: tuple = (0.02, 0.4)  # in the last year, of the baseline and the scenario
    least_cm: float = 2.54
    areas: bool = True
    outlines: bool = True
    coordinates: bool = True
    projected: bool = True
    applied: bool = False
    linked: bool = False
    cutoffs: tuple = (2014,)
    hindcast_error: float | None = None  # as a share of the observed change
    troubles: tuple = ()  # (taxon, status, reason)
    climate_note: str = "Climate is from the grids of the PRISM Group, Oregon State University."
    note: str = ""  # on the projection
    simulated: str = ""
    units: str = "metric"

    @property
    def has_climate(self):
        return bool(set(self.variables) & set(places.CLIMATE))


def invent(**choices):
    """Without `taxa`, the run has no fit. Its projection has no draws, as the report needs only tables."""
    plan = replace(Invention(), **choices)
    inventory, domains = _inventory(plan), Domains(by=plan.by, where=dict(plan.where))
    outcomes = {taxon: ("ok", "") for taxon, _ in plan.taxa} | {name: rest for name, *rest in plan.troubles}
    fits = [(plan.fit, name, *rest, 1.0, 500.0, 1.0, plan.fit, "main") for name, rest in outcomes.items()]
    changes = {taxon: change for taxon, change in plan.taxa if outcomes[taxon][0] in ("ok", "unconverged")}
    attrs = {"seed": 7, "sylvacast_version": "0.0", "format_version": 2, "simulated": plan.simulated}
    attrs |= {"fits": [{"name": plan.fit, "model": "ipm"}] * bool(plan.taxa), "where": domains.where}
    attrs["units"] = plan.units
    posterior, pieces = {}, []
    for taxon in changes:
        groups = _fit(plan, taxon, inventory)
        path = f"{group_name(plan.fit)}/{group_name(taxon)}"
        posterior |= {f"{path}/{name}".rstrip("/"): group for name, group in groups.items()}
        pieces.append((taxon, _fit_tables(groups)))
    if plan.projected:
        pieces += _projections(plan, changes).items()

    counts = {"plots": 63, "kept_plots": 60, "set_aside_plots_no_visit_kept": 3}
    given = inventory, Allometry.fit(inventory), {}, domains
    notes = [("", "A note on heights.")] + [(plan.fit, plan.note)] * bool(plan.note)
    tables = stock_tables(*given) | plot_tables(*given)
    tables |= {
        "inputs": pd.DataFrame({"input": "inventory", "item": list(counts), "count": list(counts.values())}),
        "fits": pd.DataFrame(fits, columns=COLUMNS["fits"]),
        "notes": pd.DataFrame(notes, columns=COLUMNS["notes"]),
        "parameters": pd.DataFrame(columns=COLUMNS["parameters"]),
    }
    for name in dict.fromkeys(name for _, own in pieces for name in own):
        rows = table(
            name, (own[name].assign(fit=plan.fit, taxon=each) for each, own in pieces if name in own)
        )
        tables[name] = rows.astype(dict.fromkeys(rows.select_dtypes("category"), str))
    tables |= _past(plan, [*changes, "all"]) if plan.projected else history_tables(*given)
    if plan.hindcast_error is not None:
        attrs["hindcast_cutoff"] = list(plan.cutoffs)
        tables |= _hindcast(plan)
    differences = SCENARIO if plan.has_climate else {"harvest_times": 2}
    scenarios = xr.Dataset(
        attrs={"scenarios": [{"name": "baseline"}, {"name": plan.scenario, **differences}]}
    )
    root = xr.Dataset(attrs=attrs | {"applied": [plan.fit] * plan.applied})
    return Results(
        plan.title,
        inventory.to_tree(),
        xr.DataTree.from_dict({"/": root, **posterior}),
        xr.DataTree(scenarios) if plan.projected else None,
        tables,
    )


def text_of(**choices):
    """The words of the whole page, without its scripts."""
    page = render(invent(**choices))
    assert "could not be written" not in page
    return html.unescape(re.sub(r"(?s)<style>.*?</style>|<script.*?</script>|<[^>]*>", "", page))


@cache
def _read(least_cm, areas, coordinates):
    index = np.arange(PLOTS)
    plots = pd.DataFrame({"plot": [f"p{each:02}" for each in index]})
    stems = plots.assign(tree=1, species="Acer rubrum", diameter_cm=20.0)
    later = stems.assign(year=2019 + index % 3, diameter_cm=20.0)[4:]
    trees = pd.concat(
        [stems.assign(year=2000, diameter_cm=16.0), stems.assign(year=2009, diameter_cm=18.0)[4:], later]
    )
    plots = plots.assign(owner=np.where(index % 2, "state", "private"), elevation=100.0 + index)
    plots = plots.assign(area_ha=100) if areas else plots
    plots = plots.assign(lat=46.9 - index / 21, lon=-94.9 + index % 7 / 3) if coordinates else plots
    design = [{"from_cm": least_cm, "area_m2": 400}]
    return sylvacast.read_inventory(inventory={"path": {"trees": trees, "plots": plots}, "design": design})


def _inventory(plan):
    inventory = _read(plan.least_cm, plan.areas, plan.coordinates)
    groups = {"species": inventory.species.assign(common_name=("code", np.array(["red maple"], object)))}
    if plan.has_climate:
        climate = dataset(places.CLIMATE, dict.fromkeys(places.CLIMATE, np.ones((PLOTS, 1))))
        groups["climate"] = climate.assign_coords(year=[2018]).assign_attrs(notes=[plan.climate_note])
    if plan.regions:
        boxes = [shapely.box(-95, 45, -92.5, 47).wkt, shapely.box(-95, 44, -92.5, 45).wkt]
        arrays = {
            "region": plan.regions,
            "outline": boxes if plan.outlines else ["", ""],
            "region_index": np.arange(PLOTS) >= 40,
        }
        groups["regions"] = dataset(places.REGIONS, arrays)
    return replace(inventory, notes=("A note of the inventory's reader.",), **groups)


def _sizes(plan):
    return 100 * np.exp(-SIZE_CLASS_EDGES_CM / 9) * (plan.least_cm < SIZE_CLASS_EDGES_CM + 5.08)


def _fit(plan, taxon, inventory):
    def parameters(**widths):
        return xr.Dataset({name: (("chain", "draw"), [width * SPREAD]) for name, width in widths.items()})

    attrs = {"fit": plan.fit, "taxon": taxon, "members": [0], "input_fingerprint": "ab" * 32}
    options = json.dumps({"method": plan.method, "variables": plan.variables})
    groups = {
        "": xr.Dataset(attrs=attrs | {"options": options}),
        "posterior": parameters(learnt=0.1, assumed=0.95),
        "prior": parameters(learnt=1, assumed=1),
        "observed_data": xr.Dataset(attrs={"notes": ["A note of the fit."]}),
        "design": inventory.design.to_dataset(),
    }
    if plan.method == "remeasured":
        stable = _sizes(plan) / _sizes(plan).sum()
        climate = np.array([[-12.0, 700.0], [-8.0, 800.0]])[:, : len(plan.variables)]
        groups["latent"] = inventory.plots[["identity"]]
        groups["asymptotics"] = xr.Dataset(
            {
                "growth_rate": (("bin", "draw"), np.add.outer([0.99, 1.02], SPREAD / 100)),
                "elasticity": (("bin", "draw", "rate"), np.tile([0.9, 0.07, 0.03], (2, DRAWS, 1))),
                "stable_sizes": (("bin", "draw", "diameter_cm"), np.tile(stable, (2, DRAWS, 1))),
                "bin_climate": (("bin", "variable"), climate),
                "tree_basal_area": ("bin", [15.0, 18.0]),
                "sapling_basal_area": ("bin", [4.0, 3.0]),
                "plots": ("bin", [10, 45]),
                "plot_bin": ("plot", np.repeat([3, 11, -1], [10, 45, 5])),
            },
            {
                "bin": [3, 11],
                "rate": ["survival", "growth", "ingrowth"],
                "variable": list(plan.variables),
                "diameter_cm": SIZE_CLASS_EDGES_CM,
            },
        )
    if plan.linked:
        at_knots = {"stand_mean": [[-3.9, -3.8]], "stand_sd": [[0.1, 0.1]]}
        groups["link"] = xr.Dataset(
            {name: (("rate", "knot_cm"), each) for name, each in at_knots.items()}
            | {"site_sd": ("rate", [0.3])},
            {"rate": ["mortality"], "knot_cm": [5.0, 10.0]},
            {"stand": "stand/Acer", "stand_status": "ok"},
        )
    return groups


def _fit_tables(groups):
    rates = {"rate": "survival", "diameter_cm": [5.0, 10.0, 15.0], "q05": 0.97, "q50": 0.98, "q95": 0.99}
    tables = {"rates": pd.DataFrame(rates)}
    if bins := groups.get("asymptotics"):
        tables |= {"growth_rates": growth_rate_table(bins), "stable_sizes": stable_size_table(bins)}
    return tables


def _projections(plan, changes):
    """The tables of each taxon."""
    ends = {name: each + SPREAD / 10 + np.array([[0], [-0.05]]) for name, each in changes.items()}
    ends |= {UNMODELLED: np.zeros((2, DRAWS))} if plan.unmodelled else {}
    # The starts vary more than the changes do, which only a comparison draw by draw sees through.
    start, progress = 10 + 4 * SPREAD[::-1], np.linspace(0, 1, YEARS.size)[:, None]
    paths = {
        name: start * (1 + each[:, None] * progress) * (name != plan.absent) for name, each in ends.items()
    }
    if paths and plan.method == "remeasured":
        paths["all"] = sum(paths.values())
    return {name: _projection(plan, path) for name, path in paths.items()}


def _projection(plan, path):
    """From draws by scenario and year."""
    regions, owners = ["all", *plan.regions], {"owner=private": 4, "owner=state": 5} if plan.by else {}
    cells = [(region, "all", 1) for region in regions] + [("all", *each) for each in owners.items()]
    region, domain, scale = map(np.array, zip(*cells, strict=True))
    coords = {"scenario": ["baseline", plan.scenario], "year": YEARS}
    values = ("scenario", "cell", "year", "draw"), path[:, None] * scale[:, None, None]
    names = [
        name for each in measures_from(plan.least_cm) for name in [each.per_ha] + [each.name] * plan.areas
    ]
    draws = xr.Dataset(
        dict.fromkeys(names, values), coords | {"region": ("cell", region), "domain": ("cell", domain)}
    )
    outside = np.multiply.outer(plan.outside, np.tile(np.linspace(0, 1, YEARS.size), (len(regions), 1)))
    arrays = {
        "plots": np.zeros(len(regions)),
        "start_sizes": _sizes(plan),
        "end_sizes": path[:, -1, :, None] / 10 * _sizes(plan),
        "outside_climate": outside * plan.has_climate,
    }
    context = dataset(projection.CONTEXT, arrays)
    context = context.assign_coords(**coords, region=regions, diameter_cm=SIZE_CLASS_EDGES_CM)
    tables = {
        "projection": projection_table(draws),
        "contrasts": contrast_table(draws),
        "budget": _budget(names),
    }
    return tables | context_tables(context)


def _past(plan, taxa):
    """Each taxon had 8 ± 1 of every measure in 2010. It grows by 1 a year, and deaths make the trend."""
    measures = [name for each in measures_from(plan.least_cm) for name in (each.per_ha, each.name)]
    cells = pd.MultiIndex.from_product([taxa, measures], names=["taxon", "measure"]).to_frame(index=False)
    cells = cells.assign(region="all", domain="all", se=1.0, evalid=1)
    size = np.where(cells["taxon"] == "all", len(taxa) - 1, 1)
    past = [cells.assign(year=year, estimate=each * size) for year, each in ((2010.0, 8.0), (2020.0, 10.0))]
    if plan.trend is None:
        return {"timeline": pd.concat(past)}
    flows = {"growth": 1.0, "mortality": plan.trend - 1}
    budget = [cells.assign(component=name, estimate=each * size) for name, each in flows.items()]
    return {"timeline": pd.concat(past), "observed_budget": pd.concat(budget)}


def _budget(measures):
    """Every component is −21 in 2021, −22 in 2022, and so on."""
    index = pd.MultiIndex.from_product(
        [YEARS[1:], measures, COMPONENTS], names=["year", "measure", "component"]
    )
    rows = index.to_frame(index=False).assign(scenario="baseline", region="all", domain="all")
    mean = 2000.0 - rows["year"]
    return rows.assign(mean=mean, q05=mean - 9, q50=mean + 1, q95=mean + 11)


def _hindcast(plan):
    """Each earlier cutoff has twice the error of the next."""
    rows = [
        (
            *(plan.fit, taxon, region, measure.per_ha, 10, 10 + change, mean, mean - 0.2, mean, mean + 0.2),
            *(55, cutoff, 10 - change, 0.1),
        )
        for earlier, cutoff in enumerate(reversed(plan.cutoffs))
        for taxon, change in [("all", 0.5), *plan.taxa]
        for region in ("all", *plan.regions)
        for measure in measures_from(plan.least_cm)
        for mean in [10 + change * (1 + plan.hindcast_error * 2**earlier)]
    ]
    rows = pd.DataFrame(rows, columns=COLUMNS["hindcast"])
    scored = rows.assign(method=plan.method)
    totals = score_table(scored, total=True)
    return {"hindcast": rows, "hindcast_scores": score_table(scored), "hindcast_scores_total": totals}
