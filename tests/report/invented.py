"""Results made up in memory, in the layouts of a run, so that tests know what the report must say."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from sylvacast.analysis.hindcast import score_table
from sylvacast.models.ipm.forecast import MEASURES, SIZE_CLASS_EDGES_CM
from sylvacast.pipeline.tables import COLUMNS
from sylvacast.store.results import Results, group_name
from sylvacast.store.schema import dataset
from sylvacast.store.variables import fia, places, projection

PLOTS, DRAWS, YEARS = 60, 200, np.arange(2020, 2031)
SPREAD = np.linspace(-1, 1, DRAWS)  # its 5% and 95% points are ∓0.9


@dataclass(frozen=True)
class Invention:
    """Each taxon starts at 10 of every measure, and ends `change` ± 0.09 of that away in the baseline.

    The scenario ends a further 0.05 lower. 40 plots lie in the first region, and 20 in the second.
    """

    title: str = "An invented forest"
    fit: str = "ipm"
    method: str = "remeasured"
    taxa: tuple = (("Acer rubrum", 0.3), ("Quercus alba", -0.2), ("Pinus strobus", 0.02))
    regions: tuple = ("North", "South")
    scenario: str = "warmer"
    outside: tuple = (0.02, 0.4)  # in the last year, of the baseline and the scenario
    outlines: bool = True
    coordinates: bool = True
    projected: bool = True
    hindcast_error: float | None = None  # as a share of the observed change
    troubles: tuple = ()  # (fit, taxon, status, reason)
    climate_note: str = "Climate is from the grids of the PRISM Group, Oregon State University."


def invent(**choices):
    plan = replace(Invention(), **choices)
    rows = {(plan.fit, taxon): ("ok", "") for taxon, _ in plan.taxa}
    rows |= {(fit, taxon): (status, reason) for fit, taxon, status, reason in plan.troubles}
    fits = pd.DataFrame([(*key, *row, 1.0, 500.0, 1.0) for key, row in rows.items()], columns=COLUMNS["fits"])
    posterior, projected, rates = {}, {}, []
    for code, (taxon, change) in enumerate(plan.taxa):
        for fit, _ in (
            key for key, row in rows.items() if key[1] == taxon and row[0] in ("ok", "unconverged")
        ):
            path = f"{group_name(fit)}/{group_name(taxon)}"
            posterior |= {
                f"{path}/{name}".rstrip("/"): group for name, group in _fit(plan, taxon, code).items()
            }
            projected[path] = _projection(plan, change)
            rates += [(fit, taxon, "survival", size, 0.98, 0.97, 0.98, 0.99) for size in (5, 10, 15)]
    attrs = {
        "seed": 7,
        "sylvacast_version": "0.0",
        "format_version": 1,
        "fits": [{"name": plan.fit, "model": "ipm"}],
    }
    counts = {"plots": 63, "kept_plots": 60, "set_aside_plots_no_visit_kept": 3}
    tables = {
        "inputs": pd.DataFrame(
            [("fia", *row) for row in counts.items()] + [("climate", "years", 9)],
            columns=["input", "item", "count"],
        ),
        "fits": fits,
        "rates": pd.DataFrame(rates, columns=COLUMNS["rates"]),
        "parameters": pd.DataFrame(columns=COLUMNS["parameters"]),
    }
    if plan.hindcast_error is not None:
        attrs["hindcast_cutoff"] = 2014
        tables |= _hindcast(plan)
    scenarios = [{"name": "baseline"}, {"name": plan.scenario, "winter_temp_add": 3.0, "precip_times": 0.95}]
    projected["/"] = xr.Dataset(attrs={"scenarios": scenarios})
    return Results(
        plan.title,
        _inputs(plan),
        xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **posterior}),
        xr.DataTree.from_dict(projected) if plan.projected else None,
        tables,
    )


def _filled(layout, size, **arrays):
    return dataset(layout, {name: np.broadcast_to(arrays.get(name, 0), size) for name in layout})


def _inputs(plan):
    index = np.arange(PLOTS)
    absent = 0 if plan.coordinates else np.nan
    names = [taxon for taxon, _ in plan.taxa]
    common = [{"Acer rubrum": "red maple"}.get(name, "") for name in names]
    groups = {
        "fia": xr.Dataset(attrs={"notes": ["A note of the inventory's reader."]}),
        "fia/plots": _filled(
            fia.PLOTS, PLOTS, lat=46.9 - index / 21 + absent, lon=-94.9 + index % 7 / 3 + absent
        ),
        "fia/visits": _filled(
            fia.VISITS,
            PLOTS,
            plot_index=index,
            year=2019 + index % 3,
            forest_share=index >= 4,
            base_grid=True,
        ),
        "fia/trees": _filled(fia.TREES, PLOTS, visit_index=index, status=1, diameter=15 + index, per_ha=15),
        "fia/species": _filled(
            fia.SPECIES, len(names), code=range(len(names)), genus="", name=names, common_name=common
        ),
        "climate": xr.Dataset(attrs={"notes": [plan.climate_note]}),
    }
    if plan.regions:
        boxes = [shapely.box(-95, 45, -92.5, 47).wkt, shapely.box(-95, 44, -92.5, 45).wkt]
        arrays = {
            "region": plan.regions,
            "outline": boxes if plan.outlines else ["", ""],
            "region_index": index >= 40,
        }
        groups["regions"] = dataset(places.REGIONS, arrays)
    return xr.DataTree.from_dict(groups)


def _fit(plan, taxon, code):
    def parameters(**widths):
        return xr.Dataset({name: (("chain", "draw"), [width * SPREAD]) for name, width in widths.items()})

    attrs = {"fit": plan.fit, "taxon": taxon, "members": [code], "input_fingerprint": "ab" * 32}
    groups = {
        "": xr.Dataset(attrs=attrs | {"options": json.dumps({"method": plan.method})}),
        "posterior": parameters(learnt=0.1, assumed=0.95),
        "prior": parameters(learnt=1, assumed=1),
        "observed_data": xr.Dataset(attrs={"notes": ["A note of the fit."]}),
    }
    if plan.method == "remeasured":
        sizes = np.exp(-SIZE_CLASS_EDGES_CM / 12)
        groups["asymptotics"] = xr.Dataset(
            {
                "growth_rate": (("bin", "draw"), np.add.outer([0.99, 1.02], SPREAD / 100)),
                "elasticity": (("bin", "draw", "rate"), np.tile([0.9, 0.07, 0.03], (2, DRAWS, 1))),
                "stable_sizes": (("bin", "draw", "diameter_cm"), np.tile(sizes / sizes.sum(), (2, DRAWS, 1))),
                "bin_climate": (("bin", "variable"), [[-12.0, 700.0], [-8.0, 800.0]]),
                "tree_basal_area": ("bin", [15.0, 18.0]),
                "sapling_basal_area": ("bin", [4.0, 3.0]),
                "plots": ("bin", [10, 45]),
                "plot_bin": ("plot", np.repeat([3, 11, -1], [10, 45, 5])),
            },
            {
                "bin": [3, 11],
                "rate": ["survival", "growth", "ingrowth"],
                "variable": list(places.CLIMATE),
                "diameter_cm": SIZE_CLASS_EDGES_CM,
            },
        )
    return groups


def _projection(plan, change):
    regions = ["all", *plan.regions]
    progress, each_region = np.linspace(0, 1, YEARS.size), np.ones((len(regions), 1))
    ends = change + SPREAD / 10 + np.array([0, -0.05])[:, None, None, None]
    # The starts vary more than the changes do, which only a comparison draw by draw sees through.
    draws = (10 + 4 * SPREAD[::-1]) * (1 + ends * progress[:, None]) * each_region[..., None]
    sizes = 100 * np.exp(-SIZE_CLASS_EDGES_CM / 9)
    arrays = {
        **dict.fromkeys(MEASURES, draws),
        "plots": [60, 40, 20][: len(regions)],
        "start_sizes": sizes,
        "end_sizes": (1 + ends[:, 0, 0, :, None]) * sizes,
        "outside_climate": np.array(plan.outside)[:, None, None] * each_region * progress,
    }
    return dataset({**projection.DENSITIES, **projection.CONTEXT}, arrays).assign_coords(
        scenario=["baseline", plan.scenario], region=regions, year=YEARS, diameter_cm=SIZE_CLASS_EDGES_CM
    )


def _hindcast(plan):
    rows = [
        (plan.fit, taxon, region, measure, 10, 10 + change, mean, mean - 0.2, mean, mean + 0.2, 55)
        for taxon, change in plan.taxa
        for region in ("all", *plan.regions)
        for measure in MEASURES
        for mean in [10 + change * (1 + plan.hindcast_error)]
    ]
    table = pd.DataFrame(rows, columns=COLUMNS["hindcast"])
    return {"hindcast": table, "hindcast_scores": score_table(table.assign(method=plan.method))}
