"""A plot as a list of trees with continuous diameters, under a scenario's rules as the manual has them.

It shares only `Dynamics.draw`, the fitted rates, with the projection. Arrays are (stem, draw).
"""

from copy import deepcopy

import numpy as np

from sylvacast.models.ipm.remeasured.vital_rates import CUT_CLASS_EDGES_CM, size_basis

TREE_CM = 12.7 - 0.127  # a crew rounds to a tenth of an inch
LEAST_CM = 2.54 - 0.127
COPIES = 4  # of each stem, so that chance deaths do not move competition much
GRID = np.arange(2, 200, 0.1)


class Trees:
    """A rule's `taxa` are among the fit's `names`, or are the codes of species."""

    def __init__(self, community, stems, names, draws, rng):
        self.species = np.zeros(0, int)
        self.community, self.names, self.draws, self.rng = community, names, draws, rng
        self.taxon, self.cm, self.per_ha = np.zeros(0, int), np.zeros((0, draws)), np.zeros((0, draws))
        for taxon, codes in enumerate(community.starter.members):
            own = stems[stems["species"].isin(codes)]
            self.add(
                taxon, *(np.repeat(own[name].to_numpy(), COPIES)[:, None] for name in ("diameter", "per_ha"))
            )
            self.species[self.taxon == taxon] = np.repeat(own["species"], COPIES)
        self.per_ha /= COPIES
        self.waiting = np.zeros((len(names), draws))
        self.basis = size_basis(GRID, community.dynamics.knots)

    def add(self, taxon, cm, per_ha):
        shape = len(cm), self.draws
        self.taxon = np.append(self.taxon, np.full(len(cm), taxon))
        self.species = np.append(self.species, np.full(len(cm), -1))
        self.cm = np.vstack([self.cm, np.broadcast_to(cm, shape)])
        self.per_ha = np.vstack([self.per_ha, np.broadcast_to(per_ha, shape)])

    def recruit(self, taxon, per_ha, count=8):
        sizes = self.community.tables.recruit_sizes[taxon].astype(float)
        cm = self.rng.choice(self.community.tables.diameter, (count, self.draws), p=sizes / sizes.sum())
        self.add(taxon, cm, per_ha / count)

    @property
    def area(self):
        return self.per_ha * np.pi * (self.cm / 200) ** 2

    def by_taxon(self, values):
        return np.array([values[self.taxon == each].sum(axis=0) for each in range(len(self.names))])

    def stocking(self):
        tree, area, size_class = self.cm >= TREE_CM, self.area, self.cut_class()
        columns = [self.per_ha * tree, area * tree, self.per_ha * ~tree, area * ~tree]
        return np.array(
            [self.by_taxon(each) for each in (*columns, *(area * (size_class == c) for c in (1, 2, 3)))]
        )

    def cut_class(self):
        return np.searchsorted(CUT_CLASS_EDGES_CM[1:] - 0.127, self.cm)

    def measures(self):
        trees, area, saplings = self.stocking()[:3]
        return np.array([trees, area, saplings + self.waiting])

    def take(self, chance):
        self.per_ha = self.per_ha * (self.rng.random(self.cm.shape) >= chance)

    def grow(self, log_growth, log_hazard):
        row = ((self.cm - GRID[0]) / 0.1).round().astype(int)
        growth, hazard = (
            np.exp(np.einsum("sdk,ksd->sd", self.basis[row], each[:, self.taxon]))
            for each in (log_growth, log_hazard)
        )
        self.take(-np.expm1(-hazard))
        tables = self.community.tables
        variance = tables.linear[self.taxon, None] * growth + tables.square[self.taxon, None] * growth**2
        gain = np.maximum((variance + growth**2) / (2 * growth), growth)
        self.cm = self.cm + (self.rng.random(growth.shape) < growth / gain) * self.rng.exponential(gain)

    def chosen(self, rule, from_cm):
        taxa = np.isin(self.names, rule.get("taxa", self.names))
        low, high = rule.get("from_cm", from_cm) - 0.127, rule.get("to_cm", np.inf) - 0.127
        named = taxa[self.taxon] | np.isin(self.species.astype(str), rule.get("taxa", []))
        return named[:, None] & (self.cm >= low) & (self.cm < high), taxa[:, None] * (low < LEAST_CM)

    def outbreak(self, rule, year):
        if 0 <= (past := year - rule["start"]) < (years := rule.get("years", 1)):
            chance = 1 - (years - rule["kills"] * (past + 1)) / (years - rule["kills"] * past)
            stems, recruits = self.chosen(rule, 0)
            self.take(chance * stems)
            self.waiting *= 1 - chance * recruits

    def treat(self, rule, year):
        if year not in range(rule["start"], 3000, rule.get("every", 3000)):
            return
        area = self.area * (self.cm >= TREE_CM)
        due = area.sum(axis=0) > rule.get("above_m2_per_ha", -1)
        (stems, recruits), target = self.chosen(rule, 12.7), rule.get("to_m2_per_ha", 0)
        excess, area = area.sum(axis=0) - target, area * stems
        if not target:
            share = 1.0
            self.waiting *= 1 - recruits * due
        elif rule["order"] == "even":
            share = (excess / (area.sum(axis=0) + 1e-12)).clip(0, 1)
        else:
            share = np.zeros_like(area)
            for rank in np.argsort(self.cm * (1 if rule["order"] == "below" else -1), axis=0):
                next_tree = rank, np.arange(self.draws)
                share[next_tree] = (excess / (area[next_tree] + 1e-12)).clip(0, 1)
                excess = excess - area[next_tree]
        self.per_ha = self.per_ha * (1 - share * stems * due)
        if plant := rule.get("plant"):
            self.recruit(self.names.index(plant["taxon"]), plant["per_ha"] * due, 30)


