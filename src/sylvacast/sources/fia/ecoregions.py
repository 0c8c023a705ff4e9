"""Each plot's ecological division, by which FIA's equations of volume and biomass differ."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.measures.coefficients import division_of
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.rows import Rows, declare, find, pick
from sylvacast.store.variables.inventory import ECODIVISION

_COLUMNS = [*declare("int", "CN", required=False), *declare("text", "ECOSUBCD", required=False)]


def divisions_of(database: Database, visits: Rows) -> dict[str, xr.Variable]:
    """From ECOSUBCD of PLOTGEOM, or of PLOT, where older releases have it. Nothing if no plot has one."""
    ecoregion = visits["ECOSUBCD"]
    if {"CN", "ECOSUBCD"} <= {name.strip().upper() for name in database.headings("PLOTGEOM")}:
        geometry = database.read("PLOTGEOM", _COLUMNS)
        listed = pick(geometry["ECOSUBCD"], find([visits["CN"]], [geometry["CN"]]), "")
        ecoregion = np.where(listed == "", ecoregion, listed)
    division = pd.Series(ecoregion, dtype=object).map(division_of)
    latest = division.mask(division == "").groupby(visits["plot_index"]).last()
    return {"ecodivision": ECODIVISION.label(latest.fillna(""))} if latest.notna().any() else {}
