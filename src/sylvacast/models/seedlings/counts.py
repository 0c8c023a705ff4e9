"""From the stored censuses to one taxon's counts, each paired with the next year's."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError, NotEnoughData, suggest
from sylvacast.models.base import Taxon
from sylvacast.models.seedlings.options import SeedlingsOptions
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.seedlings import COUNTS, UNKNOWN

_MOST_NAMED = 20


@dataclass(frozen=True)
class Counts:
    """The censuses whose `new` is known. Those that begin a transition come first, from small to large.

    `old`, `next_old` and the two tag counts, which are NaN where untagged, belong to transitions alone.
    """

    quadrat_names: np.ndarray
    quadrat: Ints
    year: Ints
    new: Floats
    old: Floats
    next_old: Floats
    old_survived: Floats
    new_survived: Floats
    covariates: dict[str, Floats]

    @property
    def transitions(self) -> int:
        return self.old.size

    @property
    def unresolved(self) -> Floats:
        """The old, the new and the next year's total that tags do not account for, as three rows."""
        return np.array([
            np.where(np.isnan(self.old_survived), self.old, 0.0),
            np.where(np.isnan(self.new_survived), self.new[: self.transitions], 0.0),
            self.next_old - np.nan_to_num(self.old_survived) - np.nan_to_num(self.new_survived),
        ])  # fmt: skip

    @property
    def resolved(self) -> Floats:
        """The tagged seedlings at risk and their survivors, as (old or new, risk or survivor, transition)."""
        pairs = (self.old, self.old_survived), (self.new[: self.transitions], self.new_survived)
        return np.array([np.where(np.isnan(alive), 0.0, [at_risk, alive]) for at_risk, alive in pairs])

    @property
    def excess(self) -> Floats:
        """The old seedlings that no seedling counted a year before can explain."""
        old, new, total = self.unresolved
        return np.maximum(total - old - new, 0.0)

    def raised(self) -> Self:
        """With each `new` raised to the least value that explains the next year's count."""
        new = self.new + np.pad(self.excess, (0, self.new.size - self.transitions))
        return replace(self, new=new, new_survived=self.new_survived + self.excess)


def taxa(inputs: xr.DataTree, options: SeedlingsOptions) -> list[Taxon]:
    """The species or genera to fit. Counts that the options cannot explain are refused here."""
    table = inputs["seedlings"].to_dataset().load()
    species = [str(name) for name in table["species"].to_numpy()]
    index = table["species_index"].to_numpy()
    censuses = dict(zip(species, np.bincount(index).tolist(), strict=True))
    seen = np.bincount(index, table["old"].clip(0) + table["new"].clip(0))
    names = options.taxa or [species[i] for i in np.argsort(-seen, kind="stable")][: options.top]
    groups = dict(_members(str(name), species, table.attrs["source"]) for name in names)
    chosen = [Taxon(name, members, sum(censuses[m] for m in members)) for name, members in groups.items()]
    for taxon in chosen:
        counts, lines = _paired(table, taxon, options)
        if options.held.get("f_new") == 1 and options.detection != "minimal":
            _refuse_excess(counts, lines, taxon, table.attrs["source"])
    return chosen


def counts_of(inputs: xr.DataTree, taxon: Taxon, options: SeedlingsOptions) -> Counts:
    counts, _ = _paired(inputs["seedlings"].to_dataset().load(), taxon, options)
    if not counts.transitions:
        raise NotEnoughData("no quadrat was counted in two years running")
    if not (counts.old.any() or counts.new[: counts.transitions].any()):
        raise NotEnoughData("no seedling was counted in a quadrat that was counted again a year later")
    return counts


def _members(name: str, species: list[str], source: str) -> tuple[str, tuple[str, ...]]:
    wanted = " ".join(name.casefold().split())
    for known in species:
        if known.casefold() == wanted:
            return known, (known,)
    if genus := tuple(known for known in species if known.casefold().split()[0] == wanted):
        return genus[0].split()[0], genus
    hint = suggest(name, species) or f" It has: {', '.join(species[:_MOST_NAMED])}."
    raise InputError(f"{source}: `taxa` names {name!r}; expected a species or genus of this file.{hint}")


