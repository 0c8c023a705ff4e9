"""Increment cores, from Tucson files and from tables, and the trees that they belong to.

A table with a row for each ring or core may add `plot`, `stem`, `species`, `date` (of coring) and `link`, and
so may `core_trees`. Names match exactly, or else in any case and with any leading zeros, or else without up
to three last letters. These are set aside, under `set_aside_` and the name given:

- `cores_repeated`: the same widths to 0.005 mm in two files, under one name or for 10 years.
- `cores_link_not_ok`: a `link` other than `ok` or empty.
- `cores_matching_no_tree`, `cores_matching_several_trees` and `cores_of_trees_set_aside`.
- `cores_of_another_species`: by its `species`, or a code in an `.rwl` file's name, unless its `link` is `ok`.
- `cores_of_trees_with_several_stems` and `cores_of_other_stems`: unless the stem first followed is at least
  twice as thick as any other, or is the core's `stem`.
- `rings_after_change_of_stem` and `rings_after_death`.
- `rings_impossible`: over 80 mm. It is an error if over a tenth of a file's are.
- `ring_files_of_other_measurements`: earlywood, latewood or density, by the header or a name such as
  `ga900e.rwl`.
- `cores_of_parts_of_rings`: narrower in every year than a namesake in another file, over 10 years or more.
- `rings_partial`: a last ring, if the core's `date` is in that year and before October. Without dates, the
  cores of one species' surviving trees that end in one year are judged together. Each ring is divided by the
  mean of the three before it. The last rings are partial if their median is under two thirds of that of the
  cores that go on. This needs 10 cores of each kind.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sylvacast.sources.stand import dates, fields
from sylvacast.sources.stand.folder import Sheet, StandFolder, number_of, optional, some, with_all
from sylvacast.sources.stand.labels import (
    NO_TREE,
    SEVERAL_TREES,
    WHICH_TREE,
    Labels,
    Names,
    set_aside_unmatched,
)
from sylvacast.sources.stand.measurements import holds_ring_widths
from sylvacast.sources.stand.tucson import read_heading, read_tucson
from sylvacast.sources.tables import Column, locate

_CORE = Column("core", "text", aliases=("coreID", "core_id", "series", "ring_tree"))
_YEAR = Column("year", "int", aliases=("age_CE",))
# R and pandas write the years as row names, whose column has no heading or one of their making.
_ROW_NAMES = Column("year", "int", aliases=("", "X", "...1", "Unnamed: 0"))
_WIDTH = Column("width_mm", "float", aliases=("width", "ring_width", "ring_width_mm"), units="mm")
# What a table may say about a core.
_ABOUT = (
    Column("species", "text", required=False, aliases=("sp",)),
    Column("link", "text", required=False),
    Column("cored", "text", required=False, aliases=("date", "date_cored")),
)
_OPTIONAL = optional(_CORE, *WHICH_TREE, *_ABOUT)
_FACTS = [column.name for column in _OPTIONAL]
_MOST_WIDTH_MM = 80
_FIRST_RING = -12_000
_ROUNDING_MM = 0.0051
_RINGS_THAT_IDENTIFY = 10
_LAST_DAY_OF_GROWTH = 273  # 30 September
_UNFINISHED_SHARE = 2 / 3
_CORES_TO_COMPARE = 10
_MOST_SHARE_HUGE = 0.1
_MOST_SHARE_OF_PART = 0.9


@dataclass
class _Core:
    facts: dict[str, str]
    widths: pd.Series  # by year
    file: str


def read_rings(
    folder: StandFolder, labels: Labels, trees: pd.DataFrame, names: Mapping[str, str]
) -> pd.DataFrame:
    """The rings of `trees`, with `tree_id`, `core`, `file`, `year` and `width`.

    `names` turns each way to write a species, in lower case, into the name that `trees` has.
    """
    cores = [core for sheet in _sheets(folder, names) for core in _split(sheet, folder.notes)]
    if not cores:
        return pd.DataFrame({"tree_id": [], "core": [], "file": [], "year": [], "width": []})
    links = _read_links(folder)
    sheet = Sheet(
        folder.location, pd.DataFrame([_link(core, links, labels) for core in cores]), folder.counts
    )
    sheet.rows = with_all(sheet.rows, _OPTIONAL).astype(dict.fromkeys(_FACTS, "string"))
    folder.counts["cores_read"] += len(cores)
    _choose(sheet, cores, trees, names, folder.notes)
    return _rings(sheet, cores, trees, folder.notes)


def _sheets(folder: StandFolder, names: Mapping[str, str]) -> Iterator[Sheet]:
    """Each file of whole rings' widths, with a row for each ring."""
    for location in folder.many("cores"):
        if holds_ring_widths(location, [], folder):
            yield _read_table(folder, location)
    for location in folder.many("tucson"):
        if not holds_ring_widths(location, read_heading(location, folder.options), folder):
            continue
        rows = with_all(read_tucson(location, folder.options, folder.notes), _OPTIONAL)
        rows["core"] = folder.recode("core", rows["core"])
        words = re.split(r"[\W_]+", location.rpartition("/")[2].casefold())
        if len(named := {names[word] for word in words if word in names}) == 1:
            rows["species"] = named.pop()
        yield Sheet(location, rows, folder.counts)


