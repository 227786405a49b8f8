"""Where the axes of a chart are labelled."""

from typing import NamedTuple

import numpy as np
from matplotlib import dates, ticker

from bubblewatch.core.periods import EPOCH_DAY, TimeAxis
from bubblewatch.sinks.report.panels import Panel

_DAYS_IN_YEAR = 365.2425


class Tick(NamedTuple):
    position: float
    label: str


def value_ticks(panel: Panel) -> list[Tick]:
    """Return round values within the panel's limits, at their positions on its scale."""
    low, high = panel.limits()
    if not panel.log:
        values = np.array(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    elif high - low > 2.5:  # so many powers of ten leave no room for ticks between them
        exponents = np.array(ticker.MaxNLocator(7, integer=True).tick_values(low, high))
        values = 10.0**exponents
    else:
        exponents = np.arange(np.floor(low), high)
        values = np.outer(10.0**exponents, [1, 2, 5]).ravel()
    ticks = map(Tick, panel.scaled(values), map(_value_label, values))
    return [tick for tick in ticks if low <= tick.position <= high]


def _value_label(value: float) -> str:
    in_full = value == 0 or 1e-4 <= abs(value) < 1e7
    label = f"{value:,.10g}" if in_full else f"{value:.3g}"
    return label.replace("-", "−")


def time_ticks(first: int, last: int, time_axis: TimeAxis) -> list[Tick]:
    """Return round times between two days, few enough for a phone. Their positions are days."""
    if not time_axis.dated:
        ticks = _row_ticks(first, last)
    elif last - first > 3 * 366:
        ticks = _year_ticks(first, last)
    elif last - first > 70:
        ticks = _date_ticks(first, last, "%b %Y")
    elif last - first > 5:
        ticks = _date_ticks(first, last, "%d %b")
    else:
        ticks = [Tick(float(first), _date_label(first - EPOCH_DAY, "%d %b %Y"))]
    return [tick for tick in ticks if first <= tick.position <= last]


def _row_ticks(first: int, last: int) -> list[Tick]:
    rows = ticker.MaxNLocator(6, integer=True).tick_values(first, last)
    return [Tick(row, f"{row:.0f}") for row in rows]


def _year_ticks(first: int, last: int) -> list[Tick]:
    locator = ticker.MaxNLocator(7, integer=True, steps=[1, 2, 2.5, 5, 10])
    ticks = []
    for year in locator.tick_values(first / _DAYS_IN_YEAR, last / _DAYS_IN_YEAR + 1):
        if 0 < year < 10_000:
            first_of_january = np.datetime64(f"{year:04.0f}", "D").astype(int) + EPOCH_DAY
            ticks.append(Tick(float(first_of_january), f"{year:.0f}"))
    return ticks


def _date_ticks(first: int, last: int, date_format: str) -> list[Tick]:
    start = dates.num2date(first - EPOCH_DAY)
    end = dates.num2date(last - EPOCH_DAY)
    days_since_1970 = dates.AutoDateLocator(minticks=2, maxticks=5).tick_values(start, end)
    return [Tick(float(day + EPOCH_DAY), _date_label(day, date_format)) for day in days_since_1970]


def _date_label(days_since_1970: float, date_format: str) -> str:
    return format(dates.num2date(days_since_1970), date_format)
