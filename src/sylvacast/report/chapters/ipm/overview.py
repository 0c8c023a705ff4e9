"""One figure that sums up a projection."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sylvacast.errors import InputError
from sylvacast.report import stocking, style
from sylvacast.report.chapters.ipm import climate, geography, plots
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.words import percent
from sylvacast.store.results import Results

_MOST_FANS = 6


def overview_figure(results: Results, fit: str) -> Figure:
    """A map beside the projected basal area of the taxa that have most of it."""
    study = Study(results, fit)
    if not study.forecasts:
        raise InputError(f"the fit {fit!r} has no projection; expected a run with a [project] table.")
    forecasts = study.named or study.forecasts
    taxa = sorted(forecasts, key=lambda taxon: -forecasts[taxon].change(study.basal_area).before)[:_MOST_FANS]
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
            bottom=0.13 + 0.035 * (len(study.colours) // 2),
            hspace=0.52,
            wspace=0.26,
        )
        made.text(
            left - 0.025,
            0.855,
            f"Basal area, {study.units.basal_area}: median, 50% and 90% intervals",
            size=10,
            color=style.GREY,
        )
        for position, taxon in enumerate(taxa):
            axes = made.add_subplot(grid[position])
            plots.draw_fans(axes, forecasts[taxon], study.basal_area, study.colours)
            change = forecasts[taxon].change(study.basal_area)
            verdict = percent(change.share.middle) if change.amount.sign else "no clear change"
            axes.set_title(study.label(taxon), pad=17)
            axes.text(
                0, 1.04, f"{verdict} ({change.span})", transform=axes.transAxes, size=7.5, color=style.GREEN
            )
        _add_map(made, study)
        described = climate.descriptions(study)
        labels = [
            f"{name}: {described[name]}" if name in study.alternatives else name for name in study.colours
        ]
        lines = [Line2D([], [], color=colour) for colour in study.colours.values()]
        if any(
            climate.first_year_outside(forecasts[taxon], name) for taxon in taxa for name in study.colours
        ):
            lines.append(Line2D([], [], color=style.GREY, dashes=(2.5, 1.2)))
            labels.append("beyond the climate seen")
        # Before Matplotlib 3.10, a legend drops any label that starts with an underscore.
        made.legend(
            lines,
            [f" {label}" for label in labels],
            loc="lower right",
            bbox_to_anchor=(0.985, 0.005),
            ncols=2,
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
    name, forecast = study.foremost
    if geography.can_map_regions(study):
        geography.draw_change(axes, study, forecast)
        made.text(0.02, 0.018, geography.legend(study), size=7.5, color=style.GREY)
        title = f"{name}: change in {study.units.basal_area}, {forecast.years[0]} to {forecast.years[1]}"
    else:
        stocking.draw(axes, study.estimates)
        title = f"Basal area measured on each plot, {study.units.basal_area}"
    made.text(0.02, 0.855, title, size=10, color=style.GREY)
