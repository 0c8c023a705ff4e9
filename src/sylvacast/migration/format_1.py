"""Format 1, which release 0.1.0 wrote, brought up to date in memory. Its files are never changed."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis import life_cycle
from sylvacast.analysis.rates import stable_size_table
from sylvacast.estimation.domains import ALL, Domains
from sylvacast.estimation.plots import plot_tables
from sylvacast.forecast.tables import context_tables, contrast_table, projection_table
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.migration.unpooled import groups_of_remeasured
from sylvacast.models.ipm.provenance import provenance
from sylvacast.sources.fia.inventory import as_inventory
from sylvacast.store.fit import Role
from sylvacast.store.results import Results, group_name
from sylvacast.store.schema import dataset
from sylvacast.store.variables.fia import VISITS
from sylvacast.store.variables.inventory import CONDITIONS, TREES

_SUFFIXES = {"": Role.MAIN, "_hindcast": Role.HINDCAST, "_hindcast_pseudo": Role.RIVAL, r"_bin\d+": Role.PART}
_NOT_ADDED = ("plots", "forest_ha", "outside_climate")


@dataclass(frozen=True, repr=False)
class Format1Results(Results):
    """Its attributes are what was stored. Figures and fits are made from `current`."""

    def current(self) -> Results:
        return self._current

    @cached_property
    def _current(self) -> Results:
        inputs, tables = inputs_of(self.inputs), dict(self.tables)
        names = [each["name"] for each in self.posterior.attrs["fits"]]
        roles = [_role_of(fit, names)[:2] for fit in tables["fits"]["fit"]]
        tables["fits"] = tables["fits"].assign(
            table=[each[0] for each in roles], role=[each[1] for each in roles]
        )
        if "stock" in tables:
            tables |= _stock_tables(tables["stock"])
        if "hindcast_scores" in tables:
            cutoff = self.posterior.attrs["hindcast_cutoff"]
            tables["hindcast"] = tables["hindcast"].assign(cutoff=cutoff, trend=np.nan, crps=np.nan)
            unscored = {"weighted_ratio": np.nan, "crps": np.nan}
            tables["hindcast_scores"] = tables["hindcast_scores"].assign(cutoff=cutoff, **unscored)
        order = list(zip(tables["fits"]["fit"], tables["fits"]["taxon"], strict=True))
        results = Results(**{name: getattr(self, name) for name in Results.__dataclass_fields__})
        posterior = posterior_of(self.posterior, inputs, order)
        posterior.attrs["simulated"] = _note_of_simulation(inputs)
        results = replace(results, inputs=inputs, posterior=posterior, tables=tables)
        results = replace(results, tables=tables | _tables_of_ipms(results))
        return results if self.projection is None else _with_totals_and_contrasts(results, names)


def _note_of_simulation(inputs: xr.DataTree) -> str:
    """Simulated inputs were told by that word in a note."""
    notes = (note for node in inputs.subtree for note in node.attrs.get("notes", []))
    return next((note for note in notes if "simulated" in note.casefold()), "")


def _stock_tables(stock: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """States are sampled independently, so their variances add."""
    tables = {"stock": stock}
    if stock["evalid"].nunique() > 1:
        cells = stock.assign(se=stock["se"] ** 2).groupby(["taxon", "measure"], sort=False, as_index=False)
        sums = cells[["estimate", "se"]].sum()
        tables["stock_combined"] = sums.assign(se=sums["se"] ** 0.5)
    return {name: rows.assign(domain=ALL, domain_name=ALL) for name, rows in tables.items()}


def _tables_of_ipms(results: Results) -> dict[str, pd.DataFrame]:
    """What the report used to work out from the inventory, and from the draws of fits and life cycles."""
    if "fia" not in results.inputs.children:
        return {}
    pieces, members = defaultdict(list), defaultdict(set)
    for fit in (each["name"] for each in results.posterior.attrs["fits"] if each["model"] == "ipm"):
        for taxon, tree in results.fitted(fit).items():
            members[taxon].add(tuple(tree.attrs["members"]))
            own = {}
            if "asymptotics" in tree.children:
                own["stable_sizes"] = stable_size_table(tree.children["asymptotics"].to_dataset())
            if (cycle := results.analysed(life_cycle.NAME, fit, taxon)) is not None:
                own[life_cycle.NAME] = life_cycle.summary_table(cycle.children["draws"].to_dataset())
            for name, rows in own.items():
                pieces[name].append(rows.assign(fit=fit, taxon=taxon))
    inventory = Inventory.from_tree(results.inputs)
    taxa = {taxon: codes.pop() for taxon, codes in members.items() if len(codes) == 1}
    return _joined(pieces) | plot_tables(inventory, Allometry.fit(inventory), taxa, Domains())


def _joined(pieces: Mapping[str, list[pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    tables = {name: pd.concat(each, ignore_index=True) for name, each in pieces.items()}
    return {
        name: rows.astype(dict.fromkeys(rows.select_dtypes("category"), str)) for name, rows in tables.items()
    }


def inputs_of(stored: xr.DataTree) -> xr.DataTree:
    """FIA's groups had no design, conditions or identities. Each visit becomes one condition."""
    if "fia" not in stored.children:
        return stored
    groups = {name: node.to_dataset() for name, node in stored["fia"].children.items()}
    share, visit = groups["visits"]["forest_share"].to_numpy(), groups["trees"]["visit_index"].to_numpy()
    whole = {"visit_index": np.arange(share.size), "forest": share > 0, "share": share}
    groups["conditions"] = dataset(CONDITIONS, whole)
    groups["trees"] = groups["trees"].assign(condition_index=TREES["condition_index"].label(visit))
    groups["visits"] = groups["visits"].assign(base_grid=VISITS["base_grid"].label(np.ones(share.size)))
    added = {f"/fia/{name}": group for name, group in as_inventory(groups).items()}
    return xr.DataTree.from_dict(stored.to_dict() | added)