def simulate(trees, intervals, scenario, start):
    """Trees, basal area and saplings after the `intervals`, as (measure, taxon, draw).

    Each interval is the arguments of `Dynamics.draw` after the stocking, and its keys.
    """
    dynamics, year = trees.community.dynamics, start
    years, taken = dynamics.years, intervals[0][1]["cut_before"]
    for arguments, keys in intervals:
        rng = keys["rng"]
        stocking, treated = trees.stocking().astype(np.float32), np.zeros(trees.waiting.shape, np.float32)
        usual = fitted = dynamics.draw(
            stocking, *arguments, treated=treated, cut_before=taken, rng=deepcopy(rng)
        )
        for past in range(years):
            before = trees.stocking()[1]
            for rule in scenario.get("treatments", ()):
                trees.treat(rule, year)
            if (share := 1 - (trees.stocking()[1] + 1e-12) / (before + 1e-12)).any():
                treated = 1 - (1 - treated) * (1 - share.clip(0))
                recruits = fitted[4]
                fitted = dynamics.draw(
                    stocking, *arguments, treated=treated, cut_before=taken, rng=deepcopy(rng)
                )
                trees.waiting += (fitted[4] - recruits) * past
            year += 1
            trees.take(
                usual[2][trees.cut_class(), trees.taxon[:, None], np.arange(trees.draws)] * (usual[3] == past)
            )
            ratios, scale = (np.exp(fitted[i] - usual[i]) for i in (0, 1)), 2 * years / (years + 1)
            changes = [np.where(each > 1, 1 + scale * (each - 1), each**scale) for each in ratios]
            trees.grow(usual[0] + np.log(changes[0]), usual[1] + np.log(changes[1]))
            trees.waiting += fitted[4]
            if past == years - 1:
                for taxon, count in enumerate(trees.waiting):
                    trees.recruit(taxon, count.clip(0))
                trees.waiting[:] = 0
            for rule in scenario.get("outbreaks", ()):
                trees.outbreak(rule, year)
        taken = fitted.taken
    return trees.measures()
