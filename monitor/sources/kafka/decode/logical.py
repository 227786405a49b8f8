"""The times and decimals that Avro, Kafka Connect and Debezium declare by name."""

import base64
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from bubblewatch.core.ticks import DAY, SECOND

UNITS = {"d": DAY, "s": SECOND, "ms": 10**6, "us": 1000, "ns": 1}
_CONNECT = "org.apache.kafka.connect.data."
_DEBEZIUM = "io.debezium.time."
DECIMAL = _CONNECT + "Decimal"
YEAR = _DEBEZIUM + "Year"


class Epoch(NamedTuple):
    """How a type counts from 1970."""

    unit: str
    naive: bool  # it has no zone


EPOCHS = {
    "date": Epoch("d", naive=True),
    "timestamp-millis": Epoch("ms", naive=False),
    "timestamp-micros": Epoch("us", naive=False),
    "timestamp-nanos": Epoch("ns", naive=False),
    "local-timestamp-millis": Epoch("ms", naive=True),
    "local-timestamp-micros": Epoch("us", naive=True),
    "local-timestamp-nanos": Epoch("ns", naive=True),
    _CONNECT + "Date": Epoch("d", naive=True),
    _CONNECT + "Timestamp": Epoch("ms", naive=False),
    _DEBEZIUM + "Date": Epoch("d", naive=True),
    _DEBEZIUM + "Timestamp": Epoch("ms", naive=True),
    _DEBEZIUM + "MicroTimestamp": Epoch("us", naive=True),
    _DEBEZIUM + "NanoTimestamp": Epoch("ns", naive=True),
}
_UNDATED = {_CONNECT + "Time", *(_DEBEZIUM + name for name in ("Time", "MicroTime", "NanoTime", "MicroDuration"))}
_INTEGERS = {*EPOCHS, *_UNDATED, YEAR}
# Debezium ends these with Z, though their columns have no zone. Its ZonedTimestamp is right as written.
_ZONELESS_TEXTS = {_DEBEZIUM + "IsoDate", _DEBEZIUM + "IsoTimestamp"}
NAMES = frozenset({*_INTEGERS, *_ZONELESS_TEXTS, DECIMAL})


class Temporal(int):
    """An integer that remembers its declared type. Expressions can still compare and sort it."""

    type_name: str


Temporal.__name__ = "int"  # JMESPath's functions know a number by the name of its class


def declared(value: Any, name: str, parameters: Any) -> Any:
    """Return the value as its declared type. `parameters` are those of its Connect schema."""
    if type(value) is int and name in _INTEGERS:
        temporal = Temporal(value)
        temporal.type_name = name
        return temporal
    if type(value) is str and name in _ZONELESS_TEXTS:
        return value.removesuffix("Z")
    if type(value) in (str, bytes) and name == DECIMAL:
        return decimal_of(value, int(parameters["scale"]))
    return value


def with_calendar(value: Any) -> Any:
    """Return a `Temporal` as a date or datetime, if one can hold it exactly. Anything else is unchanged."""
    epoch = EPOCHS.get(value.type_name) if type(value) is Temporal else None
    if epoch is None or epoch.unit == "ns":
        return value
    try:
        if epoch.unit == "d":
            return date(1970, 1, 1) + timedelta(days=value)
        origin = datetime(1970, 1, 1, tzinfo=None if epoch.naive else UTC)
        return origin + timedelta(microseconds=value * UNITS[epoch.unit] // 1000)
    except OverflowError:  # PostgreSQL's infinity, perhaps in a column that nobody reads
        return value


def decimal_of(unscaled: str | bytes, scale: int) -> Decimal:
    data = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
    return Decimal(int.from_bytes(data[:4096], signed=True)).scaleb(-scale)


def variable_decimal(cell: Any) -> Decimal | None:
    """Return Debezium's VariableScaleDecimal as a number, or None for anything else. Its shape tells it."""
    if type(cell) is not dict or cell.keys() != {"scale", "value"}:
        return None
    try:
        return decimal_of(cell["value"], cell["scale"])
    except (ArithmeticError, TypeError, ValueError):
        return None
