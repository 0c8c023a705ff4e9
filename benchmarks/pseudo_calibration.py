"""How often the pseudo-IPM's intervals hold the truth, in simulations and on real plots.

    python benchmarks/pseudo_calibration.py paper --missing 0.8 --likelihood cox
    python benchmarks/pseudo_calibration.py figure
    python benchmarks/pseudo_calibration.py panels --plots 150
    python benchmarks/pseudo_calibration.py hindcast --inputs OUT/inputs.zarr --cutoff 2014

`paper` is section 5.1 of Gelfand, Ghosh and Clark (2013), with priors too wide to give the answer away.
`figure` draws its Figure 3, for both likelihoods.
`panels` follows single trees on FIA's design, with every parameter drawn from the default priors.
`hindcast` fits a run's dominant species up to a cutoff, and predicts the later visits to the same plots.
"""

import argparse
import time
import tomllib

import hindcasts
import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.forecast.hindcast import Hindcast
from sylvacast.forecast.scores import score_table
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.models import ipm
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.pseudo import parameters as p
from sylvacast.models.ipm.pseudo.classes import WIDTH_CM, SizeClasses
from sylvacast.models.ipm.pseudo.cox import CoxProblem
from sylvacast.models.ipm.pseudo.kernel import after_moves, move_chances, recruit_means, recruitment, survival
from sylvacast.models.ipm.pseudo.moment_fit import MomentProblem
from sylvacast.models.ipm.pseudo.pairs import Pairs
from sylvacast.models.ipm.pseudo.visits import BinnedClimate, Visits
from sylvacast.models.ipm.taxa import chosen_taxa
from sylvacast.report import style
from sylvacast.simulation.pseudo import FIRST_YEAR, SPECIES, TRUTH, inventory, simulate
from sylvacast.store.variables.fia import LEAST_DIAMETER_CM, MICROPLOT_HA, SUBPLOT_HA, TREE_DIAMETER_CM

DRAWS = 250
YEARS, PANELS, REGIONS, BINS = 20, 5, 8, 5
KNOTS_CM = np.geomspace(LEAST_DIAMETER_CM, 150, 60)


def fit(survey, priors, rng, kind=MomentProblem):
    problem = kind.of(survey, priors, ("z",))
    return problem, problem.sample(rng, DRAWS, None).posterior.squeeze("variable", drop=True)


def fit_paper(survey, likelihood, rng):
    kind, stated = (CoxProblem, p.cox_priors) if likelihood == "cox" else (MomentProblem, p.stated_priors)
    priors = stated(IpmOptions(fixed={"survival": 0.5, "growth": 0.0}))
    priors.median[p.CROWDING], priors.spread[p.CROWDING] = 0.02 * SUBPLOT_HA, 1.5
    priors.median[p.GROWTH_SD], priors.spread[p.GROWTH_SD] = 0.35, 0.8
    return fit(survey, priors._replace(climate_sd=0.2), rng, kind)


def paper_survey(rng, missing):
    return Visits.read(simulate(rng, missing=missing), (SPECIES,), ("z",), 4)


def paper(rng, arguments):
    """Draws and truths in the paper's units: stems per plot, and β per unit of z."""
    survey = paper_survey(rng, arguments.missing)
    problem, draws = fit_paper(survey, arguments.likelihood, rng)
    draws["climate_effect"] /= survey.climate.sd[0]
    growth = survival(problem.mean_crowding, TRUTH["survival_odds"], TRUTH["crowding_effect"])
    truth = TRUTH | {"population_growth": growth + TRUTH["recruitment"]}
    truth["crowding_effect"] /= SUBPLOT_HA
    draws["crowding_effect"] /= SUBPLOT_HA
    return draws, {name: value for name, value in truth.items() if "fixed" not in draws[name].attrs}


def panels(rng, arguments):
    priors = p.stated_priors(IpmOptions())
    theta = priors.parameters(rng.standard_normal(p.CLIMATE + 1))
    survey = Visits.read(follow_trees(rng, theta, arguments.plots), (SPECIES,), ("z",), BINS)
    problem, draws = fit(survey, priors, rng)
    truth = dict(zip([*p.POSITIVE, "climate_effect"], theta, strict=True))
    return draws, truth | {"population_growth": problem.population_growth(theta)}


