"""Which plots the numbers stand on."""

from sylvacast.estimation.domains import ALL
from sylvacast.estimation.plots import Use
from sylvacast.estimation.sample import STALE_YEARS
from sylvacast.report.estimates import Estimates
from sylvacast.report.words import counted, listed


def sample_sentences(estimates: Estimates, verb: str = "counted") -> list[str]:
    inventory, count = estimates.inventory, estimates.plots()
    unsampled = "not in the current sample"
    if inventory.strata:
        unsampled = "outside FIA's latest evaluation"
    elif inventory.source == "fia":
        unsampled = f"off FIA's base grid or not visited in the inventory's last {STALE_YEARS} years"
    reasons = {
        Use.NOT_FOREST: "with no forest",
        Use.NOT_IN_SAMPLE: unsampled,
        Use.OUTSIDE_WHERE: "with none of the forest that was asked for",
    }
    left_out = listed(
        f"{plots:,} {why}" for use, why in reasons.items() if (plots := estimates.plots(use=use))
    )
    first, last = estimates.land.loc[(Use.COUNTED, ALL, ALL), ["first_year", "last_year"]]  # type: ignore[index, misc, str-unpack]
    visited = f"in {first}" if first == last else f"from {first} to {last}"
    extent = "The areas that the plots stand for are not known, so results describe these plots alone."
    if estimates.has_totals:
        extent = f"Totals are for the whole forest, by {estimates.source}."
    return [
        f"{counted(count, 'plot')} {'is' if count == 1 else 'are'} {verb}, as measured {visited}. "
        + (f"Left out are {left_out}." if left_out else "None is left out."),
        f"{extent} {estimates.restriction}".strip(),
    ]
