"""What is drawn for a series, whether as HTML or with matplotlib: its panels, and the spans shaded behind them."""

from typing import Literal, NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.result import SeriesResult

Grade = Literal["watch", "warning", "fall", "untested"]

_LOG_SCALE_RATIO = 8  # prices get a logarithmic scale once the highest is more than this many times the lowest


class Span(NamedTuple):
    """The days for which an episode had one grade, or for which the series was not tested."""

    first: int
    last: int
    grade: Grade


class Panel(NamedTuple):
    """One plot of a chart. A chart's panels lie one above another, and share the time axis."""

    title: str
    line: Floats
    threshold: Floats | None = None
    log: bool = False  # whether the scale is logarithmic
    label: str = ""  # beside a value under the pointer
    first_seen: Floats | None = None  # the line as it was before revisions

    def scaled(self, values: Floats) -> Floats:
        """Return where the values lie on the panel's scale."""
        return np.log10(values) if self.log else values

    def limits(self) -> tuple[float, float]:
        """Return the bottom and the top of the panel's scale, with a margin around the lines."""
        values = np.concatenate([line for line in (self.line, self.threshold, self.first_seen) if line is not None])
        positions = self.scaled(values[np.isfinite(values)])
        low = float(positions.min()) if len(positions) else 0.0
        high = float(positions.max()) if len(positions) else 1.0
        margin = (high - low) * 0.06
        if margin == 0:  # a flat line
            margin = abs(high) * 0.1 or 1.0
        return low - margin, high + margin


def panels_of(result: SeriesResult, unit: str = "") -> list[Panel]:
    """Return panels for the price, any ratio that is tested, the statistic, and any model's estimate."""
    prices = result.values
    readings = result.readings
    unit = unit or result.settings.unit or ""
    panels = [_price_panel(f"Price, in {unit}" if unit else "Price", prices, result)]
    if divisor := result.settings.divide_by:
        divisors = [(inputs or {})[divisor] for inputs in result.history.inputs]
        panels.append(_price_panel(f"Price ÷ {divisor}", prices / divisors, result))

    statistic = result.statistic
    capitalised = statistic[0].upper() + statistic[1:]  # `capitalize` would turn BSADF into Bsadf
    title = f"{capitalised} against its threshold (dashed)"
    first_seen = _as_first_seen(result)
    if first_seen is not None:
        title += ", and as first seen (blue)"
    panels.append(Panel(title, readings.bsadf, threshold=readings.threshold, label=statistic, first_seen=first_seen))
    if result.measure:
        title = f"{column_title(result.measure)}, by the attached model"
        panels.append(Panel(title, readings.estimate, label="Model"))
    return panels


def _as_first_seen(result: SeriesResult) -> Floats | None:
    """Return the statistic as each reading first stood, or None if no revision has changed one."""
    if not result.first_readings:
        return None
    line = result.readings.bsadf.copy()
    for position, day in enumerate(result.days):
        if first := result.first_readings.get(day):
            line[position] = first.bsadf
    return line


def column_title(column: str) -> str:
    return column.replace("_", " ").capitalize()


def _price_panel(title: str, values: Floats, result: SeriesResult) -> Panel:
    return scaled_panel(title, values) if result.settings.transform == "log" else Panel(title, values, label=title)


def scaled_panel(title: str, values: Floats) -> Panel:
    """Return a panel whose scale is logarithmic if the values range widely."""
    lowest = values.min()
    if lowest > 0 and values.max() > _LOG_SCALE_RATIO * lowest:
        return Panel(f"{title} (logarithmic scale)", values, log=True, label=title)
    return Panel(title, values, label=title)


def spans_of(result: SeriesResult) -> list[Span]:
    """Return the untested spans, and those of all the episodes. An open episode reaches to the latest observation."""
    shaded = [Span(span.start, span.end, "untested") for span in result.untested]
    for episode in result.episodes:
        end = episode.end or result.days[-1]
        shaded += episode_spans(episode.direction, episode.start, episode.escalated, end)
    return shaded


def episode_spans(direction: str, start: int, escalated: int | None, end: int) -> list[Span]:
    """Return one span for an episode, or two for a rise that escalated from a watch to a warning."""
    if direction == "down":
        return [Span(start, end, "fall")]
    if escalated is None:
        return [Span(start, end, "watch")]
    warning_start = min(escalated, end)  # a rise may escalate while its end awaits confirmation
    return [Span(start, warning_start, "watch"), Span(warning_start, end, "warning")]
