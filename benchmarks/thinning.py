"""The response to thinning, beside real plots that were partly cut.

    python benchmarks/thinning.py FIA_FOLDER --out DIR [--cutoff 2016] [--top 4]

It fits the visits up to the cutoff, and predicts each plot's next interval. A treatment takes the stems that
were really cut, in a random year of it. Without a response, the rest have the rates of the uncut stand.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import sylvacast as sc
from sylvacast.forecast.application import Application
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import TREE_DIAMETER_CM, basal_area, values_of
from sylvacast.models.ipm.forecast import DRAWS, INGROWTH, MORTALITY, Future, Stands, Sums
from sylvacast.models.ipm.intervals import same_ground
from sylvacast.models.ipm.management import Cut, Management, Prescription, Regime, Selection
from sylvacast.models.ipm.remeasured.forecaster import Community
from sylvacast.models.ipm.remeasured.intervals import Dynamics
from sylvacast.store.variables.inventory import Status

PARTLY = 0.1, 0.7  # the share of the trees' basal area that was cut
MOST_UNCUT = 400
RATES = ["growth", "mortality", "ingrowth"]
# A plot's stems are put in three parts. That of the cut stems has so little land that it alone is this dense.
SURVIVORS, REST, CUT = range(3)
SHARES, DENSE = [0.5, 0.5, 1e-9], 1e4
SEED = np.random.SeedSequence(1)


@dataclass(frozen=True)
class Switched(Dynamics):
    responds: bool = True
    mortal: bool = True

    def draw(self, *arguments, treated, **keys):
        drawn = super().draw(*arguments, treated=treated * self.responds, **keys)
        return drawn if self.mortal else drawn._replace(log_hazard=drawn.log_hazard - 100)


def followed_stems(inventory: Inventory) -> pd.DataFrame:
    """Each living stem, with its fate and its growth in basal area by the next visit."""
    trees = inventory.trees.to_dataframe()
    later = trees[trees["previous"] >= 0].set_index("previous").reindex(trees.index)
    trees["per_ha"] /= inventory.visits["forest_share"].to_numpy()[trees["visit_index"]]
    tree = trees["diameter"] >= TREE_DIAMETER_CM
    survived = tree & (later["status"] == Status.ALIVE) & later["comparable"].eq(True)
    return trees.assign(
        part=np.select([later["status"] == Status.CUT, survived], [CUT, SURVIVORS], REST),
        area=tree * trees["per_ha"] * basal_area(trees["diameter"]),
        growth=(trees["per_ha"] * (basal_area(later["diameter"]) - basal_area(trees["diameter"]))).where(
            survived
        ),
        mortality=trees["per_ha"] * tree * (later["status"] == Status.DEAD),
    )[trees["status"] == Status.ALIVE]


def intervals(inventory: Inventory, stems: pd.DataFrame, cutoff: int, years: int) -> pd.DataFrame:
    """By the visit that starts each: its `group`, and what was observed on a hectare."""
    visits = inventory.visits.to_dataframe()
    area = stems.groupby("visit_index")["area"].sum()
    cut = stems[stems["part"] == CUT].groupby("visit_index")["area"].sum()
    cut = (cut / area).reindex(visits.index).fillna(0)
    recruits = inventory.trees.to_dataframe().groupby("visit_index")["recruits_per_ha"].sum()
    ends = visits.assign(ingrowth=(recruits / visits["forest_share"]).fillna(0))[same_ground(inventory)]
    ends = ends[(ends["year"] > cutoff) & (ends["interval"].round() == years)].set_index("previous")
    rows = visits.loc[ends.index].assign(ingrowth=ends["ingrowth"]).query("year <= @cutoff")
    rows = rows.join(stems.groupby("visit_index")[RATES[:2]].sum(), how="inner")
    now, before = cut[rows.index].to_numpy(), cut.reindex(rows["previous"]).to_numpy()
    partly = [(PARTLY[0] <= each) & (each <= PARTLY[1]) for each in (now, before)]
    groups = {
        "uncut": (now == 0) & (before == 0),
        "cut in the interval": partly[0],
        "cut in the one before": partly[1] & (now == 0),
    }
    rows = rows.assign(group=np.select(list(groups.values()), list(groups), "")).query("group != ''")
    return rows.sample(frac=1, random_state=1).groupby("group").head(MOST_UNCUT)


def predicted(
    community: Community, plot: dict, stems: pd.DataFrame, cut: pd.DataFrame, year: int, fells: bool
) -> list[float]:
    """`RATES` over one interval, on a hectare. Unless the treatment `fells` them, cut stems only compete.

    `cut` are the trees that were cut in the interval before.
    """
    years, taxa, measures = (
        community.dynamics.years,
        community.tables.summed_as.max() + 1,
        community.valuation.measures,
    )
    stems = stems.sort_values("part").assign(
        stand=0, volume=0.0, sawtimber=0.0, biomass=0.0, carbon=0.0, roots=0.0
    )
    stands = Stands(
        pd.DataFrame([plot]),
        pd.DataFrame({"stand": 0, "share": SHARES}),
        stems,
        values_of(measures, stems),
        cut=cut,
    )
    everything = Cut(Selection(np.ones(taxa, bool), np.zeros(taxa, bool), (), 0, np.inf), 0, "even")
    felling = Prescription(range(0, years, years), years, float(fells), DENSE, np.inf, everything, None)
    future = Future(
        start_year=np.array([year]),
        covariates=np.zeros((1, 1, years + 1, 0)),
        weight=np.ones((1, DRAWS)),
        target=np.array([[SURVIVORS], [REST], [CUT if fells else -1]]),
        targets=3,
        budget=True,
        management=Management((Regime(prescriptions=((0, felling),), harvest_times=np.zeros(taxa)),)),
    )
    usual, deathless = (Sums.zeros(future, taxa, len(measures)) for _ in range(2))
    community.project(stands, future, SEED, usual)
    replace(community, dynamics=replace(community.dynamics, mortal=False)).project(
        stands, future, SEED, deathless
    )
    position = [each.name for each in measures].index
    flows, ending = (
        usual.flows.sum(axis=(0, 1, 2)).mean(axis=-1),
        deathless.stock[SURVIVORS, :, -1].sum(axis=0),
    )
    growth = ending[position("basal_area_m2")].mean() - stems["area"][stems["part"] == SURVIVORS].sum()
    return [growth, flows[MORTALITY, position("trees")], flows[INGROWTH, position("live_trees")]]


def compared(inventory: Inventory, fit: sc.Fit, cutoff: int) -> pd.DataFrame:
    """Yearly means by group. `se` is that of observed less predicted, over plots."""
    community = Application.of(fit, inventory, Allometry.fit(inventory)).forecaster(fit, inventory, SEED)
    # Only the measured saplings, so that the survivors' part gains no tree from unsampled ones.
    blend = community.starter.large_saplings
    blend = blend._replace(sampled_weight=blend.sampled_weight**0, unsampled=0 * blend.unsampled)
    community = replace(community, starter=replace(community.starter, large_saplings=blend))
    stems, years = followed_stems(inventory), community.dynamics.years
    by_visit, plots = (
        stems.groupby("visit_index"),
        inventory.plots[["identity", "survey_unit"]].to_dataframe(),
    )
    rows, felled = [], stems[stems["part"] == CUT].assign(stand=0)
    for visit in intervals(inventory, stems, cutoff, years).itertuples():
        plot = plots.iloc[visit.plot_index].to_dict()
        plot |= {
            "forest_share": visit.forest_share,
            "height_effect": 0.0,
            "height_sd": 0.0,
            "revisited": True,
        }
        cut = felled[felled["visit_index"] == visit.previous]
        found = {"observed": [getattr(visit, rate) for rate in RATES]}
        for name, responds in ("predicted", True), ("no response", False):
            own, earlier = by_visit.get_group(visit.Index), visit.group == "cut in the one before"
            if earlier and not responds:
                own = pd.concat([own, cut])
            switched = replace(community, dynamics=Switched(**vars(community.dynamics), responds=responds))
            found[name] = predicted(
                switched, plot, own, cut[responds & (cut["area"] > 0)], visit.year, not earlier
            )
        rows.append((pd.DataFrame(found, pd.Index(RATES, name="rate")) / years).assign(group=visit.group))
    groups = pd.concat(rows).eval("error = observed - predicted").groupby(["group", "rate"])
    return groups.mean().drop(columns="error").assign(se=groups["error"].sem(), plots=groups.size())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("fia", metavar="FIA_FOLDER")
    parser.add_argument("--out", required=True, help="where the fit is kept")
    parser.add_argument("--cutoff", type=int, default=2016)
    parser.add_argument("--top", type=int, default=4)
    arguments = parser.parse_args()
    inventory = sc.read_inventory(fia=arguments.fia)
    fit = sc.fit(inventory.until(arguments.cutoff), top=arguments.top, out=arguments.out)
    print(compared(inventory, fit, arguments.cutoff).to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
