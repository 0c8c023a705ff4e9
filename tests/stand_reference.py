"""The stand model's log posterior in plain NumPy, tree by tree, written from the equations in the manual."""

import numpy as np
from scipy import interpolate, special, stats

from sylvacast.models.stand.design import region_years
from sylvacast.models.stand.layout import Local, local
from sylvacast.models.stand.parameters import DIAMETER_KNOTS_CM, GROWTH_KNOTS_CM, P, Segment


def log_posterior(posterior, point):
    """Up to a constant, as a density of working values, first diameters and standardised effects."""
    study, design = posterior.arrays.study, posterior.arrays.design
    values, latent = posterior.values(point), posterior.standardised(point)
    p = {name.name.lower(): values[name] for name in P}
    segments = {
        segment.name.lower(): part
        for segment, part in zip(Segment, np.split(values, design.priors.at[1:-1]), strict=True)
    }
    z = {name: local(latent, design.at, name) for name in Local}
    years, total = _histories(study, design, posterior, p, segments, z)
    total += stats.norm.logpdf(latent[design.at[Local.GROWTH] :]).sum() + _priors(
        posterior.arrays, p, segments
    )
    total += _measurements(study, p, years, 0.2 * z[Local.CORE])
    if "deaths" in study.parts:
        total += _survival(study, p, segments, years)
    if posterior.arrays.maturity:
        total += _onsets(posterior.maturation_parameters, years)
    if "traps" in study.parts:
        total += _counts(study, design.reference, posterior.status.female, p, segments, z, years)
    return total


def _year_effects(study, periods, numbers, effects, slopes, weights):
    which = region_years(study, periods)[0]
    return (
        effects[which]
        - np.average(effects[which], weights=weights)
        + study.weather.to_numpy()[numbers] @ slopes
    )


def _histories(study, design, posterior, p, segments, z):
    years, reference, rows = study.years.copy(), design.reference, design.rows
    year = _year_effects(
        study,
        study.periods,
        study.periods.index,
        segments["growth_year"],
        segments["growth_weather"],
        np.bincount(years["period"]),
    )
    years["mature"] = (
        years.index >= posterior.status.onset[years["tree"]] if posterior.arrays.maturity else True
    )
    stationary, states, total = p["growth_sd"] / np.sqrt(1 - p["growth_lag"] ** 2), [], 0.0
    for tree, history in years.groupby("tree"):
        scale = rows.start_width[tree] * (p["tape_sd"] if rows.start_taped[tree] else 1.0)
        total += (
            stats.norm.logpdf(scale * z[Local.START][tree])
            - rows.start_guess[tree]
            - scale * z[Local.START][tree]
        )
        diameter, was_mature = (
            np.exp(rows.start_guess[tree] + scale * z[Local.START][tree]),
            history["mature"].iloc[0],
        )
        earlier = history[
            (history["step"] > 0) & (history["year"] <= study.censuses.query("tree == @tree")["year"].min())
        ]
        if rows.cored[tree] and len(earlier):
            diameter = np.log1p(np.exp(diameter - posterior.data.paths.increment[earlier["row"]].sum()))
            total -= np.log(1 - np.exp(-diameter))
        residual = 0.0
        for now in history.itertuples():
            residual = (
                p["growth_lag"] * residual
                + (p["growth_sd"] if now.step else stationary) * z[Local.SHOCK][now.row]
            )
            size = max(diameter, study.least_cm)
            if abs(diameter - study.least_cm) < 0.2:
                size = study.least_cm + (diameter - study.least_cm + 0.2) ** 2 / 0.8
            light = p["light_intercept"] + p["light_size"] * np.log(size / 20) + p["light_shade"] * now.shade
            light += p["light_sd"] * z[Local.LIGHT][tree]
            light += p["light_drift_sd"] * z[Local.DRIFT][tree] * (now.year - history["year"].mean()) / 10
            x = np.log(size) - reference.diameter
            growth = (
                segments["growth_intercept"][study.trees["species"][tree]]
                - reference.means * stationary**2 / 2
            )
            growth += (
                p["growth_size"] * x
                + p["growth_size2"] * x**2
                + p["growth_large"] * max(x + reference.diameter - np.log(30), 0) ** 2
                + p["growth_light"] * (light - reference.light)
            )
            growth += p["growth_juvenile"] * (not was_mature) + year[now.period] + residual
            growth += p["growth_tree_sd"] * z[Local.GROWTH][tree]
            states.append((size, diameter + np.exp(growth) * (now.step > 0), light, growth))
            diameter, was_mature = states[-1][1], now.mature
    years[["before", "diameter", "light", "growth"]] = np.array(states)
    return years, total


