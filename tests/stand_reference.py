"""The stand model's log posterior in plain NumPy, tree by tree, written from the equations in the manual."""

import numpy as np
from scipy import interpolate, special, stats

from sylvacast.models.shared.off_map import off_map_shares
from sylvacast.models.stand.layout import Local
from sylvacast.models.stand.parameters import DIAMETER_KNOTS_CM, GROWTH_KNOTS_CM, P, Segment
from sylvacast.models.stand.prior_density import constrain


def natural(posterior, point):
    """What `log_posterior` is a density of, where that is not linear in the point."""
    priors, size = posterior.arrays.design.priors, posterior.n_global
    _, values, jacobian = constrain(point[:size], np.empty(size), priors)
    working = np.log(values[priors.free], out=values[priors.free], where=priors.table[:, 4] > 0)
    posterior.gradient(point)
    normals, paths = (jacobian[:size] * point[:size])[priors.free.size :], posterior.data.paths
    return working, normals, paths.growth.copy(), paths.vigour.copy()


def log_posterior(posterior, point):
    """Up to a constant."""
    arrays, values = posterior.arrays, posterior.values(point)
    study, priors = arrays.study, arrays.design.priors
    _, normals, growth, vigour = natural(posterior, point)
    p = {name.name.lower(): values[name] for name in P}
    p |= {
        each.name.lower(): part for each, part in zip(Segment, np.split(values, priors.at[1:-1]), strict=True)
    }
    z = {name: posterior.local(point, name) for name in Local} | {Local.VIGOUR: vigour}
    years = _predictors(posterior, p, z).assign(growth=growth[study.years["row"]])
    total = sum(stats.norm.logpdf(z[name]).sum() for name in Local if name >= Local.LIGHT)
    total += stats.norm.logpdf(normals, 0, np.where(priors.effect_sd < 0, 1, values[priors.effect_sd])).sum()
    total += _priors(arrays, p) + _growth(arrays, p, vigour, years)
    first = arrays.design.censuses
    total += _measurements(arrays, p, years, first.first_guess + first.first_unit * z[Local.START], z)
    if "deaths" in study.parts:
        total += _survival(arrays, p, years)
    if arrays.maturity:
        total += _onsets(posterior.maturation_parameters, years)
    if "traps" in study.parts:
        total += _counts(arrays, posterior.status.female, p, z, years)
    return total


def _effect(arrays, p, which):
    return p[which.name.lower()][arrays.groupings[which].level] if which in arrays.groupings else 0.0


def _covariates(study, p, rate):
    weather = study.weather.to_numpy()[study.years["period"]] @ p[f"{rate}_weather"]
    return weather + study.covariates.to_numpy() @ p[f"{rate}_covariate"]


def _predictors(posterior, p, z):
    study = posterior.arrays.study
    years, by_tree = study.years.copy(), study.years.groupby("tree")
    years["before"] = by_tree["diameter"].shift().fillna(years["diameter"]).clip(lower=study.least_cm)
    years["expected"] = years["expected"].clip(lower=study.least_cm)
    years["mature"] = (
        years.index >= posterior.status.onset[years["tree"]] if posterior.arrays.maturity else True
    )
    crown = p["light_intercept"] + p["light_shade"] * years["shade"]
    if z[Local.LIGHT].size:
        crown += p["light_sd"] * z[Local.LIGHT][years["tree"]]
    if z[Local.DRIFT].size:
        decades = (years["year"] - by_tree["year"].transform("mean")) / 10
        crown += p["light_drift_sd"] * z[Local.DRIFT][years["tree"]] * decades
    years["light"], years["expected_light"] = (
        crown + p["light_size"] * np.log(years[size] / 20) for size in ("before", "expected")
    )
    return years


def _growth(arrays, p, vigour, years):
    """It also notes each interval's standardised `shock` in `years`."""
    study, reference = arrays.study, arrays.design.reference
    x, was_mature = np.log(years["expected"]) - reference.diameter, years.groupby("tree")["mature"].shift()
    mean = p["growth_intercept"][study.trees["species"][years["tree"]]] + _covariates(study, p, "growth")
    mean += p["growth_size"] * x + p["growth_size2"] * x**2
    mean += p["growth_large"] * np.log(years["expected"] / 30).clip(lower=0) ** 2
    mean += p["growth_light"] * (years["expected_light"] - reference.light)
    mean += p["growth_juvenile"] * ~np.where(years["step"] > 0, was_mature, years["mature"]).astype(bool)
    mean += _effect(arrays, p, Segment.GROWTH_PLOT)
    stationary, total, shocks = p["growth_sd"] ** 2 / (1 - p["growth_lag"] ** 2), 0.0, []
    for tree, own in years.assign(mean=mean).groupby("tree"):
        means = (own["row"].unique()[:, None] == own["row"].to_numpy()) * own["weight"].to_numpy()
        # The last interval of a tree that died runs on to the next census.
        spans = np.pad(means > 0, [(0, 0), (0, study.intervals["unlived"][own["row"].iloc[-1]])], "edge")
        spans, time = spans / spans.sum(axis=1, keepdims=True), np.arange(spans.shape[1])
        covariance = spans @ (stationary * p["growth_lag"] ** abs(time - time[:, None])) @ spans.T
        year = spans @ p["growth_year"][arrays.groupings[Segment.GROWTH_YEAR].level[own.index[0]] + time]
        spread = np.exp(p["growth_spread"] * (means @ np.log(own["expected"] / reference.spread_cm)))
        offset = spread**2 * (stationary * (1 - reference.means) - np.diag(covariance)) / 2
        residual = (means @ (own["growth"] - own["mean"]) - year - offset) / spread - p[
            "growth_tree_sd"
        ] * vigour[tree]
        for k in range(len(means)):
            carry = covariance[k, k - 1] / covariance[k - 1, k - 1] if k else 0.0
            sd = np.sqrt(covariance[k, k] - carry * covariance[k, k - 1])
            shocks.append((residual[k] - carry * residual[k - 1]) / sd)
            total += stats.norm.logpdf(shocks[-1]) - np.log(sd * spread[k])
    years["shock"] = np.array(shocks)[years["row"]]
    return total


