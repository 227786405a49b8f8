"""The times of day in a column of dates, which ticks and `zone` need."""

import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.records import Moment
from bubblewatch.core.ticks import SECOND, moment_of
from bubblewatch.reader.layout import label
from bubblewatch.reader.timeline import Timeline

_CLOCK = re.compile(
    r"\d:\d\d(?::\d\d(?:[.,](?P<fraction>\d+))?)? ?(?:[ap]\.?m?\.?)? ?(?P<name>z|utc|gmt|[a-z]{2,3}t)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
# Only those that mean one thing: CST, IST and BST each name several zones.
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "pst": -8, "pdt": -7, "cet": 1, "cest": 2}
_HOURS_AHEAD |= {"jst": 9, "kst": 9, "hkt": 8, "sgt": 8}


def moments_of(timeline: Timeline) -> list[Moment | None]:
    """By row; None for a bare date."""
    rows = zip(timeline.columns[0].cells, timeline.times or [], strict=True)
    return [None if time is None else _moment(cell, time, timeline.unit) for cell, time in rows]


def _moment(cell: object, time: float, unit: int) -> Moment | None:
    if isinstance(cell, datetime):
        return moment_of(cell)
    if unit:
        with suppress(ArithmeticError):
            return Moment(int(Decimal(label(cell).replace(",", ".")) * unit), False)
    found = _CLOCK.search(cell.casefold()) if isinstance(cell, str) else None
    if not found:
        return Moment(round((time - EPOCH_DAY) * 86_400_000) * 10**6, True) if time % 1 else None
    with suppress(ValueError):
        return moment_of(datetime.fromisoformat(str(cell)))
    ns = round((time - EPOCH_DAY) * 86_400) * SECOND + int((found["fraction"] or "").ljust(9, "0")[:9])
    if found["sign"]:
        minutes = 60 * int(found["hours"]) + int(found["minutes"] or 0)
        return Moment(ns - int(found["sign"] + "60") * minutes * SECOND, False)
    if found["name"] in _HOURS_AHEAD:
        return Moment(ns - _HOURS_AHEAD[found["name"]] * 3600 * SECOND, False)
    return Moment(ns, True)
