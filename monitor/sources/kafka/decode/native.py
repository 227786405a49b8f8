"""bubblewatch's own message format: a JSON object with `series`, `time`, `value` and perhaps `inputs`."""

import re
from functools import lru_cache
from typing import Any, NotRequired

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config
from pydantic_core import from_json
from typing_extensions import TypedDict

from bubblewatch.core.errors import Rejection
from bubblewatch.core.options import explain
from bubblewatch.core.periods import day_of, parse_iso_time
from bubblewatch.core.records import Observation, Timestamp, check_name, new_tuple, storable_inputs
from bubblewatch.core.records.write_batch import MAX_PAYLOAD
from bubblewatch.core.ticks import timestamp_of
from bubblewatch.reader.formats.json_records import MAX_DEPTH, is_too_deep

_DATE_LENGTH = len("2020-06-01")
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
    """Return a record's timestamp, which is in milliseconds, as `Observation.sent`."""
    return min(timestamp * 1_000_000, 2**63 - 1) if timestamp and timestamp > 0 else 0


def decode(payload: bytes, sent: int = 0) -> Observation:
    """Return the message's observation. Raises `Rejection`, and nothing else, whatever the bytes."""
    if len(payload) > 2 * MAX_DEPTH:  # a shorter one can be neither too large nor too deep
        _check_size(payload)
    try:
        message = _validate(payload)
    except ValidationError as error:
        raise Rejection("malformed", explain(error)[:300]) from None
    name = check_name(message["series"])
    day, moment = parse_time(message["time"])
    inputs = message.get("inputs")
    if inputs:
        inputs = storable_inputs(inputs)
    return new_tuple(Observation, (name, day, message["value"], inputs, sent, moment))


def parse_json(payload: bytes) -> Any:
    """Return any JSON, parse_json. Raises `Rejection` if it is invalid or nested too deeply."""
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
def parse_time(text: str) -> When:
    """Parse an ISO 8601 month, date or time. Raises `Rejection` for any other text."""
    try:
        if len(text) > 40:
            raise ValueError
        is_month = len(text) == 7 and re.fullmatch(r"\d{4}-\d\d", text)
        when = parse_iso_time(text + "-01" if is_month else text)
        moment = timestamp_of(when) if len(text) > _DATE_LENGTH else None
        return day_of(when), moment
    except ValueError:
        raise Rejection("bad_time", f"the time {text[:40]!r} is not ISO 8601, such as 2020-06-01") from None