def _priors(arrays, p):
    total = 0.0
    for name, priors in arrays.named.items():
        for prior, value in zip(priors, np.ravel(p.get(name, [])), strict=False):
            if 0 < prior.sd < np.inf:
                scale = np.log if prior.log else float
                total += stats.norm.logpdf(scale(value), scale(prior.mean), prior.sd)
    sets = (
        ("growth_sd", "seed_sd", "yearly_correlation"),
        ("growth_tree_sd", "seed_tree_sd", "tree_correlation"),
    )
    for (degrees, *variances), names in zip(arrays.design.priors.wishart, sets, strict=True):
        a, b, r = (p[name] for name in names)
        if degrees and b:
            total += stats.invwishart.logpdf(
                [[a * a, r * a * b], [r * a * b, b * b]], degrees, degrees * np.diag(variances)
            )
            total += 3 * np.log(a * b)
        elif degrees:
            total += stats.invgamma.logpdf(
                a * a, (degrees - 1) / 2, scale=degrees * variances[0] / 2
            ) + 2 * np.log(a)
    return total


def _measurements(arrays, p, years, first, z):
    def true(rows, name):
        return years[name].to_numpy()[rows["tree_year"]]

    study, cores = arrays.study, 0.2 * z[Local.CORE]
    tape, rings, areas, given = study.censuses, study.rings, study.areas, study.increments
    years["grown"] = (np.exp(years["growth"]) * (years["step"] > 0)).cumsum()
    to_come = np.where(tape["day"] > 0, np.clip((240 - tape["day"]) / 120, 0, 1), 0)
    grown = tape.assign(grown=true(tape, "grown") - to_come * np.exp(true(tape, "growth"))).groupby("tree")[
        "grown"
    ]
    diameter = first[tape["tree"]] + grown.obj - grown.transform("first")
    scale = p["tape_sd"] * (0.5 + tape["diameter"] / 40) * np.exp(_effect(arrays, p, Segment.TAPE_CENSUS))
    scale = tape["diameter_sd"].fillna(np.hypot(scale, tape["resolution"] / 4))
    usual, gross = (stats.t.pdf(tape["diameter"], 4, diameter, each) for each in (scale, 3))
    lone_gain = tape.groupby("tree")["diameter"].transform(lambda d: d.size == 2 and d.iloc[1] > d.iloc[0])
    total = np.log(usual + np.where(lone_gain, 0, 0.002) * gross).sum()
    shown = p["ring_share"] * np.exp(cores[rings["core"]] + true(rings, "growth"))
    error, lag = np.log(0.2 * rings["width"] + 0.01) - np.log(shown + 0.01), p["ring_lag"]
    before = error.groupby(rings["core"]).shift().where(rings.groupby("core")["year"].diff() == 1)
    scale = p["ring_sd"] / np.where(before.isna(), np.sqrt(1 - lag**2), 1)
    total += stats.t.logpdf(error, 4, lag * before.fillna(0), scale).sum()
    total += stats.norm.logpdf(cores, 0, p["core_sd"]).sum()
    total += stats.norm.logpdf(given["increment"], np.exp(true(given, "growth")), given["increment_sd"]).sum()
    scale = areas["log_sd"].fillna(p["crown_area_sd"])
    total += stats.norm.logpdf(np.log(areas["crown_area"].clip(0.1)), true(areas, "light"), scale).sum()
    shift, *stretch = p["class_census"].reshape(3, -1) if p["class_census"].size else np.zeros((3, 1))
    widths = p["class_span"] * np.exp(stretch) * [[p["class_middle"]], [1 - p["class_middle"]]]
    edges = np.pad(
        np.cumsum([p["class_low"] + shift, *widths], axis=0), [(1, 1), (0, 0)], constant_values=(-1e3, 1e3)
    )
    kind, census = study.classes["crown_class"].to_numpy(), study.classes.groupby("year").ngroup().to_numpy()
    below, above = (
        special.expit((edges[edge, census] - true(study.classes, "light")) / p["class_sd"])
        for edge in (kind, kind + 1)
    )
    return total + np.log(above - below).sum()


