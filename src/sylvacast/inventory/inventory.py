"""The `Inventory`, and its chunks of whole plots."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.inventory.design import PlotDesign
from sylvacast.numerics.jit import Bools, Ints
from sylvacast.store.variables.inventory import SAMPLE_PREFIXES, Status

SOURCES = ("fia", "inventory")  # the keys of [inputs], and groups of inputs.zarr, that hold an inventory
BLOCK_RECORDS = 2**19
_SAMPLES = tuple(prefix + name for prefix in SAMPLE_PREFIXES for name in ("strata", "sample"))
_OWN_GROUPS = ("plots", "visits", "conditions", "trees", "species", "saplings", *_SAMPLES)
# For each group of rows: its dimension, and the groups that its index variables point into.
_ROWS = {
    "visits": ("visit", {"plot_index": "plots", "previous": "visits"}),
    "conditions": ("condition", {"visit_index": "visits"}),
    "saplings": ("count", {"visit_index": "visits"}),
    "trees": ("record", {"visit_index": "visits", "condition_index": "conditions", "previous": "trees"}),
}


@dataclass(frozen=True, repr=False, eq=False)
class Inventory:
    """Plots, conditions, visits and stems, with a plot design and optional climate and regions.

    `sylvacast.read_inventory` makes one. Each table is an `xarray.Dataset` in metric units, which is empty if
    the inventory lacks it. Those of a stored inventory are read when they are used.

    Attributes
    ----------
    plots, visits, conditions, trees, species
        The inventory proper. Further variables of `plots` and `conditions` are attributes.
    design
        The area on which a stem of each size is sampled.
    saplings
        Counts of untagged stems.
    strata, sample
        The strata and the visits of a post-stratified sample.
    other_strata, other_sample, change_strata, change_sample
        Likewise for FIA's evaluations of other years, and of change.
    climate, regions
        Both by plot.
    notes
        What the readers have to say, such as the cost of a missing table.
    """

    plots: xr.Dataset
    visits: xr.Dataset
    trees: xr.Dataset
    species: xr.Dataset
    design: PlotDesign
    conditions: xr.Dataset = field(default_factory=xr.Dataset)
    saplings: xr.Dataset = field(default_factory=xr.Dataset)
    strata: xr.Dataset = field(default_factory=xr.Dataset)
    sample: xr.Dataset = field(default_factory=xr.Dataset)
    other_strata: xr.Dataset = field(default_factory=xr.Dataset)
    other_sample: xr.Dataset = field(default_factory=xr.Dataset)
    change_strata: xr.Dataset = field(default_factory=xr.Dataset)
    change_sample: xr.Dataset = field(default_factory=xr.Dataset)
    climate: xr.Dataset = field(default_factory=xr.Dataset)
    regions: xr.Dataset = field(default_factory=xr.Dataset)
    notes: tuple[str, ...] = ()
    source: str = "inventory"
    # FIA's tables have hundreds of columns. Those that were not kept are read when they are asked for.
    read_again: Callable[[tuple[str, ...], tuple[str, ...]], "Inventory"] | None = None

    @classmethod
    def from_tree(cls, inputs: xr.DataTree) -> Self:
        """The inventory among the groups of an `inputs.zarr`."""
        source = next((name for name in SOURCES if name in inputs.children), None)
        if source is None:
            raise InputError("found no inventory among the inputs; expected `fia` or `inventory`.")
        own = {name: node.to_dataset() for name, node in inputs.children[source].children.items()}
        nodes = {name: inputs.children[name] for name in ("climate", "regions") if name in inputs.children}
        groups: dict[str, Any] = {name: own[name] for name in _OWN_GROUPS if name in own}
        groups |= {name: node.to_dataset() for name, node in nodes.items()}
        return cls(
            design=PlotDesign.from_dataset(own["design"]),
            notes=tuple(
                note for node in (inputs[source], *nodes.values()) for note in node.attrs.get("notes", ())
            ),
            source=source,
            **groups,
        )

    def to_tree(self) -> xr.DataTree:
        """The groups as `inputs.zarr` holds them."""
        groups = {f"{self.source}/{name}": getattr(self, name) for name in _OWN_GROUPS}
        groups |= {f"{self.source}/design": self.design.to_dataset()}
        groups |= {"climate": self.climate, "regions": self.regions}
        elsewhere = {note for group in (self.climate, self.regions) for note in group.attrs.get("notes", ())}
        source = {
            self.source: xr.Dataset(attrs={"notes": [note for note in self.notes if note not in elsewhere]})
        }
        return xr.DataTree.from_dict(source | {path: group for path, group in groups.items() if group})

    def __repr__(self) -> str:
        years = self.visits["year"].to_numpy()
        return (
            f"<Inventory: {self.plots.sizes['plot']:,} plots, {years.size:,} visits from {years.min()} to "
            f"{years.max()}, and {self.trees.sizes['record']:,} tree records of {self.design.least_cm:g} cm "
            "and up>"
        )

    @cached_property
    def _firsts(self) -> dict[str, Ints]:
        """For each group of rows, the first row of each plot, and last their number."""
        plots = np.arange(self.plots.sizes["plot"] + 1)
        visits = np.searchsorted(self.visits["plot_index"].to_numpy(), plots)
        records = np.append(0, np.cumsum(self.visits["record_count"].to_numpy(), dtype=np.int64))
        firsts = {"plots": plots, "visits": visits, "trees": records[visits]}
        for name in ("conditions", "saplings"):
            if group := getattr(self, name):
                firsts[name] = np.searchsorted(group["visit_index"].to_numpy(), visits)
        return firsts

    def chunk(self, start: int, stop: int) -> "Chunk":
        """The plots from `start` up to `stop`. Nothing is read until the chunk is loaded."""
        rows = {name: slice(*firsts[[start, stop]].tolist()) for name, firsts in self._firsts.items()}
        groups = {
            name: getattr(self, name).isel({_ROWS[name][0]: rows[name]}) for name in _ROWS.keys() & rows
        }
        for name in ("plots", "climate"):
            groups[name] = getattr(self, name).isel(plot=rows["plots"], missing_dims="ignore")
        whole = dict.fromkeys(("species", "regions", *_SAMPLES), xr.Dataset())
        sliced = replace(self, notes=(), read_again=None, **groups, **whole)  # type: ignore[arg-type]
        return Chunk(sliced, {name: each.start for name, each in rows.items()})

    def chunks(self) -> list["Chunk"]:
        """All the plots, in pieces of about `BLOCK_RECORDS` records."""
        records = self._firsts["trees"]
        starts = np.searchsorted(records, np.arange(BLOCK_RECORDS, records[-1], BLOCK_RECORDS))
        return [self.chunk(*ends) for ends in pairwise(np.unique([0, *starts, records.size - 1]))]

    def blocks(self) -> Iterator["Inventory"]:
        """The inventory a chunk at a time, so that a nation's tree records need never be held at once."""
        return (chunk.load() for chunk in self.chunks())

    def until(self, year: int) -> Self:
        """The plots and their climate as they were known at the end of `year`."""
        kept: dict[str, Bools] = {"visits": self.visits["year"].to_numpy() <= year}
        groups = {name: getattr(self, name).compute() for name in _ROWS if getattr(self, name)}
        for name in groups.keys() - kept:
            kept[name] = kept["visits"][groups[name]["visit_index"].to_numpy()]
        # The appended entry is where an index of -1 lands.
        numbers = {name: np.append(np.where(rows, rows.cumsum() - 1, -1), -1) for name, rows in kept.items()}
        for name, group in groups.items():
            dimension, links = _ROWS[name]
            groups[name] = group = group.isel({dimension: kept[name]})
            for index in [index for index in links if links[index] in numbers]:
                group[index] = group[index].copy(data=numbers[links[index]][group[index]].astype(np.int32))
        climate = self.climate.sel(year=slice(None, year - 1)) if self.climate else self.climate
        groups |= dict.fromkeys(_SAMPLES, xr.Dataset())
        return replace(self, climate=climate, **groups)  # type: ignore[arg-type]

    @cached_property
    def tally(self) -> pd.DataFrame:
        """By `survey_unit` and species `code`: the `living` records, `largest_cm` and `revisited`."""
        pieces = []
        for block in self.blocks():
            trees = block.trees[["visit_index", "species", "status", "diameter", "previous"]].to_dataframe()
            unit, units = pd.factorize(block.plots["survey_unit"].to_numpy())
            trees = trees.assign(
                unit=unit[block.visits["plot_index"].to_numpy()[trees["visit_index"]]],
                living=trees["status"] == Status.ALIVE,
                largest_cm=trees["diameter"],
                revisited=trees["previous"] >= 0,
            )
            piece = trees.groupby(["unit", "species"], as_index=False).agg(_TALLY)
            pieces.append(piece.assign(survey_unit=units[piece["unit"]], code=piece["species"]))
        return pd.concat(pieces).groupby(["survey_unit", "code"], as_index=False).agg(_TALLY)

    @cached_property
    def species_table(self) -> pd.DataFrame:
        """The species by code: their `records` of living tagged stems, and whether any stem is `present`."""
        species = self.species.to_dataframe()
        records = self.tally.groupby("code")["living"].sum()
        records = records.reindex(species.index, fill_value=0)
        untagged = species.index.isin(np.unique(self.saplings.get("species", [])))
        return species.assign(records=records, present=(records > 0) | untagged)


_TALLY = {"living": "sum", "largest_cm": "max", "revisited": "any"}


@dataclass(frozen=True)
class Chunk:
    """Some whole plots of an inventory. Of a stored one it holds only their place, so it is light to send."""

    sliced: Inventory
    first: Mapping[str, int]  # the row of each group at which the chunk starts

    def holds(self, plot_index: Ints) -> Bools:
        first = self.first["plots"]
        return (plot_index >= first) & (plot_index < first + self.sliced.plots.sizes["plot"])

    def load(self) -> Inventory:
        """The plots as an inventory of their own, without the groups that describe the whole."""
        groups = {name: getattr(self.sliced, name).compute() for name in ("climate", *self.first)}
        for name in _ROWS.keys() & self.first:
            for index, target in _ROWS[name][1].items():
                values = groups[name][index].to_numpy()
                shifted = np.where(values < 0, values, values - self.first.get(target, 0))
                groups[name][index] = groups[name][index].copy(data=shifted)
        return replace(self.sliced, **groups)  # type: ignore[arg-type]
