"""What was assumed in computing an inventory's volume, biomass and carbon, in plain sentences."""

from collections import Counter

import numpy as np
import pandas as pd

from sylvacast.inventory.stems import Losses, Stems
from sylvacast.measures.coefficients import NO_DIVISION
from sylvacast.measures.heights import general_height
from sylvacast.measures.species import GENERAL_SOFTWOOD, Match, is_woodland

_NAMED = 12


def record_counts(stems: Stems) -> dict[str, int]:
    """How many of a block's living records have each kind of measurement, or lack it."""
    published, height = stems.published(), ~np.isnan(stems.height)
    computed = np.isnan(published).any(axis=1)
    kinds = {
        "living": stems.living,
        "height": height,
        "impossible": ~height & ~np.isnan(stems.column("height")),
        "computed": computed,
        "computed_without_division": computed & (stems.division == NO_DIVISION),
        "woodland_volume": stems.woodland & (published[:, 0] > 0),
    } | {each.name: stems.losses == each for each in Losses}
    return {name: int(np.count_nonzero(kind & stems.living)) for name, kind in kinds.items()}


def notes_on(counts: Counter[str], species: pd.DataFrame) -> tuple[str, ...]:
    """`species` are those with records: their `name`, `fia_code` and `match`."""
    return (*_on_source(counts), *_on_heights(counts), *_on_losses(counts), *_on_species(counts, species))


def on_trend(trend: float, error: float) -> list[str]:
    if abs(trend) < max(3 * error, 0.0005):
        return []
    return [
        f"On remeasured plots, trees of a given diameter became {abs(trend):.2%} "
        f"{'taller' if trend > 0 else 'shorter'} each year. Projected volume and carbon carry that "
        "trend on, and halve it every 20 years."
    ]


def _on_source(counts: Counter[str]) -> list[str]:
    equations, living, computed = "FIA's national equations (NSVB)", counts["living"], counts["computed"]
    if computed == living:
        notes = [f"Volume, biomass and carbon come from {equations}, which were fitted to trees of the US."]
    else:
        notes = ["Volume, biomass and carbon of measured trees are FIA's own."]
        if computed:
            notes.append(f"Where one is missing, as in {computed:,} living records, {equations} give it.")
    if number := counts["computed_without_division"]:
        notes.append(
            f"{number:,} living records have no ecological division, and take their species' national "
            "coefficients. In Rhode Island that would lower volume by 5%."
        )
    return notes


def _on_heights(counts: Counter[str]) -> list[str]:
    notes, living, heights = [], counts["living"], counts["height"]
    if counts["impossible"]:
        notes.append(
            f"Heights that are impossible for their diameter are not used: {counts['impossible']:,}."
        )
    if not heights:
        small, large = general_height(np.array([20.0, 50.0]))
        notes.append(
            f"No tree has a height, so a general curve gives them: {small:.0f} m at 20 cm and {large:.0f} m "
            "at 50 cm. Volume and biomass that rest on it can be wrong by 40%, or by more in very tall "
            "forests. Sampling errors leave that out."
        )
    elif heights < living:
        notes.append(
            f"{heights:,} of {living:,} living records have a height. The others take theirs from a model of "
            "diameter, species and plot, and from the same stem at other visits. Sampling errors leave out "
            "that model's error."
        )
    return notes


def _on_losses(counts: Counter[str]) -> list[str]:
    living, with_cull = counts["living"], counts[Losses.CULL.name]
    if not with_cull:
        unknown = "Cull was" if counts[Losses.BROKEN_TOP.name] else "Cull and broken tops were"
        return [
            f"{unknown} not recorded, so every stem is taken as sound, and every large one as a sawlog. "
            "Volume is then too high: in Rhode Island, cull takes a seventh of it, and 1% of biomass."
        ]
    if with_cull < living:
        return [f"{living - with_cull:,} living records lack cull, and take the usual for species and size."]
    return []


def _on_species(counts: Counter[str], species: pd.DataFrame) -> list[str]:
    codes = species["fia_code"].to_numpy(np.int64)
    general, softwood = species["match"] == Match.GENERAL, codes == GENERAL_SOFTWOOD
    volume = "" if counts["woodland_volume"] else ", and no merchantable volume"
    unlisted = "Species that FIA does not list take the equations of"
    kinds = {
        f"{unlisted} their genus": species["match"] == Match.GENUS,
        f"{unlisted} a general softwood": general & softwood,
        f"{unlisted} a general hardwood": general & ~softwood,
        "The equations lack woodland species. Where FIA gives no value, these take those of cedars or of "
        f"mixed hardwoods, with their own wood density{volume}": is_woodland(codes),
    }
    return [f"{text}: {_listed(species['name'][kind])}." for text, kind in kinds.items() if kind.any()]


def _listed(names: pd.Series) -> str:
    more = f", and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(sorted(names)[:_NAMED]) + more
