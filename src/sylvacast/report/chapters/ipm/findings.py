"""The sentences and the table that lead the page."""

import numpy as np
import pandas as pd

from sylvacast.report.chapters.ipm import climate
from sylvacast.report.chapters.ipm.study import BASAL_AREA, MEASURES, SAPLINGS, TREES, Change, Outlook, Study
from sylvacast.report.parts import Table
from sylvacast.report.words import listed, number, percent

_MOST_TAXA_SPELT_OUT = 2


def findings(study: Study) -> list[str]:
    sentences = [_of_one(study, study.total_name, study.total)] if study.total else []
    if len(study.named) <= _MOST_TAXA_SPELT_OUT and not study.total:
        sentences += [_of_one(study, taxon, outlook) for taxon, outlook in study.outlooks.items()]
    elif study.named:
        changes = {taxon: outlook.change(BASAL_AREA) for taxon, outlook in study.named.items()}
        text = _ranked(study, changes, {1: "rises", -1: "falls", 0: "shows no clear change"})
        first, last = study.foremost[1].years
        opening = "Taxon by taxon" if study.total else f"From {first} to {last}, if recent conditions go on"
        sentences.append(f"{opening}, basal area {text}")
    caveated = climate.changed_by(study)[-1:]
    for scenario in study.alternatives:
        sentences.append(_of_scenario(study, scenario))
        if scenario in caveated:
            sentences[-1] += " Climate effects learnt across space are not proof of a response in time."
    return sentences


def _amounts(change: Change) -> str:
    size = "" if np.isnan(change.share.middle) else f"{percent(change.share.middle)}; "
    return f"{size}90% interval {change.span}"


def outcome(outlook: Outlook) -> str:
    """What the baseline does to the three measures, as the end of a sentence and one more."""
    (first, last), area = outlook.years, outlook.change(BASAL_AREA)
    start = f"{number(area.before)} m²/ha in {first}"
    if area.amount.sign:
        verb = "rises" if area.amount.sign > 0 else "falls"
        text = f"basal area {verb} from {start} to {number(area.after)} in {last} ({_amounts(area)})."
    else:
        text = f"basal area, {start}, shows no clear change by {last} (90% interval {area.span})."
    groups: dict[int, list[str]] = {1: [], -1: [], 0: []}
    for measure in (TREES, SAPLINGS):
        change = outlook.change(measure)
        size = f" ({percent(change.share.middle)})" if change.amount.sign and change.before else ""
        groups[change.amount.sign].append(MEASURES[measure].lower() + size)
    forms = {1: "Numbers rise for {}.", -1: "Numbers fall for {}.", 0: "Numbers of {} show no clear change."}
    return " ".join([text, *(forms[sign].format(listed(names)) for sign, names in groups.items() if names)])


def _of_one(study: Study, taxon: str, outlook: Outlook) -> str:
    whose = study.spoken(taxon) if taxon in study.outlooks else f"{taxon.lower()} together"
    doubt = " This rests on a fit that did not converge." if study.is_doubtful(taxon) else ""
    return f"For {whose}, if recent conditions go on, {outcome(outlook)}{doubt}"


def _ranked(study: Study, changes: dict[str, Change], verbs: dict[int, str]) -> str:
    """What follows "basal area": the taxa for which it does each of `verbs`, by sign, the largest first."""
    groups: dict[int, list[str]] = {1: [], -1: [], 0: []}
    for taxon, change in sorted(changes.items(), key=lambda item: -abs(np.nan_to_num(item[1].share.middle))):
        remarks = [percent(change.share.middle)] if change.amount.sign and change.before else []
        remarks += ["did not converge"] * study.is_doubtful(taxon)
        groups[change.amount.sign].append(
            study.spoken(taxon) + (f" ({'; '.join(remarks)})" if remarks else "")
        )
    return " It ".join(f"{verb} for {listed(groups[sign])}." for sign, verb in verbs.items() if groups[sign])


def _of_scenario(study: Study, scenario: str) -> str:
    opening = f"In the scenario “{scenario}” ({climate.descriptions(study)[scenario]}),"
    effects = {taxon: outlook.effect(BASAL_AREA, scenario) for taxon, outlook in study.named.items()}
    if study.total is None:
        taxa = _ranked(study, effects, {1: "ends above the baseline", -1: "ends below the baseline"})
        return f"{opening} basal area {taxa or 'does not differ clearly from the baseline for any taxon.'}"
    effect = study.total.effect(BASAL_AREA, scenario)
    size = percent(abs(effect.share.middle)).removeprefix("+")
    verdict = {1: f"ends {size} above", -1: f"ends {size} below", 0: "does not differ clearly from"}
    taxa = _ranked(study, effects, {1: "ends higher", -1: "ends lower"})
    total = f"{opening} total basal area {verdict[effect.amount.sign]} the baseline ({effect.span})."
    return f"{total} Taxon by taxon, it {taxa}" if taxa else total


def change_columns(outlook: Outlook, region: str | None = None) -> dict[str, str]:
    first, last = outlook.years
    area = outlook.change(BASAL_AREA, region=region)
    return {
        f"{first} → {last}\nm²/ha": f"{number(area.before)} → {number(area.after)}",
        **{
            f"{name}\nchange": outlook.change(measure, region=region).cell()
            for measure, name in MEASURES.items()
        },
    }


def summary_table(study: Study) -> Table:
    first, last = study.foremost[1].years
    rows = [{"Taxon": study.cell(taxon), **change_columns(outlook)} for taxon, outlook in study.rows.items()]
    absent = {name: status for name, status in study.statuses.items() if name not in study.outlooks}
    rows += [{"Taxon": f"{taxon}\n⚠ {status}"} for taxon, status in absent.items()]
    return Table(
        pd.DataFrame(rows),
        f"Change from {first} to {last} in the baseline, per hectare of forest: the median, over its 90% "
        "interval. “No clear change” means that the interval includes zero, not that the change is small. "
        "Trees and basal area count stems of 12.7 cm (5 in) and up; saplings are 2.54 to 12.7 cm. "
        "1 m²/ha is 4.36 ft²/acre.",
    )
