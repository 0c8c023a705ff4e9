"""A fitted model, apart from the data that it was fitted to."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

import xarray as xr

from sylvacast.errors import InputError, suggest


class Role(StrEnum):
    """Why a posterior was drawn. Each belongs to one `[fit]` table."""

    MAIN = "main"
    PART = "part"  # a further fit to some of a taxon's data, such as one climate bin
    HINDCAST = "hindcast"  # the same model, on the visits up to a cutoff
    RIVAL = "rival"  # another method on those visits


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The posteriors of one `[fit]` table. `sylvacast.project` applies those of an IPM to any inventory.

    Attributes
    ----------
    name
        That of the table.
    taxa
        The stored groups of each taxon that has draws, which ArviZ reads as they are.
    parts
        For some taxa, further fits by name, such as those of single climate bins.
    """

    name: str
    taxa: Mapping[str, xr.DataTree]
    parts: Mapping[str, Mapping[str, xr.DataTree]] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, trees: Iterable[xr.DataTree]) -> Self:
        taxa, parts = {}, dict[str, dict[str, xr.DataTree]]()
        for tree in sorted(trees, key=lambda tree: tree.attrs["order"]):
            if tree.attrs["part"]:
                parts.setdefault(tree.attrs["taxon"], {})[tree.attrs["part"]] = tree
            else:
                taxa[tree.attrs["taxon"]] = tree
        return cls(name, taxa, parts)

    @classmethod
    def among(cls, posterior: xr.DataTree, name: str) -> Self:
        """The fit of this name in a `posterior.zarr`."""
        trees = [tree for fit in posterior.children.values() for tree in fit.children.values()]
        trees = [tree for tree in trees if tree.attrs["role"] in (Role.MAIN, Role.PART)]
        fit = cls.of(name, (tree for tree in trees if tree.attrs["table"] == name))
        if not fit.taxa:
            known = sorted({tree.attrs["table"] for tree in trees})
            hint = suggest(name, known) or f" Those with draws are: {', '.join(known) or 'none'}."
            raise InputError(f"found no fit {name!r} with draws.{hint}")
        return fit

    @property
    def model(self) -> str:
        return str(self._first.attrs["model"])

    @property
    def options(self) -> dict[str, Any]:
        """The keys of the table, with the defaults that the data settled."""
        return dict(json.loads(self._first.attrs["options"]))

    @property
    def status(self) -> dict[str, str]:
        """Of each taxon: "ok" or "unconverged"."""
        return {name: tree.attrs["status"] for name, tree in self.taxa.items()}

    @property
    def _first(self) -> xr.DataTree:
        return next(iter(self.taxa.values()))

    def load(self) -> Self:
        """The same, read into memory."""
        trees = [*self.taxa.values(), *(tree for each in self.parts.values() for tree in each.values())]
        return self.of(self.name, (tree.copy(inherit=False).load() for tree in trees))

    def __repr__(self) -> str:
        taxa = ", ".join(name + f" ({status})" * (status != "ok") for name, status in self.status.items())
        return f"<Fit {self.name!r}: {taxa}>"
