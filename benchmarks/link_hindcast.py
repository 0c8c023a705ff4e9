"""Whether a stand's posterior improves a hindcast that is fitted to a tenth of a state's plots.

python benchmarks/link_hindcast.py STAND_RUN FIA CLIMATE [--cutoff 2016] [--subsets 30]

STAND_RUN is a finished run with a fit `stand` of QURU and ACRU. The plots are dealt at random into tenths.
Each tenth is fitted with and without the link, at its default widths, and predicts all the revisited plots.
As a control, each species is also linked to the other's stand fit.
"""

import argparse
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from hindcasts import fit, predict

import sylvacast
from sylvacast.analysis.links import last_stand_year
from sylvacast.errors import NotEnoughData
from sylvacast.forecast.hindcast import Hindcast
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.models import ipm
from sylvacast.models.ipm.options import IpmOptions, Link
from sylvacast.store.variables.places import CLIMATE

PAIRS = {"Acer rubrum": "ACRU", "Quercus rubra": "QURU"}
ARMS = {"without": {}, "with": PAIRS, "swapped": dict(zip(PAIRS, reversed(PAIRS.values()), strict=True))}
OPTIONS = IpmOptions(
    method="remeasured",
    taxa=tuple(PAIRS),
    variables=tuple(CLIMATE),
    link=tuple(Link(taxon=taxon, stand=code) for taxon, code in PAIRS.items()),
)


def known_of(inventory: Inventory, plots: np.ndarray, cutoff: int) -> Inventory:
    """Other plots keep their places and lose their visits, so that they are predicted as new plots."""
    visits = inventory.visits
    year = visits["year"].where(visits["plot_index"].isin(plots), cutoff + 1)
    return replace(inventory, visits=visits.assign(year=year)).until(cutoff)


def trial(
    inventory: Inventory, allometry: Allometry, stands: dict, plots: np.ndarray, cutoff: int, seed: int
) -> list[dict]:
    """The arms share the fit of the other species, and their random numbers."""
    known, alone = known_of(inventory, plots, cutoff), {}
    for taxon in ipm.MODEL.taxa(inventory.to_tree(), OPTIONS):
        with suppress(NotEnoughData):
            alone[taxon] = fit(known, taxon, OPTIONS, seed)
    if not any(taxon.name in PAIRS for taxon in alone):
        return []
    rows = []
    for arm, pairs in ARMS.items():
        fits = alone | {
            t: fit(known, t, OPTIONS, seed, stands[pairs[t.name]]) for t in alone if t.name in pairs
        }
        table = predict(list(fits.values()), inventory, allometry, Hindcast(cutoff=cutoff), seed)
        for row in table.to_dict("records"):
            rows.append(row | {"subset": seed, "arm": arm})
    return rows


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Errors are of the predicted median, as a share of what was observed."""
    rows = rows.assign(
        error=(rows["q50"] / rows["observed"] - 1) * 100,
        width=(rows["q95"] - rows["q05"]) / rows["observed"] * 100,
        crps=rows["crps"] / rows["observed"] * 100,
        covered=rows["observed"].between(rows["q05"], rows["q95"]) * 100.0,
    )
    table = {}
    for names, own in rows.groupby(["taxon", "measure"]):
        arms = own.pivot(index="subset", columns="arm", values=["error", "crps", "width", "covered"])
        gain = arms["crps", "with"] - arms["crps", "without"]
        means = arms.mean()
        means["error"] = np.sqrt((arms["error"] ** 2).mean()).to_numpy()
        table[names] = {
            "subsets": len(arms),
            "no change %": 100 * abs(own["start"] / own["observed"] - 1).iloc[0],
            **{f"{score} % {arm}": value for (score, arm), value in means.items()},
            "crps change": gain.mean(),
            "its se": gain.sem(),
            "subsets improved": (gain < 0).sum(),
        }
    return pd.DataFrame(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "stand_run", "fia", "climate":
        parser.add_argument(name)
    parser.add_argument("--cutoff", type=int, default=2016)
    parser.add_argument("--subsets", type=int, default=30)
    arguments = parser.parse_args()
    run = sylvacast.open_results(arguments.stand_run)
    if (last := last_stand_year(run.inputs)) > arguments.cutoff:
        parser.error(f"the stand has data of {last}; expected a cutoff no earlier.")
    stands = run.fitted("stand")
    print("stand fits:", {name: tree.attrs["status"] for name, tree in stands.items()})
    inventory = sylvacast.read_inventory(fia=arguments.fia, climate=arguments.climate)
    allometry = Allometry.fit(inventory)

    visits = inventory.visits.to_dataframe()
    remeasured = visits.query("year <= @arguments.cutoff and previous >= 0 and kept_share > 0")
    plots, rng, rows = remeasured["plot_index"].unique(), np.random.default_rng(1), []
    tenths = [t for _ in range(0, arguments.subsets, 10) for t in np.array_split(rng.permutation(plots), 10)]
    for seed, tenth in enumerate(tenths[: arguments.subsets]):
        rows += trial(inventory, allometry, stands, tenth, arguments.cutoff, seed)
        print(
            f"subset {seed + 1}: {tenth.size} of {plots.size} plots, {time.process_time():.0f} CPU s",
            flush=True,
        )
    print(f"{rows[0]['plots']} plots were predicted")
    print(scores(pd.DataFrame(rows)).round(2).to_string())


if __name__ == "__main__":
    main()
