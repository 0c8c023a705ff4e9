"""The end of the report: what was read, how the fits went, and how to make it all again."""

import json

import pandas as pd
import xarray as xr

from sylvacast.inference.diagnostics import MAX_DIVERGENT, MAX_R_HAT, MIN_ESS
from sylvacast.inventory import SOURCES, Inventory
from sylvacast.report.parts import Bullets, Chapter, Folded, Part, Section, Table
from sylvacast.report.status import cautions_of
from sylvacast.report.words import counted, listed
from sylvacast.store.results import Results

_MOST_FITS_UNFOLDED = 16
_INPUTS = {"fia": "Forest inventory (FIA)", "inventory": "Forest inventory"}
_STATUSES = {"ok": "converged", "unconverged": "did not converge"}
_REASONS = {
    "duplicate": "listed twice",
    "repeated": "listed twice",
    "other_state": "in a state that was not asked for",
    "other_design": "not of FIA's national plot design",
    "off_panel": "measured outside the regular schedule",
    "not_sampled": "the plot could not be sampled",
    "no_such_visit": "their visit is not in the plot table",
    "no_status": "not recorded as alive, dead or cut",
    "no_species": "no species recorded",
    "not_on_forest_land": "not on forest land",
    "alive_without_diameter": "alive, but with no diameter",
    "no_visit_kept": "none of their visits was kept",
    "other_years": "of years that are not needed",
    "other_plots": "of plots that are not in the inventory",
    "outside_regions": "outside every region",
}
_ITEMS = {
    "remeasurements": "Visits that remeasure an earlier one",
    "remeasurements_no_longer_forest": "Remeasured plots that had ceased to be forest",
    "remeasurements_newly_forest": "Remeasured plots that had become forest",
    "plots_in_evaluations": "Plots in FIA's latest evaluations",
    "tree_records_alive_and_never_followed_up": "Living trees with no record at the next visit",
    "tree_records_censored_alive_without_diameter": "Trees followed no further: alive, but with no diameter",
    "tree_records_censored_land_left_forest": "Trees followed no further: their land ceased to be forest",
    "plots_given_nearest_region": "Plots placed in the nearest region",
    "plots_given_nearest_cell": "Plots given the nearest cell that has data",
    "plots_placed_by_county_code": "Plots whose county is not the one at their blurred location",
    "features": "Shapes in the file",
}


def extent(results: Results) -> str:
    """The line under the title."""
    if not any(name in results.inputs.children for name in SOURCES):
        return ""
    inventory = Inventory.from_tree(results.inputs)
    years = inventory.visits["year"].to_numpy()
    plots, records = inventory.plots.sizes["plot"], inventory.trees.sizes["record"]
    when = f"in {years.min()}" if years.min() == years.max() else f"{years.min()} to {years.max()}"
    source = " of the Forest Inventory and Analysis program (FIA)" * (inventory.source == "fia")
    source *= not results.posterior.attrs.get("simulated")
    return f"From {records:,} tree records on {counted(plots, 'plot')}{source}, measured {when}"


def input_notes(inputs: xr.DataTree, name: str | None = None) -> list[str]:
    """What the reader of one input had to say, or those of all."""
    nodes = (node for node in inputs.subtree if name is None or node.path == f"/{name}")
    return [note for node in nodes for note in node.attrs.get("notes", [])]


def data_chapter(results: Results) -> Chapter:
    sections = []
    for name, rows in results.tables["inputs"].groupby("input", sort=False):
        kind, _, scenario = str(name).partition("/")
        title = f"Climate of the scenario {scenario}" if scenario else _INPUTS.get(kind, kind.capitalize())
        parts: list[Part] = [Table(_account(rows.set_index("item")["count"]), "")]
        if notes := input_notes(results.inputs, str(name)):
            parts.insert(0, Bullets(notes))
        sections.append(Section(title, parts))
    return Chapter("What was read and set aside", [], sections)


def _account(counts: pd.Series) -> pd.DataFrame:
    """Each thing read, followed by those of it that were set aside and kept; then every other count."""
    order: list[str] = []
    for item in counts.index:
        if f"kept_{item}" in counts.index:
            order += [item, *counts.index[counts.index.str.startswith(f"set_aside_{item}_")], f"kept_{item}"]
    balanced = set(order)
    order += [item for item in counts.index if item not in balanced]
    names = [_plain(item) + (" read" if f"kept_{item}" in balanced else "") for item in order]
    return pd.DataFrame({"What": names, "Count": counts[order].to_numpy()})


