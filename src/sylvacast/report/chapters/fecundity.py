"""The chapter of a fecundity fit: how much seed trees bear, where it falls, and whether the model fits."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.models.fecundity.taxa import HELD_OUT
from sylvacast.report import style
from sylvacast.report.chapters import fecundity_figures as figures
from sylvacast.report.chapters import fecundity_trees as single
from sylvacast.report.chapters.fecundity_figures import group_table
from sylvacast.report.parts import (
    Bullets,
    Caution,
    Chapter,
    Drawer,
    Folded,
    Panels,
    Part,
    Section,
    Table,
    of_groups,
    of_one_taxon,
)
from sylvacast.report.status import fit_cautions
from sylvacast.report.words import cell, counted, decimal, listed, number, phrase
from sylvacast.store.results import Results

Draws = xr.DataArray | xr.DataTree  # indexing a tree could give either

_MOST_FINDINGS = 6
_MOST_DRAWN = 8
_MOSTLY_BACKGROUND = 0.5
_METHOD = (
    "A trap catches seed from many crowns. From where the trees stand and what each trap caught, the model "
    "infers every tree's yearly crop and how far seed travels (after Clark, LaDeau and Ibáñez 2004). "
    "Estimates are medians, with central 90% intervals."
)
_AGAINST_PRIOR = (
    "size_effect",
    "mean_distance",
    "mature_diameter",
    "autocorrelation",
    "tree_sd",
    "tree_year_sd",
)


def chapter(results: Results, fit: str) -> Chapter:
    fitted = results.fitted(fit)
    title = "Seed production and dispersal" + ("" if fit == "fecundity" else f": {fit}")
    if not fitted:
        return Chapter(title, [], [Section("No results", ["No taxon of this fit has draws."])])
    findings = [_finding(taxon, tree) for taxon, tree in list(fitted.items())[:_MOST_FINDINGS]]
    overview = pd.DataFrame([{"Taxon": taxon, **_overview(tree)} for taxon, tree in fitted.items()])
    opening: list[Part] = [_METHOD, Table(overview, "The crop is the mean of a mature, seed-bearing tree.")]
    if len(fitted) > _MOST_DRAWN:
        opening.append(
            f"The first {_MOST_DRAWN} taxa are shown in detail. The tables and the store hold all."
        )
    sections = [Section("Overview", [*opening, *single.colonisation(results, fit)])]
    for taxon, tree in list(fitted.items())[:_MOST_DRAWN]:
        details = [
            Section("Crops, maturity and dispersal", [*fit_cautions(results, fit, taxon), *_schedules(tree)]),
            Section("Masting and next year's crop", _masting(tree)),
            Section(
                "Single trees", [*single.schedules(results, fit, taxon), *single.series(results, fit, taxon)]
            ),
            Section("Seed shadows", [figures.shadows(tree), *_background(tree)]),
            Section("Checks", [*_checks(results, fit, taxon), *_priors(tree)]),
        ]
        sections += of_one_taxon(taxon, [each for each in details if each.parts], alone=len(fitted) == 1)
    return Chapter(title, findings, sections)


def _figures(value: float) -> str:
    return number(value, 2 if abs(value) >= 1000 or abs(value) < 10 else 3)


_cell, _phrase = partial(cell, say=_figures), partial(phrase, say=_figures)


def _share(draws: Draws) -> str:
    return phrase(np.asarray(draws), say="{:.0%}".format)


def _finding(taxon: str, tree: xr.DataTree) -> str:
    posterior = tree["posterior"]
    return (
        f"{taxon}: a bearing tree of 30 cm averages {_phrase(posterior['mean_crop'], 'seeds a year')}, which "
        f"travel a mean of {_phrase(posterior['mean_distance'], 'm')}. Half of trees are mature by "
        f"{_phrase(posterior['mature_diameter'], 'cm')}."
    )


def _overview(tree: xr.DataTree) -> dict[str, str | int]:
    posterior, counts = tree["posterior"], group_table(tree, "observed_data")
    return {
        "Trees": tree["trees"].sizes["tree"],
        "Traps": counts.groupby(["plot", "trap"]).ngroups,
        "Seeds": int(counts["count_min"].sum()),
        "Crop at 30 cm": _cell(posterior["mean_crop"]),
        "Power of diameter": _cell(posterior["size_effect"]),
        "Mean distance (m)": _cell(posterior["mean_distance"]),
        "Half mature (cm)": _cell(posterior["mature_diameter"]),
    }


def _schedules(tree: xr.DataTree) -> list[Part]:
    rows = []
    for name, variable in tree["posterior"].data_vars.items():
        draws = variable.transpose(..., "chain", "draw")
        named = (
            {f"{name}[{one[draws.dims[0]].item()}]": one for one in draws}
            if draws.ndim > 2
            else {str(name): draws}
        )
        units = variable.attrs["units"].replace("yr-1", "a year").replace("ha-1", "a hectare")
        meaning = variable.attrs["long_name"] + ("" if units == "1" else f" ({units})")
        rows += [(label, meaning, _cell(values)) for label, values in named.items()]
    table = Table(
        pd.DataFrame(rows, columns=["Parameter", "Meaning", "Estimate"]), "The population's parameters."
    )
    notes = [str(note) for note in np.atleast_1d(tree["observed_data"].attrs.get("notes", []))]
    return [figures.schedules(tree), *([Bullets(notes)] if notes else []), Folded("Every parameter", [table])]


def _masting(tree: xr.DataTree) -> list[Part]:
    plots = group_table(tree, "plots")

    def column(name: str, say: Callable[[float], str] = decimal) -> list[str]:
        ends = plots[[f"{name}_q50", f"{name}_q05", f"{name}_q95"]].to_numpy()
        return ["–" if np.isnan(row[0]) else "{}\n{} to {}".format(*map(say, row)) for row in ends]

    rows = {
        "Plot": plots["plot"],
        "Variation among years": column("variation"),
        "Correlation with the year before": column("lag"),
        "Seed from off the map": column("background", "{:.0%}".format),
        "Next year": plots["next_year"].astype(str),
        "Forecast crop": column("next_seeds", lambda seeds: number(seeds, 2)),
    }
    caption = (
        "Variation is the standard deviation of the plot's crop over its mean; near or above 1 is strong "
        "masting. A forecast cannot know whether next year is a mast year, and so is wide."
    )
    return [
        *_synchrony(tree["posterior"]),
        figures.crops_by_year(tree),
        Table(pd.DataFrame(rows), caption),
        figures.variation(tree),
    ]


def _synchrony(posterior: Draws) -> list[Part]:
    if "plot_year_sd" not in posterior:
        return ["This variant has no year effects, so it does not estimate synchrony."]
    own, local = posterior["tree_year_sd"] ** 2, posterior["plot_year_sd"] ** 2
    shared = posterior["year_sd"] ** 2 if "year_sd" in posterior else 0 * local
    text = (
        f"Of the variance in a tree's log crop from year to year, {_share(1 - own / (own + local + shared))} "
        "is in step with the other trees of its plot"
    )
    across = f", and {_share(shared / (own + local + shared))} with those of every plot"
    return [f"{text}{across if 'year_sd' in posterior else ''}."]


def _background(tree: xr.DataTree) -> list[Part]:
    plots = group_table(tree, "plots")
    swamped = plots.loc[plots["background_q50"] > _MOSTLY_BACKGROUND, "plot"]
    parts: list[Part] = []
    if len(plots) > figures.MOST_PLOTS:
        parts.append(f"The figures show the first {figures.MOST_PLOTS} of {counted(len(plots), 'plot')}.")
    if len(swamped):
        parts.append(
            Caution(
                f"On {listed(swamped)}, most trapped seed is put down to trees off the map. "
                "The traps there say little about the mapped trees' crops."
            )
        )
    return parts


def _checks(results: Results, fit: str, taxon: str) -> list[Part]:
    tree = results.fitted(fit)[taxon]
    panels, rows = [figures.predictions(tree, "Counts that were fitted", held_out=False)], []
    parts: list[Part] = []
    for part in HELD_OUT:
        if (refit := results.fitted(f"{fit}_{part}").get(taxon)) is not None and "scores" in refit.children:
            panels.append(figures.predictions(refit, f"Held-out {part}", held_out=True))
            parts += fit_cautions(results, f"{fit}_{part}", taxon)
            rows += [
                (
                    part,
                    int(row.counts),
                    row.predictor,
                    row.log_score,
                    row.absolute_error,
                    f"{row.coverage:.0%}",
                )
                for row in group_table(refit, "scores").itertuples()
            ]
    parts.append(
        Panels(panels, "Observed counts, by class of the expected count: their mean and middle 90%.")
    )
    if rows:
        columns = [
            "Held out",
            "Counts",
            "Predicted by",
            "Log score",
            "Mean error (seeds)",
            "In the 90% interval",
        ]
        caption = (
            "Refits without every fifth trap, or without each plot's last year. A higher log score is better."
        )
        parts.append(Table(pd.DataFrame(rows, columns=columns), caption))
    else:
        parts.append(
            "Checks on the fitted counts are optimistic. Set holdout = true to test held-out traps and years."
        )
    return parts


def _priors(tree: xr.DataTree) -> list[Part]:
    return [style.prior_against_posterior(tree, _AGAINST_PRIOR)] if "prior" in tree.children else []


FIGURES: dict[str, Drawer] = {
    "rates": of_groups(figures.schedules),
    "years": of_groups(figures.crops_by_year),
    "variation": of_groups(figures.variation),
    "seed_shadows": of_groups(figures.shadows),
    "schedules": single.schedules,
    "trajectories": single.series,
    "colonisation": single.colonisation,
    "checks": _checks,
    "parameters": of_groups(_priors),
}
