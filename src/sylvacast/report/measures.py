"""The measures that the report shows, and what it calls them."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from sylvacast.measures import FOREST_AREA, TREE_DIAMETER_CM


class Shown(NamedTuple):
    """A measure of the registry, by the name of its total. Its `unit` is metric, and a count has none.

    It is shown per area, unless it `is_total`.
    """

    name: str
    title: str
    unit: str = ""
    is_total: bool = False

    @property
    def key(self) -> str:
        """Its name in the tables."""
        return self.name if self.is_total else self.per_ha

    @property
    def total(self) -> "Shown":
        return self._replace(is_total=True)

    @property
    def density(self) -> "Shown":
        return self._replace(is_total=False)

    @property
    def per_ha(self) -> str:
        return f"{self.name}_per_ha"

    @property
    def noun(self) -> str:
        return self.title.lower()


BASAL_AREA = Shown("basal_area_m2", "Basal area", "m²")
TREES = Shown("trees", "Trees")
SAPLINGS = Shown("saplings", "Saplings")
LIVE_STEMS = Shown("live_trees", "Live stems")
VOLUME = Shown("volume_m3", "Volume", "m³")
CARBON = Shown("carbon_t", "Carbon", "t")
# In place of the first two, where the design begins above 12.7 cm.
STEM_BASAL_AREA = Shown("stem_basal_area_m2", "Basal area", "m²")
STEMS = Shown("stems", "Stems")
FOREST = Shown(FOREST_AREA, "Forest", "ha", is_total=True)
# Only `sylvacast.plot` draws these.
FURTHER = (
    Shown("biomass_t", "Biomass", "t"),
    Shown("roots_t", "Coarse roots", "t"),
    Shown("sawtimber_m3", "Sawtimber", "m³"),
    Shown("live_basal_area_m2", "Live basal area", "m²"),
)

PER_HA = (BASAL_AREA, STEM_BASAL_AREA, TREES, STEMS, SAPLINGS, VOLUME, CARBON)
TOTALS = (LIVE_STEMS, TREES, STEMS, BASAL_AREA, STEM_BASAL_AREA, VOLUME, CARBON)
NOT_COUNTED = "Carbon is that of live stems above ground. Roots, soil, litter and dead wood are not counted."


def present(measures: Iterable[Shown], names: Collection[str]) -> list[Shown]:
    """Those of `measures` whose total or density is among the `names` of a table."""
    return [each for each in measures if each.name in names or each.per_ha in names]


def offered(names: Collection[str]) -> list[Shown]:
    """What a reader can choose to chart. The first leads the report: carbon, or else basal area."""
    area, *others = present(PER_HA, names)
    measures = [CARBON.total, CARBON, area, VOLUME.total, VOLUME, *others, FOREST]
    return [each for each in dict.fromkeys(measures) if each.key in names]


def definitions(measures: Collection[Shown], least_cm: float, diameter: Callable[[float], str]) -> str:
    """Which stems these measures count, for a caption. `diameter` puts one in words."""
    sapling, tree = diameter(2.54), diameter(TREE_DIAMETER_CM)
    sentences = {
        TREES: f"Trees and basal area count stems of {tree} and up.",
        STEMS: f"Stems and basal area count stems of {diameter(least_cm)} and up.",
        SAPLINGS: f"Saplings are of {sapling.split()[0]} to {tree}.",
        LIVE_STEMS: f"Live stems are of {sapling} and up.",
        VOLUME: "Volume is net merchantable volume.",
        CARBON: "Carbon is above ground, in live stems of every size that is sampled.",
    }
    return " ".join(text for measure, text in sentences.items() if measure in measures)
