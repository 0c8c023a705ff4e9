"""Where trees and traps stand.

Where both `trees` and the census give positions, `trees` decides. `xplot` and `yplot`, the plot's own grid,
are used in place of `x` and `y` on each plot where every mapped tree and trap has them. A plot's `region`
(`province`) and `elevation` (`elev`) are the commonest and the mean in the first of `plots`, `trees`, the
census and `traps` to have them.
"""

import numpy as np
import pandas as pd

from sylvacast.sources.spellings import as_spelt_in
from sylvacast.sources.stand.covariates import convert_covariates, other_columns, with_covariates
from sylvacast.sources.stand.folder import PLOT, Sheet, StandFolder, optional, with_all
from sylvacast.sources.stand.plots import SITE
from sylvacast.sources.tables import Column

_MOST_DISAGREEMENT_M = 5.0
_MOST_COORDINATE_M = 1e8
_WORLD, _LOCAL = ["x", "y"], ["xplot", "yplot"]
AXES = _WORLD + _LOCAL
_REQUIRED = tuple(
    Column(axis, "float", aliases=(f"{axis}_m", f"{axis}plot", f"g{axis}"), units="m") for axis in _WORLD
)
POSITION = optional(*_REQUIRED, *(Column(axis, "float", units="m") for axis in _LOCAL))


def read_map(
    folder: StandFolder, table: str, label: str, *further: Column, census: Sheet | None = None
) -> Sheet:
    """The table of trees or of traps, with `x`, `y` and perhaps `xplot`, `yplot`.

    A table that describes the trees of a `census` may lack these columns, or be absent. Its others are
    covariates.
    """
    columns = [PLOT, Column(label, "text"), *further, *SITE]
    columns += [*_REQUIRED, *POSITION[2:]] if census is None else POSITION
    if census and table not in folder.files:
        return Sheet(folder.location, with_all(pd.DataFrame(), columns), folder.counts)
    covariates = other_columns(folder, folder.file(table), columns) if census else []
    sheet = folder.read(table, [*columns, *covariates])
    keys = ["plot", label]
    convert_covariates(sheet, covariates, folder.notes)
    # A remark neither makes a row, nor makes two rows differ.
    described, own = sheet.rows, [column.name for column in columns]
    sheet.rows = described[own].dropna(subset=own[1:], how="all")
    sheet.key_on(keys, table)
    sheet.rows = with_covariates(sheet.rows, described, keys)
    if census:
        respelt = sheet.rows.assign(**{label: as_spelt_in(census.rows[keys], sheet.rows[keys])})
        sheet.rows[label] = respelt[label].mask(respelt.duplicated(keys, keep=False), sheet.rows[label])
    check_positions(sheet)
    return sheet


def check_positions(sheet: Sheet) -> None:
    for axis in AXES:
        sheet.within(axis, -_MOST_COORDINATE_M, _MOST_COORDINATE_M, "metres")


def choose_grids(trees: pd.DataFrame, traps: pd.DataFrame, notes: list[str]) -> None:
    """Put the plot's own grid in `x`, `y` wherever all that is mapped has it: it is what was surveyed."""
    for plot, points in pd.concat([trees, traps]).groupby("plot"):
        world, local = (points[axes].to_numpy(float) @ [1, 1j] for axes in (_WORLD, _LOCAL))
        if (np.isnan(local) & ~np.isnan(world)).any():
            continue
        for table in trees, traps:
            here = table["plot"] == plot
            table.loc[here, _WORLD] = table.loc[here, _LOCAL].to_numpy()
        both = ~np.isnan(world)
        if both.any() and (gap := _disagreement(world[both], local[both])) > _MOST_DISAGREEMENT_M:
            notes.append(
                f"In plot {plot}, x and y disagree with xplot and yplot by up to {gap:.0f} m, however the "
                "map is turned. The positions used are xplot and yplot."
            )


def _disagreement(world: np.ndarray, local: np.ndarray) -> float:
    """The largest gap between two maps of complex points, after the best shift, turn and reflection."""
    world, local = world - world.mean(), local - local.mean()
    turned = (side * np.exp(1j * np.angle(np.vdot(side, world))) for side in (local, local.conj()))
    return float(min(np.abs(world - side).max() for side in turned))
