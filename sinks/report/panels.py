"""What is drawn for a series, whether as HTML or with matplotlib."""

from typing import NamedTuple

import numpy as np
from matplotlib import dates, ticker

from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.sinks.results import SeriesResult

Ticks = list[tuple[float, str]]
Span = tuple[int, int, str]  # a first and last day, and watch, warning or fall


class Panel(NamedTuple):
    title: str
    line: Floats
    threshold: Floats | None = None
    log: bool = False
    label: str = ""  # beside a value under the pointer

    def limits(self) -> tuple[float, float]:
        drawn = self.line if self.threshold is None else np.concatenate([self.line, self.threshold])
        drawn = self.scaled(drawn[np.isfinite(drawn)])
        low, high = (float(drawn.min()), float(drawn.max())) if len(drawn) else (0.0, 1.0)
        margin = (high - low) * 0.06 or abs(high) * 0.1 or 1.0
        return low - margin, high + margin

    def scaled(self, values: Floats) -> Floats:
        return np.log10(values) if self.log else values

    def ticks(self) -> Ticks:
        """Positions are scaled."""
        low, high = self.limits()
        locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        if not self.log:
            values = np.array(locator.tick_values(low, high))
        elif high - low > 2.5:
            values = 10.0 ** np.array(ticker.MaxNLocator(7, integer=True).tick_values(low, high))
        else:
            values = np.outer(10.0 ** np.arange(np.floor(low), high), [1, 2, 5]).ravel()
        return [(at, _label(value)) for at, value in zip(self.scaled(values), values, strict=True) if low <= at <= high]


def panels_of(result: SeriesResult) -> list[Panel]:
    values = result.column("value")
    found = [_price("Price", values, result)]
    if divisor := result.settings.divide_by:
        ratios = values / [(inputs or {})[divisor] for inputs in result.block.inputs]
        found.append(_price(f"Price ÷ {divisor}", ratios, result))
    title = f"{result.statistic[0].upper()}{result.statistic[1:]} against its threshold (dashed)"
    found.append(Panel(title, result.column("bsadf"), result.column("threshold"), label=result.statistic))
    if result.measure:
        found.append(
            Panel(
                f"{result.measure.replace('_', ' ').capitalize()}, by the attached model",
                result.column("estimate"),
                label="Model",
            )
        )
    return found


def _price(title: str, values: Floats, result: SeriesResult) -> Panel:
    log = result.settings.transform == "log" and values.max() > 8 * values.min() > 0
    return Panel(f"{title} (logarithmic scale)" if log else title, values, log=bool(log), label=title)


def _label(value: float) -> str:
    return (f"{value:,.10g}" if 1e-4 <= abs(value) < 1e7 or value == 0 else f"{value:.3g}").replace("-", "−")


def time_ticks(first: int, last: int, dated: bool) -> Ticks:
    """Few enough for a phone."""
    if not dated:
        rows = ticker.MaxNLocator(6, integer=True).tick_values(first, last)
        return [(row, f"{row:.0f}") for row in rows if first <= row <= last]
    span = last - first
    if span > 3 * 366:
        years = ticker.MaxNLocator(7, integer=True, steps=[1, 2, 2.5, 5, 10]).tick_values(
            first / 365.2425, last / 365.2425 + 1
        )
        days = [
            (np.datetime64(f"{year:04.0f}", "D").astype(int) + EPOCH_DAY, f"{year:.0f}")
            for year in years
            if 0 < year < 10_000
        ]
    elif span > 5:
        ends = [dates.num2date(day - EPOCH_DAY) for day in (first, last)]
        places = dates.AutoDateLocator(minticks=2, maxticks=5).tick_values(*ends)
        days = [(at + EPOCH_DAY, f"{dates.num2date(at):{'%b %Y' if span > 70 else '%d %b'}}") for at in places]
    else:
        days = [(first, f"{dates.num2date(first - EPOCH_DAY):%d %b %Y}")]
    return [(float(day), label) for day, label in days if first <= day <= last]


def spans(result: SeriesResult) -> list[Span]:
    return [
        span for e in result.episodes for span in graded(e.direction, e.start, e.escalated, e.end or result.days[-1])
    ]


def graded(direction: str, start: int, escalated: int | None, end: int) -> list[Span]:
    """One episode. It may escalate while it is already ending."""
    if direction == "down" or escalated is None:
        return [(start, end, "fall" if direction == "down" else "watch")]
    return [(start, min(escalated, end), "watch"), (min(escalated, end), end, "warning")]
