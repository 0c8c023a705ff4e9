"""Simulated tree records, written as FIA DataMart's tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from sylvacast.measures.heights import general_height
from sylvacast.measures.nsvb import FOOT_M
from sylvacast.simulation.forest import CYCLE_YEARS
from sylvacast.sources.fia.states import STATE_CODES
from sylvacast.store.variables.fia import ACRE_HA, BASE_GRID_ACRES, MICROPLOT_HA, SUBPLOT_HA
from sylvacast.store.variables.inventory import Status

STATE = 99  # no real state has this code
_STATE_OWNED, _PRIVATE = 30, 40
_FIRST_CN = 10**14


def write_fiadb(
    folder: Path,
    plots: pd.DataFrame,
    records: pd.DataFrame,
    years: range,
    names: Mapping[int, tuple[str, str]],
    postal: str = "XX",
) -> None:
    """`plots` has `UNITCD`, `LAT` and `LON`. `names` are the scientific and common name of each code."""
    state = STATE_CODES.get(postal, STATE)
    first_cn = _FIRST_CN + (STATE - state) * 10**10
    visits = (
        plots.rename_axis("plot").reset_index().merge(pd.Series(range(len(years)), name="year"), how="cross")
    )
    visits = visits[visits["plot"] % CYCLE_YEARS == visits["year"] % CYCLE_YEARS].reset_index(drop=True)
    visits["CN"] = first_cn + visits.index.astype("Int64")
    visits = visits.assign(
        PREV_PLT_CN=visits.groupby("plot")["CN"].shift(),
        STATECD=state,
        COUNTYCD=1,
        PLOT=visits["plot"] + 1,
        INVYR=years.start + visits["year"],
        MEASYEAR=years.start + visits["year"],
        MEASMON=7,
        REMPER=np.where(visits["year"] >= CYCLE_YEARS, CYCLE_YEARS, np.nan),
        DESIGNCD=1,
        PLOT_STATUS_CD=1,
    )
    latest = visits.drop_duplicates("plot", keep="last")
    evalid = state * 10_000 + years[-1] % 100 * 100 + 1
    strata = pd.DataFrame({"CN": np.unique(plots["UNITCD"]), "EVALID": evalid, "EXPNS": BASE_GRID_ACRES})
    species = [(code, *latin.split(), common) for code, (latin, common) in names.items()]
    tables = {
        "XX_PLOT": visits.drop(columns=["plot", "year"]),
        "XX_COND": pd.DataFrame(
            {"PLT_CN": visits["CN"], "CONDID": 1, "COND_STATUS_CD": 1, "CONDPROP_UNADJ": 1}
        ).assign(OWNGRPCD=np.where(visits["plot"] % 3, _PRIVATE, _STATE_OWNED)),
        "XX_TREE": _tree_table(records.merge(visits[["plot", "year", "CN"]]), first_cn),
        "XX_POP_EVAL": pd.DataFrame({"EVALID": [evalid], "STATECD": state, "END_INVYR": years[-1]}),
        "XX_POP_STRATUM": strata.assign(
            CN=first_cn + strata["CN"], ESTN_UNIT=strata["CN"], ADJ_FACTOR_MICR=1, ADJ_FACTOR_SUBP=1
        ),
        "XX_POP_PLOT_STRATUM_ASSGN": pd.DataFrame(
            {"STRATUM_CN": first_cn + latest["UNITCD"], "PLT_CN": latest["CN"]}
        ),
        "REF_SPECIES": pd.DataFrame(species, columns=["SPCD", "GENUS", "SPECIES", "COMMON_NAME"]),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name.replace('XX', postal)}.csv", index=False)


def _heights_ft(records: pd.DataFrame) -> pd.Series:
    """The general curve, with a lasting effect of each species, plot and stem."""
    random, effect = np.random.default_rng(0), np.zeros(len(records))
    for name, sd in ("species", 0.1), ("plot", 0.1), ("tree", 0.12):
        index, labels = pd.factorize(records[name])
        effect += random.normal(0, sd, len(labels))[index]
    height = general_height(records["diameter"].to_numpy(float)) * np.exp(effect)
    return pd.Series(height / FOOT_M, records.index).round()


def _tree_table(records: pd.DataFrame, first_cn: int) -> pd.DataFrame:
    key = pd.Series(2 * first_cn + records.index, dtype="Int64")
    previous, inches = key.groupby(records["tree"]).shift(), (records["diameter"] / 2.54).round(1)
    per_acre = ACRE_HA / np.where(inches < 5, MICROPLOT_HA, SUBPLOT_HA)
    is_new = previous.isna() & (records["year"] >= CYCLE_YEARS)
    return pd.DataFrame(
        {
            "CN": key,
            "PLT_CN": records["CN"],
            "PREV_TRE_CN": previous,
            "CONDID": 1,
            "SPCD": records["species"],
            "STATUSCD": records["status"],
            "DIA": inches,
            "HT": _heights_ft(records).where(records["status"] == Status.ALIVE),
            "TPA_UNADJ": np.where(inches.notna(), per_acre.round(6), np.nan),
            "AGENTCD": np.where(records["status"] == Status.CUT, "80", ""),
            "RECONCILECD": np.where(is_new, "1", ""),
        }
    )
