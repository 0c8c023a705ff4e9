"""States of simulated plots, as DataMart's tables and PRISM's 4 km grids. See national.py."""

from pathlib import Path

import numpy as np
import pandas as pd
from rasterio.transform import from_origin

from sylvacast.simulation.fiadb import write_fiadb
from sylvacast.simulation.forest import Forest, Species, simulate
from sylvacast.simulation.prism import write_prism_month

STATES = "MN WI MI NY VT ME IA IL IN OH PA MA MO KY WV VA MD NJ AR TN AL GA SC NC".split()  # noqa: SIM905
YEARS = range(2005, 2025)
SPECIES_OF_A_STATE = 8
_ACROSS, _WEST, _NORTH, _WIDTH, _HEIGHT = 6, -95.0, 48.0, 4.0, 4.5
_GRID, _SHAPE = from_origin(-125.0208, 49.9375, 1 / 24, 1 / 24), (621, 1405)
_PIPELINE = """title = "A simulated nation"

[inputs]
fia = "fia"
climate = {{ path = "{prism}", credit = "Simulated data, which describe no real place." }}
regions = {{ column = "STATECD" }}

[fit.ipm]

[project]
until = 2050

[project.scenarios.warmer]
winter_temp_add = 3.0
"""


def write_nation(folder: Path, plots: int, species: int, states: int) -> Path:
    """The pipeline file of inputs of this size. They are written only if they are not there already."""
    own = folder / f"{plots}-plots-{species}-species-{states}-states"
    if not (file := own / "nation.toml").exists():
        write_climate(folder / "prism")
        rng = np.random.default_rng(1)
        kinds = [_species(code, rng) for code in range(1, species + 1)]
        names = {each.code: (f"Genus{each.code} simulata", "") for each in kinds}
        for number, numbers in enumerate(np.array_split(np.arange(plots), states)):
            # Ranges overlap, and every species has one.
            first = number * species // states
            present = [
                kinds[(first + i) % species]
                for i in range(min(species, max(SPECIES_OF_A_STATE, -(-species // states))))
            ]
            row, column = divmod(number, _ACROSS)
            lon = _WEST + _WIDTH * (column + rng.random(numbers.size))
            lat = _NORTH - _HEIGHT * (row + rng.random(numbers.size))
            warmth = _winter(lat[:, None], np.array(YEARS)) - _winter(39.0, np.array(YEARS)).mean()
            places = pd.DataFrame(
                {"UNITCD": 1 + ((lon - _WEST) % _WIDTH * 3 // _WIDTH).astype(int), "LAT": lat, "LON": lon}
            )
            records = simulate(Forest(present), warmth, rng)
            write_fiadb(own / "fia", places.round(5), records, YEARS, names, STATES[number])
        file.write_text(_PIPELINE.format(prism="../prism"))
    return file


def _species(code: int, rng: np.random.Generator) -> Species:
    growth, mortality, recruits, stems = np.array([0.33, 0.013, 6, 210]) * rng.lognormal(0, 0.3, 4)
    return Species(code, growth, mortality, recruits, stems, warmth_effect=rng.normal(0, 0.02))


def _winter(lat: np.ndarray | float, year: np.ndarray | int) -> np.ndarray:
    return 40 - lat + 1.5 * np.sin(2.4 * np.asarray(year))


def write_climate(folder: Path) -> None:
    if (written := folder / ".written").exists():
        return
    rows, columns = np.indices(_SHAPE)
    lon, lat, rng = _GRID.c + _GRID.a * columns, _GRID.f + _GRID.e * rows, np.random.default_rng(2)
    for year in range(YEARS.start - 1, YEARS.stop - 1):
        for month in range(1, 13):
            rain = (200 + 1.3 * lon) * rng.gamma(8, 1 / 8)
            write_prism_month(folder, "ppt", year, month, rain, _GRID, style="geotiff")
            if month <= 3:
                write_prism_month(folder, "tmean", year, month, _winter(lat, year), _GRID, style="geotiff")
    written.touch()