def _read_table(folder: StandFolder, location: str) -> Sheet:
    """A table with a row for each ring, a column for each year, or a column for each core."""
    header = folder.header(location)
    found = locate(optional(_WIDTH, _YEAR, *_OPTIONAL), header, location)
    known = {column.name for column in found}
    others = [name for place, name in enumerate(header) if place not in found.values()]
    years = [name for name in others if re.fullmatch(r"X?\d{3,4}", name)]
    if "width_mm" not in known and "year" not in known and years and known:
        sheet = folder.read_file(location, [*_OPTIONAL, *(Column(name, "float") for name in years)])
        rows = sheet.rows.melt(_FACTS, years, "year", "width_mm", ignore_index=False).dropna(
            subset="width_mm"
        )
        sheet.rows = rows.assign(year=rows["year"].str.removeprefix("X").astype(int))
    elif known <= {"year"} and (cores := [name for name in others if not _ROW_NAMES.is_named(name)]):
        year = _YEAR if known else _ROW_NAMES
        sheet = folder.read_file(location, [year, *(Column(name, "float") for name in cores)])
        if not known:
            counting = sheet.rows["year"].isin([0, 1]) & (np.arange(len(sheet.rows)) == 0)
            sheet.refuse(counting, "year", "years in the column without a heading, or a column `year`")
        rows = sheet.rows.melt(["year"], cores, "core", "width_mm", ignore_index=False)
        sheet.rows = with_all(rows.dropna(subset="width_mm"), _OPTIONAL)
        sheet.rows["core"] = folder.recode("core", sheet.rows["core"])
    else:
        sheet = folder.read_file(location, [*_OPTIONAL, _YEAR, _WIDTH])
    sheet.rows["core"] = sheet.rows["core"].fillna(sheet.rows["tree"])
    return sheet


def _set_aside_huge_rings(sheet: Sheet, notes: list[str]) -> None:
    """A few impossible widths are slips. Many are a wrong unit, and an error."""
    huge = sheet.rows[sheet.rows["width_mm"] > _MOST_WIDTH_MM]
    if 0 < len(huge) <= _MOST_SHARE_HUGE * sheet.rows["width_mm"].count():
        rings = [f"{r.width_mm:g} mm in {r.core} for {r.year} (line {r.Index})" for r in huge.itertuples()]
        notes.append(
            f"{sheet.location}: set aside {number_of(len(huge), 'ring')} of over {_MOST_WIDTH_MM} mm: "
            f"{some(rings)}."
        )
        sheet.set_aside(sheet.rows["width_mm"] > _MOST_WIDTH_MM, "rings_impossible")
    sheet.within("width_mm", 0, _MOST_WIDTH_MM, "millimetres")


def _split(sheet: Sheet, notes: list[str]) -> Iterator[_Core]:
    keys = [*(name for name in ("in_plot", "tree", "stem") if sheet.rows[name].notna().all()), "core"]
    _set_aside_huge_rings(sheet, notes)
    sheet.key_on([*keys, "year"], "rings", first_year=_FIRST_RING)
    sheet.set_aside(sheet.rows["width_mm"].isna(), "rings_missing")
    by_core = sheet.rows.groupby(keys)
    years, widths = sheet.rows["year"].to_numpy(int), sheet.rows["width_mm"].to_numpy(float)
    places = pd.Series(np.arange(len(years))).groupby(by_core.ngroup().to_numpy()).indices
    for number, facts in enumerate(by_core[_FACTS].first().to_dict("records")):
        rings = pd.Series(widths[places[number]], years[places[number]]).sort_index()
        yield _Core(
            {str(name): fact for name, fact in facts.items() if isinstance(fact, str)}, rings, sheet.location
        )


