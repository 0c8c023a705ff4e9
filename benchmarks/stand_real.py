"""Whether the stand model converges on real stands, at what cost, and how well it agrees with them.

    python benchmarks/stand_real.py PIPELINE.toml [PIPELINE.toml ...] --out DIR [--seeds 1 2 3]

`near` counts the rates of sizes with 30 records that lie within two standard errors of their plain mean.
`lives` is the greatest ratio, either way, of simulated to measured growth in classes of 20 trees or more.
"""

import argparse
import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import sylvacast
from sylvacast.pipeline.cluster import Cluster


def plain_errors(fit) -> pd.Series:
    """The standard error of mean growth at each size, from the records themselves."""
    taped = fit["observed_data"].to_dataset()[["census_tree_year", "census_diameter"]].to_dataframe()
    latent = fit["latent"].to_dataset()[["tree_index", "year"]].to_dataframe().iloc[taped["census_tree_year"]]
    steps = -latent.assign(size=taped["census_diameter"].to_numpy()).groupby("tree_index").diff(-1)
    rate, size = (steps["size"] / steps["year"]).to_numpy(), taped["census_diameter"].to_numpy()
    rates = fit["rates"].to_dataset()
    nearest = np.abs(size[:, None] - rates["diameter_cm"].to_numpy()).argmin(axis=1)
    sd = pd.Series(rate).groupby(rates["diameter_cm"].to_numpy()[nearest]).std()
    return sd / np.sqrt(rates["growth_stems"].to_series())


def agreement(results, taxon: str) -> dict:
    fit = results.fitted("stand")[taxon]
    rates = results.tables["rates"].query("fit == 'stand' and taxon == @taxon and stems >= 30")
    growth, survival = (
        rates[rates["rate"] == rate].set_index("diameter_cm") for rate in ("growth", "survival")
    )
    years = fit["latent"].sizes["tree_year"] / fit["observed_data"].sizes["census"]  # of a record
    binomial = np.sqrt(survival["mean"] * (1 - survival["mean"]) / (survival["stems"] * years))
    apart = pd.concat(
        (rows["mean"] - rows["observed"]) / error.reindex(rows.index)
        for rows, error in ((growth, plain_errors(fit)), (survival, binomial))
    )
    checks = fit["checks"].to_dataset().to_dataframe()
    passed = checks["observed"].between(checks["q05"], checks["q95"])
    found = {"near": f"{(apart.abs() < 2).sum()}/{len(apart)}", "checks": f"{passed.sum()}/{len(passed)}"}
    if (lives := results.analysed("lives", "stand", taxon)) is not None:
        lives = lives["lives"].to_dataset()
        ratio = (lives["growth"].mean("draw") / lives["observed_growth"]).where(lives["observed_trees"] >= 20)
        found["lives"] = float(np.exp(np.abs(np.log(ratio)).max()))
    return {"trees": fit["trees"].sizes["tree"], "draws": fit["posterior"].sizes["draw"], **found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pipelines", type=Path, nargs="+")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    out, files = arguments.out.resolve(), [each.resolve() for each in arguments.pipelines]
    with Cluster(arguments.workers, None, print) as cluster:
        for file, seed in ((file, seed) for file in files for seed in arguments.seeds):
            keys, folder = tomllib.loads(file.read_text()) | {"seed": seed}, out / f"{file.stem}-{seed}"
            with contextlib.chdir(file.parent):
                results = sylvacast.run(keys, folder, scheduler=cluster.client, progress=False)
            fits = results.tables["fits"].query("fit == 'stand'").set_index("taxon")
            own = pd.DataFrame({taxon: agreement(results, taxon) for taxon in results.fitted("stand")}).T
            table = fits[["status", "cpu_seconds", "min_ess", "max_r_hat"]].join(own)
            print(folder.name, table.to_string(float_format="{:.3f}".format), sep="\n", flush=True)


if __name__ == "__main__":
    main()
