"""The figures of one series, of a fitted model, and of a score."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import TimeAxis
from bubblewatch.core.result import SeriesResult
from bubblewatch.sinks.report.canvas import (
    BLUE,
    INK,
    PALE_BLUE,
    RED,
    SHADES,
    Figure,
    add_grade_legend,
    new_figure,
    open_frame,
    set_time_axis,
    set_value_axis,
    x_of,
)
from bubblewatch.sinks.report.captions import Caption
from bubblewatch.sinks.report.panels import Panel, Span, column_title, panels_of, spans_of

Plots = Axes | Sequence[Axes] | None  # the caller's own axes, or None for a new figure


class _LineStyle(NamedTuple):
    colour: str
    dashes: str


_RULE_STYLES = {"onset": _LineStyle(BLUE, ":"), "escalation": _LineStyle(RED, "-"), "run-up": _LineStyle(INK, "--")}
_KOLMOGOROV_5_PERCENT = 1.358  # the test's critical value, times the square root of the sample's size


class History(NamedTuple):
    """Panels over one time axis, with the spans that are shaded behind them."""

    name: str
    days: Sequence[int]
    time_axis: TimeAxis
    data_date: str
    panels: list[Panel]
    spans: list[Span]


def series_figure(result: SeriesResult, caption: Caption, ax: Plots = None) -> matplotlib.figure.Figure:
    """Return the panels of one series, with its episodes shaded."""
    panels = panels_of(result, caption.unit)
    data_date = result.period(result.days[-1])
    history = History(result.display_name, result.days, result.axis, data_date, panels, spans_of(result))
    return history_figure(history, caption, ax)


def history_figure(history: History, caption: Caption, ax: Plots = None) -> matplotlib.figure.Figure:
    """Draw the panels in order. With fewer of the caller's axes than panels, the later panels are left out."""
    plots = _stacked_plots(history, caption, ax)
    for plot in plots:
        for span in history.spans:
            left, right = x_of([span.first, span.last], history.time_axis)
            plot.axvspan(left, right, zorder=0, **SHADES[span.grade])
    if ax is None:
        add_grade_legend(plots[-1], is_narrow=caption.is_narrow)
    return figure_of(plots[0])


def own_plots(ax: Plots) -> list[Axes]:
    """Return the caller's axes as a list. Raises `InputError` if they are none."""
    plots = list(np.ravel(np.array(ax, dtype=object)))
    if not plots or not all(isinstance(plot, Axes) for plot in plots):
        raise InputError("ax must be a matplotlib Axes, or a sequence of them")
    return plots


def figure_of(plot: Axes) -> matplotlib.figure.Figure:
    figure = plot.figure.figure  # the first may be a subfigure
    assert isinstance(figure, matplotlib.figure.Figure)
    return figure


def estimate_figure(
    name: str,
    days: Sequence[int],
    time_axis: TimeAxis,
    values: Floats,
    columns: Mapping[str, Floats],
    transforms: Floats | None,
    ax: Plots = None,
) -> matplotlib.figure.Figure:
    """Return the price, and a panel for each of a model's columns, shaded between its `_low` and `_high` columns.

    `transforms` are the probability integral transforms of the prices. If given, they add a check of the fit.
    """
    estimates = [column for column in columns if not column.endswith(("_low", "_high"))]
    panels = [Panel("Price", values)]
    panels += [Panel(column_title(column), columns[column]) for column in estimates]
    history = History(name, days, time_axis, str(time_axis.format(days[-1])), panels, spans=[])
    plots = _stacked_plots(history, Caption(), ax, extra_plots=0 if transforms is None else 1)
    if transforms is not None and len(plots) > len(panels):
        _draw_fit_check(plots[len(panels)], transforms)
    for column, plot in zip(estimates, plots[1:], strict=False):
        if f"{column}_low" in columns:
            low = columns[f"{column}_low"]
            high = columns[f"{column}_high"]
            plot.fill_between(x_of(days, time_axis), low, high, **SHADES["watch"])
    return figure_of(plots[0])