def draw_figure(path):
    """The paper's Figure 3: each bin's first year, carried to the tenth by the true kernel and by draws."""
    surveys = {missing: paper_survey(np.random.default_rng(1), missing) for missing in (0.0, 0.8)}
    whole = surveys[0.0]
    pairs = Pairs.of(whole, by_tenure=False)
    start, cells = pairs.start[pairs.year == FIRST_YEAR] @ whole.stems.toarray(), np.eye(whole.diameter.size)
    moves, classes = after_moves(cells), SizeClasses.of(whole)

    def tenth_year(rates, per_level):
        grow = np.tensordot(move_chances(0.0, rates["growth_sd"])[0], moves, 1)
        recruit, now = recruit_means(cells, rates["recruit_decay"])[0], start
        for _ in range(9):
            total = now.sum(axis=1, keepdims=True)
            lives = survival(total, rates["survival_odds"], rates["crowding_effect"])
            now = lives * now @ grow + rates["recruitment"] * total * recruit
            now *= np.exp(per_level * (whole.climate.centroid - whole.climate.mean))
        return now @ classes.members * SUBPLOT_HA / WIDTH_CM

    sizes = classes.from_cm + WIDTH_CM / 2
    with style.theme():
        figure, axes = style.figure(2, 4, height=2.1, sharex=True, sharey=True)
        for likelihood, row in (("moments", axes[:4]), ("cox", axes[4:])):
            for (missing, survey), colour in zip(surveys.items(), (style.GREEN, style.ORANGE), strict=True):
                draws = fit_paper(survey, likelihood, np.random.default_rng(2))[1].to_dataframe()
                sd = survey.climate.sd[0]
                found = [tenth_year(each, each["climate_effect"] / sd) for _, each in draws.iterrows()]
                for panel, low, high in zip(row, *np.quantile(found, [0.025, 0.975], axis=0), strict=True):
                    panel.fill_between(
                        sizes, low, high, color=colour, alpha=0.3, label=f"{missing:.0%} missing"
                    )
            for z, (panel, truth) in enumerate(
                zip(row, tenth_year(TRUTH, TRUTH["climate_effect"]), strict=True)
            ):
                panel.plot(sizes, truth, color=style.INK, linewidth=1, label="truth")
                panel.set(title=f"{likelihood}, z = {z}", xlim=(0, 40))
        axes[0].legend()
        figure.supxlabel("diameter, cm", fontsize=9)
        figure.supylabel("stems a plot and cm", fontsize=9)
        figure.savefig(path, dpi=100)


def log_errors(rng, count):
    """Gaussian processes over `KNOTS_CM` whose correlation is the smaller diameter over the larger."""
    steps = np.sqrt(np.diff(KNOTS_CM**2, prepend=0.0)) * rng.standard_normal((count, KNOTS_CM.size))
    return steps.cumsum(axis=1) / KNOTS_CM


def follow_trees(rng, theta, plots):
    """Every stem on the subplots lives, grows and dies. A crew sees a sapling only on a microplot."""
    region = rng.integers(REGIONS, size=plots)
    z = (
        np.linspace(-1, 1, REGIONS)[:, None]
        + rng.normal(0, 0.5, (REGIONS, YEARS))
        + rng.normal(0, 0.7, YEARS)
    )[region]
    climate = BinnedClimate.of(z[:, :-1, None], BINS)
    label = climate.bins.locate(z[..., None])
    plot = np.repeat(np.arange(plots), rng.poisson(rng.gamma(0.6, 60, plots) * (rng.random(plots) < 0.6)))
    diameter = LEAST_DIAMETER_CM + rng.exponential(rng.gamma(5.0, 1.3, plots)[plot])
    place, misfit = rng.random(plot.size), theta[p.MISFIT] * log_errors(rng, 1)
    records = []
    for t in range(YEARS):
        is_tree = diameter >= TREE_DIAMETER_CM
        seen = (plot % PANELS == t % PANELS) & (is_tree | (place < MICROPLOT_HA / SUBPLOT_HA))
        per_ha = np.where(is_tree[seen], 1 / SUBPLOT_HA, 1 / MICROPLOT_HA)
        records.append((plot[seen] * YEARS + t, diameter[seen], per_ha))

        total = np.bincount(plot, minlength=plots)
        crowding = np.maximum(total - 1, 0) / SUBPLOT_HA
        surviving = survival(crowding[plot], theta[p.ODDS], theta[p.CROWDING])
        each = recruitment(crowding, theta[p.RECRUITMENT], theta[p.RECRUIT_CROWDING])
        born = np.repeat(np.arange(plots), rng.poisson(each * total))
        grown = np.maximum(
            diameter + rng.normal(theta[p.GROWTH], theta[p.GROWTH_SD], plot.size), LEAST_DIAMETER_CM
        )
        diameter = np.append(grown, LEAST_DIAMETER_CM + rng.exponential(1 / theta[p.DECAY], born.size))
        plot, place = np.append(plot, born), np.append(place, rng.random(born.size))
        knot = np.searchsorted(KNOTS_CM[:-1], diameter)
        error = theta[p.PROCESS] * log_errors(rng, BINS) - theta[p.PROCESS] ** 2 / 2
        error += misfit - misfit[0, knot].mean()
        factor = np.exp(error + theta[p.CLIMATE] * climate.z)[label[plot, t], knot]
        # A factor above 1 needs copies of a stem.
        copies = (np.append(surviving, np.ones(born.size)) * factor + rng.random(plot.size)).astype(int)
        plot, diameter, place = (np.repeat(each, copies) for each in (plot, diameter, place))

    key, diameter, per_ha = (np.concatenate(each) for each in zip(*records, strict=True))
    plot, t = np.nonzero(np.arange(plots)[:, None] % PANELS == np.arange(YEARS) % PANELS)
    return inventory(plot, FIRST_YEAR + t, np.searchsorted(plot * YEARS + t, key), diameter, per_ha, z)