def _read_links(folder: StandFolder) -> Names[dict]:
    if "links" not in folder.files:
        return Names([], [])
    sheet = folder.read("links", [_CORE, *WHICH_TREE, *_ABOUT])
    sheet.refuse(sheet.rows["core"].isna(), "core", "a value in every row")
    rows = sheet.rows.drop_duplicates().to_dict("records")
    links = [{name: fact for name, fact in row.items() if isinstance(fact, str)} for row in rows]
    return Names([link.pop("core") for link in links], links)


def _link(core: _Core, links: Names[dict], labels: Labels) -> dict:
    """All that is known of a core. Its own row is believed first, then the table of links, then its name."""
    linked = next(filter(None, links.matches_of_core(core.facts["core"])), [])
    places = {name: core.facts[name] for name in ("in_plot", "tree") if name in core.facts}
    linked = [link for link in linked if all(link.get(name, own) == own for name, own in places.items())]
    facts = (linked[0] if len(linked) == 1 else {}) | core.facts
    if "tree" in facts:
        tree = labels.find(facts.get("in_plot"), facts["tree"])
    elif linked:
        tree = SEVERAL_TREES if len(linked) > 1 else NO_TREE
    else:
        tree = labels.find(facts.get("in_plot"), facts["core"], core=True)
    return facts | {"tree_id": tree}


def _choose(
    sheet: Sheet, cores: list[_Core], trees: pd.DataFrame, names: Mapping[str, str], notes: list[str]
) -> None:
    """Set aside the cores that cannot be trusted to be of the stem that the census follows."""
    rows = sheet.rows.join(trees[["first_stem", "clearly_main"]], on="tree_id")
    claimed = rows["species"].str.casefold().map(names, na_action="ignore")
    rows["misnamed"] = claimed.notna() & (claimed != rows["tree_id"].map(trees["species"]))
    rows["doubted"] = rows["link"].notna() & ~fields.words_of(rows["link"]).isin(["ok", "yes", "true", "1"])
    rows["rings"], rows["unnamed"] = [len(core.widths) for core in cores], claimed.isna()
    # Of the copies of a core, the one that is kept is the one that tells the most.
    order = {"doubted": False, "unnamed": True, "misnamed": True, "rings": False, "core": True}
    sheet.rows = rows.sort_values(list(order), ascending=list(order.values()), kind="stable")
    sheet.set_aside(_copies(sheet.rows, cores), "cores_repeated")
    sheet.set_aside(sheet.rows["doubted"], "cores_link_not_ok")
    if (parts := _parts(sheet.rows, cores)).any():
        files = sorted({cores[number].file for number in parts.index[parts]})
        notes.append(
            f"{parts.sum():,} series in {some(files)} are narrower in every year than those of the same name "
            "in another file. They are taken to be earlywood or latewood, and are not used."
        )
    sheet.set_aside(parts, "cores_of_parts_of_rings")
    lost = sheet.rows.loc[sheet.rows["tree_id"].isin([NO_TREE, SEVERAL_TREES]), "core"]
    if len(lost):
        notes.append(
            f"{len(lost):,} cores in {sheet.location} match no tree, or several, and are not used: "
            f"{some(sorted(lost))}. A table core_trees.csv of "
            "core, plot and tree can link them."
        )
    set_aside_unmatched(sheet, "cores")
    sheet.set_aside(sheet.rows["misnamed"] & sheet.rows["link"].isna(), "cores_of_another_species")
    stem = sheet.rows["stem"].where(sheet.rows["first_stem"] != "")
    sheet.set_aside(stem != sheet.rows["first_stem"], "cores_of_other_stems")
    unsure = sheet.rows["stem"].isna() & ~sheet.rows["clearly_main"].astype(bool)
    sheet.set_aside(unsure, "cores_of_trees_with_several_stems")


