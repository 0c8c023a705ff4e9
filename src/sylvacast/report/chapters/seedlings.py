"""The chapter of a seedlings fit: what survives, whether the model fits, and what the answer rests on."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.report.chapters import seedlings_figures as figures
from sylvacast.report.parts import (
    Bullets,
    Caution,
    Chapter,
    Drawer,
    Part,
    Section,
    Table,
    of_groups,
    of_one_taxon,
)
from sylvacast.report.words import counted, listed, number
from sylvacast.store.results import Results

_MOST_FINDINGS = 6
_MOST_DRAWN = 12
_OVERDISPERSED = 1.25  # a smaller excess of variance is detectable in a large survey, but matters little
_FEW_DRAWS = 100
_MEANINGS = {
    "p_old": "Old seedlings that survive a year",
    "p_new": "First-year seedlings that survive a year",
    "f_new": "First-year seedlings that are counted",
    "arrival_rate": "Arrivals in a quadrat, a year",
    "arrival_rate_times_f_new": "Arrivals that are counted",
    "arrival_rate_times_p_new": "Arrivals that reach a second year",
}
_METHOD = (
    "Each year a crew counts first-year (new) and older (old) seedlings in every quadrat. Next year's old "
    "seedlings are the survivors of both classes, so the way that counts follow one another tells the two "
    "rates apart without tags (Lavine, Beckage and Clark 2000). Intervals are central 90% ones."
)


def chapter(results: Results, fit: str) -> Chapter:
    fitted = results.fitted(fit)
    title = "Seedling survival" if fit == "seedlings" else f"Seedling survival: {fit}"
    if not fitted:
        return Chapter(title, [], [Section("No results", ["No species of this fit has draws."])])
    names = {taxon: "All seedlings" if taxon == "all" else taxon for taxon in fitted}
    findings = [_finding(names[taxon], tree) for taxon, tree in list(fitted.items())[:_MOST_FINDINGS]]
    overview = pd.DataFrame([{"Taxon": names[taxon], **_overview(tree)} for taxon, tree in fitted.items()])
    caption = "Posterior means, over their intervals. A transition is a quadrat counted in two years running."
    parts: list[Part] = [_METHOD, Table(overview, caption)]
    if len(fitted) > _MOST_DRAWN:
        parts.append(f"The first {_MOST_DRAWN} taxa are shown in detail. The tables and the store hold all.")
    sections = [Section("Survival rates", parts)]
    for taxon, tree in list(fitted.items())[:_MOST_DRAWN]:
        sections += of_one_taxon(names[taxon], _details(tree), alone=len(fitted) == 1)
    return Chapter(title, findings, sections)


def _details(tree: xr.DataTree) -> list[Section]:
    return [
        Section("Posteriors", _posteriors(tree)),
        Section("Survival by year and quadrat", [figures.by_year(tree), figures.by_quadrat(tree)]),
        Section("Observed against predicted counts", [*_misfits(tree), *figures.predictions(tree)]),
        Section("What tags would add", _tagging(tree)),
        Section("Sensitivity to the prior", _sensitivity(tree)),
    ]


def _is_fixed(tree: xr.DataTree, name: str) -> bool:
    return bool(tree["posterior"][name].attrs.get("fixed"))


def _cell(tree: xr.DataTree, name: str) -> str:
    draws = tree["posterior"][name].to_numpy()
    low, high = map(number, np.quantile(draws, [0.05, 0.95]))
    return f"{number(draws.mean())}\n" + ("fixed" if _is_fixed(tree, name) else f"{low} to {high}")


def _share(tree: xr.DataTree, name: str) -> str:
    draws = tree["posterior"][name].to_numpy()
    low, high = np.quantile(draws, [0.05, 0.95])
    style = ".0%" if min(high - low, low, 1 - high) > 0.02 else ".1%"
    spread = "fixed" if _is_fixed(tree, name) else f"{low:{style}} to {high:{style}}"
    return f"{draws.mean():{style}} ({spread})"


def _finding(name: str, tree: xr.DataTree) -> str:
    text = (
        f"{name}: {_share(tree, 'p_old')} of old seedlings survive a year, "
        f"and {_share(tree, 'p_new')} of first-year ones."
    )
    if not _is_fixed(tree, "f_new"):
        text += f" The census finds {_share(tree, 'f_new')} of first-year seedlings."
    if _overdispersed(tree):
        text += " The counts vary more than the model allows, so these figures are less sure than they look."
    return text


def _overview(tree: xr.DataTree) -> dict[str, str | int]:
    observed = tree["observed_data"]
    return {
        "Quadrats": len(set(observed["quadrat"].to_numpy())),
        "Transitions": observed.sizes["transition"],
        "Old survive": _cell(tree, "p_old"),
        "New survive": _cell(tree, "p_new"),
        "New counted": _cell(tree, "f_new"),
        "Arrivals a quadrat": _cell(tree, "arrival_rate"),
    }


def _posteriors(tree: xr.DataTree) -> list[Part]:
    posterior = tree["posterior"]
    rows = [(name, meaning, _cell(tree, name)) for name, meaning in _MEANINGS.items()]
    for name, variable in posterior.data_vars.items():
        if str(name).endswith(("_sd", "_slope")):
            draws = variable.transpose(..., "chain", "draw")
            labels = (
                [f"{name}[{label}]" for label in draws[draws.dims[0]].values] if draws.ndim > 2 else [name]
            )
            for label, values in zip(labels, draws.to_numpy().reshape(len(labels), -1), strict=True):
                low, high = map(number, np.quantile(values, [0.05, 0.95]))
                text = variable.attrs["long_name"]
                rows.append(
                    (str(label), text[0].upper() + text[1:], f"{number(values.mean())}\n{low} to {high}")
                )
    caption = "Posterior means, over their intervals."
    if any(str(name).endswith("_sd") for name in posterior.data_vars):
        caption += " Effects sum to zero, so the rates are those of the survey's average quadrat and year."
    parts: list[Part] = [
        figures.posteriors(tree, [name for name in _MEANINGS if not _is_fixed(tree, name)]),
        Table(pd.DataFrame(rows, columns=["Parameter", "Meaning", "Estimate"]), caption),
    ]
    if not (_is_fixed(tree, "f_new") or _is_fixed(tree, "arrival_rate")):
        parts += [
            "Of the rates that concern first-year seedlings, counts identify sharply only two products: "
            "arrival_rate × f_new and arrival_rate × p_new. More arrivals, of which fewer are found and "
            "fewer survive, give much the same counts. So each of the three alone depends more on its prior.",
            figures.ridges(tree),
            *_prior_conflict(tree),
        ]
    notes = [str(note) for note in np.atleast_1d(tree["observed_data"].attrs.get("notes", []))]
    return parts + ([Bullets(notes)] if notes else [])


def _prior_conflict(tree: xr.DataTree) -> list[Part]:
    arrivals = float(tree["posterior"]["arrival_rate"].median())
    if arrivals <= float(tree["prior"]["arrival_rate"].quantile(0.99)):
        return []
    text = (
        f"An arrival rate of {number(arrivals)} is far above its prior. The prior pulls it down, "
        "and p_new and f_new up. Set priors.arrival_rate to suit, such as "
        f"{{ shape = 0.4, rate = {0.4 / arrivals:.1g} }}."
    )
    return [Caution(text)]


def _overdispersed(tree: xr.DataTree) -> dict[str, float]:
    ratios = {age: tree["predicted"][f"{age}_dispersion"].to_numpy() for age in ("new", "old")}
    return {age: middle for age, (low, middle, _) in ratios.items() if low > 1 and middle > _OVERDISPERSED}


def _misfits(tree: xr.DataTree) -> list[Part]:
    cautions: list[Part] = []
    for age, ratio in _overdispersed(tree).items():
        process = "arrival" if age == "new" else "survival"
        absent = [f'"{by}"' for by in ("quadrat", "year") if f"{process}_{by}_sd" not in tree["posterior"]]
        remedy = f" Try {listed(absent)} in {process}_effects." if absent else ""
        if age == "new" and not _is_fixed(tree, "f_new"):
            remedy = f" That can bias p_new and f_new, though it touches p_old less.{remedy}"
        cautions.append(
            Caution(f"Counts of {age} seedlings have {ratio:.1f} times the predicted variance.{remedy}")
        )
    return cautions or ["The counts of both classes vary little or no more than the model predicts."]


def _tagging(tree: xr.DataTree) -> list[Part]:
    lengths = tree["tagging"].to_dataset().to_dataframe()
    if lengths.empty:
        return ["Both survival rates are fixed, so tags would add nothing."]
    ratio = lengths["fitted_length"] / lengths["tagged_length"]
    rows = pd.DataFrame(
        {
            "Parameter": lengths.index,
            "Interval as fitted": lengths["fitted_length"],
            "With every seedling tagged": lengths["tagged_length"],
            "Times as long": ratio,
            "Times the quadrats to match": ratio**2,
        }
    )
    caption = "Lengths of intervals, from this survey and from the same seedlings had all been tagged."
    if any(str(name).startswith(("survival_", "p_old_slope")) for name in tree["posterior"].data_vars):
        caption += (
            " The tagged lengths leave out the effects and covariates, so they overstate what tags add."
        )
    observed = tree["observed_data"]
    tagged = int((observed["old_survived"].notnull() | observed["new_survived"].notnull()).sum())
    share = (
        f"{tagged:,} of the {counted(observed.sizes['transition'], 'transition')} had tags. "
        if tagged
        else ""
    )
    return [
        f"{share}A survey like this one needs about {number(ratio.max() ** 2, 2)} times the quadrats to "
        "match a fully tagged one on both rates. “sylvacast design” weighs that against the cost of tags.",
        Table(rows, caption),
    ]


def _sensitivity(tree: xr.DataTree) -> list[Part]:
    cases = tree["sensitivity"].to_dataset()
    rows = pd.DataFrame({"Assumption": cases["assumption"].to_numpy()})
    for name in "p_old", "p_new", "f_new", "arrival_rate":
        one = cases.sel(parameter=name)
        rows[name] = [
            f"{number(mean)}\n" + (f"{number(low)} to {number(high)}" if high > low else "fixed")
            for mean, (low, _, high) in zip(one["mean"].to_numpy(), one["quantiles"].to_numpy(), strict=True)
        ]
    rows["Effective draws"] = cases["effective_draws"].to_numpy().round().astype(int)
    ranges = [
        f"{name} runs from {number(float(means.min()), 2)} to {number(float(means.max()), 2)}"
        for name in ("p_old", "p_new")
        if not _is_fixed(tree, name) and (means := cases["mean"].sel(parameter=name)).size > 1
    ]
    caption = (
        "The same counts under other assumptions. Other priors reweight the fit's draws; the rest are short "
        f"fits of their own. A row with under {_FEW_DRAWS} effective draws is only rough."
    )
    lead = [f"Across these assumptions the mean of {', and that of '.join(ranges)}."] if ranges else []
    return [*lead, Table(rows, caption)]


FIGURES: dict[str, Drawer] = {
    "years": of_groups(figures.by_year),
    "variation": of_groups(figures.by_quadrat),
    "checks": of_groups(lambda tree: [*figures.predictions(tree)]),
    "parameters": of_groups(_posteriors),
}
