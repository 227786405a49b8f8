"""The wording of notices."""

import math
from typing import NamedTuple

from bubblewatch.core.records import FormatDay, Notice, finite, format_change, robust_p_sentence, stable_id

# From this many missing periods on, the change across them is not one step. Markets have closed for up to twelve days.
LONG_GAP = {"daily": 14, "weekly": 3, "monthly": 3, "quarterly": 2, "annual": 2}
_PERIODS = {"daily": "days", "weekly": "weeks", "monthly": "months", "quarterly": "quarters", "annual": "years"}


class Point(NamedTuple):
    day: int
    value: float  # as stored
    adjusted: float  # after `divide_by`


class NoticeFactory:
    """Makes one series' notices. Each measures a change from one point to another."""

    def __init__(self, series: str, divide_by: str | None, format_day: FormatDay) -> None:
        self._series = series
        self._format_day = format_day
        self._subject = f"{series} ÷ {divide_by}" if divide_by else series

    def jump(self, before: Point, now: Point, *, mended: bool) -> Notice:
        what = f"{self._subject} jumped from {before.adjusted:.6g} to {now.adjusted:.6g} on {self._format_day(now.day)}"
        effect = (
            "The jump is left out of the tested path."
            if mended
            else "If so, it distorts later readings: correct it, or set jumps to 'mend'."
        )
        return self._notice("jump", before, now, f"{what}, which may be a typo, a split or a change of unit. {effect}")

    def gap(self, before: Point, now: Point, missing: int, frequency: str) -> Notice:
        span = f"between {self._format_day(before.day)} and {self._format_day(now.day)}"
        message = (
            f"{self._series} has a gap of {missing:,} {_PERIODS[frequency]} {span}. "
            "The test takes the change across it for one step."
        )
        return self._notice("gap", before, now, message)

    def escalation(self, before: Point, now: Point, robust_p_value: float | None, *, jumped: bool) -> Notice:
        risen = f"{format_change(now.adjusted / before.adjusted - 1)} since {self._format_day(before.day)}"
        message = f"Warning: {self._subject} is in an explosive rise, and on {self._format_day(now.day)} was {risen}."
        caveat = " That day's jump may be an error in the data." if jumped else robust_p_sentence(robust_p_value)
        return self._notice("escalation", before, now, message + caveat)

    def collapse(self, high: Point, now: Point) -> Notice:
        fallen = (
            format_change(now.adjusted / high.adjusted - 1)
            if high.adjusted > 0
            else f"down {high.adjusted - now.adjusted:.6g}"
        )
        message = (
            f"The explosive rise of {self._subject} has turned: "
            f"on {self._format_day(now.day)} it was {fallen} from its high of {self._format_day(high.day)}."
        )
        return self._notice("collapse", high, now, message)

    def _notice(self, kind: str, before: Point, now: Point, message: str) -> Notice:
        return Notice(
            id=stable_id(self._series, kind, now.day),
            series=self._series,
            time=now.day,
            kind=kind,
            value=now.value,
            since=before.day,
            change=finite(now.adjusted / before.adjusted - 1 if before.adjusted > 0 else math.nan),
            message=message,
        )
