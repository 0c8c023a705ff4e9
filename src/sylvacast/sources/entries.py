"""Finds the entries of an input's `columns` and `codes` that match nothing in any of its tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from sylvacast.errors import InputError, suggest
from sylvacast.options import TableInput


@dataclass
class Seen:
    """What the tables that were read so far hold."""

    names: set[str] = field(default_factory=set)  # of the columns that a reader asked for
    headings: set[str] = field(default_factory=set)
    columns: set[str] = field(default_factory=set)  # the keys of `columns` that were applied
    codes: dict[str, set[str]] = field(default_factory=dict)  # for a key of `codes`, the values found


_SEEN: ContextVar[Seen] = ContextVar("seen")


def seen() -> Seen:
    """The record of the enclosing `checking_entries`, or one that is thrown away if there is none."""
    return _SEEN.get(Seen())


@contextmanager
def checking_entries(options: TableInput, notes: list[str]) -> Iterator[None]:
    """A block in which all the tables of an input are read, by this thread.

    An entry that names no column is an error. A code that no cell holds gets a note, since a list of codes
    may rightly be longer than one data set needs.
    """
    token = _SEEN.set(found := Seen())
    try:
        yield
    finally:
        _SEEN.reset(token)
    # Entries that an input inherits, and does not set, were checked where they were set.
    columns = options.columns if "columns" in options.model_fields_set else {}
    codes = options.codes if "codes" in options.model_fields_set else {}
    faults = [
        f"`columns` has {ours} = {theirs!r}, but "
        + (
            f"no table with that column has such a heading.{suggest(theirs, found.headings)}"
            if ours.casefold() in map(str.casefold, found.names)
            else f"this input has no column {ours!r}.{suggest(ours, found.names)} Write our name = yours."
        )
        for ours, theirs in columns.items()
        if ours not in found.columns
    ] + [
        f"`codes` names the column {name!r}, which was not read.{suggest(name, found.names - {name})}"
        for name in codes
        if name not in found.codes
    ]
    if faults:
        raise InputError(f"{options.path}: {' '.join(faults)}")
    for name, meanings in codes.items():
        absent = [code for each in meanings.values() for code in each if code not in found.codes[name]]
        if absent:
            notes.append(f"No cell of `{name}` holds these of its `codes`: {', '.join(map(repr, absent))}.")
