"""Converts one cell of a message to a name, a number or a time, or raises `Rejection`."""

import re
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import EPOCH_DAY, day_of
from bubblewatch.core.records import Timestamp, check_name, new_tuple
from bubblewatch.core.ticks import DAY, timestamp_of
from bubblewatch.sources.kafka.decode.logical import EPOCHS, UNITS, YEAR, Temporal, decimal_of, variable_decimal
from bubblewatch.sources.kafka.decode.native import When, parse_time

_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})? *", re.ASCII)
_DATE_AND_CLOCK = re.compile(r"\d{4}(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])[0-5]\d")
_NANOSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})", re.ASCII)
_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4}){0,15}[A-Za-z0-9+/]{2}(?:[A-Za-z0-9+/][A-Za-z0-9+/=]|==)")
_DECIMAL_HINT = (
    ": if it is a Kafka Connect decimal, send its schema too, or set decimal.handling.mode to string. "
    "For the value, you can instead set decimal_scale in `fields`"
)
_MICROSECONDS_END = len("2020-06-01T12:00:00.123456")
_DESCRIPTIONS = {dict: "an object", list: "a list", type(None): "missing"}
_LAST_DAY = date.max.toordinal() - 800


def as_name(cell: Any) -> str:
    if type(cell) is str:
        return check_name(cell)
    if type(cell) in (int, UUID, Temporal):
        return check_name(str(cell))
    raise Rejection("bad_name", f"the series is {_described(cell)}, not a name")


def as_number(cell: Any, what: str) -> float:
    kind = type(cell)
    if kind is float:
        return cell  # type: ignore[no-any-return]
    try:  # `suppress` would take as long as all the rest
        if kind is str and (_NUMBER.fullmatch(cell) or cell in ("NaN", "Infinity")):
            return float(cell)
        if kind in (int, Decimal, Temporal):
            return float(cell)
        if (number := variable_decimal(cell)) is not None:
            return float(number)
    except (ArithmeticError, TypeError, ValueError):
        pass
    hint = _DECIMAL_HINT if kind is str and _BASE64.fullmatch(cell) else ""
    raise Rejection("malformed", f"{what} is {_described(cell)}, not a number{hint}")


def as_scaled_decimal(cell: Any, scale: int) -> Any:
    """Read a Kafka Connect decimal that came without its schema. Any other cell is returned as it is."""
    return decimal_of(cell, scale) if type(cell) is str and _BASE64.fullmatch(cell) else cell


def as_time(cell: Any, unit: str | None) -> When:
    kind = type(cell)
    if kind is str and len(cell) <= 40 and _NUMBER.fullmatch(cell):
        cell = Decimal(cell)
        kind = Decimal
    if kind is float and abs(cell) < 1e30:
        cell = Decimal(repr(cell))
        kind = Decimal
    if kind is int or kind is Decimal:
        return _from_epoch(cell, unit) if unit else _without_unit(cell)
    if kind is str:
        has_nanoseconds = len(cell) > _MICROSECONDS_END and cell[_MICROSECONDS_END].isdigit()
        return _with_nanoseconds(cell) if has_nanoseconds else parse_time(cell)
    if kind is Temporal:
        return _declared_time(cell)
    if isinstance(cell, datetime):
        return day_of(cell), timestamp_of(cell)
    if isinstance(cell, date):
        return cell.toordinal(), None
    number = variable_decimal(cell)
    if number is not None and abs(float(number)) < 1e30:
        return as_time(number, unit)
    raise Rejection("bad_time", f"the time is {_described(cell)}, not a date or a number")


def likely_unit(number: float | Decimal) -> str | None:
    """Return the one unit under which the number falls between 1973 and 2286."""
    for unit in ("s", "ms", "us", "ns"):
        if 1e17 <= number * UNITS[unit] < 1e19:
            return unit
    return None


def _with_nanoseconds(text: str) -> When:
    """Parse a time with the digits after the sixth, which `datetime` drops. They may be all that orders two ticks."""
    day, moment = parse_time(text)
    if moment and (digits := _NANOSECONDS.search(text)):
        moment = Timestamp(moment.ns + int(digits[1].ljust(3, "0")), moment.naive)
    return day, moment


def _declared_time(cell: Temporal) -> When:
    if cell.type_name == YEAR:
        return parse_time(f"{cell:04}-01-01")
    if cell.type_name not in EPOCHS:
        raise Rejection("bad_time", f"the time is declared as {cell.type_name}, which has no date")
    epoch = EPOCHS[cell.type_name]
    ns = cell * UNITS[epoch.unit]
    day = EPOCH_DAY + ns // DAY
    if not 1 <= day <= _LAST_DAY:
        raise Rejection("bad_time", f"the time {str(cell)[:40]}, declared as {cell.type_name}, is out of range")
    return day, None if epoch.unit == "d" else Timestamp(ns, epoch.naive)


def _from_epoch(number: int | Decimal, unit: str) -> When:
    ns = int(number * UNITS[unit])
    day = EPOCH_DAY + ns // DAY
    if not 1 <= day <= _LAST_DAY:
        raise Rejection(
            "bad_time", f"the time {str(number)[:40]} is not a date when counted in {unit}: check time_unit"
        )
    return day, None if unit == "d" else new_tuple(Timestamp, (ns, False))


def _without_unit(number: int | Decimal) -> When:
    # 202403011600 is also a moment of 1976, in milliseconds.
    if 19e10 < number < 21e10 and number % 900_000 and _DATE_AND_CLOCK.fullmatch(str(number)):
        raise Rejection("bad_time", f"the time {number} may be a date and clock time: send ISO 8601, or set time_unit")
    if unit := likely_unit(number):
        return _from_epoch(number, unit)
    if re.fullmatch(r"(1[89]|2[01])\d{6}", str(number)):
        return parse_time(str(number))
    raise Rejection("bad_time", f"the time {str(number)[:40]} has no clear unit: set time_unit to d, s, ms, us or ns")


def _described(cell: Any) -> str:
    return _DESCRIPTIONS.get(type(cell)) or repr(cell)[:60]
