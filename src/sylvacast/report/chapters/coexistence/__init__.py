"""The chapter that compares the species of a stand fit: by their individuals' years, and by their means."""

import pandas as pd

from sylvacast.analysis.coexistence.pairs import LEAST_YEARS
from sylvacast.report.chapters.coexistence import figures
from sylvacast.report.chapters.coexistence.means import (
    allocation_parts,
    light_parts,
    mean_parts,
    overlap,
    trade_off_parts,
)
from sylvacast.report.chapters.coexistence.years import year_findings, year_parts
from sylvacast.report.parts import Caution, Chapter, Part, Section
from sylvacast.report.words import listed
from sylvacast.store.results import Results


def chapter(results: Results, fit: str) -> Chapter:
    def table(name: str) -> pd.DataFrame:
        rows = results.tables.get(name, pd.DataFrame({"fit": []}))
        return rows[rows["fit"] == fit]

    overall, means, trade_offs = table("coexistence"), table("species_means"), table("trade_offs")
    groups, findings, sections = results.analysed("coexistence", fit), [], []
    if len(overall) and groups is not None:
        findings += year_findings(overall)
        parts = year_parts(overall, table("coexistence_pairs"), groups)
        sections.append(Section("Good and bad years", [*_unconverged(table("fits")), *parts]))
    else:
        lack = f"No two species have enough neighbouring trees that were followed for {LEAST_YEARS} years."
        sections.append(Section("Good and bad years", [*_unconverged(table("fits")), lack]))
    findings.append(overlap(means))
    sections += [
        Section("Species and their individuals", mean_parts(means)),
        Section("Trade-offs among species", trade_off_parts(means, trade_offs)),
    ]
    if (means["rate"] == "growth_and_seeds").any():
        sections.append(Section("Growth against seed", allocation_parts(means)))
    if len(responses := table("light_responses")):
        sections.append(Section("Responses to light", light_parts(responses, figures.colours(means))))
    if traits := trait_parts(results, fit):
        sections.append(Section("Light, death and maturity, by species", traits))
    return Chapter("Coexistence" if fit == "stand" else f"Coexistence: {fit}", findings, sections)


def trait_parts(results: Results, fit: str) -> list[Part]:
    rows = results.tables.get("species_traits", pd.DataFrame({"fit": []}))
    return [figures.traits(rows)] if len(rows := rows[rows["fit"] == fit]) else []


def _unconverged(fits: pd.DataFrame) -> list[Part]:
    if not len(taxa := fits.loc[fits["status"] == "unconverged", "taxon"]):
        return []
    return [Caution(f"Sampling did not converge for {listed(taxa)}. In this chapter, trust only the rings.")]
