"""matplotlib figures, for notebooks and for PNG and SVG files. None touches pyplot's global state."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import EPOCH_DAY, TimeAxis
from bubblewatch.core.result import SeriesResult
from bubblewatch.sinks.export import files
from bubblewatch.sinks.report.panels import Grade, Panel, column_title, panels_of, spans_of
from bubblewatch.sinks.report.ticks import time_ticks


class _LineStyle(NamedTuple):
    colour: str
    dashes: str


_INK = "#1c2733"
_RED = "#b3261e"
_BLUE = "#3f7cb8"
_PALE_BLUE = "#e3eefa"
_SHADES: dict[Grade, dict[str, Any]] = {
    "watch": {"facecolor": "#f8c996", "edgecolor": "#f8c996", "linewidth": 0.6},
    "warning": {"facecolor": "#f3a9a0", "edgecolor": _RED, "hatch": "....", "linewidth": 0},
    "fall": {"facecolor": _PALE_BLUE, "edgecolor": _BLUE, "hatch": "////", "linewidth": 0.6},
    "untested": {"facecolor": "#eceff2", "edgecolor": "#b4bec8", "hatch": "xxx", "linewidth": 0},
}
_LEGEND_LABELS: dict[Grade, str] = {
    "watch": "rise: watch",
    "warning": "rise: warning",
    "fall": "explosive fall",
    "untested": "not tested",
}
_RULE_STYLES = {"onset": _LineStyle(_BLUE, ":"), "escalation": _LineStyle(_RED, "-"), "run-up": _LineStyle(_INK, "--")}
_FORMATS = (".png", ".svg", ".pdf")
_KOLMOGOROV_5_PERCENT = 1.358  # the test's critical value, times the square root of the sample's size


class Figure(matplotlib.figure.Figure):
    """Shows itself in a notebook, whether or not pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        return _render(self, "png")


def series_figure(result: SeriesResult) -> Figure:
    """Return the panels of one series, with its episodes shaded."""
    figure, plots = _stacked_figure(result.display_name, panels_of(result), result.days, result.axis)
    for plot in plots:
        for span in spans_of(result):
            left, right = _x([span.first, span.last], result.axis)
            plot.axvspan(left, right, zorder=0, **_SHADES[span.grade])
    _add_legend(figure)
    return figure


def overview_figure(results: Sequence[SeriesResult]) -> Figure:
    """Return a figure of who was explosive when, with a row for each series."""
    height = min(1.3 + 0.24 * len(results), 200)
    figure = Figure(figsize=(9, height), layout="constrained")
    time_axis = results[0].axis
    plot = figure.subplots()
    for row, result in enumerate(results):
        observed = _x([result.days[0], result.days[-1]], time_axis)
        plot.plot(observed, [row, row], color="#c9d1d9", linewidth=1, zorder=0)
        for span in spans_of(result):
            plot.fill_between(_x([span.first, span.last], time_axis), row - 0.36, row + 0.36, **_SHADES[span.grade])
    plot.set_yticks(range(len(results)), [result.display_name[:40] for result in results], parse_math=False)
    plot.set_ylim(len(results) - 0.4, -0.6)  # the first series at the top
    first = min(result.days[0] for result in results)
    last = max(result.days[-1] for result in results)
    _set_time_axis(plot, first, last, time_axis)
    figure.suptitle("Who was explosive when", x=0.01, ha="left", fontweight="bold")
    _add_legend(figure)
    return figure


def estimate_figure(
    name: str,
    days: Sequence[int],
    time_axis: TimeAxis,
    values: Floats,
    columns: Mapping[str, Floats],
    transforms: Floats | None,
) -> Figure:
    """Return the price, and a panel for each of a model's columns, shaded between its `_low` and `_high` columns.

    `transforms` are the probability integral transforms of the prices. If given, they add a check of the fit.
    """
    estimates = [column for column in columns if not column.endswith(("_low", "_high"))]
    panels = [Panel("Price", values)]
    panels += [Panel(column_title(column), columns[column]) for column in estimates]
    figure, plots = _stacked_figure(name, panels, days, time_axis, extra_plots=0 if transforms is None else 1)
    if transforms is not None:
        _draw_fit_check(plots.pop(), transforms)
    _price_plot, *estimate_plots = plots
    for column, plot in zip(estimates, estimate_plots, strict=True):
        if f"{column}_low" in columns:
            low = columns[f"{column}_low"]
            high = columns[f"{column}_high"]
            plot.fill_between(_x(days, time_axis), low, high, **_SHADES["watch"])
    return figure


