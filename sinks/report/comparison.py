"""Several series side by side, each re-based to 100 on one date."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import iso
from bubblewatch.core.result import SeriesResult

MAX_LINES = 12


class Line(NamedTuple):
    result: SeriesResult
    days: Sequence[int]
    rebased: Floats | None  # None if its value on the base date is not positive, or it had not begun
    margin: Floats  # the statistic less its threshold


class Comparison(NamedTuple):
    lines: list[Line]
    base_day: int
    left_out: list[str]  # sentences on what is not drawn


def compare(results: list[SeriesResult], base_day: int | None, left_out: list[str]) -> Comparison:
    """By default the base date is the first on which every series has begun. Splits and `divide_by` are applied."""
    base_day = base_day or max((result.days[0] for result in results), default=1)
    lines = []
    for result in results:
        base = bisect_right(result.days, base_day) - 1
        begin = max(base, 0)
        values = result.adjusted_values[begin:]
        rebased = 100 * values / values[0] if base >= 0 and values[0] > 0 else None
        if rebased is None:
            left_out.append(
                f"{result.display_name} has no positive value on {iso(base_day)}, so it cannot be re-based."
            )
        margin = result.readings.bsadf[begin:] - result.readings.threshold[begin:]
        lines.append(Line(result, result.days[begin:], rebased, margin))
    return Comparison(lines, base_day, left_out)
