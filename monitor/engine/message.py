"""The message format, and the checks that need no knowledge of the series."""

import json
import math
import re
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple, NotRequired

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import day_of, iso
from bubblewatch.core.settings import explain

MAX_BYTES = 65_536
MAX_DEPTH = 32
MAX_NAME = 200
MAX_INPUTS = 32
_UNFIT_FOR_NAMES = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


class Observation(NamedTuple):
    series: str
    day: int
    value: float
    inputs: dict[str, float] | None = None


@with_config(ConfigDict(strict=True))
class _Message(TypedDict):
    series: str
    time: str
    value: float
    inputs: NotRequired[dict[str, float | None] | None]


_validate = TypeAdapter(_Message).validator.validate_json


def encode(observation: Observation) -> bytes:
    series, day, value, inputs = observation
    message = {"series": series, "time": iso(day), "value": value} | ({"inputs": inputs} if inputs else {})
    return json.dumps(message).encode()


def decode(payload: bytes) -> Observation:
    """Raises `Rejection`, and nothing else, whatever the bytes."""
    if len(payload) > 2 * MAX_DEPTH:
        _check_size(payload)
    try:
        message = _validate(payload)
    except ValidationError as error:
        raise Rejection("malformed", explain(error)[:300]) from None
    inputs = message.get("inputs")
    return Observation(
        check_name(message["series"]), _day(message["time"]), message["value"], inputs and _present(inputs)
    )


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_BYTES:
        raise Rejection("too_large", f"the message has {len(payload):,} bytes; the limit is {MAX_BYTES:,}")
    if payload.count(b"{") + payload.count(b"[") > MAX_DEPTH:
        depth = 0
        for bracket in re.findall(rb"[][{}]", _STRINGS.sub(b"", payload)):
            depth += 1 if bracket in b"[{" else -1
            if depth > MAX_DEPTH:
                raise Rejection("too_deep", f"the message is nested more than {MAX_DEPTH} levels deep")


def check_name(name: str, what: str = "series") -> str:
    if len(name) > MAX_NAME:
        raise Rejection("bad_name", f"the {what} name has {len(name):,} characters; the limit is {MAX_NAME}")
    if not name.strip() or (not name.isprintable() and _UNFIT_FOR_NAMES.search(name)):
        raise Rejection("bad_name", f"the {what} name {name!r} is blank or holds a control character")
    return name


@lru_cache(maxsize=32_768)
def _day(text: str) -> int:
    try:
        if len(text) > 40:
            raise ValueError
        return day_of(datetime.fromisoformat(text + "-01" if re.fullmatch(r"\d{4}-\d\d", text) else text))
    except ValueError:
        raise Rejection("bad_time", f"the time {text[:40]!r} is not ISO 8601, such as 2020-06-01") from None


def _present(inputs: dict[str, float | None]) -> dict[str, float]:
    """An input that is null or not finite counts as absent, which matters only to a series that needs it."""
    if len(inputs) > MAX_INPUTS:
        raise Rejection("too_large", f"the message has {len(inputs)} inputs; the limit is {MAX_INPUTS}")
    return {check_name(name, "input"): x for name, x in inputs.items() if x is not None and math.isfinite(x)}


def as_text(payload: bytes) -> str:
    """Bytes in a form that any database can hold, with escapes for what is not UTF-8. Only an oversize one is cut."""
    return payload[:MAX_BYTES].decode(errors="backslashreplace").replace("\0", "\\x00")
