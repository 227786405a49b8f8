"""The message format."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any, NotRequired

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config
from pydantic_core import from_json
from typing_extensions import TypedDict

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import day_of
from bubblewatch.core.records import Observation, Timestamp, check_name, new_tuple, storable_inputs
from bubblewatch.core.settings import explain
from bubblewatch.core.ticks import timestamp_of
from bubblewatch.core.write_batch import MAX_PAYLOAD
from bubblewatch.reader.formats.json_records import MAX_DEPTH, is_too_deep

When = tuple[int, Timestamp | None]  # a day, and its time if one was given


@with_config(ConfigDict(strict=True))
class _Message(TypedDict):
    series: str
    time: str
    value: float
    inputs: NotRequired[dict[str, float | None] | None]


_validate = TypeAdapter(_Message).validator.validate_json


def read(payload: bytes, timestamp: int | None = None) -> Observation | Rejection:
    try:
        return decode(payload, sent_at(timestamp))
    except Rejection as rejection:
        return rejection


def sent_at(timestamp: int | None) -> int:
    """A record's timestamp, in milliseconds, as `Observation.sent`."""
    return min(timestamp * 1_000_000, 2**63 - 1) if timestamp and timestamp > 0 else 0


def decode(payload: bytes, sent: int = 0) -> Observation:
    """Raises `Rejection`, and nothing else, whatever the bytes."""
    if len(payload) > 2 * MAX_DEPTH:
        _check_size(payload)
    try:
        message = _validate(payload)
    except ValidationError as error:
        raise Rejection("malformed", explain(error)[:300]) from None
    inputs = message.get("inputs")
    name, (day, moment) = check_name(message["series"]), when_of(message["time"])
    return new_tuple(Observation, (name, day, message["value"], inputs and storable_inputs(inputs), sent, moment))


def parsed(payload: bytes) -> Any:
    """Any JSON."""
    if is_too_deep(payload):
        raise _too_deep()
    try:
        return from_json(payload)
    except ValueError as error:
        raise Rejection("malformed", f"invalid JSON: {error}") from None


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD:
        raise Rejection("too_large", f"the message has {len(payload):,} bytes; the limit is {MAX_PAYLOAD:,}")
    if is_too_deep(payload):
        raise _too_deep()


def _too_deep() -> Rejection:
    return Rejection("too_deep", f"the message is nested more than {MAX_DEPTH} levels deep")


@lru_cache(maxsize=32_768)
def when_of(text: str) -> When:
    try:
        if len(text) > 40:
            raise ValueError
        when = datetime.fromisoformat(text + "-01" if len(text) == 7 and re.fullmatch(r"\d{4}-\d\d", text) else text)
        return day_of(when), timestamp_of(when) if len(text) > 10 else None
    except ValueError:
        raise Rejection("bad_time", f"the time {text[:40]!r} is not ISO 8601, such as 2020-06-01") from None
