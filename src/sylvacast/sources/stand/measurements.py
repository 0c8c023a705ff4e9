"""Tells files of ring widths from those of earlywood, latewood or density, which have the same format."""

import re
from collections.abc import Sequence

from sylvacast.sources.stand.folder import StandFolder

# The International Tree-Ring Data Bank's letters, in a file's name and on its header's second line.
_KINDS = {
    "e": "earlywood width",
    "l": "latewood width",
    "x": "maximum density",
    "n": "minimum density",
    "i": "earlywood density",
    "t": "latewood density",
    "d": "ring density",
    "p": "latewood percent",
}
_LETTER = f"([{''.join(_KINDS)}])"
_IN_HEADER = re.compile(rf"(?:.{{60,62}}(?<= ){_LETTER} |.* {_LETTER}_) *-?\d+ +-?\d+")
_IN_NAME = re.compile(rf"(?!plot|site|tree|core)[a-z]{{2,4}}\d{{3}}{_LETTER}(-noaa)?")
_WORDS = re.compile(r"(early|late)[ _-]?wood|(max|min)(imum|\.)?[ _-]density")
_SHORT_WORDS = re.compile(r"(?<=[ ._-])(ew|lw|mxd|density)$")


def holds_ring_widths(location: str, heading: Sequence[str], folder: StandFolder) -> bool:
    """Whether a file is of whole rings' widths, by its name and its header. If not, it is set aside."""
    name = re.sub(r"(\.[a-z]+)+$", "", location.rpartition("/")[2].casefold())
    lines = [line.casefold() for line in heading]
    letters = [found[1] or found[2] for line in lines if (found := _IN_HEADER.fullmatch(line))]
    if found := _IN_NAME.fullmatch(name):
        letters.append(found[1])
    words = _WORDS.search(" ".join([name, *lines[:1]])) or _SHORT_WORDS.search(name)
    if kind := _KINDS[letters[0]] if letters else words and words[0]:
        folder.counts["set_aside_ring_files_of_other_measurements"] += 1
        folder.notes.append(
            f"{location} is not used: its name or header says that it holds {kind}, not whole rings."
        )
    return not kind
