"""What the numbers of a forecast stand for."""

from sylvacast.report.chapters.ipm import climate
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import CARBON, NOT_COUNTED
from sylvacast.report.parts import Bullets, Section
from sylvacast.report.sample import sample_sentences


def section(study: Study) -> Section:
    per = study.units.per_area
    sentences = [
        f"A figure {per} is {per} of forest. Plots without a taxon count in its mean.",
        *sample_sentences(study.estimates, "projected"),
        f"The start, {study.years[0]}, is the mean year of those visits.",
        "In the baseline the area of forest is held fixed: no land is cleared, and none becomes forest.",
        *[NOT_COUNTED] * (CARBON in study.measures),
        "Intervals include the error of having sampled these plots and not others, as well as the "
        "uncertainty of the rates. They do not allow for a kind of pest, fire or market that the data have "
        "not seen.",
        _method(study),
    ]
    if study.estimates.inventory.saplings:
        sentences.append("Untagged saplings have no rates. Any that are in the stock stay as measured.")
    if study.unmodelled or (study.method == "remeasured" and len(study.forecasts) < len(study.statuses)):
        sentences.append(
            "A species with no fit goes on competing as it was measured: it neither grows nor dies."
        )
    return Section("What the numbers stand for", [Bullets(sentences), *climate.source_caution(study)])


def _method(study: Study) -> str:
    if study.method == "remeasured":
        return (
            "Growth, deaths, harvest and recruitment were learnt from tagged trees on revisited plots. "
            "All taxa then grow together on each plot, so competition changes as the stand does."
        )
    bins = f" in bins of {study.covariates}" * bool(study.variables)
    return (
        f"Rates were learnt from counts of stems by size{bins}, by the pseudo-IPM of Gelfand, Ghosh and "
        "Clark (2013). Each taxon is projected alone, so there is no total, and cutting counts as death."
    )
