"""A simulated network of stands, from files to report: whether every genus converges, and holds its truth.

    python benchmarks/stand_network.py --folder DIR [--genera 12] [--plots 9] [--workers 2]

Each genus has its own parameters and plots, and every kind of data. The same command carries on after a stop.
"""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd

import sylvacast
from sylvacast.models.stand import Survey, Truth, simulate
from sylvacast.simulation.stand import write_tables

PIPELINE = """title = "A simulated network of stands"

[inputs]
stand = "stand"

[fit.stand]
covariates = ["rain"]
"""
PLOTS, TREES_A_PLOT = 9, 267  # which for 12 genera make 268,000 tree-years
VARIED = (
    "growth_light",
    "growth_lag",
    "growth_sd",
    "growth_tree_sd",
    "seed_sd",
    "u",
    "mature_size",
    "risk_level",
)


def truths(genera):
    rng, usual = np.random.default_rng(0), Truth()
    for letter in ascii_uppercase[:genera]:
        changes = {name: getattr(usual, name) * rng.lognormal(0, 0.25) for name in VARIED}
        changes["growth_intercept"] = tuple(rng.normal(usual.growth_intercept, 0.25))
        changes["seed_intercept"] = tuple(rng.normal(usual.seed_intercept, 0.7))
        yield replace(usual, genus=f"Genus{letter.lower()}", **changes)


def genus_inputs(number, truth, plots=PLOTS):
    return simulate(truth, Survey(plots=plots, trees=TREES_A_PLOT), np.random.default_rng([1, number])).inputs


def write_network(folder, genera, plots):
    tables, cores = defaultdict(list), []
    for number, truth in enumerate(truths(genera)):
        inputs, letter = genus_inputs(number, truth, plots), ascii_uppercase[number]
        with tempfile.TemporaryDirectory() as apart:
            write_tables(Path(apart), inputs)
            cores.append(Path(apart, "cores.rwl").read_text().replace("C", letter))
            for file in Path(apart).glob("*.csv"):
                rows = pd.read_csv(file, dtype=str)
                for column in rows.columns.intersection(["plot", "core"]):
                    rows[column] = letter + rows[column].str[1:]
                tables[file.name].append(rows)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "cores.rwl").write_text("".join(cores))
    for name, parts in tables.items():
        pd.concat(parts).to_csv(folder / name, index=False)


def ranks(posterior, truth):
    """For each true parameter, the share of draws below it."""
    true = {name: np.squeeze(value) for name, value in asdict(truth).items() if name in posterior}
    below = [(posterior[name] < value).mean(["chain", "draw"]) for name, value in true.items()]
    return np.concatenate([np.ravel(shares) for shares in below])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--genera", type=int, default=12, choices=range(1, 27), metavar="1-26")
    for flag, default in ("plots", PLOTS), ("workers", 2):
        parser.add_argument(f"--{flag}", type=int, default=default)
    arguments = parser.parse_args()
    own = arguments.folder / f"{arguments.genera}-genera-{arguments.plots}-plots"
    if not (file := own / "network.toml").exists():
        write_network(own / "stand", arguments.genera, arguments.plots)
        file.write_text(PIPELINE)

    results = sylvacast.run(file, own / "out", workers=arguments.workers)
    table, off_centre = results.tables["fits"].set_index("taxon"), []
    for truth in truths(arguments.genera):
        fit = results.posterior["stand"][truth.genus]
        table.loc[truth.genus, "tree_years"] = fit["latent"].sizes["tree_year"]
        table.loc[truth.genus, "draws"] = fit["posterior"].sizes["draw"]
        off_centre.extend(abs(ranks(fit["posterior"].to_dataset(), truth) - 0.5))
    print(
        table[["status", "tree_years", "draws", "cpu_seconds", "min_ess", "max_r_hat"]].round(3).to_string()
    )
    print(f"{table['tree_years'].sum():,.0f} tree-years, {table['cpu_seconds'].sum() / 60:.0f} CPU minutes")
    for share in 0.9, 0.5:
        held = np.mean(np.array(off_centre) < share / 2)
        print(f"{share:.0%} intervals hold {held:.1%} of {len(off_centre)} true parameters")


if __name__ == "__main__":
    main()