def _spline(x, centres, values):
    edges = centres[0] + (centres[1] - centres[0]) * (np.arange(centres.size + 5) - 2.5)
    return interpolate.BSpline(edges, np.pad(values, 1, "edge"), 2)(np.clip(x, edges[2], edges[-3]))


def _survival(arrays, p, years):
    study, visits = arrays.study, arrays.groupings.get(Segment.RISK_YEAR)
    known = years.assign(size=np.log(years["expected"]), effects=_covariates(study, p, "risk"))
    size, effects = (
        known.groupby(["row", visits.level] if visits else "row")[["size", "effects"]]
        .transform("mean")
        .T.values
    )
    falls = np.append(0, np.cumsum(0.1 * np.log1p(np.exp(p["risk_slope"]))))
    hazard = _spline(years["growth"], np.log(GROWTH_KNOTS_CM), p["risk_level"] * np.exp(falls[15] - falls))
    hazard += _spline(size, np.log(DIAMETER_KNOTS_CM), [0, 0, 0, *p["size_risk"].cumsum()])
    halvings = np.clip(np.log2(np.array([[25], [12.5], [6.25]]) / np.exp(size)), 0, [[1], [1], [np.inf]])
    effects = effects + _effect(arrays, p, Segment.RISK_YEAR) + _effect(arrays, p, Segment.RISK_PLOT)
    hazard *= np.exp(p["small_risk"] @ halvings + effects)
    total = 0.0
    for tree, history in years.assign(survival=np.exp(-hazard)).groupby("tree"):
        entered, last_alive, first_dead = study.trees.loc[tree, ["entered", "last_alive", "first_dead"]]
        survival = history.set_index("year")["survival"]
        total += np.log(survival.loc[entered : last_alive - 1].prod())
        total += np.log(1 - survival.loc[last_alive : first_dead - 1].prod()) if first_dead > 0 else 0.0
    return total


def _onsets(maturation_parameters, years):
    total = 0.0
    for _, history in years.groupby("tree"):
        odds = (
            maturation_parameters[0]
            + maturation_parameters[1] * (history["diameter"] - 20)
            + maturation_parameters[2] * (history["light"].iloc[0] - np.log(10))
        )
        total += np.log(np.diff([0, *special.expit(odds), 1])[(~history["mature"]).sum()])
    return total


def _counts(arrays, female, p, z, years):
    study, reference = arrays.study, arrays.design.reference
    traps, _, cells, sources, edges, plots = study.trapping
    years["earlier"] = years.groupby("tree")["growth"].shift().fillna(years["growth"])
    now = years.assign(effects=_covariates(study, p, "seed")).loc[sources["tree_year"]].reset_index()
    x, tree = np.log(now["before"]) - reference.diameter, sources["tree"].to_numpy()
    crop = p["seed_intercept"][study.trees["species"][tree]] + now["effects"]
    crop += _effect(arrays, p, Segment.SEED_YEAR)[sources["column"]]
    crop += p["seed_size"] * x + p["seed_size2"] * x**2 + p["seed_light"] * (now["light"] - reference.light)
    crop += p["seed_lag"] * (now["earlier"] - reference.increment)
    yearly = p["yearly_correlation"] / np.sqrt(study.intervals["years"].to_numpy()[now["row"]])
    for sd, r, shared, alone in (
        (p["seed_tree_sd"], p["tree_correlation"], z[Local.VIGOUR][tree], z[Local.SEED][tree]),
        (p["seed_sd"], yearly, now["shock"], z[Local.SEED_SHOCK]),
    ):
        crop += sd * (r * shared + np.sqrt(1 - r**2) * alone) - reference.means * sd**2 / 2
    crop = (np.exp(crop) * now["alive"] * (now["mature"] & female[tree])).to_numpy()
    squared = sum(
        (traps[axis].to_numpy()[cells["trap"], None] - study.trees[axis].to_numpy()[tree]) ** 2
        for axis in "xy"
    )
    same = cells["column"].to_numpy()[:, None] == sources["column"].to_numpy()
    share, plot = (
        off_map_shares(edges.squared_distance, p["u"])[0][cells["trap"]],
        plots.index.get_indexer(cells["plot"]),
    )
    beyond = plots["unmapped"].to_numpy()[plot] * (1 - share) + p["off_map_density"][plot] * share
    rain = (same * p["u"] / (np.pi * (p["u"] + squared) ** 2)) @ crop
    rain += (10 + same @ crop) * beyond / edges.area[cells["trap"]]
    mean, omega, counted = cells["exposure"] * rain, p["count_sd"] ** 2, cells["exposure"] > 0
    distribution = (
        stats.nbinom(1 / omega, 1 / (1 + omega * mean[counted])) if omega else stats.poisson(mean[counted])
    )
    return distribution.logpmf(cells["count_min"][counted]).sum()
