"""Whether a stand's posterior improves a hindcast that is fitted to a tenth of a state's plots.

python benchmarks/link_hindcast.py STAND_RUN FIA CLIMATE [--cutoff 2016] [--subsets 30]

STAND_RUN is a finished run with a fit `stand` of QURU and ACRU. The plots are dealt at random into tenths.
Each tenth is fitted with and without the link, at its default widths, and predicts all the revisited plots.
As a control, each species is also linked to the other's stand fit.
"""

import argparse
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

import sylvacast
from sylvacast.analysis import hindcast
from sylvacast.analysis.land import visited_land
from sylvacast.errors import NotEnoughData
from sylvacast.models import ipm
from sylvacast.models.base import Taxon
from sylvacast.models.ipm.forecast import MEASURES
from sylvacast.models.ipm.options import IpmOptions, Link
from sylvacast.pipeline.inputs import input_groups, read_inputs
from sylvacast.pipeline.links import last_stand_year
from sylvacast.pipeline.spec import Pipeline

PAIRS = {"Acer rubrum": "ACRU", "Quercus rubra": "QURU"}
ARMS = {"without": {}, "with": PAIRS, "swapped": dict(zip(PAIRS, reversed(PAIRS.values()), strict=True))}
OPTIONS = IpmOptions(
    method="remeasured",
    taxa=tuple(PAIRS),
    link=tuple(Link(taxon=taxon, stand=code) for taxon, code in PAIRS.items()),
)
DRAWS = 400


def known_of(inputs: xr.DataTree, plots: np.ndarray, cutoff: int) -> xr.DataTree:
    """Other plots keep their places and lose their visits, so that they are predicted as new plots."""
    hidden, visits = inputs.copy(), inputs["fia/visits"]
    hidden["fia/visits"]["year"] = visits["year"].where(visits["plot_index"].isin(plots), cutoff + 1)
    return hindcast.known_by(hidden, cutoff)


def fit(known: xr.DataTree, taxon: Taxon, stand: xr.DataTree | None, seed: int) -> xr.DataTree:
    rng = np.random.default_rng(seed)
    problem = ipm.MODEL.prepare(known, taxon, OPTIONS, [(None, stand)] if stand else [])
    posterior = problem.sample(rng, DRAWS, None).posterior.expand_dims(chain=[0])
    groups = {"posterior": posterior.assign_coords(draw=range(DRAWS))}
    tree = xr.DataTree.from_dict(groups | problem.results(groups, rng))
    tree.attrs["members"] = taxon.members
    return tree


def crps(draws: np.ndarray, observed: float) -> float:
    return np.abs(draws - observed).mean() - np.abs(draws - draws[:, None]).mean() / 2


def trial(inputs: xr.DataTree, stands: dict, plots: np.ndarray, cutoff: int, seed: int) -> list[dict]:
    """The arms share the fit of the other species, and their random numbers."""
    known, alone = known_of(inputs, plots, cutoff), {}
    for taxon in ipm.MODEL.taxa(inputs, OPTIONS):
        with suppress(NotEnoughData):
            alone[taxon] = fit(known, taxon, None, seed)
    if not any(taxon.name in PAIRS for taxon in alone):
        return []
    fia = inputs.children["fia"]
    revisits = hindcast.revisits(fia, cutoff, None)
    land = visited_land(inputs, revisits.index.to_numpy())
    later = hindcast.Trial(cutoff, revisits["years"].to_dict(), OPTIONS.variables)
    rows = []
    for arm, pairs in ARMS.items():
        fits = alone | {t: fit(known, t, stands[pairs[t.name]], seed) for t in alone if t.name in pairs}
        forecaster = ipm.forecaster(inputs, OPTIONS, list(fits.items()), np.random.SeedSequence(seed))
        sums = hindcast.predict_chunk(inputs, forecaster, land, later, np.random.SeedSequence([seed, 1]))
        table = hindcast.hindcast_table(fia, list(fits), sums, land, revisits["end"].to_dict())
        for row in table.to_dict("records"):
            position = [taxon.name for taxon in fits].index(row["taxon"])
            draws = sums[:, position, :, MEASURES.index(row["measure"])].sum(axis=1) / land.area.sum()
            rows.append(row | {"subset": seed, "arm": arm, "crps": crps(draws, row["observed"])})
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
    pipeline = Pipeline(inputs={"fia": arguments.fia, "climate": arguments.climate}, fit={"ipm": {}})
    inputs = xr.DataTree.from_dict(input_groups(read_inputs(pipeline))).load()

    visits = inputs["fia/visits"].to_dataset().to_dataframe()
    remeasured = visits.query("year <= @arguments.cutoff and previous >= 0 and kept_share > 0")
    plots, rng, rows = remeasured["plot_index"].unique(), np.random.default_rng(1), []
    tenths = [t for _ in range(0, arguments.subsets, 10) for t in np.array_split(rng.permutation(plots), 10)]
    for seed, tenth in enumerate(tenths[: arguments.subsets]):
        rows += trial(inputs, stands, tenth, arguments.cutoff, seed)
        print(
            f"subset {seed + 1}: {tenth.size} of {plots.size} plots, {time.process_time():.0f} CPU s",
            flush=True,
        )
    print(f"{rows[0]['plots']} plots were predicted")
    print(scores(pd.DataFrame(rows)).round(2).to_string())


if __name__ == "__main__":
    main()