def _priors(arrays, p, segments):
    total = 0.0
    for name, priors in arrays.named.items():
        for prior, value in zip(priors, np.ravel(p.get(name, segments.get(name, []))), strict=False):
            if 0 < prior.sd < np.inf:
                scale = np.log if prior.log else float
                total += stats.norm.logpdf(scale(value), scale(prior.mean), prior.sd)
    for of in "growth", "seed":
        total += stats.norm.logpdf(segments[f"{of}_year"], 0, p[f"{of}_year_sd"] or 1).sum()
    if (knots := np.arange(segments["risk_slope"].size)).size:
        covariance = 4 * 0.8 ** abs(knots - knots[:, None])
        total += stats.multivariate_normal.logpdf(segments["risk_slope"], np.ones(knots.size), covariance)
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


def _measurements(study, p, years, cores):
    def true(rows, name):
        return years[name].to_numpy()[rows["tree_year"]]

    tape, rings, areas, given = study.censuses, study.rings, study.areas, study.increments
    to_come = np.where(tape["day"] > 0, np.clip((240 - tape["day"]) / 120, 0, 1), 0)
    scale = tape["diameter_sd"].fillna(p["tape_sd"] * (0.5 + tape["diameter"] / 40))
    total = stats.t.logpdf(
        tape["diameter"], 4, true(tape, "diameter") - to_come * np.exp(true(tape, "growth")), scale
    ).sum()
    shown = p["ring_share"] * np.exp(cores[rings["core"]] + true(rings, "growth"))
    total += stats.t.logpdf(np.log(0.2 * rings["width"] + 0.01), 4, np.log(shown + 0.01), p["ring_sd"]).sum()
    total += stats.norm.logpdf(cores, 0, p["core_sd"]).sum()
    total += stats.norm.logpdf(given["increment"], np.exp(true(given, "growth")), given["increment_sd"]).sum()
    scale = areas["log_sd"].fillna(p["crown_area_sd"])
    total += stats.norm.logpdf(np.log(areas["crown_area"].clip(0.1)), true(areas, "light"), scale).sum()
    edges = np.array(
        [-np.inf, *(p["class_low"] + p["class_span"] * np.array([0, p["class_middle"], 1])), np.inf]
    )
    kind, light = study.classes["crown_class"].to_numpy(), true(study.classes, "light")
    below, above = (special.expit((edges[edge] - light) / p["class_sd"]) for edge in (kind, kind + 1))
    return total + np.log(above - below).sum()


def _spline(x, centres, values):
    edges = centres[0] + (centres[1] - centres[0]) * (np.arange(centres.size + 5) - 2.5)
    return interpolate.BSpline(edges, np.pad(values, 1, "edge"), 2)(np.clip(x, edges[2], edges[-3]))


def _survival(study, p, segments, years):
    falls = np.append(0, np.cumsum(0.1 * np.log1p(np.exp(segments["risk_slope"]))))
    hazard = _spline(years["growth"], np.log(GROWTH_KNOTS_CM), p["risk_level"] * np.exp(falls[15] - falls))
    hazard += _spline(
        np.log(years["before"]), np.log(DIAMETER_KNOTS_CM), [0, 0, 0, *segments["size_risk"].cumsum()]
    )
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


def _counts(study, reference, female, p, segments, z, years):
    traps, columns, cells, sources, basal_area = study.trapping
    year = _year_effects(
        study, columns, columns["period"], segments["seed_year"], segments["seed_weather"], None
    )
    years["earlier"] = years.groupby("tree")["growth"].shift().fillna(years["growth"])
    now, tree = years.loc[sources["tree_year"]].reset_index(), sources["tree"].to_numpy()
    x = np.log(now["before"]) - reference.diameter
    crop = segments["seed_intercept"][study.trees["species"][tree]] + year[sources["column"]]
    crop += p["seed_size"] * x + p["seed_size2"] * x**2 + p["seed_light"] * (now["light"] - reference.light)
    crop += p["seed_lag"] * (now["earlier"] - reference.increment)
    for sd, r, shared, alone in (
        (p["seed_tree_sd"], p["tree_correlation"], z[Local.GROWTH][tree], z[Local.SEED][tree]),
        (p["seed_sd"], p["yearly_correlation"], z[Local.SHOCK][now["row"]], z[Local.SEED_SHOCK]),
    ):
        crop += sd * (r * shared + np.sqrt(1 - r**2) * alone) - reference.means * sd**2 / 2
    crop = np.exp(crop.to_numpy()) * (now["mature"].to_numpy() & female[tree])
    squared = sum(
        (traps[axis].to_numpy()[cells["trap"], None] - study.trees[axis].to_numpy()[tree]) ** 2
        for axis in "xy"
    )
    kernel = (
        p["u"]
        / (np.pi * (p["u"] + squared) ** 2)
        * (cells["column"].to_numpy()[:, None] == sources["column"].to_numpy())
    )
    rain = kernel @ crop + p["background"] * cells["plot"].map(basal_area) * np.exp(year[cells["column"]])
    mean, omega, counted = cells["exposure"] * rain, p["count_sd"] ** 2, cells["exposure"] > 0
    distribution = (
        stats.nbinom(1 / omega, 1 / (1 + omega * mean[counted])) if omega else stats.poisson(mean[counted])
    )
    return distribution.logpmf(cells["count_min"][counted]).sum()