def _plain(item: str) -> str:
    if item in _ITEMS:
        return _ITEMS[item]
    if item.startswith("kept_"):
        item = f"{item.removeprefix('kept_')} kept"
    elif item.startswith("set_aside_"):
        rest = item.removeprefix("set_aside_").replace("tree_records", "tree records")
        what, _, reason = rest.partition("_")
        item = f"{what} set aside{': ' if reason else ''}{_REASONS.get(reason, reason)}"
    return (item[:1].upper() + item[1:]).replace("_", " ")


def method_chapter(results: Results) -> Chapter:
    diagnostics = [_diagnostics(results)] if len(results.tables["fits"]) else []
    return Chapter("How the run went", [], [*diagnostics, _provenance(results)])


def _fit_notes(results: Results, fit: str) -> list[str]:
    """What a fit says of its data. A note that all its taxa share is given once."""
    fitted = results.fitted(fit)
    said: dict[str, list[str]] = {}
    for taxon, tree in fitted.items():
        for note in tree["observed_data"].attrs.get("notes", []):
            said.setdefault(note, []).append(taxon)
    return [note if len(taxa) == len(fitted) else f"{listed(taxa)}: {note}" for note, taxa in said.items()]


def _diagnostics(results: Results) -> Section:
    fits = results.tables["fits"]
    rows = pd.DataFrame(
        {
            "Taxon\nand fit": [
                f"{taxon}\n{fit}" for taxon, fit in zip(fits["taxon"], fits["fit"], strict=True)
            ],
            "Outcome": fits["status"].replace(_STATUSES),
            "Worst R-hat": [f"{value:.3f}" if pd.notna(value) else "–" for value in fits["max_r_hat"]],
            "Fewest effective draws": [
                f"{value // 1:,.0f}" if pd.notna(value) else "–" for value in fits["min_ess"]
            ],
            "CPU seconds": fits["cpu_seconds"].astype(float),
        }
    )
    table = Table(rows, "Every fit of the run. Each parameter's own figures are in tables/parameters.csv.")
    parts: list[Part] = [
        f"{(fits['status'] == 'ok').sum()} of {counted(len(fits), 'fit')} converged. That means that the "
        f"chains agree (R-hat below {MAX_R_HAT}), that every population-level parameter has {MIN_ESS} "
        f"effective draws or more, and that under {MAX_DIVERGENT:.1%} of steps diverged. It shows that the "
        "computation can be trusted, not that the model is right.",
        *cautions_of(fits),
        table if len(fits) <= _MOST_FITS_UNFOLDED else Folded(f"All {len(fits)} fits", [table]),
    ]
    asked = [fit["name"] for fit in results.posterior.attrs["fits"]]
    applied = results.posterior.attrs.get("applied", ())
    further: list[Part] = []
    for name in fits["fit"].unique():
        if notes := _fit_notes(results, name):
            origin = ", on the data of the run that it was taken from" * (name in applied)
            heading = f"Notes of the fit “{name}”{origin}:"
            (parts if name in asked else further).extend([heading, Bullets(notes)])
    if further:
        parts.append(Folded("Notes of the further fits", further))
    return Section("Diagnostics", parts)


def _provenance(results: Results) -> Section:
    attrs = results.posterior.attrs
    rows = [
        ("Software", f"sylvacast {attrs['sylvacast_version']}, store format {attrs['format_version']}"),
        ("Seed", str(attrs["seed"])),
    ]
    for name in (fit["name"] for fit in attrs["fits"]):
        if fit := next(iter(results.fitted(name).values()), None):
            options = json.loads(fit.attrs["options"]).items()
            shown = (
                f"{key} = {json.dumps(value, ensure_ascii=False)}"
                for key, value in options
                if value is not None
            )
            origin = ", of the run that the fit was taken from" * (name in attrs.get("applied", ()))
            rows.append((f"Options\n{name}", "; ".join(shown)))
            rows.append((f"Inputs\n{name}", f"SHA-256 {fit.attrs['input_fingerprint'][:16]}…{origin}"))
    files = ", ".join(f"{name}.csv" for name in results.tables)
    folder = f"The run's folder holds the tables behind this page ({files})."
    if attrs["fits"]:
        folder += (
            " It also holds every posterior draw. The same inputs, options and seed give the same draws on "
            "any number of workers."
        )
    return Section("Provenance", [Table(pd.DataFrame(rows, columns=["What", "Value"]), ""), folder])
