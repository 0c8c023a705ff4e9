"""Forest demography and regional forecasts from inventories, with honest uncertainty."""

from importlib import import_module
from typing import Any

from sylvacast.errors import InputError, RunStopped

__version__ = "0.1.0"

# Imported on first use, so that `sylvacast --help` does not wait for the scientific stack.
_HOMES = {
    "check": "sylvacast.pipeline.run",
    "run": "sylvacast.pipeline.run",
    "open_results": "sylvacast.store.output",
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
