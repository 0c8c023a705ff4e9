"""The errors that are not bugs."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The pipeline or an input is wrong. The message names the file, the place and the cause."""


class RunStopped(RuntimeError):
    """A store or a cluster gave out. The message says how, and the work that was saved is still good."""


class NotEnoughData(Exception):
    """A taxon cannot be fitted from the data at hand. It is skipped, with this message as the reason."""


def suggest(found: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `found`, or nothing if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(found.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
