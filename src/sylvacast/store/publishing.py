"""How a run's results replace those of the run before, without the loss of a good result or a user's file."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.store import manifest
from sylvacast.store.journal import Journal
from sylvacast.store.manifest import Manifest, Stamp, stamps
from sylvacast.store.output import HARMLESS, Output
from sylvacast.store.results import FITTED

FAILED_RUN = "failed-run"
SET_ASIDE = "set-aside"
# The tables that say how each piece of work ended, and their columns that name it.
_OUTCOMES = {"fits": ["fit", "taxon"], "analyses": ["analysis", "fit", "taxon"]}


def publish(draft: Output, journal: Journal, say: Callable[[str], None]) -> Output:
    """Put a whole `draft` in place, note in the journal how the run ended, and return where the results are.

    That is the run's folder, unless a failure would then take the place of a good result.
    """
    journal.check_owner()
    output, fits = journal.output, draft.read_table("fits")
    apart = Output((output / FAILED_RUN).url)
    failed = int((fits["status"] == "failed").sum())
    if loss := _loss(output, draft):
        message = f"{loss} So the earlier results were kept, and this run's are in {apart.url}."
        _replace(apart, draft, say)
        journal.note(ending="failed", message=message)
        say(message)
    else:
        _replace(output, draft, say)
        _remove_if_untouched(output, FAILED_RUN)
        if failed:
            ending = "finished" if fits["status"].isin(FITTED).any() else "failed"
            journal.note(ending=ending, message=f"{failed} of {len(fits)} fits failed.")
    output.drafts.clear()
    return apart if loss else output


def _loss(output: Output, draft: Output) -> str:
    """A sentence on the good result of `output` that `draft` has failed to make again, if there is one."""
    if not output.holds("tables/fits.csv") or output.is_half_replaced():
        return ""
    for table, columns in _OUTCOMES.items():
        if not (draft.holds(f"tables/{table}.csv") and output.holds(f"tables/{table}.csv")):
            continue
        new = draft.read_table(table)
        try:
            old = output.read_table(table)
            good = old.loc[old["status"].isin(FITTED), columns]
        except (InputError, KeyError):  # the table was edited, and any result may be good
            good = new[columns]
        if len(lost := new[new["status"] == "failed"].merge(good)):
            return f"{_name(lost, columns)} failed: {lost['reason'][0].rstrip('.')}."
        if table == "fits" and len(good) and len(new) and not new["status"].isin(FITTED).any():
            return f"No fit has draws. {_name(new, columns)}: {new['reason'][0].rstrip('.')}."
    return ""


def _name(rows: pd.DataFrame, columns: list[str]) -> str:
    return f"“{', '.join(filter(None, rows.iloc[0][columns]))}”"


def _replace(output: Output, draft: Output, say: Callable[[str], None]) -> None:
    new = stamps(draft, draft.sizes())
    listed = output.manifest()
    entries = _entries([*new, *listed.files, *(listed.replacing or ())])
    own, foreign = _sort_out(output, listed, entries)
    if foreign:
        aside = next(each for n in count(1) if not output.holds(each := f"{SET_ASIDE}/{n}"))
        for name in foreign:
            output.move(name, f"{aside}/{name}")
        more = f", with {len(foreign) - 1} more" if foreign[1:] else ""
        say(f"{foreign[0]} is not as a run wrote it, so it was moved to {output.url}/{aside}{more}.")
    # Both manifests are written first, so that a full disk stops this before any result has moved.
    Manifest(new).write(draft)
    Manifest(new, replacing=own).write(output)
    for name in [*entries, manifest.FILE]:
        output.take(name, draft, draft / "replaced")
    output.remove(Output.FORMAT_1_SIZES)


def _entries(files: Iterable[str]) -> list[str]:
    """What is replaced in one piece: each store, and each file outside the stores."""
    return sorted({name.partition("/")[0] if _in_store(name) else name for name in files})


def _in_store(name: str) -> bool:
    return name.partition("/")[0].endswith(".zarr")


def _sort_out(output: Output, listed: Manifest, entries: Iterable[str]) -> tuple[dict[str, Stamp], list[str]]:
    """Of the files that lie where `entries` go: those that a run wrote, and those added or edited since."""
    lists: list[Mapping[str, Stamp]] = [listed.files, listed.replacing or {}]
    own, foreign = {}, []
    for entry in entries:
        inside = [f"{entry}/{name}" for name in (output / entry).sizes()]
        for name in inside or [entry] * output.is_file(entry):
            known = [files[name] for files in lists if name in files]
            if known and not _in_store(name):
                known = [each for each in known if each == Stamp.of(output.read(name) or b"")]
            if known:
                own[name] = known[0]
            elif name.rpartition("/")[2] not in HARMLESS:
                foreign.append(name)
    return own, foreign


def _remove_if_untouched(output: Output, name: str) -> None:
    """Remove a folder of results, unless a user has added to it or edited it."""
    inner = Output((output / name).url)
    listed = Manifest.read(inner)
    if listed and not _sort_out(inner, listed, set(inner.names()) - {manifest.FILE})[1]:
        output.remove(name)
