"""Reads counts of old and new seedlings in quadrats.

A long table has a row for each quadrat and year. A wide one has a row for each quadrat, and columns such as
`old_1993`. A list of tagged seedlings is turned into counts. Every further column is kept as a possible
covariate.

In `inputs.csv`:

- `set_aside_transitions_across_gap`, `set_aside_censuses_blank`: no transition crosses a year that is skipped
  or wholly blank.
- `censuses_partial`, `set_aside_transitions_blank_count`: no transition starts where `old` or `new` is blank,
  and none ends where `old` is.
- `set_aside_tags_without_transition`: tagged survivors with no count a year before.
- `set_aside_censuses_repeated`: a repeat counts once. With other counts, it is an error.
- `quadrat_spellings_merged`, `species_spellings_merged`: names such as `Q1`, `q 1` and `Q-01` are one, but
  for quadrats that share a census of a species.
- `set_aside_rows_totals`: a quadrat or species named `Total` or `Sum`.
- `censuses_unlisted`: a visit has no row for a species.

`species` may be headed `sp`, `spp`, `spcd`, `taxon`, `species_code`, `species_id` or `species_name`. A count
is at most 1,000,000. A year is an error if it is yet to come; or is over 80 years from the rest; or is over
15 from the rest, with under half their rows.
"""

import datetime
import difflib
import itertools
import re
from collections import Counter
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError, suggest
from sylvacast.options import TableInput
from sylvacast.sources.cells import TOTAL
from sylvacast.sources.entries import checking_entries
from sylvacast.sources.headers import fold, locate
from sylvacast.sources.reading import Reading
from sylvacast.sources.seedling_tags import TAG_COLUMNS, count_tags
from sylvacast.sources.spellings import usual_spellings
from sylvacast.sources.tables import Column, read_header, read_table
from sylvacast.sources.units import blank_codes
from sylvacast.store.schema import dataset
from sylvacast.store.variables.seedlings import COUNTS, MOST_SEEDLINGS, SEEDLINGS, UNKNOWN

_KEY = ["species", "quadrat", "year"]
_SPECIES = ("species_code", "species_id", "species_name", "sp", "spp", "spcd", "taxon")
_NAMES = (
    Column("species", "text", required=False, aliases=_SPECIES),
    Column("quadrat", "text", aliases=("plot",)),
)
_LONG = (Column("year", "int"), *(Column(name, "int", required=name in ("old", "new")) for name in COUNTS))
_RESERVED = (*_KEY, *COUNTS, "line")
_DATED = (
    re.compile(r"(?P<stem>.*?[^\W\d_])[_.-]?(?P<year>\d{4})"),
    re.compile(r"x?(?P<year>\d{4})[_.-]?(?P<stem>[^\W\d_].*)"),
    re.compile(rf"(?P<stem>{'|'.join(COUNTS)})[_.-]?(?P<year>\d{{1,2}})"),
)
_LAST_YEAR = 9999
_LONGEST_GAP_YEARS = 80
_LONGEST_GAP_TO_FEW_ROWS = 15
_MOST_COVARIATE_COLUMNS = 500
_MOST_CENSUSES = 5_000_000


class SeedlingsInput(TableInput):
    """`unlisted` says what it means when a quadrat was visited and a species has no row for that visit."""

    unlisted: Literal["missed", "zero"] = "missed"


def read_seedlings(options: SeedlingsInput) -> Reading:
    """The censuses of a table, with an account of those that were missed or set aside."""
    path, reading = options.path, Reading({})
    with checking_entries(options, reading.notes):
        rows, faults, unused = _read_rows(options)
    rows, codes = blank_codes(rows)
    reading.counts["rows"] = rows["line"].nunique()
    if codes:
        reading.counts["values_no_data_code"] = codes
        reading.notes.append(f"Codes for no data, such as -9999, are taken as empty cells: {codes:,}.")
    rows = _checked(_tidied(_without_totals(rows, reading.counts), reading), path)
    _check_years(rows.dropna(subset=list(COUNTS), how="all"), path)
    if "tag" in rows and "tag" not in faults:
        rows = count_tags(rows, list(faults), path, reading, every_year=options.unlisted == "zero")
    rows = _counted_once(rows, path, reading.counts, unused)
    if unused:
        reading.notes.append(f"All rows are taken as one taxon. {unused}")
    rows = _with_unlisted(rows, options, reading).copy()

    names = {key: sorted(rows[key].unique(), key=_natural_order) for key in ("species", "quadrat")}
    for key, known in names.items():
        rows[f"{key}_index"] = pd.Index(known).get_indexer(rows[key])
    rows = rows.sort_values(["species_index", "quadrat_index", "year"], ignore_index=True)
    _account(rows, path, reading)
    reading.groups[""] = _as_dataset(rows, names, faults).assign_attrs(source=path)
    return reading


