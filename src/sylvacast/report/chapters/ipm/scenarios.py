"""What each scenario changes: for the whole forest, and taxon by taxon."""

import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE, START
from sylvacast.report.chapters.ipm import climate, plots
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import FOREST
from sylvacast.report.parts import Bullets, Folded, Panels, Part, Section, Table
from sylvacast.report.words import chance, large, percent, plus, sentence, titled

_MOST_COMPARED = 8


def outcomes(study: Study) -> list[Part]:
    """For the first screen: each scenario against the baseline, in the leading measure."""
    if not study.alternatives:
        return []
    forecast, described, last = study.foremost[1], climate.descriptions(study), study.years[1]
    effects = {name: forecast.effect(study.lead, name) for name in study.alternatives[:_MOST_COMPARED]}
    size, unit = study.units.scaled(study.lead, forecast.end(study.lead).middle)
    rows = [
        {
            "Scenario\nagainst the baseline": _with_meaning(name, described[name] + _of_area(study, name)),
            f"Effect by {last}\n{unit}": effect.cell(size),
            "Share": percent(effect.share.middle),
            "Chance of a gain": effect.chance,
        }
        for name, effect in effects.items()
    ]
    others = len(study.alternatives) - len(rows)
    return [Table(pd.DataFrame(rows), f"The other {others} are under “Scenarios”." * bool(others))]


def _with_meaning(name: str, meaning: str) -> str:
    return titled(name) + f"\n{sentence(meaning)}" * (titled(meaning) != titled(name))


def _of_area(study: Study, scenario: str) -> str:
    if scenario not in study.on_changing_land:
        return ""
    rows = study.overall(
        "contrasts", ALL, year=study.years[1], measure=FOREST.key, against=BASELINE, scenario=scenario
    )
    amounts = (
        f"{large(abs(each))} {study.units.of(FOREST)} {'more' if each > 0 else 'less'}"
        for each in rows["q50"]
    )
    return "".join(f", which leaves {each} forest" for each in amounts)


def section(study: Study) -> Section:
    described = [f"“{name}”: {text}." for name, text in climate.descriptions(study).items()]
    parts: list[Part] = [Bullets(described), *[climate.evidence(study)] * bool(climate.changed_by(study))]
    if study.total:
        shown = study.measures + [FOREST] * bool(study.on_changing_land and FOREST.key in study.keys)
        parts.append(plots.fan_panels(study, study.total, shown, f"{study.total_name} together."))
    if study.on_changing_land:
        parts.append(
            "Cleared land takes its trees with it, and what remains grows as before. So a loss of forest "
            f"shows in totals, and not in figures {study.units.per_area}."
        )
    if len(study.forecasts) > 1:
        parts.append(_comparisons(study))
    if study.alternatives:
        table = _effects(study)
        parts.append(
            Folded("The scenarios' effects in figures", [table]) if len(study.forecasts) > 1 else table
        )
    return Section("Scenarios" if study.alternatives else "The baseline", [*parts, *_pairs(study)])


def _comparisons(study: Study) -> Panels:
    """In plain units, as a rare taxon's percentage would set the axis for the rest."""
    measure, (first, last) = study.lead, study.years
    changes = {
        taxon: each.change(measure).amount for taxon, each in study.forecasts.items() if not each.is_empty
    }
    taxa = sorted(changes, key=lambda taxon: -changes[taxon].middle)
    series = {f"Change in {measure.noun}, {first} to {last}": (BASELINE, [changes[each] for each in taxa])}
    for name in list(study.lines)[1:]:
        effects = [study.forecasts[taxon].effect(measure, name).amount for taxon in taxa]
        if any(map(any, effects)):
            series[f"{titled(name)}, against the baseline"] = name, effects
    ends = [value for _, each in series.values() for interval in each for value in interval]
    size, unit = study.units.scaled(measure, max(map(abs, ends)))
    reach = (min(*ends, 0) / size, max(*ends, 0) / size)
    figures = [
        plots.comparison(
            title,
            [*map(study.label, taxa)],
            [[value / size for value in interval] for interval in each],
            study.colours[name],
            unit,
            reach,
        )
        for title, (name, each) in series.items()
    ]
    shared = " Scenarios share their draws, so a difference can be clear even where their intervals overlap."
    return Panels(figures, "Medians and 90% intervals, on one scale." + shared * (len(figures) > 1))


def _effects(study: Study) -> Table:
    measure = study.lead
    size, unit = study.units.scaled(measure, study.foremost[1].end(measure).middle)
    rows = [
        {"Species": study.cell(taxon)}
        | {f"“{name}”": forecast.effect(measure, name).cell_with_chance(size) for name in study.alternatives}
        for taxon, forecast in study.rows.items()
    ]
    caption = (
        f"The difference in {measure.noun} from the baseline in {study.years[1]}, in "
        f"{unit}: the median, over its 90% interval and, in brackets, "
        "the chance that it is positive."
    )
    return Table(pd.DataFrame(rows), caption)


def _pairs(study: Study) -> list[Part]:
    """Every scenario against every other."""
    if not 2 < len(study.colours) <= _MOST_COMPARED:
        return []
    measure, taxon, last = study.lead, study.foremost[1].taxon, study.years[1]
    rows = study.overall("contrasts", taxon, year=last, measure=measure.key)
    rows = rows[rows["against"] != START]
    size, unit = study.units.scaled(measure, rows["q50"].abs().max())
    cells = [
        f"{plus(middle / size)}\n{chance(p)} chance" for middle, p in rows[["q50", "p_positive"]].to_numpy()
    ]
    table = rows.assign(cell=cells).pivot(index="scenario", columns="against", values="cell")
    names = list(study.colours)
    table = table.loc[names[1:], names[:-1]].fillna("").rename(columns="against “{}”".format)
    caption = (
        f"{titled(study.spoken(taxon))}: {measure.noun} in {last}, in {unit}. "
        "A row's scenario minus a column's: the median, over the chance that the row's is the higher."
    )
    return [Table(table.rename_axis("Scenario").reset_index(), caption)]
