"""Kafka Connect's and Debezium's wrappings around a row."""

import base64
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

from bubblewatch.core.errors import Rejection

_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
_DAY, _MILLISECOND, _MICROSECOND = timedelta(days=1), timedelta(milliseconds=1), timedelta(microseconds=1)
_TIMES: dict[str, tuple[date, timedelta]] = {
    _CONNECT + "Date": (date(1970, 1, 1), _DAY),
    _CONNECT + "Timestamp": (datetime(1970, 1, 1, tzinfo=UTC), _MILLISECOND),
    _DEBEZIUM + "Date": (date(1970, 1, 1), _DAY),
    _DEBEZIUM + "Timestamp": (datetime(1970, 1, 1), _MILLISECOND),
    _DEBEZIUM + "MicroTimestamp": (datetime(1970, 1, 1), _MICROSECOND),
}


def unwrapped(message: Any) -> Any:
    """The row, or None for a delete. The wrappings' own fields stay in reach, as in `after.price` or `source.table`."""
    if type(message) is not dict:
        return message
    if "payload" in message and "schema" in message and len(message) == 2:
        try:
            payload = _typed(message["payload"], message["schema"])
        except (AttributeError, ArithmeticError, KeyError, TypeError, ValueError):
            raise Rejection("malformed", "the payload does not fit its Kafka Connect schema") from None
        row = unwrapped(payload)
        return {"payload": payload} | row if type(row) is dict else row
    if "op" in message and ("after" in message or "before" in message or message["op"] == "t"):
        after = message.get("after")
        return message | after if type(after) is dict else message if after else None
    return None if message.get("__deleted") in ("true", True) else message


def decimal_of(unscaled: str | bytes, scale: int) -> Decimal:
    data = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
    return Decimal(int.from_bytes(data[:4096], signed=True)).scaleb(-scale)


def _typed(value: Any, schema: Any) -> Any:
    if value is None or not schema:
        return value
    name, kind = schema.get("name"), schema.get("type")
    if name == _CONNECT + "Decimal" and isinstance(value, str):
        return decimal_of(value, int(schema["parameters"]["scale"]))
    if name in _TIMES and type(value) is int:
        origin, unit = _TIMES[name]
        return origin + value * unit
    if kind == "struct":
        return value | {f["field"]: _typed(value[f["field"]], f) for f in schema["fields"] if f["field"] in value}
    return [_typed(item, schema["items"]) for item in value] if kind == "array" else value
