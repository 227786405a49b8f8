"""Spans of time as people type them, such as 12h or 7d."""

import re

_UNIT_SECONDS = {"h": 3600, "d": 86_400, "w": 7 * 86_400, "m": 31 * 86_400, "y": 366 * 86_400}
_SPAN = re.compile(r"(?P<count>[0-9]{1,6})(?P<unit>[a-z])")


def span_seconds(text: str, units: str = "hdwmy") -> int | None:
    """Return the span's length, or None if the text is no span in one of `units`."""
    span = _SPAN.fullmatch(text)
    if not span or span["unit"] not in units:
        return None
    return int(span["count"]) * _UNIT_SECONDS[span["unit"]]