def score_figure(score: Mapping[str, Any]) -> Figure:
    """Return how often a crash followed each kind of signal, beside the average price around that signal."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rate_plot, path_plot = figure.subplots(1, 2, width_ratios=(2, 3))
    _draw_crash_rates(rate_plot, score["rules"], score["base_rate"])
    _draw_price_paths(path_plot, score["rules"])
    return figure


def data_url(figure: Figure) -> str:
    """Return the figure as an SVG image that a page can embed."""
    return "data:image/svg+xml;base64," + base64.b64encode(_render(figure, "svg")).decode()


def save(figure: matplotlib.figure.Figure, path: Path) -> None:
    """Write the figure in the format that the file's name ends with."""
    suffix = path.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"cannot tell the format of {path}: end its name with {', '.join(_FORMATS)}")
    files.write_atomically(path, _render(figure, suffix.removeprefix(".")))


def _render(figure: matplotlib.figure.Figure, image_format: str) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a series' name may be in any script
        figure.savefig(image, format=image_format, dpi=130)
    return image.getvalue()


def _stacked_figure(
    title: str, panels: list[Panel], days: Sequence[int], time_axis: TimeAxis, extra_plots: int = 0
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its plots: one for each panel, and then the extra plots, which are left empty."""
    plot_count = len(panels) + extra_plots
    figure = Figure(figsize=(9, 0.8 + 2.1 * plot_count), layout="constrained")
    plots = list(figure.subplots(plot_count))
    x = _x(days, time_axis)
    for panel, plot in zip(panels, plots, strict=False):
        if plot is not plots[0]:
            plot.sharex(plots[0])
        plot.tick_params(labelbottom=panel is panels[-1])
        _draw_panel(plot, panel, x)
        _set_time_axis(plot, days[0], days[-1], time_axis)
    figure.suptitle(title[:60], x=0.01, ha="left", fontweight="bold", parse_math=False)
    return figure, plots


def _draw_panel(plot: Axes, panel: Panel, x: Any) -> None:
    plot.plot(x, panel.line, color=_INK, linewidth=1.1)
    if panel.threshold is not None:
        plot.plot(x, panel.threshold, color=_RED, linewidth=1.1, linestyle="--")
    if panel.first_seen is not None:
        plot.plot(x, panel.first_seen, color=_BLUE, linewidth=1.1, zorder=1.5)
    if panel.log:
        plot.set_yscale("log")
    plot.set_title(panel.title, loc="left", fontsize=10, parse_math=False)
    plot.grid(axis="y", color="#00000018")


def _draw_fit_check(plot: Axes, transforms: Floats) -> None:
    """Draw Rotermann and Wilfling's Figure 8 less its diagonal, which makes a small departure visible."""
    count = len(transforms)
    quantiles = np.sort(transforms)
    shares_below = np.arange(1, count + 1) / count
    limit = _KOLMOGOROV_5_PERCENT / np.sqrt(count)
    plot.axhspan(-limit, limit, color=_PALE_BLUE, zorder=0)
    plot.step(quantiles, shares_below - quantiles, where="post", color=_INK, linewidth=1.1)
    plot.set_title(
        "Fit: share of prices below each forecast quantile, less that quantile (shaded: the 5% test)",
        loc="left",
        fontsize=10,
    )
    plot.set_xlim(0, 1)
    _open_frame(plot)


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
    _open_frame(plot)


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
    _open_frame(plot)


def _set_time_axis(plot: Axes, first: int, last: int, time_axis: TimeAxis) -> None:
    ticks = time_ticks(first, last, time_axis)
    tick_days = [int(tick.position) for tick in ticks]
    plot.set_xticks(_x(tick_days, time_axis), [tick.label for tick in ticks])
    left, right = _x([first, max(last, first + 1)], time_axis)
    plot.set_xlim(left, right)
    _open_frame(plot)


def _open_frame(plot: Axes) -> None:
    """Hide the top and right sides of the plot's frame."""
    plot.spines[["top", "right"]].set_visible(False)


def _x(days: Sequence[int], time_axis: TimeAxis) -> Any:
    """Return the days as matplotlib's x values: dates, or plain numbers for a series without dates."""
    if not time_axis.dated:
        return np.array(days)
    return (np.array(days, dtype=int) - EPOCH_DAY).astype("datetime64[D]")


def _add_legend(figure: Figure) -> None:
    patches = [Patch(label=_LEGEND_LABELS[grade], **shade) for grade, shade in _SHADES.items()]
    figure.legend(handles=patches, loc="outside lower right", ncols=len(patches), frameon=False, fontsize=9)
