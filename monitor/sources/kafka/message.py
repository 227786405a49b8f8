"""The message format."""

import re
from datetime import datetime
from functools import lru_cache
from typing import NotRequired

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from bubblewatch.core.changes import MAX_PAYLOAD
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import day_of
from bubblewatch.core.records import Observation, check_name, storable_inputs
from bubblewatch.core.settings import explain

MAX_DEPTH = 32
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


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
    return Observation(
        check_name(message["series"]), _day(message["time"]), message["value"], inputs and storable_inputs(inputs), sent
    )


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD:
        raise Rejection("too_large", f"the message has {len(payload):,} bytes; the limit is {MAX_PAYLOAD:,}")
    if payload.count(b"{") + payload.count(b"[") > MAX_DEPTH:
        depth = 0
        for bracket in re.findall(rb"[][{}]", _STRINGS.sub(b"", payload)):
            depth += 1 if bracket in b"[{" else -1
            if depth > MAX_DEPTH:
                raise Rejection("too_deep", f"the message is nested more than {MAX_DEPTH} levels deep")


@lru_cache(maxsize=32_768)
def _day(text: str) -> int:
    try:
        if len(text) > 40:
            raise ValueError
        return day_of(datetime.fromisoformat(text + "-01" if re.fullmatch(r"\d{4}-\d\d", text) else text))
    except ValueError:
        raise Rejection("bad_time", f"the time {text[:40]!r} is not ISO 8601, such as 2020-06-01") from None
