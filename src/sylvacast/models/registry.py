"""The models by name. Each package has a `MODEL`, and is imported when a pipeline asks for it."""

from importlib import import_module

from sylvacast.models.base import Model

NAMES = ("ipm", "seedlings", "fecundity", "stand")


def model_named(name: str) -> Model:
    model: Model = import_module(f"sylvacast.models.{name}").MODEL
    return model