def _read_rows(options: SeedlingsInput) -> tuple[pd.DataFrame, dict[str, str], str]:
    """The table in long form, and for each covariate the reason, if any, that it cannot be used.

    Last comes a sentence on the headings that may be the species', if the table has no such column.
    """
    path = options.path
    header = [fold(name) for name in read_header(path, options)]
    dated = {name: parts for name in header if (parts := _stem_and_year(name))}
    years = sorted({year for stem, year in dated.values() if stem in COUNTS})
    is_list = "old" not in header and not years and any(map(TAG_COLUMNS[0].is_named, header))
    if is_list:
        dated, columns = {}, [_LONG[0], *TAG_COLUMNS]
    elif "old" in header or not years:
        dated, columns = {}, list(_LONG)
    else:
        dated = {name: (stem, year) for name, (stem, year) in dated.items() if year in years}
        columns = _wide_columns(dated, years, path)
    table = read_table(path, [*_NAMES, *columns], options)

    taken = {
        *_RESERVED,
        *table.columns,
        *(header[at] for at in locate([*_NAMES, *TAG_COLUMNS * is_list], header, path).values()),
    }
    further = [name for name in dict.fromkeys(header) if name not in taken]
    if len(further) > _MOST_COVARIATE_COLUMNS:
        raise InputError(
            f"{path}: found {len(further)} further columns; expected at most {_MOST_COVARIATE_COLUMNS}."
        )
    faults: dict[str, str] = {}
    for name in further:
        covariate = dated[name][0] if name in dated else name
        faults.setdefault(covariate, "")
        try:
            table[name] = read_table(path, [_NAMES[1], Column(name, "float")], options)[name]
        except InputError as error:
            faults[covariate] = str(error)
    _check_renamed(options, further, faults)
    table = table.reset_index()
    if dated:
        table = pd.concat([_one_year(table, dated, year) for year in years], ignore_index=True)
    faults = {name: fault for name, fault in faults.items() if name not in _RESERVED}
    unused = ""
    if "species" not in table:
        table["species"] = "all"
        if texts := [name for name, fault in faults.items() if fault]:
            unused = (
                f"No column is `species`, and these columns of text are unused: {', '.join(texts[:20])}. "
                'If one holds the species, write columns = { species = "HEADING" }.'
            )
    if is_list:  # until they are counted, its rows pass through the same checks as counts of nothing
        table = table.assign(old=0, new=0)
    tags = [column.name for column in TAG_COLUMNS * is_list]
    return table.reindex(columns=[*_RESERVED, *faults, *tags]), faults, unused


def _check_renamed(options: SeedlingsInput, covariates: list[str], faults: dict[str, str]) -> None:
    """Any name in `columns` can be a covariate's, so a misspelt one of ours would pass for that."""
    ours = [*_KEY, *COUNTS]
    for name in filter(covariates.__contains__, map(fold, options.columns)):
        if faults.get(name) or difflib.get_close_matches(name, ours, cutoff=0.8):
            raise InputError(
                f"{options.path}: `columns` names {name!r}; expected one of {', '.join(ours)}, or a "
                f"covariate of numbers with a name unlike those.{suggest(name, ours)}"
            )


def _stem_and_year(name: str) -> tuple[str, int] | None:
    found = next(filter(None, (pattern.fullmatch(name) for pattern in _DATED)), None)
    return (found["stem"], int(found["year"])) if found else None


def _wide_columns(dated: dict[str, tuple[str, int]], years: list[int], path: str) -> list[Column]:
    found = Counter(dated.values())
    for stem, year in ((stem, year) for year in years for stem in COUNTS):
        if found[stem, year] > 1 or (stem in ("old", "new") and not found[stem, year]):
            raise InputError(
                f"{path}: found {found[stem, year]} columns for `{stem}` in {year}; "
                f"expected one, such as '{stem}_{year}'."
            )
    return [Column(name, "int", aliases=(stem,)) for name, (stem, _) in dated.items() if stem in COUNTS]


def _one_year(table: pd.DataFrame, dated: dict[str, tuple[str, int]], year: int) -> pd.DataFrame:
    stems = {name: stem for name, (stem, when) in dated.items() if when == year and name in table}
    stems = {name: stem for name, stem in stems.items() if stem not in (*_KEY, "line")}
    return table.drop(columns=list(dated), errors="ignore").assign(
        **{stem: table[name] for name, stem in stems.items()}, year=year
    )


