"""What all matplotlib figures share: colours, axes, the caption, and saving. None touches pyplot's global state."""

import base64
import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import EPOCH_DAY, TimeAxis
from bubblewatch.sinks.export import files
from bubblewatch.sinks.report.captions import Caption
from bubblewatch.sinks.report.panels import Grade, Panel
from bubblewatch.sinks.report.ticks import time_ticks, value_ticks

INK = "#1c2733"
RED = "#b3261e"
BLUE = "#3f7cb8"
PALE_BLUE = "#e3eefa"
SHADES: dict[Grade, dict[str, Any]] = {
    "watch": {"facecolor": "#f8c996", "edgecolor": "#f8c996", "linewidth": 0.6},
    "warning": {"facecolor": "#f3a9a0", "edgecolor": RED, "hatch": "....", "linewidth": 0},
    "fall": {"facecolor": PALE_BLUE, "edgecolor": BLUE, "hatch": "////", "linewidth": 0.6},
    "untested": {"facecolor": "#eceff2", "edgecolor": "#b4bec8", "hatch": "xxx", "linewidth": 0},
}
GRADE_LABELS: dict[Grade, str] = {
    "watch": "rise: watch",
    "warning": "rise: warning",
    "fall": "explosive fall",
    "untested": "not tested",
}
SOFT = "#566472"
_FORMATS = (".png", ".svg", ".pdf")
_WIDTH = 9.0  # inches
_NARROW_WIDTH = 4.4
_CHARACTERS_AN_INCH = {"title": 8.5, "footer": 16}


class Figure(matplotlib.figure.Figure):
    """Shows itself in a notebook, whether or not pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def new_figure(height: float, caption: Caption, default_title: str, data_date: str) -> Figure:
    """Return an empty figure with its title above, and its source and the date of its data below."""
    width = _NARROW_WIDTH if caption.is_narrow else _WIDTH
    figure = Figure(figsize=(width, height + 0.3), layout="constrained")
    title = textwrap.fill(caption.title or default_title, int(width * _CHARACTERS_AN_INCH["title"]))
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    source = f"Source: {caption.source.rstrip('.')}. " if caption.source else ""
    footer = f"{source}Data to {data_date}. Tested by bubblewatch."
    footer = textwrap.fill(footer, int(width * _CHARACTERS_AN_INCH["footer"]))
    figure.supxlabel(footer, x=0.01, ha="left", fontsize=8, color=SOFT, parse_math=False)
    return figure


def add_legend(plot: Axes, handles: Sequence[Any], labels: Sequence[str], *, is_narrow: bool) -> None:
    """Put a legend below the plot."""
    legend = plot.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=2.2,
        ncols=2 if is_narrow else 4,
        frameon=False,
        fontsize=9,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def add_grade_legend(plot: Axes, *, is_narrow: bool) -> None:
    patches = [Patch(**shade) for shade in SHADES.values()]
    add_legend(plot, patches, [GRADE_LABELS[grade] for grade in SHADES], is_narrow=is_narrow)


def set_value_axis(plot: Axes, panel: Panel) -> None:
    """Give the plot the panel's title and scale. matplotlib's own labels of a logarithmic scale can overprint."""
    plot.set_title(panel.title, loc="left", fontsize=10, parse_math=False)
    plot.grid(axis="y", color="#00000018")
    if panel.log:
        plot.set_yscale("log")
        ticks = value_ticks(panel)
        plot.set_yticks([10**tick.position for tick in ticks], [tick.label for tick in ticks])
        plot.yaxis.set_minor_locator(NullLocator())


def set_time_axis(plot: Axes, first: int, last: int, time_axis: TimeAxis) -> None:
    ticks = time_ticks(first, last, time_axis)
    tick_days = [int(tick.position) for tick in ticks]
    plot.set_xticks(x_of(tick_days, time_axis), [tick.label for tick in ticks])
    left, right = x_of([first, max(last, first + 1)], time_axis)
    plot.set_xlim(left, right)
    open_frame(plot)


def open_frame(plot: Axes) -> None:
    """Hide the top and right sides of the plot's frame."""
    plot.spines[["top", "right"]].set_visible(False)


def x_of(days: Sequence[int], time_axis: TimeAxis) -> Any:
    """Return the days as matplotlib's x values: dates, or plain numbers for a series without dates."""
    if not time_axis.dated:
        return np.array(days)
    return (np.array(days, dtype=int) - EPOCH_DAY).astype("datetime64[D]")


def data_url(figure: matplotlib.figure.Figure) -> str:
    """Return the figure as an SVG image that a page can embed."""
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()


def save(figure: matplotlib.figure.Figure, path: Path) -> None:
    """Write the figure in the format that the file's name ends with."""
    suffix = path.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"cannot tell the format of {path}: end its name with {', '.join(_FORMATS)}")
    files.write_atomically(path, render(figure, suffix.removeprefix(".")))


def render(figure: matplotlib.figure.Figure, image_format: str) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a series' name may be in any script
        figure.savefig(image, format=image_format, dpi=130)
    return image.getvalue()
