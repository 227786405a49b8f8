"""The figures of several series: who was explosive when, the share of a group, and a comparison."""

from collections.abc import Sequence
from itertools import cycle

import matplotlib.figure
import numpy as np
from matplotlib.ticker import PercentFormatter

from bubblewatch.core.periods import DATED, TimeAxis, iso
from bubblewatch.sinks.report.canvas import (
    BLUE,
    GRADE_LABELS,
    RED,
    SHADES,
    add_grade_legend,
    add_legend,
    new_figure,
    set_time_axis,
    set_value_axis,
    x_of,
)
from bubblewatch.sinks.report.captions import Caption
from bubblewatch.sinks.report.comparison import Comparison
from bubblewatch.sinks.report.figures import Plots, figure_of, own_plots
from bubblewatch.sinks.report.heatmap import Strip, shares_on
from bubblewatch.sinks.report.panels import Panel, scaled_panel

_SHARE_STEPS = 1200
_SHARE_COLOURS = {"warning": RED, "watch": "#e8a04a", "fall": BLUE}
# Okabe and Ito's colours, which people who are colour-blind can tell apart. They come round again in dashes.
_LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#1c2733")


def overview_figure(
    strips: Sequence[Strip], caption: Caption, ax: Plots = None, *, time_axis: TimeAxis = DATED, first_day: int = 0
) -> matplotlib.figure.Figure:
    """Return a figure of who was explosive when, with a row for each series."""
    last = max(strip.last for strip in strips)
    if ax is None:
        height = min(1.5 + 0.24 * len(strips), 200)
        plot = new_figure(height, caption, "Who was explosive when", str(time_axis.format(last))).subplots()
        add_grade_legend(plot, is_narrow=caption.is_narrow)
    else:
        plot = own_plots(ax)[0]
    for row, strip in enumerate(strips):
        plot.plot(x_of([strip.first, strip.last], time_axis), [row, row], color="#c9d1d9", linewidth=1, zorder=0)
        for grade, shade in SHADES.items():
            spans = [x_of([span.first, span.last], time_axis) for span in strip.spans if span.grade == grade]
            if spans:
                plot.broken_barh([(left, right - left) for left, right in spans], (row - 0.36, 0.72), **shade)
    plot.set_yticks(range(len(strips)), [strip.name[:40] for strip in strips], parse_math=False)
    plot.set_ylim(len(strips) - 0.4, -0.6)  # the first series at the top
    set_time_axis(plot, first_day or min(strip.first for strip in strips), last, time_axis)
    return figure_of(plot)


def share_figure(group: str, strips: Sequence[Strip], caption: Caption) -> matplotlib.figure.Figure:
    """Return the share of a group's tested series that were in an episode, by grade, over time."""
    first = min(strip.first for strip in strips)
    last = max(strip.last for strip in strips)
    days = np.unique(np.linspace(first, last, _SHARE_STEPS).round())
    shares = shares_on(days, strips)
    figure = new_figure(4.0, caption, f"{group}: series in an episode", iso(last))
    plot = figure.subplots()
    colours = [_SHARE_COLOURS[grade] for grade in shares.by_grade]
    x = x_of(days.astype(int).tolist(), DATED)
    areas = plot.stackplot(x, *shares.by_grade.values(), colors=colours, step="post", linewidth=0)
    title = caption.unit or f"Share of those tested at the time, of {len(strips):,} series"
    set_value_axis(plot, Panel(title, days))
    plot.set_ylim(0, 1)
    plot.yaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    tested_days = days[shares.tested > 0]
    set_time_axis(plot, int(tested_days[0]) if len(tested_days) else first, last, DATED)
    add_legend(plot, areas, [GRADE_LABELS[grade] for grade in shares.by_grade], is_narrow=caption.is_narrow)
    return figure


def comparison_figure(comparison: Comparison, caption: Caption) -> matplotlib.figure.Figure:
    """Return the re-based series above, and each one's statistic less its threshold below."""
    lines = comparison.lines
    last = max(line.days[-1] for line in lines)
    figure = new_figure(6.2, caption, "Series compared", iso(last))
    index_plot, margin_plot = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    handles = []
    for number, (line, colour) in enumerate(zip(lines, cycle(_LINE_COLOURS))):
        dashes = "-" if number < len(_LINE_COLOURS) else "--"
        x = x_of(line.days, DATED)
        if line.rebased is not None:
            index_plot.plot(x, line.rebased, dashes, color=colour, linewidth=1.3)
        handles += margin_plot.plot(x, line.margin, dashes, color=colour, linewidth=1.1)
    indexes = np.concatenate([[100.0], *(line.rebased for line in lines if line.rebased is not None)])
    set_value_axis(index_plot, scaled_panel(caption.unit or f"{iso(comparison.base_day)} = 100", indexes))
    set_value_axis(margin_plot, Panel("Statistic less threshold: explosive above 0", indexes))
    margin_plot.axhline(0, color=RED, linewidth=1, linestyle=":")
    for plot in (index_plot, margin_plot):
        set_time_axis(plot, min(comparison.base_day, last), last, DATED)
    add_legend(margin_plot, handles, [line.result.display_name[:28] for line in lines], is_narrow=caption.is_narrow)
    return figure
