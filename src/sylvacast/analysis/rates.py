"""The rows of `rates.csv`, `growth_rates.csv` and `stable_sizes.csv`, from a fit's groups of draws."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inference.diagnostics import summarise


def rate_table(rates: xr.Dataset) -> pd.DataFrame:
    """`stems` and `observed` come from the coordinates `RATE_stems` and `RATE_observed`, if there are any."""
    tables = []
    for name, rate in rates.items():
        draws = rate.transpose(..., "diameter_cm").to_numpy().reshape(-1, rate.sizes["diameter_cm"])
        plain = {key: rates.coords.get(f"{name}_{key}", np.nan) for key in ("stems", "observed")}
        rows = pd.DataFrame({"rate": name, "diameter_cm": rate["diameter_cm"], **summarise(draws), **plain})
        tables.append(rows.astype({"stems": "Int64"}).dropna(subset="mean"))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def growth_rate_table(asymptotics: xr.Dataset) -> pd.DataFrame:
    bins = asymptotics[["plots", "tree_basal_area", "sapling_basal_area"]].to_dataframe().reset_index()
    climate = dict(
        zip(asymptotics["variable"].to_numpy(), asymptotics["bin_climate"].to_numpy().T, strict=True)
    )
    elasticities = asymptotics["elasticity"].to_dataset("rate")
    measures = {"growth_rate": asymptotics["growth_rate"]}
    measures |= {f"elasticity_{rate}": draws for rate, draws in elasticities.items()}
    return pd.concat(
        bins.assign(measure=name, **summarise(draws.to_numpy().T), **climate)
        for name, draws in measures.items()
    )


def stable_size_table(asymptotics: xr.Dataset) -> pd.DataFrame:
    shares = asymptotics["stable_sizes"].transpose("draw", "bin", "diameter_cm")
    index = pd.MultiIndex.from_product([shares.indexes["bin"], shares.indexes["diameter_cm"]])
    return pd.DataFrame(summarise(shares.to_numpy().reshape(-1, index.size)), index).reset_index()
