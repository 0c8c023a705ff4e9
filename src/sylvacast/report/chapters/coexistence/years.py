"""Whether neighbours of one species share their good and bad years, and how far to trust that."""

from typing import Any

import pandas as pd
import xarray as xr

from sylvacast.analysis.coexistence.pairs import NEIGHBOURS
from sylvacast.analysis.coexistence.synchrony import LEVEL
from sylvacast.report.chapters.coexistence import figures
from sylvacast.report.chapters.coexistence.labels import SOURCES, cell
from sylvacast.report.parts import Bullets, Caution, Folded, Part, Table
from sylvacast.report.words import decimal, number

_FEW_CORED = 0.5  # of the trees
_QUESTION = (
    "Species can coexist if each has good and bad years of its own, for then a tree competes most with its "
    "own kind (Clark and others 2010). So each tree's series of years is correlated with those of its "
    f"{NEIGHBOURS} nearest neighbours among the trees compared. The gap is how much better neighbours of one "
    "species agree than neighbours of different species. A gap is needed for that way of coexisting, but "
    "does not prove it: species that differ in age, crown position or ground would show one too."
)


def year_findings(overall: pd.DataFrame) -> list[str]:
    """Growth is judged by rings where there are any, since those owe nothing to the model."""
    found, sentences = _by_source(overall), []
    subjects = {
        "rings": "In measured rings",
        "growth": "In growth as the model fills it in",
        "seeds": "In seed crops as the model fills them in",
    }
    for source in ("rings" if "rings" in found else "growth", "seeds"):
        if source not in found:
            continue
        same, different, gap = (found[source][measure] for measure in ("same", "different", "gap"))
        evidence = (
            f"a correlation of {decimal(same['mean'])} against {decimal(different['mean'])}. The gap is "
            f"{decimal(gap['mean'])} ({decimal(gap['q05'])} to {decimal(gap['q95'])}), where alike species "
            f"would give up to {decimal(gap['baseline_q95'])}"
        )
        verdict = (
            "neighbours of one species share good and bad years more than those of different species do, with"
            if gap["baseline_p"] <= LEVEL
            else "there is no clear sign that species have good and bad years of their own. Neighbours of "
            "one species and of different species have"
        )
        sentences.append(f"{subjects[source]}, {verdict} {evidence}.")
    return sentences


def year_parts(overall: pd.DataFrame, pairs: pd.DataFrame, groups: xr.DataTree) -> list[Part]:
    found = _by_source(overall)
    rows = pd.DataFrame(
        {
            "Series": f"{SOURCES[source]}\n"
            f"{of['gap']['trees']:,} trees of {of['gap']['species_count']} species",
            "Metres apart": number(of["gap"]["distance_m"], 2),
            "One species": cell(of["same"]),
            "Different species": cell(of["different"]),
            "Gap": cell(of["gap"]),
            "Gap if alike": f"{decimal(of['gap']['baseline_q50'])}\n"
            + " to ".join(decimal(of["gap"][f"baseline_{end}"]) for end in ("q05", "q95")),
            "p": f"{of['gap']['baseline_p']:.3f}",
            "Share": cell(of["share"], "{:.0%}".format),
        }
        for source, of in found.items()
    )
    caption = (
        "Mean correlations of neighbours, over 90% intervals, and their median distance. The share is how "
        "often a pair of one species agrees better than a pair of different species; chance gives 50%. Ring "
        "changes are from one year to the next, which takes out trends with age."
    )
    parts: list[Part] = [_QUESTION, Table(rows, caption), figures.gaps(overall), *_trust(found, pairs)]
    return [*parts, figures.histograms(groups, list(found)), *_by_species(pairs, list(found))]


def _by_source(overall: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return {
        str(source): {row["measure"]: row for _, row in rows.iterrows()}
        for source, rows in overall.groupby("source", sort=False)
    }


def _trust(found: dict[str, dict[str, Any]], pairs: pd.DataFrame) -> list[Part]:
    trees, cored = (found[name]["gap"]["trees"] if name in found else 0 for name in ("growth", "rings"))
    notes = []
    if cored:
        notes.append(
            "Rings are measurements, and their baseline shuffles species labels within plots. They speak for "
            "the cored trees, which are often the large survivors, and for the years that the cores span."
        )
    notes.append(
        "Each taxon's years are estimated with an error that all its trees share. That alone opens a gap in "
        "the model's series, so their baseline gives every taxon the same true years, with its own error."
    )
    if (pairs["one_fit"] & (pairs["species"] != pairs["other"])).any():
        notes.append(
            "Species fitted as one genus share their years in the model, which hides any gap between them. "
            "Name them in taxa to fit them apart."
        )
    if "seeds" in found:
        notes.append("Traps mix the seed of many trees, so each tree's yearly crop is mostly the model's.")
    if cored >= _FEW_CORED * trees:
        return [Bullets(notes)]
    lead = (
        f"Rings are compared for {cored:,} of the {trees:,} trees"
        if cored
        else "Too few trees were cored to compare rings"
    )
    caution = (
        f"{lead}. Where a tree has no core, its growth in a year between censuses is the model's and not the "
        "tree's. Read a gap in the model's series only against its baseline."
    )
    return [Caution(caution), Bullets(notes)]


def _by_species(pairs: pd.DataFrame, sources: list[str]) -> list[Part]:
    shares = pairs[pairs["measure"] == "share"]
    cells = shares.assign(text=[cell(row, "{:.0%}".format) for _, row in shares.iterrows()])
    rows = cells.pivot_table("text", ["species", "other"], "source", "first", sort=False).fillna("–")
    rows = rows.reset_index().rename(columns=SOURCES | {"species": "Species", "other": "Other species"})
    caption = "How often two trees of the species agree better than one of them does with one of the other."
    first, *others = (figures.matrix(pairs, source) for source in sources)
    return [first, Folded("Each pair of species", [*others, Table(rows, caption)])]