def _copies(rows: pd.DataFrame, cores: list[_Core]) -> pd.Series:
    """Whether each core repeats one that comes before it, to the rounding of a Tucson file."""
    kept: dict[int | str, list[_Core]] = {}
    copies = []
    for number, tree in zip(rows.index, rows["tree_id"], strict=True):
        core = cores[number]
        earlier = kept.setdefault(tree if tree >= 0 else core.facts["core"], [])
        copies.append(any(_same(core, other) for other in earlier))
        if not copies[-1]:
            earlier.append(core)
    return pd.Series(copies, rows.index)


def _parts(rows: pd.DataFrame, cores: list[_Core]) -> pd.Series:
    """Whether each series measures only a part of the rings that another file has under its name."""
    parts = pd.Series(False, rows.index)
    namesakes = rows[(rows["tree_id"] >= 0) & rows.duplicated(["tree_id", "core"], keep=False)]
    for numbers in namesakes.groupby(["tree_id", "core"]).groups.values():
        for one, other in itertools.permutations(numbers, 2):
            part, whole = cores[one].widths.align(cores[other].widths, join="inner")
            narrower = (part <= whole).all() and part.sum() < _MOST_SHARE_OF_PART * whole.sum()
            if narrower and len(part) >= _RINGS_THAT_IDENTIFY and cores[one].file != cores[other].file:
                parts[one] = True
    return parts


def _same(one: _Core, other: _Core) -> bool:
    _, here, there = np.intersect1d(one.widths.index, other.widths.index, return_indices=True)
    gaps = np.abs(one.widths.to_numpy()[here] - other.widths.to_numpy()[there])
    enough = 1 if one.facts["core"] == other.facts["core"] else _RINGS_THAT_IDENTIFY
    return len(gaps) >= enough and bool((gaps <= _ROUNDING_MM).all())


def _rings(chosen: Sheet, cores: list[_Core], trees: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    rows = chosen.rows.sort_index().sort_values(["tree_id", "core"], kind="stable")
    widths = [cores[number].widths for number in rows.index]
    rows["file"] = [cores[number].file for number in rows.index]
    rows = rows.assign(core=np.arange(len(rows)), last=[series.index[-1] for series in widths])
    year, day = dates.split_dates(rows["cored"], rows["last"])
    rows["partial"] = (year == rows["last"]) & (day <= _LAST_DAY_OF_GROWTH)
    rows["undated"] = day.isna()
    rings = rows.loc[
        rows.index.repeat(rows["rings"]), ["tree_id", "core", "file", "last", "partial", "undated"]
    ].assign(
        year=np.concatenate([[], *(series.index for series in widths)]), width=np.concatenate([[], *widths])
    )
    rings = rings.reset_index(drop=True).join(trees[["species", "first_dead", "replaced"]], on="tree_id")
    sheet = Sheet(chosen.location, rings, chosen.counts)
    narrow = _narrow_last_rings(rings) & rings["undated"]
    for (species, last), count in (
        rings[narrow].value_counts(["species", "last"], sort=False).to_dict().items()
    ):
        notes.append(
            f"{count:,} cores of {species} end in {last} with rings much narrower than that year's in the "
            "other cores. These last rings are taken to be unfinished, and are not used."
        )
    sheet.set_aside(narrow | (rings["partial"] & (rings["year"] == rings["last"])), "rings_partial")
    sheet.set_aside(sheet.rows["first_dead"].between(0, sheet.rows["year"]), "rings_after_death")
    sheet.set_aside(sheet.rows["year"] >= sheet.rows["replaced"], "rings_after_change_of_stem")
    return sheet.rows[["tree_id", "core", "file", "year", "width"]]


def _narrow_last_rings(rings: pd.DataFrame) -> pd.Series:
    """The last rings of each batch of cores that was evidently taken before the season's growth was done.

    A batch is the cores of one species' surviving trees that end in one year. It is judged whole, against
    the cores that go on past that year, so that no ring is dropped for its own width.
    """
    by_core = rings.groupby("core")["width"]
    before = (by_core.shift(1) + by_core.shift(2) + by_core.shift(3)) / 3
    surviving, ends = rings["first_dead"] < 0, rings["year"] == rings["last"]
    change = (rings["width"] / before).where(surviving & (before > 0))
    ending, going_on = (
        change.where(side).groupby([rings["species"], rings["year"]]) for side in (ends, ~ends)
    )
    enough = np.minimum(ending.transform("count"), going_on.transform("count")) >= _CORES_TO_COMPARE
    narrow = ending.transform("median") < _UNFINISHED_SHARE * going_on.transform("median")
    return ends & surviving & enough & narrow
