"""Seed counts, from a column for each type of seed or from a row for each.

`active` scales the trap's area, where MASTIF 2.3 treats such a count as a lower bound. If it is 0 or empty
there is no observation (`set_aside_trap_records_inactive`), unless the column has no values at all. An empty
count without bounds is missing, never 0 (`set_aside_seed_counts_missing`). Bounds are both included, and the
upper may be `Inf` or empty. A column of counts `TYPE` has them as `TYPE_min` and `TYPE_max`.

Traps without a position are set aside (`set_aside_trap_records_without_position`), and so are types that end
in `_fruit`, `_scale` or `IMMA`, which are not seeds.
"""

import re
from collections.abc import Collection

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.headers import fold
from sylvacast.sources.spellings import as_spelt_in
from sylvacast.sources.stand.dates import set_aside_stray_years
from sylvacast.sources.stand.folder import PLOT, Sheet, StandFolder
from sylvacast.sources.stand.species import MASTIF_CODE, genus_of
from sylvacast.sources.tables import Column
from sylvacast.store.variables.stand import species_code

TRAP = ["plot", "trap"]
AREA = Column("area_m2", "float", required=False, aliases=("area",))
_KEYS = (PLOT, Column("trap", "text"), Column("year", "int"), AREA, Column("active", "float", required=False))
_SPECIES = Column("species", "text", aliases=("seed_type",))
_NOT_SEED = re.compile(r".*_(?:fruit|scale)|[a-z]{4}IMMA", re.IGNORECASE)
_MOST_AREA_M2 = 100


def read_seeds(folder: StandFolder, traps: Sheet, species: Collection[str]) -> pd.DataFrame:
    """A row for each trap, year and type that was counted. `species` are the names that the trees have."""
    header = folder.header(folder.file("seeds"))
    long = bool({"count", "count_min"} & set(map(fold, header)))
    types = ["count"] if long else _seed_types(folder, header, species)
    columns = [*_KEYS, *([_SPECIES] if long else [])]
    for name in types:
        columns += [
            Column(name + end, "text" if end == "_max" else "int", False) for end in ("", "_min", "_max")
        ]
    sheet = folder.read("seeds", columns)
    folder.counts["trap_records"] += len(sheet.rows)
    sheet.rows["trap"] = as_spelt_in(traps.rows[TRAP], sheet.rows[TRAP])
    sheet.key_on([*TRAP, "year", *(["species"] if long else [])], "trap_records")
    set_aside_stray_years(sheet, "trap_records", folder)
    _settle_effort(sheet, traps)

    tables = []
    for name in types:
        least, most = sheet.interval(name, f"{name}_min", f"{name}_max")
        table = sheet.rows[[*TRAP, "year", "area_m2", "active"]].assign(count_min=least, count_max=most)
        tables.append(table.assign(species=sheet.rows["species"] if long else name))
    seeds = Sheet(sheet.location, pd.concat(tables), folder.counts)
    seeds.set_aside(seeds.rows["count_min"].isna(), "seed_counts_missing")
    if long and len(seeds.rows) and (seeds.rows["count_min"] > 0).all():
        folder.notes.append(
            f"{sheet.location} has no count of 0. A count without a row is taken as missing, so if empty "
            "traps were left out, add them: crops are overestimated without them."
        )
    other = seeds.rows["species"].str.fullmatch(_NOT_SEED.pattern, case=False).astype(bool)
    folder.counts["set_aside_fruits_scales_and_immature_seeds"] += int(
        seeds.rows.loc[other, "count_min"].sum()
    )
    return seeds.rows[~other]


def _seed_types(folder: StandFolder, header: list[str], species: Collection[str]) -> list[str]:
    """The columns that hold counts: those named as a tree's species or genus is, or by a MASTIF code."""
    known = {species_code(name) for name in species} | {genus_of(name).casefold() for name in species}
    names = dict.fromkeys(re.sub("_(min|max)$", "", name, flags=re.IGNORECASE) for name in header)
    prefixes = {code[1] for name in species if (code := MASTIF_CODE.fullmatch(name))}
    coded = [_as_code(name) if name[:4].casefold() in prefixes and len(name) == 8 else name for name in names]
    coded = [spaced if species_code(spaced := name.replace("_", " ")) in known else name for name in coded]
    types = [
        name
        for name in coded
        if {species_code(name), genus_of(name).casefold()} & (known | {"unkn", "unknown"})
        or _NOT_SEED.fullmatch(name)
        or (MASTIF_CODE.fullmatch(name) and not name.startswith(("trap", "plot", "site", "year")))
    ]
    if not types:
        raise InputError(
            f"{folder.file('seeds')}: found the columns {', '.join(header[:20])}; expected `species` and "
            f"`count`, or a column of counts named after a species, such as {min(species)!r}."
        )
    return types


def _as_code(name: str) -> str:
    """Eight letters in MASTIF's own case, whatever a spreadsheet has done to them."""
    genus, epithet = name[:4].lower(), name[4:].capitalize()
    return genus + (epithet.upper() if epithet in ("Unkn", "Imma") else epithet)


def _settle_effort(sheet: Sheet, traps: Sheet) -> None:
    """Give each row its trap's area and active share, and set aside those that observed nothing."""
    rows = sheet.rows
    places = rows[TRAP].join(traps.rows.set_index(TRAP), on=TRAP)
    rows["area_m2"] = rows["area_m2"].fillna(places["area_m2"])
    rows["active"] = rows["active"].fillna(0.0 if rows["active"].notna().any() else 1.0)
    sheet.within("active", 0, 1, "a share of the season")
    usable = rows["area_m2"].between(0, _MOST_AREA_M2, "right") | (rows["active"] == 0)
    sheet.refuse(~usable, "area_m2", f"the trap's area, above 0 and up to {_MOST_AREA_M2} m²")
    unmapped = places["x"].isna() | places["y"].isna()
    if unmapped.all():
        sheet.refuse(unmapped, "trap", f"a plot and trap that have a position in {traps.location}")
    sheet.set_aside(unmapped, "trap_records_without_position")
    sheet.set_aside(sheet.rows["active"] == 0, "trap_records_inactive")
