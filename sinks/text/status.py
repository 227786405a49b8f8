"""Where a stored series stands, as `status`, the pages, the API and the digest tell it."""

import math
import time
from datetime import UTC, datetime
from decimal import ROUND_CEILING, Context
from typing import Any

from bubblewatch.core.write_batch import BufferState, SeriesState

CSV_COLUMNS = (
    *("name", "group", "state", "severity", "since", "time", "value", "bsadf", "threshold", "p_value"),
    *("trigger", "readings_to_onset", "rise", "robust_p_value", "feed"),
)
_FAR = 10  # times the price
HIDDEN = ("version", "settings", "state", "started", "group_name", "trigger_price", "appraised")


def series_row(summary: SeriesState, stage: BufferState | None = None) -> dict[str, Any]:
    return {name: value for name, value in summary._asdict().items() if name not in HIDDEN} | {
        "group": summary.group_name,
        "state": summary.state_word,
        "since": summary.started,
        "frequency": summary.settings.frequency,
        "trigger": summary.trigger_price,
        "readings_to_onset": readings_to_onset(summary),
        "outlook": trigger_sentence(summary),
        "provisional": stage.provisional._asdict() if stage and stage.provisional else None,
        "received_at": datetime.fromtimestamp(summary.received_at, UTC).isoformat(timespec="seconds"),
        "feed": "silent" if summary.silent_at < time.time() else "fresh",
    }


def readings_to_onset(summary: SeriesState) -> int | None:
    """Readings in a row above the threshold that the onset of a rise still needs."""
    tracker = summary.state.get("tracker", {})
    begun = tracker.get("candidate", {}).get("direction") == "up"
    return None if summary.direction == "up" else summary.settings.confirm - (tracker["streak"] if begun else 0)


def format_rounded_up(price: float) -> str:
    """Rounded up, so that the figure shown is enough."""
    if not 1e-11 < abs(price) < 1e15:
        return f"{Context(prec=5, rounding=ROUND_CEILING).create_decimal(price):g}"
    places = max(0, 4 - math.floor(math.log10(abs(price))))
    return f"{math.ceil(price * 10**places) / 10**places:,.{places}f}"


def trigger_text(summary: SeriesState) -> str | None:
    if summary.trigger_price is None:
        return None
    return (
        "any rise"
        if is_any_rise(summary)
        else "out of reach"
        if _is_far(summary)
        else format_rounded_up(summary.trigger_price)
    )


def _is_far(summary: SeriesState) -> bool:
    return summary.settings.transform == "log" and (summary.trigger_price or 0) > _FAR * summary.value


def is_any_rise(summary: SeriesState) -> bool:
    return summary.trigger_price is not None and math.isclose(summary.trigger_price, summary.value, rel_tol=1e-7)


def trigger_sentence(summary: SeriesState) -> str:
    """The trigger price in a sentence, or nothing."""
    price = summary.trigger_price
    needed = readings_to_onset(summary)
    inputs = summary.settings.inputs
    if not summary.appraised or (price is None and None in (summary.bsadf, summary.threshold)):
        return ""
    if price is None or _is_far(summary):
        if summary.direction == "down":
            return ""
        within = "" if price is None else f", up to {_FAR} times this one,"
        return f"No higher value at the next observation{within} would put it above its threshold. A fall might."
    when = "at the next observation" + (f", at the latest {' and '.join(inputs)}" if inputs else "")
    if needed is None or summary.direction == "down":
        if is_any_rise(summary):
            return f"A slightly higher value {when} leaves it above its threshold."
        return f"A reading above the threshold needs {format_rounded_up(price)} or more {when}."
    if needed > 1:
        first = f"the first needs {format_rounded_up(price)} or more {when}"
        return f"An onset needs {needed} more readings above the threshold; {first}."
    return f"An onset needs {format_rounded_up(price)} or more {when}."