def score_figure(score: Mapping[str, Any], ax: Plots = None) -> matplotlib.figure.Figure:
    """Return how often a crash followed each kind of signal, beside the average price around that signal."""
    if ax is None:
        ax = Figure(figsize=(9, 3.6), layout="constrained").subplots(1, 2, width_ratios=(2, 3))
    plots = own_plots(ax)
    _draw_crash_rates(plots[0], score["rules"], score["base_rate"])
    if len(plots) > 1:
        _draw_price_paths(plots[1], score["rules"])
    return figure_of(plots[0])


def _stacked_plots(history: History, caption: Caption, ax: Plots, extra_plots: int = 0) -> list[Axes]:
    """Return a plot for each panel, and then the extra plots, which are left empty."""
    panels = history.panels
    if ax is None:
        plot_count = len(panels) + extra_plots
        figure = new_figure(0.8 + 2.1 * plot_count, caption, history.name, history.data_date)
        plots = list(figure.subplots(plot_count))
        for plot in plots[1 : len(panels)]:
            plot.sharex(plots[0])
        for plot in plots[: len(panels) - 1]:
            plot.tick_params(labelbottom=False)
    else:
        plots = own_plots(ax)[: len(panels) + extra_plots]
        title = f"{caption.title or history.name}: {panels[0].title}"
        panels = [panels[0]._replace(title=title), *panels[1:]]
    x = x_of(history.days, history.time_axis)
    for panel, plot in zip(panels, plots, strict=False):
        _draw_panel(plot, panel, x)
        set_time_axis(plot, history.days[0], history.days[-1], history.time_axis)
    return plots


def _draw_panel(plot: Axes, panel: Panel, x: Any) -> None:
    plot.plot(x, panel.line, color=INK, linewidth=1.1)
    if panel.threshold is not None:
        plot.plot(x, panel.threshold, color=RED, linewidth=1.1, linestyle="--")
    if panel.first_seen is not None:
        plot.plot(x, panel.first_seen, color=BLUE, linewidth=1.1, zorder=1.5)
    set_value_axis(plot, panel)


def _draw_fit_check(plot: Axes, transforms: Floats) -> None:
    """Draw Rotermann and Wilfling's Figure 8 less its diagonal, which makes a small departure visible."""
    count = len(transforms)
    quantiles = np.sort(transforms)
    shares_below = np.arange(1, count + 1) / count
    limit = _KOLMOGOROV_5_PERCENT / np.sqrt(count)
    plot.axhspan(-limit, limit, color=PALE_BLUE, zorder=0)
    plot.step(quantiles, shares_below - quantiles, where="post", color=INK, linewidth=1.1)
    plot.set_title(
        "Fit: share of prices below each forecast quantile, less that quantile (shaded: the 5% test)",
        loc="left",
        fontsize=10,
    )
    plot.set_xlim(0, 1)
    open_frame(plot)


def _draw_crash_rates(plot: Axes, rules: list[dict[str, Any]], base_rate: float) -> None:
    for row, rule in enumerate(rules):
        if rule["signals"]:
            colour = _RULE_STYLES[rule["rule"]].colour
            interval = rule["interval"] or []
            plot.plot(interval, [row] * len(interval), color=colour)
            plot.plot(rule["rate"], row, "o", color=colour)
    plot.axvline(base_rate, color="#566472", linestyle="--", linewidth=1)
    names = [rule["rule"] for rule in rules]
    plot.set(yticks=range(len(rules)), yticklabels=names, ylim=(len(rules) - 0.5, -0.5), xlim=(0, None))
    plot.set_title("Followed by a crash (dashed: base rate)", loc="left", fontsize=10)
    plot.xaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    open_frame(plot)


def _draw_price_paths(plot: Axes, rules: list[dict[str, Any]]) -> None:
    signalled_rules = [rule for rule in rules if rule["signals"]]
    for rule in signalled_rules:
        style = _RULE_STYLES[rule["rule"]]
        years = np.array([point["years"] for point in rule["path"]], dtype=float)
        changes = np.array([point["change"] for point in rule["path"]], dtype=float)
        plot.plot(years, changes, color=style.colour, linestyle=style.dashes, label=rule["rule"])
    plot.axvline(0, color="#00000030", linewidth=1)
    plot.axhline(0, color="#00000030", linewidth=1)
    plot.set_title("Average price, against that at the signal", loc="left", fontsize=10)
    plot.set_xlabel("years from the signal")
    plot.yaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    if signalled_rules:
        plot.legend(frameon=False)
    open_frame(plot)
