"""The charts that need no script. Lines stretch with the page and labels are HTML, so they read well on a phone.

Every position here is a percentage: x from a plot's left edge, and y from its top.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import DATED, TimeAxis
from bubblewatch.core.result import SeriesResult
from bubblewatch.sinks.report.panels import Grade, Panel, Span, panels_of, spans_of
from bubblewatch.sinks.report.ticks import Tick, time_ticks, value_ticks

_BUCKETS = 1000  # across a plot; a line keeps about two points in each


class Band(NamedTuple):
    """A span as the page shades it."""

    style: str  # CSS
    grade: Grade
    title: str


class Axis:
    """Places the days from `first` to `last` across a chart."""

    def __init__(self, first: int, last: int, time_axis: TimeAxis = DATED) -> None:
        self.first = first
        self.last = last
        self._length = max(last - first, 1)
        self._time_axis = time_axis
        self.ticks = [Tick(self.x(tick.position), tick.label) for tick in time_ticks(first, last, time_axis)]

    def x(self, day: Any) -> Any:
        """Return the position of a day, or of each in an array."""
        return np.round(self._exact_x(day), 2)

    def css_span(self, first: int, last: int) -> str:
        """Return the CSS that makes an element cover these days, cut off at the left edge."""
        left = self._exact_x(max(first, self.first))
        right = self._exact_x(max(last, self.first))
        return f"left:{left:.2f}%;width:{right - left:.2f}%"

    def bands(self, spans: list[Span]) -> list[Band]:
        """Return a band for each span that is in view."""
        return [self._band(span) for span in spans if span.last >= self.first]

    def _band(self, span: Span) -> Band:
        title = f"{self._time_axis.format(span.first)} to {self._time_axis.format(span.last)}"
        return Band(style=self.css_span(span.first, span.last), grade=span.grade, title=title)

    def _exact_x(self, day: Any) -> Any:
        return 100 * (day - self.first) / self._length


class Plot(NamedTuple):
    """A panel as the page draws it."""

    title: str
    ticks: list[Tick]
    line_path: str
    threshold_path: str  # empty if there is no threshold
    first_seen_path: str  # empty if no revision has changed the line


class Chart(NamedTuple):
    axis: Axis
    bands: list[Band]
    plots: list[Plot]


def static_chart(result: SeriesResult) -> Chart:
    axis = Axis(result.days[0], result.days[-1], result.axis)
    x = axis.x(np.array(result.days))
    plots = [_plot(panel, x) for panel in panels_of(result)]
    return Chart(axis=axis, bands=axis.bands(spans_of(result)), plots=plots)


def _plot(panel: Panel, x: Floats) -> Plot:
    low, high = panel.limits()

    def y(scaled: Any) -> Any:
        return np.round(100 * (high - scaled) / (high - low), 2)

    return Plot(
        title=panel.title,
        ticks=[Tick(y(tick.position), tick.label) for tick in value_ticks(panel)],
        line_path=_svg_path(x, y(panel.scaled(panel.line))),
        threshold_path="" if panel.threshold is None else _svg_path(x, y(panel.threshold)),
        first_seen_path="" if panel.first_seen is None else _svg_path(x, y(panel.first_seen)),
    )


def _svg_path(x: Floats, y: Floats) -> str:
    """Return the SVG path of a line, which breaks wherever y is NaN."""
    present = np.flatnonzero(np.isfinite(y))
    if len(present) == 0:
        return ""
    breaks = np.flatnonzero(np.diff(present) > 1) + 1
    subpaths = []
    for run in np.split(present, breaks):
        points = " ".join(f"{x[index]:g},{y[index]:g}" for index in _thin(run, x, y))
        subpaths.append(f"M{points}h0")  # the step of no length makes a lone point visible
    return "".join(subpaths)


def _thin(run: NDArray[np.intp], x: Floats, y: Floats) -> list[int]:
    """Return the indices to draw: the run's ends, and each bucket's lowest and highest, so that no spike is lost."""
    bucket_numbers = x[run] * _BUCKETS // 100
    bucket_starts = np.flatnonzero(np.diff(bucket_numbers)) + 1
    kept = {run[0], run[-1]}
    for bucket in np.split(run, bucket_starts):
        kept.add(bucket[np.argmin(y[bucket])])
        kept.add(bucket[np.argmax(y[bucket])])
    return sorted(kept)
