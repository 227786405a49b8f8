"""matplotlib figures, for notebooks and for PNG and SVG files. None touches pyplot's global state."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.sinks.export import files
from bubblewatch.sinks.report.panels import Panel, panels_of, spans, time_ticks
from bubblewatch.sinks.results import SeriesResult

_INK, _RED = "#1c2733", "#b3261e"
_SHADES: dict[str, dict[str, Any]] = {
    "watch": {"facecolor": "#f8c996", "edgecolor": "#f8c996", "linewidth": 0.6},
    "warning": {"facecolor": "#f3a9a0", "edgecolor": "#b3261e", "hatch": "....", "linewidth": 0},
    "fall": {"facecolor": "#e3eefa", "edgecolor": "#3f7cb8", "hatch": "////", "linewidth": 0.6},
}
_FORMATS = (".png", ".svg", ".pdf")


class Figure(matplotlib.figure.Figure):
    """Shows itself in a notebook, whether or not pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        return _rendered(self, "png")


def of_series(result: SeriesResult) -> Figure:
    figure, axes = _stack(result.name, panels_of(result), result.days, result.axis.dated)
    for plot in axes:
        for first, last, grade in spans(result):
            plot.axvspan(*_across([first, last], result.axis.dated), zorder=0, **_SHADES[grade])
    _legend(figure)
    return figure


def of_panel(results: Sequence[SeriesResult]) -> Figure:
    figure = Figure(figsize=(9, min(1.3 + 0.24 * len(results), 200)), layout="constrained")
    dated = results[0].axis.dated
    plot = figure.subplots()
    for row, result in enumerate(results):
        plot.plot(_across([result.days[0], result.days[-1]], dated), [row, row], color="#c9d1d9", linewidth=1, zorder=0)
        for first, last, grade in spans(result):
            plot.fill_between(_across([first, last], dated), row - 0.36, row + 0.36, **_SHADES[grade])
    plot.set_yticks(range(len(results)), [result.name[:40] for result in results], parse_math=False)
    plot.set_ylim(len(results) - 0.4, -0.6)
    _time_axis(plot, min(result.days[0] for result in results), max(result.days[-1] for result in results), dated)
    figure.suptitle("Who was explosive when", x=0.01, ha="left", fontweight="bold")
    _legend(figure)
    return figure


def of_estimate(
    name: str,
    days: Sequence[int],
    dated: bool,
    values: Floats,
    columns: Mapping[str, Floats],
    transforms: Floats | None,
) -> Figure:
    """The price, and a panel for each of a model's columns, with its band. `transforms` add a check of the fit."""
    shown = [column for column in columns if not column.endswith(("_low", "_high"))]
    panels = [Panel("Price", values), *(Panel(c.replace("_", " ").capitalize(), columns[c]) for c in shown)]
    figure, axes = _stack(name, panels, days, dated, spare=transforms is not None)
    if transforms is not None:
        _draw_fit_check(axes.pop(), transforms)
    for column, plot in zip(shown, axes[1:], strict=True):
        if f"{column}_low" in columns:
            plot.fill_between(
                _across(days, dated), columns[f"{column}_low"], columns[f"{column}_high"], **_SHADES["watch"]
            )
    return figure


def _draw_fit_check(plot: Axes, transforms: Floats) -> None:
    """Rotermann and Wilfling's Figure 8, less its diagonal, which makes a small departure visible."""
    places = np.sort(transforms)
    limit = 1.358 / np.sqrt(len(transforms))
    plot.axhspan(-limit, limit, color="#e3eefa", zorder=0)
    plot.step(places, np.arange(1, len(places) + 1) / len(places) - places, where="post", color=_INK, linewidth=1.1)
    plot.set_title(
        "Fit: share of prices below each forecast quantile, less that quantile (shaded: the 5% test)",
        loc="left",
        fontsize=10,
    )
    plot.set_xlim(0, 1)
    plot.spines[["top", "right"]].set_visible(False)


