"""One figure that sums up a projection."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sylvacast.errors import InputError
from sylvacast.report import course, stocking, style
from sylvacast.report.chapters.ipm import climate, geography
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.words import plus
from sylvacast.store.results import Results

_MOST_FANS = 6


def overview_figure(results: Results, fit: str) -> Figure:
    """A map beside the history and the forecast of the taxa that have most."""
    study = Study(results, fit)
    if not study.forecasts:
        raise InputError(f"the fit {fit!r} has no projection; expected a run with a [project] table.")
    forecasts, measure = study.named or study.forecasts, study.lead.density
    taxa = sorted(forecasts, key=lambda taxon: -forecasts[taxon].change(measure).before)[:_MOST_FANS]
    outside = {taxon: climate.years_outside(study, forecasts[taxon]) for taxon in taxa}
    rows = min(len(taxa), 2)
    columns = -(-len(taxa) // rows)
    with style.theme():
        made = Figure(figsize=(11, 5.4), dpi=150)
        made.text(0.02, 0.94, results.title, size=16, weight="bold")
        left = 0.43 if _has_map(study) else 0.06
        grid = made.add_gridspec(
            rows,
            columns,
            left=left,
            right=0.975,
            top=0.76,
            bottom=0.17,
            hspace=0.52,
            wspace=0.26,
        )
        made.text(
            left - 0.025,
            0.855,
            f"{measure.title}, {study.units.of(measure)}: measured, then median and 90% interval",
            size=10,
            color=style.GREY,
        )
        for position, taxon in enumerate(taxa):
            axes = made.add_subplot(grid[position])
            course.draw(axes, study.course(measure, taxon), study.lines, outside[taxon])
            change = forecasts[taxon].change(measure)
            verdict = f"{plus(change.amount.middle)}; a rise is {change.chance} likely"
            axes.set_title(study.label(taxon), pad=17)
            axes.text(0, 1.04, verdict, transform=axes.transAxes, size=7.5, color=style.GREEN)
        _add_map(made, study)
        labels = list(study.lines)
        lines = [Line2D([], [], color=colour) for colour in study.lines.values()]
        if any(outside.values()):
            lines.append(Line2D([], [], color=style.GREY, dashes=(2.5, 1.2)))
            labels.append("beyond the climate seen")
        # Before Matplotlib 3.10, a legend drops any label that starts with an underscore.
        made.legend(
            lines,
            [f" {label}" for label in labels],
            loc="lower right",
            bbox_to_anchor=(0.985, 0.005),
            ncols=4,
            handletextpad=0.3,
        )
        made.text(0.975, 0.945, climate.source_remark(study), size=8, color=style.GREY, ha="right")
        made.draw_without_rendering()  # ticks take their look when they are first drawn
    return made


def _has_map(study: Study) -> bool:
    return geography.can_map_regions(study) or stocking.can_map(study.estimates)


def _add_map(made: Figure, study: Study) -> None:
    if not _has_map(study):
        return
    axes = made.add_axes((0.02, 0.15, 0.35, 0.68))
    name, forecast = study.label(study.foremost[1].taxon), study.foremost[1]
    if geography.can_map_regions(study):
        geography.draw_change(axes, study, forecast, geography.shared_scale(study, [forecast]))
        made.text(0.02, 0.018, geography.legend(study), size=7.5, color=style.GREY)
        title = f"{name}: change by {forecast.years[1]}, {study.units.of(study.lead.density)}"
    else:
        stocking.draw(axes, study.estimates)
        title = f"Basal area measured on each plot, {study.units.basal_area}"
    made.text(0.02, 0.855, title, size=10, color=style.GREY)
