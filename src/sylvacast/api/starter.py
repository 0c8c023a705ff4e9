"""A first pipeline file, for a state or for a folder of data."""

import datetime
import json
import os
import shlex
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment

from sylvacast.api.inventories import read_inventory
from sylvacast.errors import InputError, suggest
from sylvacast.estimation.names import state_names
from sylvacast.inventory import Inventory, attributes
from sylvacast.sources.fia.states import STATE_CODES
from sylvacast.sources.finding import find_inputs
from sylvacast.sources.stand.filenames import kind_of, list_files

_YEARS_AHEAD = 25
_YEARS_TESTED = 10  # without the data: about two of FIA's cycles in the east, and one in the west
_LEAST_TESTED_PLOTS = 10
_OWNER = "OWNGRPCD"


def init(source: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Write a commented pipeline file, and return its path. Its first lines say what to do next.

    Parameters
    ----------
    source
        A state, by postal code or name, whose FIA tables will be in `data/fia`. Or a folder that holds FIA's
        tables, tidy tables of plots, a stand or counts of seedlings, itself or one level down.
    out
        The file, by default `pipeline.toml`. One that exists is never replaced.

    Examples
    --------
    >>> import sylvacast as sc
    >>> sc.init("RI", "example/rhode_island.toml").name
    'rhode_island.toml'
    """
    file, folder = Path(out or "pipeline.toml").expanduser(), Path(source).expanduser()
    if os.path.lexists(file):
        raise InputError(f"{file} exists; expected a new file. Name another with --out.")
    is_folder = bool(os.fspath(source)) and os.path.isdir(folder)  # noqa: PTH112, as a long name is no error here
    keys = _of_folder(folder, file.parent) if is_folder else _of_state(os.fspath(source), file.parent)
    templates = Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    templates.filters["quoted"] = lambda text: json.dumps(str(text), ensure_ascii=False)
    templates.filters["one_line"] = lambda text: "".join(filter(str.isprintable, str(text)))
    templates.filters["argument"] = lambda path: templates.filters["one_line"](shlex.quote(str(path)))
    template = templates.from_string(
        files("sylvacast").joinpath("data", "starter.toml.jinja").read_text("utf-8")
    )
    try:
        content = template.render(file=file, **keys).encode()
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as stream:
            stream.write(content)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"{file}: cannot be written ({getattr(error, 'strerror', None) or error})."
        ) from None
    return file


def _of_state(asked: str, beside: Path) -> dict[str, Any]:
    names = {postal: state_names().get(code, postal) for postal, code in STATE_CODES.items()}
    text, year = " ".join(asked.split()).casefold(), datetime.date.today().year
    for postal, name in names.items():
        if text in (postal.casefold(), name.casefold()):
            keys = {
                "inputs": {"fia": "data/fia"},
                "state": postal,
                "data": beside / "data" / "fia",
                "place": name,
            }
            return keys | {"by_owner": True, "until": _until(year), "cutoff": year - _YEARS_TESTED}
    raise InputError(
        f"init: found {asked!r}; expected a folder, or a state such as RI.{suggest(asked, names.values())}"
    )


def _of_folder(folder: Path, beside: Path) -> dict[str, Any]:
    if not (found := find_inputs(folder)):
        raise InputError(
            f"{folder}: found no data, here or one level down. Expected FIA's tables such as RI_TREE.csv, "
            "trees.csv of an inventory, census.csv of a stand, or a table of old and new seedlings."
        )
    inputs = {key: _seen_from(beside, path) for key, path in found.items()}
    keys = {"inputs": inputs, "place": folder.resolve().name, "until": _until(datetime.date.today().year)}
    if "stand" in found:
        keys["has_traps"] = any(kind_of(name) == "seeds" for name in list_files(str(found["stand"])))
    try:
        plots = {key: found[key] for key in ("fia", "inventory") if key in found}
        return keys | (_of_plots(read_inventory(**plots)) if plots else {})
    except InputError as error:  # such as a design that only the user knows
        return keys | {"fault": str(error)}


def _seen_from(beside: Path, path: Path) -> str:
    """Relative if the data lie under the file's folder, so that the two can move together."""
    path, beside = path.resolve(), beside.resolve()
    return (path.relative_to(beside) if path.is_relative_to(beside) else path).as_posix()


def _of_plots(inventory: Inventory) -> dict[str, Any]:
    keys: dict[str, Any] = {"cutoff": _cutoff(inventory)}
    if inventory.source == "fia":
        states = [state_names().get(code, str(code)) for code in np.unique(inventory.plots["state"]).tolist()]
        keys |= {"place": " and ".join(states)} if len(states) <= 2 else {}
        keys["by_owner"] = _OWNER in attributes.columns(inventory)
    return keys


def _until(year: int) -> int:
    return 5 * round((year + _YEARS_AHEAD) / 5)


def _cutoff(inventory: Inventory) -> int | None:
    """The year that best balances the revisits that a hindcast learns from against those that it predicts."""
    year, previous = (inventory.visits[name].to_numpy() for name in ("year", "previous"))
    later, earlier = year[previous >= 0], year[previous[previous >= 0]]
    cutoffs = np.unique(year)[:, None]
    learnt, predicted = (later <= cutoffs).sum(axis=1), ((earlier <= cutoffs) & (later > cutoffs)).sum(axis=1)
    # The first year that is nearly as good as the best leaves the longest test.
    plots = np.minimum(learnt, predicted)
    best = np.flatnonzero(plots >= 0.9 * plots.max())[0]
    return int(cutoffs[best, 0]) if plots[best] >= _LEAST_TESTED_PLOTS else None
