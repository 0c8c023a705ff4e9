"""Forest demography and regional forecasts from inventories, with honest uncertainty."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sylvacast.errors import InputError, RunStopped

if TYPE_CHECKING:
    from sylvacast.api.changes import history as history
    from sylvacast.api.changes import observed_budget as observed_budget
    from sylvacast.api.fitting import fit as fit
    from sylvacast.api.inventories import estimate as estimate
    from sylvacast.api.inventories import open_inventory as open_inventory
    from sylvacast.api.inventories import read_inventory as read_inventory
    from sylvacast.api.projecting import project as project
    from sylvacast.api.projecting import variance as variance
    from sylvacast.api.starter import init as init
    from sylvacast.api.summaries import contrast as contrast
    from sylvacast.api.summaries import summarise as summarise
    from sylvacast.forecast.scenario import Scenario as Scenario
    from sylvacast.inventory import Inventory as Inventory
    from sylvacast.migration.opening import open_fit as open_fit
    from sylvacast.migration.opening import open_results as open_results
    from sylvacast.store.fit import Fit as Fit
    from sylvacast.store.results import Results as Results

__version__ = "0.1.0"

# Imported on first use, so that `sylvacast --help` does not wait for the scientific stack.
_HOMES = {
    "read_inventory": "sylvacast.api.inventories",
    "open_inventory": "sylvacast.api.inventories",
    "estimate": "sylvacast.api.inventories",
    "history": "sylvacast.api.changes",
    "observed_budget": "sylvacast.api.changes",
    "fit": "sylvacast.api.fitting",
    "project": "sylvacast.api.projecting",
    "variance": "sylvacast.api.projecting",
    "contrast": "sylvacast.api.summaries",
    "summarise": "sylvacast.api.summaries",
    "Inventory": "sylvacast.inventory",
    "Fit": "sylvacast.store.fit",
    "Scenario": "sylvacast.forecast.scenario",
    "Results": "sylvacast.store.results",
    "open_fit": "sylvacast.migration.opening",
    "init": "sylvacast.api.starter",
    "check": "sylvacast.pipeline.run",
    "run": "sylvacast.pipeline.run",
    "open_results": "sylvacast.migration.opening",
    "status": "sylvacast.store.status",
    "demo": "sylvacast.simulation.demo",
    "simulate": "sylvacast.simulation.demo",
    "design": "sylvacast.pipeline.design",
    "download_fia": "sylvacast.sources.download",
    "download_prism": "sylvacast.sources.download",
}
__all__ = ["InputError", "RunStopped", "plot", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("sylvacast.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'sylvacast' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
