"""Where a stored series stands, as `status`, the pages, the API and the digest tell it.

The trigger price is the lowest higher value that would put the next reading above its threshold.
"""

import math
import time
from datetime import UTC, datetime
from decimal import ROUND_CEILING, Context
from typing import Any

from sqlalchemy import Connection

from bubblewatch.core.records.write_batch import BufferState, SeriesState
from bubblewatch.sinks.store import acts, buffers

CSV_COLUMNS = (
    "name",
    "group",
    "state",
    "severity",
    "since",
    "time",
    "value",
    "bsadf",
    "threshold",
    "p_value",
    "trigger",
    "readings_to_onset",
    "rise",
    "robust_p_value",
    "feed",
    "overdue",
    "run_up",
)
# The fields of `SeriesState` that `series_row` leaves out, or publishes under another name.
UNPUBLISHED_FIELDS = (
    "version",
    "settings",
    "state",
    "started",
    "group_name",
    "trigger_price",
    "appraised",
    "holiday_days",
)
_MAX_TRIGGER_MULTIPLE = 10  # a trigger price above this many times the price is out of reach
_SIGNIFICANT_DIGITS = 5
_MAX_NAMES = 2000  # in one query


def series_row(state: SeriesState, buffer: BufferState | None = None, now: float | None = None) -> dict[str, Any]:
    """Return the series as `status --json` and the API publish it. `overdue` is judged at `now`, in epoch seconds."""
    stored_fields = {name: value for name, value in state._asdict().items() if name not in UNPUBLISHED_FIELDS}
    return stored_fields | {
        "group": state.group_name,
        "state": state.state_word,
        "since": state.started,
        "frequency": state.settings.frequency,
        "trigger": state.trigger_price,
        "readings_to_onset": _readings_to_onset(state),
        "outlook": trigger_sentence(state),
        "provisional": buffer.provisional._asdict() if buffer and buffer.provisional else None,
        "received_at": datetime.fromtimestamp(state.received_at, UTC).isoformat(timespec="seconds"),
        "feed": "silent" if state.silent_at < time.time() else "fresh",
        "overdue": state.overdue_at < (now or time.time()),
    }


def present_rows(connection: Connection, states: list[SeriesState], now: float | None = None) -> list[dict[str, Any]]:
    """Return each series' row, with its provisional reading and what people have done about it."""
    names = [state.name for state in states] if len(states) <= _MAX_NAMES else None
    buffer_by_name = {buffer.name: buffer for buffer in buffers.buffer_states(connection, names)}
    attention = acts.attention(connection, states)
    return [
        series_row(state, buffer_by_name.get(state.name), now) | attention[state.name]._asdict() for state in states
    ]


def trigger_text(state: SeriesState) -> str | None:
    """Return the trigger price for a table's cell, or None if there is none."""
    if state.trigger_price is None:
        return None
    if _any_rise_triggers(state):
        return "any rise"
    if _is_out_of_reach(state):
        return "out of reach"
    return format_rounded_up(state.trigger_price)


def trigger_sentence(state: SeriesState) -> str:
    """Return a sentence about the trigger price, or an empty string if there is nothing to say."""
    price = state.trigger_price
    has_reading = state.bsadf is not None and state.threshold is not None
    if not state.appraised or (price is None and not has_reading):
        return ""
    if price is None or _is_out_of_reach(state):
        if state.direction == "down":
            return ""
        limit = "" if price is None else f", up to {_MAX_TRIGGER_MULTIPLE} times this one,"
        no_rise = f"No higher value at the next observation{limit} would put it above its threshold."
        return f"{no_rise} A drop might start an explosive fall."

    when = "at the next observation"
    if state.settings.inputs:
        when += f", at the latest {' and '.join(state.settings.inputs)}"
    amount = f"{format_rounded_up(price)} {state.settings.unit or ''}".rstrip()
    requirement = f"needs {amount} or more {when}"
    readings_needed = _readings_to_onset(state)
    if readings_needed is None or state.direction == "down":  # an episode is open
        if _any_rise_triggers(state):
            return f"A slightly higher value {when} leaves it above its threshold."
        return f"A reading above the threshold {requirement}."
    if readings_needed > 1:
        return f"An onset needs {readings_needed} more readings above the threshold; the first {requirement}."
    return f"An onset {requirement}."


def format_rounded_up(price: float) -> str:
    """Return the price rounded up, so that the figure shown is enough to pass the threshold."""
    if not 1e-11 < abs(price) < 1e15:
        rounded = Context(prec=_SIGNIFICANT_DIGITS, rounding=ROUND_CEILING).create_decimal(price)
        return f"{rounded:g}"
    whole_digits = math.floor(math.log10(abs(price))) + 1
    decimals = max(0, _SIGNIFICANT_DIGITS - whole_digits)
    scale = 10**decimals
    return f"{math.ceil(price * scale) / scale:,.{decimals}f}"


def _readings_to_onset(state: SeriesState) -> int | None:
    """Return how many more readings in a row above the threshold would start a rise, or None during a rise."""
    if state.direction == "up":
        return None
    tracker = state.state.get("tracker", {})
    candidate = tracker.get("candidate", {})
    streak: int = tracker["streak"] if candidate.get("direction") == "up" else 0
    return state.settings.confirm - streak


def _is_out_of_reach(state: SeriesState) -> bool:
    return state.settings.transform == "log" and (state.trigger_price or 0) > _MAX_TRIGGER_MULTIPLE * state.value


def _any_rise_triggers(state: SeriesState) -> bool:
    return state.trigger_price is not None and math.isclose(state.trigger_price, state.value, rel_tol=1e-7)