def _paired(table: xr.Dataset, taxon: Taxon, options: SeedlingsOptions) -> tuple[Counts, Ints]:
    """A taxon's counts, and the line on which each transition ends."""
    rows, covariates = _censuses(table, taxon, options)
    following = rows.shift(-1)
    linked = (following["quadrat_index"] == rows["quadrat_index"]) & (following["year"] == rows["year"] + 1)
    linked &= following["old"].notna() & rows["old"].notna() & rows["new"].notna()
    following = following[linked].sort_values("old", kind="stable")
    order = np.r_[following.index, np.flatnonzero(rows["new"].notna() & ~linked)]
    used = rows.iloc[order]
    for name, values in covariates.items():
        needed = order if name in options.arrival_covariates else order[: len(following)]
        for line, year in rows.iloc[np.sort(needed[np.isnan(values[needed])])][["line", "year"]].to_numpy(
            int
        ):
            raise InputError(
                f"{table.attrs['source']}, line {line}, column {name}: found no value for {year}; "
                "expected a number, as the fit uses this covariate."
            )
    counts = Counts(
        quadrat_names=table["quadrat"].to_numpy().astype(object),
        quadrat=used["quadrat_index"].to_numpy(np.int64),
        year=used["year"].to_numpy(np.int64),
        new=used["new"].to_numpy(float),
        old=used["old"].to_numpy(float)[: len(following)],
        next_old=following["old"].to_numpy(float),
        old_survived=following["old_survived"].to_numpy(float),
        new_survived=following["new_survived"].to_numpy(float),
        covariates={name: values[order] for name, values in covariates.items()},
    )
    return counts, following["line"].to_numpy(np.int64)


def _censuses(
    table: xr.Dataset, taxon: Taxon, options: SeedlingsOptions
) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """A row for each quadrat and year. A genus's count is known if those of all its species there are."""
    wanted = [i for i, name in enumerate(table["species"].to_numpy()) if name in taxon.members]
    table = table.isel(census=np.isin(table["species_index"], wanted))
    rows = table[["species_index", "quadrat_index", "year", "line", *COUNTS]].to_dataframe()
    keys = [rows["quadrat_index"], rows["year"]]
    known = rows[list(COUNTS)].where(rows[list(COUNTS)] != UNKNOWN).groupby(keys)
    members = rows.groupby("quadrat_index")["species_index"].transform("nunique").groupby(keys).first()
    summed = known.sum().where(known.count().eq(members, axis=0))
    covariates = {
        name: pd.Series(_covariate(table, name), rows.index).groupby(keys).mean().to_numpy()
        for name in (*options.arrival_covariates, *options.survival_covariates)
    }
    return summed.assign(line=rows["line"].groupby(keys).min()).reset_index(), covariates


def _covariate(table: xr.Dataset, name: str) -> Floats:
    known = [str(column) for column in table["covariate"].to_numpy()]
    folded = "_".join(name.casefold().replace("_", " ").split())
    if folded not in known:
        hint = (
            suggest(name, known) or f" Its further columns are: {', '.join(known[:_MOST_NAMED]) or 'none'}."
        )
        raise InputError(f"{table.attrs['source']}: expected a column {name!r}, which the fit uses.{hint}")
    if fault := table["covariate_fault"].to_numpy()[known.index(folded)]:
        raise InputError(f"{fault} The fit uses it as a covariate; write a category as columns of 0 and 1.")
    return table["covariates"].to_numpy()[:, known.index(folded)]


def _refuse_excess(counts: Counts, lines: Ints, taxon: Taxon, source: str) -> None:
    impossible = np.flatnonzero(counts.excess)
    if not impossible.size:
        return
    impossible = impossible[np.lexsort((counts.year[impossible], counts.quadrat[impossible]))]
    most = counts.next_old - counts.excess
    named = [
        f"quadrat {counts.quadrat_names[counts.quadrat[i]]}, year {counts.year[i] + 1} (line {lines[i]}): "
        f"found {counts.next_old[i]:.0f} old, expected at most {most[i]:.0f}"
        for i in impossible[:_MOST_NAMED]
    ]
    if impossible.size > _MOST_NAMED:
        named.append(f"and {impossible.size - _MOST_NAMED:,} more")
    raise InputError(
        f"{source}: with perfect detection, these counts of {taxon.name} are impossible, as they exceed the "
        "seedlings that were counted a year before and could have survived:\n  " + "\n  ".join(named) + "\n"
        'detection = "estimated" explains them by new seedlings that were missed, and '
        'detection = "minimal" raises `new` just enough.'
    )
