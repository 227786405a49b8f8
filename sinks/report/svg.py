"""Charts for pages. Lines stretch with the page and labels are HTML, so that they read as well on a phone."""

from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import TimeAxis
from bubblewatch.sinks.report.panels import Panel, Span, panels_of, spans, time_ticks
from bubblewatch.sinks.results import SeriesResult

_BUCKETS = 1000


class Axis:
    """Places days as percentages of a chart's width."""

    def __init__(self, first: int, last: int, dated: bool = True, origin: int = 0) -> None:
        self.first = first
        self.last = last
        self._span = max(last - first, 1)
        self._spell = TimeAxis(dated, origin).format
        self.ticks = [(self.place(day), label) for day, label in time_ticks(first, last, dated)]

    def place(self, day: Any) -> Any:
        return np.round(100 * (day - self.first) / self._span, 2)

    def stretch(self, first: int, last: int) -> str:
        left, right = (100 * (max(day, self.first) - self.first) / self._span for day in (first, last))
        return f"left:{left:.2f}%;width:{right - left:.2f}%"

    def bands(self, found: list[Span]) -> list[dict[str, str]]:
        return [
            {
                "style": self.stretch(first, last),
                "grade": grade,
                "title": f"{self._spell(first)} to {self._spell(last)}",
            }
            for first, last, grade in found
            if last >= self.first
        ]


def chart(result: SeriesResult) -> dict[str, Any]:
    axis = Axis(result.days[0], result.days[-1], result.axis.dated, result.axis.origin)
    across = axis.place(np.array(result.days))
    return {
        "axis": axis,
        "bands": axis.bands(spans(result)),
        "panels": [_drawn(panel, across) for panel in panels_of(result)],
    }


def _drawn(panel: Panel, across: Floats) -> dict[str, Any]:
    low, high = panel.limits()

    def down(scaled: Any) -> Any:
        return np.round(100 * (high - scaled) / (high - low), 2)

    return {
        "title": panel.title,
        "ticks": [(down(at), label) for at, label in panel.ticks()],
        "line": _path(across, down(panel.scaled(panel.line))),
        "threshold": "" if panel.threshold is None else _path(across, down(panel.threshold)),
    }


def _path(across: Floats, down: Floats) -> str:
    """Keeps each bucket's lowest and highest point, so that thinning hides no spike. NaN breaks the line."""
    present = np.flatnonzero(np.isfinite(down))
    parts = []
    for run in np.split(present, np.flatnonzero(np.diff(present) > 1) + 1) if len(present) else []:
        buckets = np.split(run, np.flatnonzero(np.diff(across[run] * _BUCKETS // 100)) + 1)
        extremes = {bucket[pick(down[bucket])] for bucket in buckets for pick in (np.argmin, np.argmax)}
        parts.append("M" + " ".join(f"{across[i]:g},{down[i]:g}" for i in sorted({run[0], run[-1], *extremes})) + "h0")
    return "".join(parts)