def of_score(content: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rates, paths = figure.subplots(1, 2, width_ratios=(2, 3))
    styles = zip(content["rules"], ("#3f7cb8", _RED, _INK), (":", "-", "--"), strict=True)
    for row, (rule, colour, line) in enumerate(styles):
        if rule["signals"]:
            rates.plot(rule["interval"] or [], [row] * len(rule["interval"] or []), color=colour)
            rates.plot(rule["rate"], row, "o", color=colour)
            points = np.array([(point["years"], point["change"]) for point in rule["path"]], dtype=float)
            paths.plot(*points.T, color=colour, linestyle=line, label=rule["rule"])
    rates.axvline(content["base_rate"], color="#566472", linestyle="--", linewidth=1)
    rates.set(
        yticks=range(3), yticklabels=[rule["rule"] for rule in content["rules"]], ylim=(2.5, -0.5), xlim=(0, None)
    )
    rates.set_title("Followed by a crash (dashed: base rate)", loc="left", fontsize=10)
    rates.xaxis.set_major_formatter(PercentFormatter(1, 0))
    for draw in (paths.axvline, paths.axhline):
        draw(0, color="#00000030", linewidth=1)
    paths.set_title("Average price, against that at the signal", loc="left", fontsize=10)
    paths.set_xlabel("years from the signal")
    paths.yaxis.set_major_formatter(PercentFormatter(1, 0))
    if any(rule["signals"] for rule in content["rules"]):
        paths.legend(frameon=False)
    for plot in (rates, paths):
        plot.spines[["top", "right"]].set_visible(False)
    return figure


def data_url(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(_rendered(figure, "svg")).decode()


def save(figure: matplotlib.figure.Figure, path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot tell the format of {path}: end its name with {', '.join(_FORMATS)}")
    files.write_atomically(path, _rendered(figure, path.suffix[1:].lower()))


def _rendered(figure: matplotlib.figure.Figure, form: str) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format=form, dpi=130)
    return image.getvalue()


def _stack(
    title: str, panels: list[Panel], days: Sequence[int], dated: bool, spare: bool = False
) -> tuple[Figure, list[Axes]]:
    """`spare` adds an empty plot below, which does not share the time axis."""
    figure = Figure(figsize=(9, 0.8 + 2.1 * (len(panels) + spare)), layout="constrained")
    axes = list(figure.subplots(len(panels) + spare))
    across = _across(days, dated)
    for panel, plot in zip(panels, axes, strict=False):
        if plot is not axes[0]:
            plot.sharex(axes[0])
        plot.tick_params(labelbottom=panel is panels[-1])
        plot.plot(across, panel.line, color=_INK, linewidth=1.1)
        if panel.threshold is not None:
            plot.plot(across, panel.threshold, color=_RED, linewidth=1.1, linestyle="--")
        if panel.log:
            plot.set_yscale("log")
        plot.set_title(panel.title, loc="left", fontsize=10, parse_math=False)
        plot.grid(axis="y", color="#00000018")
        _time_axis(plot, days[0], days[-1], dated)
    figure.suptitle(title[:60], x=0.01, ha="left", fontweight="bold", parse_math=False)
    return figure, axes


def _time_axis(plot: Axes, first: int, last: int, dated: bool) -> None:
    ticks = time_ticks(first, last, dated)
    plot.set_xticks(_across([int(day) for day, _ in ticks], dated), [label for _, label in ticks])
    plot.set_xlim(*_across([first, max(last, first + 1)], dated))
    plot.spines[["top", "right"]].set_visible(False)


def _across(days: Sequence[int], dated: bool) -> Any:
    return (np.array(days, dtype=int) - EPOCH_DAY).astype("datetime64[D]") if dated else np.array(days)


def _legend(figure: Figure) -> None:
    patches = [
        Patch(label="explosive fall" if grade == "fall" else f"rise: {grade}", **shade)
        for grade, shade in _SHADES.items()
    ]
    figure.legend(handles=patches, loc="outside lower right", ncols=3, frameon=False, fontsize=9)