def posterior_of(
    stored: xr.DataTree, inputs: xr.DataTree, order: Sequence[tuple[str, str]] = ()
) -> xr.DataTree:
    """A fit's role was told by its name, and an IPM kept nothing of its inventory."""
    groups, names = stored.to_dict(), [each["name"] for each in stored.attrs["fits"]]
    trees = [tree for fit in stored.children.values() for tree in fit.children.values()]
    for number, tree in enumerate(trees):
        key = tree.attrs["fit"], tree.attrs["taxon"]
        table, role, part = _role_of(key[0], names)
        attrs = {
            "table": table,
            "role": role,
            "part": part,
            "order": order.index(key) if key in order else number,
        }
        groups[tree.path] = groups[tree.path].assign_attrs(attrs)
        if tree.attrs["model"] == "ipm":
            groups |= {
                f"{tree.path}/{name}": each
                for name, each in _of_ipm(tree, Inventory.from_tree(inputs)).items()
            }
    return xr.DataTree.from_dict(groups)


def _role_of(fit: str, tables: Sequence[str]) -> tuple[str, str, str]:
    """The table, the role and the part."""
    for pattern, role in _SUFFIXES.items():
        for table in tables:
            if re.fullmatch(re.escape(table) + pattern, fit):
                return table, role.value, fit[len(table) + 1 :] if role is Role.PART else ""
    raise ValueError(f"the fit {fit!r} belongs to none of {tables}")


def _of_ipm(tree: xr.DataTree, inventory: Inventory) -> dict[str, xr.Dataset]:
    groups = provenance(inventory, tree.attrs["members"])
    if "latent" in tree.children:
        groups |= groups_of_remeasured(tree, inventory, groups["species"])
    return groups


def _with_totals_and_contrasts(results: Results, fits: Sequence[str]) -> Results:
    """The report used to work out the total of all species and every change. Now they are in tables."""
    assert results.projection is not None
    groups, pieces = results.projection.to_dict(), defaultdict(list)
    for fit in fits:
        fitted = results.fitted(fit)
        paths = {taxon: f"/{group_name(fit)}/{group_name(taxon)}" for taxon in fitted}
        taxa = {taxon: groups[path] for taxon, path in paths.items() if path in groups}
        if _are_complete([fitted[taxon] for taxon in taxa]):
            both = xr.concat(
                list(taxa.values()), "taxon", data_vars="all", coords="minimal", compat="override"
            )
            shared = both[[name for name in _NOT_ADDED if name in both]].min("taxon")
            taxa[ALL] = groups[f"/{group_name(fit)}/{ALL}"] = both.sum("taxon").assign(shared)
        for taxon, group in taxa.items():
            draws = group[[name for name, array in group.items() if {"year", "draw"} <= set(array.dims)]]
            draws = draws.swap_dims(region="cell").assign_coords(
                domain=("cell", [ALL] * group.sizes["region"])
            )
            own = {"projection": projection_table(draws), "contrasts": contrast_table(draws)}
            for name, rows in (own | context_tables(group)).items():
                pieces[name].append(rows.assign(fit=fit, taxon=taxon))
    tables = {**results.tables, **_joined(pieces)}
    return replace(results, projection=xr.DataTree.from_dict(groups), tables=tables)


def _are_complete(fits: Sequence[xr.DataTree]) -> bool:
    """Whether taxa were projected together, and hold each species once."""
    if not fits or json.loads(fits[0].attrs["options"])["method"] != "remeasured":
        return False
    members = [code for fit in fits for code in fit.attrs["members"]]
    return len(set(members)) == len(members)