def score(draws, truth):
    rows = {}
    for name, value in truth.items():
        low, q05, q95, high = np.quantile(draws[name], [0.025, 0.05, 0.95, 0.975])
        rows[name] = {"truth": float(value), "mean": float(draws[name].mean()), "q025": low, "q975": high}
        rows[name] |= {"below": value < q05, "in_90": q05 <= value <= q95, "above": value > q95}
    return pd.DataFrame(rows).T.astype(float)


def print_hindcast(arguments):
    inputs, cutoff = xr.open_datatree(arguments.inputs, engine="zarr").load(), arguments.cutoff
    keys = tomllib.loads(arguments.keys) | {"likelihood": arguments.likelihood}
    options = ipm.MODEL.settle(inputs, IpmOptions(method="pseudo", top=16, **keys))
    plots, hindcast = Inventory.from_tree(inputs), Hindcast(cutoff=cutoff)
    known, revisits = plots.until(cutoff), hindcast.revisits(plots)
    taxa = chosen_taxa(known, options)
    fits = [hindcasts.fit(known, taxon, options, seed) for seed, taxon in enumerate(taxa)]
    table = hindcasts.predict(fits, plots, Allometry.fit(plots), hindcast, 1)
    whole = table[table["region"] == "all"].assign(fit="whole", method="pseudo")
    ratios = whole[["observed", "q05", "q50", "q95"]].div(whole["start"], axis=0)
    print(whole[["taxon", "measure"]].join(ratios).round(2).to_string(index=False))
    scores = [score_table(each) for each in (whole, table.assign(fit="regions", method="pseudo"))]
    print(pd.concat(scores).round(2).to_string(index=False))
    print(f"{len(revisits)} plots, {revisits['years'].mean():.1f} years ahead on average.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", choices=["paper", "figure", "panels", "hindcast"])
    parser.add_argument("--missing", type=float, default=0.0)
    parser.add_argument("--likelihood", choices=["moments", "cox"], default="moments")
    parser.add_argument("--keys", default="", help="further keys of the hindcast's fit, as TOML")
    parser.add_argument("--figure", default="docs/pseudo-experiment.png")
    parser.add_argument("--plots", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--inputs")
    parser.add_argument("--cutoff", type=int, default=2014)
    arguments = parser.parse_args()
    if arguments.experiment == "hindcast":
        print_hindcast(arguments)
        return
    if arguments.experiment == "figure":
        draw_figure(arguments.figure)
        return
    experiment = paper if arguments.experiment == "paper" else panels
    start = time.process_time()
    scores = [score(*experiment(rng, arguments)) for rng in np.random.default_rng(1).spawn(arguments.repeats)]
    print(pd.concat(scores).groupby(level=0, sort=False).mean().round(4).to_string())
    print(f"Means of {arguments.repeats} simulations, in {time.process_time() - start:.0f} CPU seconds.")


if __name__ == "__main__":
    main()
