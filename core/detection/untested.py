"""The spans in which a series was not tested, and so cannot be called calm."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bubblewatch.core.detection.feed_checks import HALT_REPEATS
from bubblewatch.core.detection.notices import LONG_GAP
from bubblewatch.core.periods import TimeAxis, first_day, holiday_periods, is_gap, periods_of
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.settings import Settings

Reason = Literal["warm-up", "halt", "flat", "gap", "unwatched", "fitting"]
REASON_PHRASES: dict[Reason, str] = {
    "warm-up": "too few observations so far",
    "halt": "the price did not move",
    "flat": "the price moved too rarely or too regularly",
    "gap": "no observations",
    "unwatched": "the setting `alerts` is off",
    "fitting": "the fundamentals were not yet fitted",
}


class UntestedSpan(NamedTuple):
    start: int  # the first day
    end: int  # the day of its last observation, or of the last period that a gap lacks
    reason: Reason


def untested_spans(
    settings: Settings, axis: TimeAxis, days: Sequence[int], values: Sequence[float], readings: ReadingArrays
) -> list[UntestedSpan]:
    """Return the spans of a whole series, oldest first."""
    if not settings.alerts:
        return [UntestedSpan(days[0], days[-1], "unwatched")]
    untested = np.flatnonzero(np.isnan(readings.bsadf) | np.isnan(readings.threshold)).tolist()
    repeats = _repeats_in_a_row(values)

    def reason_at(position: int) -> Reason:
        if settings.held_after and days[position] <= settings.held_after:
            return "fitting"
        if repeats[position] >= HALT_REPEATS:
            return "halt"
        return "warm-up" if np.isnan(readings.threshold[position]) else "flat"

    spans: list[UntestedSpan] = []
    for position in untested:
        reason = reason_at(position)
        if spans and spans[-1].reason == reason and spans[-1].end == days[position - 1]:
            spans[-1] = spans[-1]._replace(end=days[position])
        else:
            spans.append(UntestedSpan(days[position], days[position], reason))
    return sorted(spans + gap_spans(axis.spacing(settings.frequency), days, settings.calendar))


def runs_of_days(frequency: str, days: Sequence[int]) -> list[tuple[int, int]]:
    """Return the first and last day of each run of days with no period missing between them."""
    if not days:
        return []
    periods = periods_of(np.array(days, dtype=np.int64), frequency)
    starts = (np.flatnonzero(is_gap(periods[:-1], periods[1:], frequency)) + 1).tolist()
    return [(days[first], days[after - 1]) for first, after in zip([0, *starts], [*starts, len(days)], strict=True)]


def _repeats_in_a_row(values: Sequence[float]) -> list[int]:
    positions = np.arange(len(values))
    moved = np.diff(values, prepend=np.nan) != 0
    last_move = np.maximum.accumulate(np.where(moved, positions, 0))
    return list((positions - last_move).tolist())


def gap_spans(frequency: str, days: Sequence[int], calendar: str | None) -> list[UntestedSpan]:
    periods = periods_of(np.array(days, dtype=np.int64), frequency)
    spans = []
    for index in np.flatnonzero(np.diff(periods) > LONG_GAP[frequency]).tolist():
        before = int(periods[index])
        after = int(periods[index + 1])
        if after - before - holiday_periods(before, after, frequency, calendar) > LONG_GAP[frequency]:
            spans.append(UntestedSpan(first_day(before + 1, frequency), first_day(after - 1, frequency), "gap"))
    return spans
