"""The further columns of a stand's tables, as numbers or as the levels of a factor."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from sylvacast.sources.cells import BadCell, convert
from sylvacast.sources.spellings import usual_spellings
from sylvacast.sources.stand.folder import Sheet, StandFolder, optional
from sylvacast.sources.tables import Column, locate
from sylvacast.store.variables.stand import LEVEL_MARK, MOST_LEVELS

COVARIATE = "covariate:"  # marks these columns, whatever their names


def other_columns(folder: StandFolder, location: str, known: Sequence[Column]) -> list[Column]:
    """A covariate, as text, for each column of a table that is not `known`.

    A table that lacks a required column has none, so that its error lists these headings as unused.
    """
    header = folder.header(location)
    found = locate(optional(*known), header, location)
    if {column.name for column in known if column.required} - {column.name for column in found}:
        return []
    taken = set(found.values())
    others = [name for place, name in enumerate(header) if place not in taken and header.count(name) == 1]
    return [Column(COVARIATE + name, "text", required=False, aliases=(name,)) for name in others]


def convert_covariates(sheet: Sheet, columns: Sequence[Column], notes: list[str]) -> None:
    """Convert the columns of numbers, keep those of a few words, and drop the rest."""
    for column in columns:
        cells = sheet.rows[column.name]
        try:
            sheet.rows[column.name] = convert(pa.array(cells, pa.string()), "float")
            sheet.blank_codes([column.name])
        except BadCell as bad:
            if cells.dropna().str.fullmatch(r"[-+]?\d*[.,]?\d+").mean() > 0.5:
                place = f"{sheet.location}, line {cells.index[bad.row]}, column {column.aliases[0]}"
                notes.append(f"{place}: {bad}. The column is not used as a covariate.")
            elif len(set(cells.dropna().unique()) - usual_spellings(cells).keys()) <= MOST_LEVELS:
                continue
            del sheet.rows[column.name]


def covariates_of(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[[name for name in rows if name.startswith(COVARIATE) and rows[name].notna().any()]]


def with_covariates(rows: pd.DataFrame, source: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """`rows` with the covariates that `source` gives to their `keys`, where they lack their own.

    Of several rows for one key, such as a plot's quadrats, numbers are averaged and words must agree.
    """
    columns = {}
    for name in covariates_of(source):
        groups = source.groupby(keys)[name]
        numeric = pd.api.types.is_numeric_dtype(source[name])
        given = groups.mean() if numeric else groups.first().where(groups.nunique() == 1)
        values = rows[keys].join(given, on=keys)[name]
        if name in rows and (own := rows[name].notna()).any():
            values = rows[name].astype(object).where(own, values).infer_objects()
        columns[name] = values
    return rows.assign(**columns)


def named_values(rows: pd.DataFrame) -> dict[str, object]:
    """The stored form of the covariates. A factor has a column of 0 and 1 for each of its levels."""
    columns = {}
    for name, values in covariates_of(rows).items():
        if pd.api.types.is_numeric_dtype(values):
            columns[name] = values
            continue
        words = values.astype("string")
        words = words.replace(usual_spellings(words))
        if len(levels := words.dropna().unique()) > 1:
            columns |= {f"{name}{LEVEL_MARK}{level}": (words == level).astype(float) for level in levels}
    table = pd.DataFrame(columns, rows.index)[sorted(columns)]
    return {"name": [name.removeprefix(COVARIATE) for name in table], "value": table}
