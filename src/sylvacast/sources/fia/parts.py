"""An FIA input in parts, one for each state's files, which are read apart and then joined."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.fia.database import Database, NoTable, states_of_files
from sylvacast.sources.fia.reader import FiaInput, note_overall, read_tables
from sylvacast.sources.fia.states import STATE_CODES
from sylvacast.sources.reading import Reading
from sylvacast.store.variables.inventory import SAMPLE_PREFIXES

Records = dict[str, np.ndarray]
_EVALIDS_PER_STATE = 10_000  # an EVALID begins with its STATECD
_POSTAL_CODES = {code: postal for postal, code in STATE_CODES.items()}
# For each group: its dimension, and the groups that its index variables point into.
_LINKS = {
    "plots": ("plot", {}),
    "visits": ("visit", {"plot_index": "plots", "previous": "visits"}),
    "conditions": ("condition", {"visit_index": "visits"}),
    "trees": ("record", {"visit_index": "visits", "condition_index": "conditions", "previous": "trees"}),
    **{f"{each}strata": ("stratum", {"estimation_unit": f"{each}units"}) for each in SAMPLE_PREFIXES},
    **{
        f"{each}sample": ("member", {"visit_index": "visits", "stratum_index": f"{each}strata"})
        for each in SAMPLE_PREFIXES
    },
}


@dataclass(frozen=True)
class Part:
    """A state's reading without its tree records, which are nearly all of its bulk."""

    state: int
    reading: Reading
    sizes: Counter[str]
    no_records: xr.Dataset  # the variables of its records, without rows


def states_apart(options: FiaInput) -> list[int]:
    """The states to read one by one; none unless there are several, each in files named for it."""
    states = states_of_files(options.path)
    asked = {*options.states, *(evalid // _EVALIDS_PER_STATE for evalid in options.evalids)}
    chosen = sorted(set(options.states) or states)
    return chosen if len(chosen) > 1 and asked <= states & set(chosen) else []


def read_part(options: FiaInput, columns: Sequence[str], state: int) -> tuple[Part | None, Records]:
    """There is no part if the files turn out not to be those of that one state."""
    evalids = tuple(evalid for evalid in options.evalids if evalid // _EVALIDS_PER_STATE == state)
    own = options.model_copy(update={"states": (), "evalids": evalids})
    try:
        with Database(options, [state]) as database:
            reading = read_tables(database, own, columns)
    except InputError as error:
        # An entry of `columns` or `codes` may be meant for another state's files.
        if isinstance(error, NoTable) or options.columns or options.codes:
            return None, {}
        raise
    if (reading.groups["plots"]["state"] != state).any():
        return None, {}
    sizes = Counter(
        {name: group.sizes[_LINKS[name][0]] for name, group in reading.groups.items() if name in _LINKS}
    )
    for prefix in SAMPLE_PREFIXES:
        if strata := reading.groups.get(f"{prefix}strata"):
            sizes[f"{prefix}units"] = int(strata["estimation_unit"].max()) + 1
    trees = reading.groups.pop("trees")
    part = Part(state, reading, sizes, trees.isel(record=slice(0)).copy(deep=True))
    return part, {str(name): array.to_numpy() for name, array in trees.items()}


def offsets(parts: Sequence[Part]) -> list[Counter[str]]:
    """For each part, the rows of each group that come before its own."""
    return [sum((part.sizes for part in parts[:number]), Counter()) for number in range(len(parts))]


def renumbered(group: str, name: str, values: np.ndarray, before: Counter[str]) -> np.ndarray:
    """A part's variable, with any index counted from the start of the whole."""
    target = _LINKS[group][1].get(name)
    return np.where(values < 0, values, values + before[target]) if target else values


def _concatenated(groups: Sequence[xr.Dataset], dimension: str) -> xr.Dataset:
    """A column that only some states have is blank in the others."""
    found = {name: array for group in groups for name, array in group.items()}
    filled = [group.copy() for group in groups]
    for group in filled:
        for name in [name for name in found if name not in group]:
            like = found[name]
            blanks = np.full(group.sizes[dimension], "" if like.dtype == object else -1, like.dtype)
            group[name] = dimension, blanks, like.attrs
    return xr.concat(filled, dimension)


def join(parts: Sequence[Part], trees: xr.Dataset) -> Reading:
    """The reading of all the states, given their `renumbered` tree records, which may be lazy."""
    whole = Reading({"trees": trees})
    pieces: dict[str, list[xr.Dataset]] = {}
    for part, before in zip(parts, offsets(parts), strict=True):
        whole.counts.update(part.reading.counts)
        for name, group in part.reading.groups.items():
            moved: dict[Any, Any] = {
                key: group[key].copy(data=renumbered(name, key, group[key].to_numpy(), before))
                for key in (_LINKS[name][1] if name in _LINKS else ())
            }
            pieces.setdefault(name, []).append(group.assign(moved))
    species = xr.concat(pieces.pop("species"), "code").drop_duplicates("code").sortby("code")
    whole.groups["design"] = pieces.pop("design")[0]
    whole.groups |= {name: _concatenated(groups, _LINKS[name][0]) for name, groups in pieces.items()}
    whole.groups["species"] = species

    states_of: dict[str, list[str]] = {}
    for part in parts:
        for note in part.reading.notes:
            states_of.setdefault(note, []).append(_POSTAL_CODES[part.state])
    for note, states in states_of.items():
        whole.notes.append(note if len(states) == len(parts) else f"{', '.join(states)}: {note}")
    return note_overall(whole)