def _tidied(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Rows with one spelling of each name, and with their counts as floats, NaN where blank."""
    rows = rows.astype(dict.fromkeys(("year", *COUNTS), float))
    for key in ("species", "quadrat"):
        rows[key] = rows[key].astype("string").str.normalize("NFC").str.replace(r"\s+", " ", regex=True)
        if rows[key].dropna().str.fullmatch(r"\d+\.0").all():  # whole numbers, saved as floats
            rows[key] = rows[key].str.removesuffix(".0")
    counted = rows[list(COUNTS)].notna().any(axis=1)
    for key in ("species", "quadrat"):
        # Quadrats such as A and a are two if both were counted at once.
        occasions = rows[["species", "year"]].where(counted) if key == "quadrat" else None
        if usual := usual_spellings(rows[key], occasions):
            reading.counts[f"{key}_spellings_merged"] = len(usual)
            shown = ", ".join(f"{rare!r} as {name!r}" for rare, name in list(usual.items())[:3])
            reading.notes.append(
                f"Other spellings of a {key} ({len(usual):,}) are read as the usual one: {shown}."
            )
            rows[key] = rows[key].replace(usual)
    return rows


def _without_totals(rows: pd.DataFrame, counts: Counter[str]) -> pd.DataFrame:
    quadrat, species = (
        rows[key].astype("string").str.fullmatch(TOTAL, case=False, na=False)
        for key in ("quadrat", "species")
    )
    counts += Counter(set_aside_rows_totals=rows.loc[quadrat | species, "line"].nunique())
    return rows[~(quadrat | species)]


def _checked(rows: pd.DataFrame, path: str) -> pd.DataFrame:
    counted = rows[list(COUNTS)].notna().any(axis=1)
    if not counted.any():
        raise InputError(f"{path}: found no counts; expected rows with `old` and `new` seedlings.")
    for key in _KEY:
        for line in rows.loc[counted & rows[key].isna(), "line"]:
            raise InputError(f"{path}, line {line}, column {key}: found an empty cell; expected the {key}.")
    for name, most in {"year": _LAST_YEAR, **dict.fromkeys(COUNTS, MOST_SEEDLINGS)}.items():
        for _, row in rows[counted & ((rows[name] < 0) | (rows[name] > most))].iterrows():
            hint = "" if name == "year" else " Leave a missed count blank."
            raise InputError(
                f"{_place(path, row)}: found `{name}` of {row[name]:.0f}; expected 0 to {most:,}.{hint}"
            )
    return rows


def _check_years(rows: pd.DataFrame, path: str) -> None:
    """Years may be those of the calendar or of the study, but a mistyped one is far from the others."""
    for _, row in rows[rows["year"] > datetime.date.today().year].iterrows():
        raise InputError(f"{_place(path, row)}: this year is yet to come; expected the year of a count.")
    sizes = rows.groupby("year").size()
    for earlier, later in itertools.pairwise(sizes.index):
        fewer, more = sorted([sizes.loc[:earlier], sizes.loc[later:]], key=sum)
        is_stray = (
            later - earlier > _LONGEST_GAP_TO_FEW_ROWS and len(fewer) == 1 and 2 * fewer.sum() < more.median()
        )
        if is_stray or later - earlier > _LONGEST_GAP_YEARS:
            row = rows[rows["year"].isin(fewer.index)].iloc[0]
            raise InputError(
                f"{_place(path, row)}: this year is far from the others, which run from "
                f"{more.index[0]:.0f} to {more.index[-1]:.0f}. Correct it, and write all years in full."
            )


def _place(path: str, row: pd.Series) -> str:
    return f"{path}, line {row['line']:.0f}, quadrat {row['quadrat']}, year {row['year']:.0f}"


def _counted_once(rows: pd.DataFrame, path: str, counts: Counter[str], unused: str) -> pd.DataFrame:
    """Rows without those that repeat another. A repeat with other counts is an error."""
    counted = rows[list(COUNTS)].notna().any(axis=1)
    repeated = counted & rows.duplicated([*_KEY, *COUNTS])
    counts += Counter(
        set_aside_censuses_blank=int((~counted).sum()), set_aside_censuses_repeated=int(repeated.sum())
    )
    kept = rows[counted & ~repeated]
    for _, row in kept[kept.duplicated(_KEY)].iterrows():
        first = kept.loc[(kept[_KEY] == row[_KEY]).all(axis=1), "line"].iloc[0]
        raise InputError(
            f"{_place(path, row)}: found other counts than on line {first}; expected one census of a "
            "species in a quadrat and year. Quadrats of different plots need different names."
            + (unused and f" {unused}")
        )
    return rows[~repeated].dropna(subset=_KEY)


def _with_unlisted(rows: pd.DataFrame, options: SeedlingsInput, reading: Reading) -> pd.DataFrame:
    """The counted rows, and if asked a row of zeros for each species that a visit does not list."""
    listed, rows = rows[_KEY].drop_duplicates(), rows.dropna(subset=list(COUNTS), how="all")
    visits = rows.drop(columns=["species", *COUNTS]).groupby(["quadrat", "year"], as_index=False).first()
    species = rows[["species"]].drop_duplicates()
    at_visits = listed.merge(visits[["quadrat", "year"]]).merge(species)
    unlisted = len(visits) * len(species) - len(at_visits)
    if not unlisted:
        return rows
    if options.unlisted == "missed":
        reading.counts["censuses_unlisted"] = unlisted
        reading.notes.append(
            f"In {unlisted:,} cases a quadrat was visited but a species has no row. These are taken as not "
            'counted. If they mean that none were found, survival comes out too high: set unlisted = "zero".'
        )
        return rows
    if unlisted > _MOST_CENSUSES:
        raise InputError(
            f'{options.path}: unlisted = "zero" would add {unlisted:,} censuses; '
            f"expected at most {_MOST_CENSUSES:,}. Split the file by site or species."
        )
    reading.counts["censuses_unlisted_as_zero"] = unlisted
    every = visits.merge(species, how="cross").merge(at_visits, how="left", indicator=True)
    zeros = every[every.pop("_merge") == "left_only"].assign(old=0.0, new=0.0)
    return pd.concat([rows, zeros], ignore_index=True)


def _natural_order(name: str) -> tuple[list[str], str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)], name


def _account(rows: pd.DataFrame, path: str, reading: Reading) -> None:
    """Count the censuses and the gaps between them, and hold tags to the counts on either side."""
    before = rows.groupby(["species_index", "quadrat_index"])[["year", "old", "new"]].shift()
    step = rows["year"] - before["year"]
    before = before.where(step == 1)
    tagged = rows[["old_survived", "new_survived"]]
    limits = {
        "`old_survived`": (rows["old_survived"], before["old"], "`old` a year before"),
        "`new_survived`": (rows["new_survived"], before["new"], "`new` a year before"),
        "tagged survivors": (tagged.sum(axis=1), rows["old"], "`old` in that year"),
    }
    for name, (found, most, limit) in limits.items():
        for at in rows.index[found > most]:
            raise InputError(
                f"{_place(path, rows.loc[at])}: found {found[at]:.0f} {name}; expected at most the "
                f"{most[at]:.0f} {limit}. Correct the count, or leave the tags of this row blank."
            )

    linked = before.notna().all(axis=1) & rows["old"].notna()
    has_tags, partial = tagged.notna().any(axis=1), rows[["old", "new"]].isna().any(axis=1)
    counts = reading.counts
    counts.update(
        species=rows["species"].nunique(),
        quadrats=rows["quadrat"].nunique(),
        years=rows["year"].nunique(),
        censuses=len(rows),
        transitions=int(linked.sum()),
    )
    counts += Counter(
        transitions_tagged=int((linked & has_tags).sum()),
        censuses_partial=int(partial.sum()),
        set_aside_transitions_across_gap=int((step > 1).sum()),
        set_aside_transitions_blank_count=int(((step == 1) & ~linked).sum()),
        set_aside_tags_without_transition=int((has_tags & ~linked).sum()),
    )
    if gaps := counts["set_aside_transitions_across_gap"]:
        reading.notes.append(
            f"Gaps where a quadrat was skipped: {gaps:,}. No survival is inferred across a gap."
        )
    if partial.any():
        reading.notes.append(
            f"Censuses with `old` or `new` blank: {partial.sum():,}. A blank means not counted, not zero."
        )


def _as_dataset(rows: pd.DataFrame, names: dict[str, list[str]], faults: dict[str, str]) -> xr.Dataset:
    arrays = {
        **{name: rows[name] for name in ("species_index", "quadrat_index", "year", "line")},
        **{name: rows[name].fillna(UNKNOWN) for name in COUNTS},
        **names,
        "covariate": list(faults),
        "covariate_fault": list(faults.values()),
        "covariates": rows[list(faults)].to_numpy(float, na_value=np.nan),
    }
    return dataset(SEEDLINGS, arrays)
