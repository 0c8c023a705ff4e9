"""The numbers behind the first chart, from which the page's script draws whichever the reader chooses."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sylvacast.estimation.domains import ALL
from sylvacast.numerics.jit import Floats
from sylvacast.report.course import MOST_LINES, Z90, Course
from sylvacast.report.estimates import MOST_ROWS, Estimates
from sylvacast.report.measures import Shown
from sylvacast.report.words import titled

_STEPS = 10_000  # whole numbers up to this are exact enough to read, and short
_MOST_YEARS = 45
_MOST_NUMBERS = 200_000  # beyond this, a taxon and a domain cannot be chosen together

CourseOf = Callable[[Shown, str, str, str], Course]
"""From a measure, a taxon, a region and a domain."""


def choices(
    estimates: Estimates,
    course_of: CourseOf,
    measures: Sequence[Shown],
    taxa: Mapping[str, str],
    regions: Sequence[str],
    colours: Mapping[str, str],
) -> dict[str, Any]:
    """The first of the `measures` and of the `taxa`, which map to their labels, is shown at first."""
    domains = [(ALL, domain) for domain in list(estimates.domains)[:MOST_ROWS]]
    lands = [(ALL, ALL), *domains, *((region, ALL) for region in regions[:MOST_ROWS])]
    first = course_of(measures[0], next(iter(taxa)), ALL, ALL)
    kept = np.arange(first.years.size)
    kept = np.union1d(kept[:: -(-kept.size // _MOST_YEARS) or 1], kept[-1:])
    numbers = len(measures) * (3 * kept.size * len(colours) + first.past.size)
    crossed = 1 + len(domains) * (len(taxa) * len(domains) * numbers <= _MOST_NUMBERS)
    courses = {
        f"{m},{place},{t}": _packed(course, kept)
        for m, measure in enumerate(measures)
        for t, taxon in enumerate(taxa)
        for place, land in enumerate(lands[: crossed if t else None])
        if (course := course_of(measure, taxon, *land)).top
    }
    return {
        "selects": {
            "Measure": [estimates.units.label(each) for each in measures],
            "Land": [estimates.land_name(*land) for land in lands],
            "Species": [*map(titled, taxa.values())],
            "Scenario": [
                "Compare them" if len(colours) <= MOST_LINES else "The first six",
                *map(titled, colours),
            ],
        },
        "plots": [estimates.plots_remark(*land) for land in lands],
        "colours": list(colours.values()),
        "lines": MOST_LINES,
        "years": first.years[kept].tolist(),
        "courses": courses,
    }


def _packed(course: Course, kept: np.ndarray) -> dict[str, Any]:
    top, (size, unit), (years, estimate, error) = course.top, course.scale, course.past.T

    def steps(values: Floats) -> list[Any]:
        return np.rint(np.nan_to_num(values) * (_STEPS / top)).astype(int).tolist()

    return {
        "title": course.title,
        "unit": unit,
        "step": float(f"{top / size / _STEPS:.6g}"),
        "past": [years.tolist(), steps(estimate), steps(Z90 * error)],
        "paths": [steps(path[kept].T) for path in course.paths.values()],
        "changes": [
            [*(float(f"{value / size:.3g}") for value in np.nan_to_num(each[:3])), round(100 * each[3], 1)]
            for each in course.changes.values()
        ],
    }
