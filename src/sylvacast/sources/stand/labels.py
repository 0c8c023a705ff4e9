"""Finds the tree that another table, or the name of a core, speaks of."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Generic, TypeVar

import pandas as pd

from sylvacast.sources.spellings import loosen
from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.tables import Column

Meaning = TypeVar("Meaning")

# Unlike the census, these tables may leave the plot out wherever a label is found in only one.
WHICH_TREE = (
    Column("in_plot", "text", required=False, aliases=("plot",)),
    Column("tree", "text", aliases=("tag",)),
    Column("stem", "text", required=False, aliases=("StemTag", "stem_tag")),
)
NO_TREE, SEVERAL_TREES, UNUSED_TREE = -1, -2, -3
_REASONS = {
    NO_TREE: "matching_no_tree",
    SEVERAL_TREES: "matching_several_trees",
    UNUSED_TREE: "of_trees_set_aside",
}
_MOST_SUFFIX_LETTERS = 3


class Names(Generic[Meaning]):
    """Looks names up as they are spelt; failing that, in any case and with any leading zeros."""

    def __init__(self, names: list[str], meanings: list[Meaning]) -> None:
        self._exact, self._loose = defaultdict(list), defaultdict(list)
        for name, meaning in zip(names, meanings, strict=True):
            self._exact[name].append(meaning)
            self._loose[_loosen(name)].append(meaning)

    def matches(self, name: str) -> Iterator[list[Meaning]]:
        """What the name may mean, the closest spelling first."""
        yield self._exact.get(name, [])
        yield self._loose.get(_loosen(name), [])

    def matches_of_core(self, name: str) -> Iterator[list[Meaning]]:
        """The same, and then without the letters that tell the cores of one tree apart."""
        for _ in range(_MOST_SUFFIX_LETTERS + 1):
            yield from self.matches(name)
            name = re.sub(r"(?<=.)[-_. ]?[A-Za-z]$", "", name)


def _loosen(name: str) -> str:
    return loosen(name.partition(" (")[0])


class Labels:
    """The trees of one folder. `trees` has the `plot`, `tree` and `tree_id` of each, used or not."""

    def __init__(self, trees: pd.DataFrame, named_plots: bool) -> None:
        places = zip(trees["plot"].tolist(), trees["tree_id"].tolist(), strict=True)
        self._names = Names(trees["tree"].tolist(), list(places))
        self._named_plots = named_plots

    def find(self, plot: object, label: str, *, core: bool = False) -> int:
        """A tree's number, or why there is none. `plot` is missing if it is not known."""
        anywhere = not (self._named_plots and isinstance(plot, str))
        for places in (self._names.matches_of_core if core else self._names.matches)(label):
            if found := [tree for where, tree in places if anywhere or where == plot]:
                return found[0] if len(found) == 1 else SEVERAL_TREES
        return NO_TREE

    def attach(self, sheet: Sheet) -> None:
        """Give each row its `tree_id`. A table of which no row matches is an error."""
        rows = sheet.rows
        sheet.refuse(rows["tree"].isna(), "tree", "a value in every row")
        places = zip(rows["in_plot"].tolist(), rows["tree"].tolist(), strict=True)
        rows["tree_id"] = pd.Series([self.find(*place) for place in places], rows.index, int)
        if (rows["tree_id"] == NO_TREE).all():
            sheet.refuse(rows["tree_id"] == NO_TREE, "tree", "a plot and tree of the census")


def set_aside_unmatched(sheet: Sheet, what: str) -> None:
    for code, reason in _REASONS.items():
        sheet.set_aside(sheet.rows["tree_id"] == code, f"{what}_{reason}")
