"""The figures of the report, from a finished run.

A `taxon` goes by any name that a pipeline takes. It and `fit` may be left out where only one has the figure.
"""

from collections.abc import Sequence

from matplotlib.axes import Axes

from sylvacast.report.plot import Plot, of_fit, of_projection, of_taxon
from sylvacast.store.results import Results


def outlook(results: Results, *, fit: str | None = None) -> Plot:
    """The report's first chart, of the past running into the forecast; the main taxa; and two maps."""
    return of_fit("outlook", results, fit)


def budget(results: Results, *, fit: str | None = None) -> Plot:
    """Growth, deaths and harvest, as observed and in each year of the baseline."""
    return of_fit("budget", results, fit)


def overview(results: Results, *, fit: str | None = None) -> Plot:
    """A projection in one figure: carbon, or else basal area, of the leading taxa, and a map."""
    return of_fit("overview", results, fit)


def maps(results: Results, *, fit: str | None = None) -> Plot:
    """Carbon by region and its projected change; or basal area by plot."""
    return of_fit("maps", results, fit)


def scenarios(results: Results, *, fit: str | None = None) -> Plot:
    """All taxa together, and each one's change, under every scenario."""
    return of_fit("scenarios", results, fit)


def hindcast(results: Results, *, fit: str | None = None) -> Plot:
    """Predicted against observed change, after the cutoff of `[hindcast]`."""
    return of_fit("hindcast", results, fit)


def growth_rates(results: Results, *, fit: str | None = None) -> Plot:
    """Each taxon's population growth rate λ."""
    return of_fit("growth_rates", results, fit)


def links(results: Results, *, fit: str | None = None) -> Plot:
    """Stands' rates beside those of the region that they inform."""
    return of_fit("links", results, fit)


def life_cycles(results: Results, *, fit: str | None = None) -> Plot:
    """Survival from seed to sapling, and λ by the years that this takes."""
    return of_fit("life_cycles", results, fit)


def coexistence(results: Results, *, fit: str | None = None) -> Plot:
    """A stand's species: shared good and bad years, means, trade-offs and responses to light."""
    return of_fit("coexistence", results, fit)


def species_traits(results: Results, *, fit: str | None = None) -> Plot:
    """A stand's species side by side: their responses to light, mortality and size at maturity."""
    return of_fit("species_traits", results, fit)


def colonisation(results: Results, *, fit: str | None = None) -> Plot:
    """The seed that one tree puts at each distance, by species, with its variation among trees and years."""
    return of_fit("colonisation", results, fit)


def projection(
    results: Results,
    taxon: str | None = None,
    *,
    fit: str | None = None,
    measure: str | None = None,
    region: str = "all",
    domain: str = "all",
    scenarios: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Plot:
    """The inventory's history, running into the forecast of each scenario, in the run's `units`.

    Parameters
    ----------
    taxon
        By default, all species together.
    measure
        A name of `projection.csv`, such as `"carbon_t"`; or a plain one, such as `"carbon"` or
        `"basal area"`, which is per area. By default, a panel for each of five.
    region, domain
        By label or by name: `"OWNGRPCD=40"` or `"Private"`.
    scenarios
        The first has its 90% interval. By default, the baseline and up to five others.
    ax
        Matplotlib axes on which to draw one measure: by default carbon, or else basal area.
    """
    return of_projection(results, taxon, fit, (region, domain), measure, scenarios, ax)


def sizes(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Stems by diameter, at the start and at the end, and the taxon's maps."""
    return of_taxon("sizes", results, taxon, fit)


def climate_bins(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """λ by bin of climate, with stable sizes and elasticities; or a pseudo-IPM's bins and their own fits."""
    return of_taxon("climate_bins", results, taxon, fit)


def intensities(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """A pseudo-IPM's stems by diameter, fitted and observed, in some bins and years."""
    return of_taxon("intensities", results, taxon, fit)


def abundance(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """A pseudo-IPM's stems in each bin, fitted and observed."""
    return of_taxon("abundance", results, taxon, fit)


def rates(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Growth, deaths, maturity or seeds by diameter, from an IPM, stand or fecundity fit."""
    return of_taxon("rates", results, taxon, fit)


def years(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Good and bad years, from a stand, fecundity or seedlings fit."""
    return of_taxon("years", results, taxon, fit)


def variation(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Differences among trees or quadrats, from a stand, fecundity or seedlings fit."""
    return of_taxon("variation", results, taxon, fit)


def checks(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Observed against predicted seed counts, seedling counts or held-out rings."""
    return of_taxon("checks", results, taxon, fit)


def parameters(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Prior against posterior, from any fit but a remeasured IPM."""
    return of_taxon("parameters", results, taxon, fit)


def seed_shadows(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Maps of each plot's trees, traps and seed rain."""
    return of_taxon("seed_shadows", results, taxon, fit)


def tree_histories(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Single trees' diameters and growth, over their censuses and rings."""
    return of_taxon("tree_histories", results, taxon, fit)


def mortality(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """A stand's risk of death by growth and by size, and the decline before death."""
    return of_taxon("mortality", results, taxon, fit)


def schedules(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """A stand's rates by size and light, or a tree's crop by size, with the sources of their variation."""
    return of_taxon("schedules", results, taxon, fit)


def lives(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Simulated lives, by age and against the stand."""
    return of_taxon("lives", results, taxon, fit)


def ages(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Diameter and maturity by age, in simulated lives and in cored trees."""
    return of_taxon("ages", results, taxon, fit)


def trajectories(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Many single trees' growth, maturity or seeds over the years, from a stand or fecundity fit."""
    return of_taxon("trajectories", results, taxon, fit)


def diameters_ahead(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """Diameters predicted from a first census, against cores that a stand fit with `holdout` never saw."""
    return of_taxon("diameters_ahead", results, taxon, fit)


def patterns(results: Results, taxon: str | None = None, *, fit: str | None = None) -> Plot:
    """A stand's rates by elevation, and their correlations from one year to the next."""
    return of_taxon("patterns", results, taxon, fit)
