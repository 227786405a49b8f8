"""Guesses a topic's `fields` from a few of its messages."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.reader.cells import vocabulary
from bubblewatch.sources.kafka.decode.coerce import as_name, as_number, as_time, likely_unit

# The likeliest first. Exchanges' one-letter names differ by case alone.
_SERIES = ("series", "symbol", "ticker", "s", "sym", "product id", "pair", "instrument", "instid", "market", "name")
_TIME = ("time", "T", "date", "day", "trade date", "timestamp", "ts", "t", "event time", "E")
_VALUE = ("value", "price", "p", "close", "c", "last", "px", "last price", "rate", "mid")
_Columns = dict[str, list[Any]]  # the cells of the sampled rows, by path


def suggest(messages: Sequence[Any], keys: Sequence[Any]) -> dict[str, str]:
    """Return fields that fit these unwrapped messages, or none at all if no value can be found."""
    each = _commonest_list(messages)
    columns = _common_columns([dict(_leaves(row)) for message in messages for row in _rows(message, each)])
    if each:
        columns |= _common_columns([dict(_leaves(message, "$message.")) for message in messages])

    time = _best_path(columns, _TIME, _check_time, _looks_like_times)
    remaining = {path: cells for path, cells in columns.items() if path != time}
    value = _best_path(remaining, _VALUE, lambda cell: as_number(cell, ""), lambda cells: "." in str(cells))
    remaining = {path: cells for path, cells in remaining.items() if path != value}
    series = _best_path(remaining, _SERIES, as_name, _is_text)
    if not value:
        return {}
    if not series:
        keys_are_text = keys and all(type(key) is str for key in keys)
        series = "$key" if keys_are_text else "$topic"

    fields = {"each": each} if each else {}
    fields |= {"series": series, "time": time or "$timestamp", "value": value}
    if time and (unit := _time_unit(columns[time][0])):
        fields["time_unit"] = unit
    return fields


def _time_unit(cell: Any) -> str | None:
    if not re.fullmatch(r"[\d.]+", str(cell)):
        return None
    number = float(cell)
    return "d" if number < 1e5 else likely_unit(number)


def _looks_like_times(cells: list[Any]) -> bool:
    """Return False for small integers, which are more often counts than days."""
    return type(cells[0]) is not int or cells[0] > 1e8


def _is_text(cells: list[Any]) -> bool:
    return type(cells[0]) is str and not re.fullmatch(r"[-\d.]+", cells[0])


def _check_time(cell: Any) -> None:
    """Raises `Rejection` unless the cell can be a time before 2080."""
    day, _ = as_time(cell, "d" if type(cell) is int and 0 < cell < 40_000 else None)
    if day > EPOCH_DAY + 40_000:
        raise Rejection("bad_time", "")


def _best_path(
    columns: _Columns, names: Sequence[str], read: Callable[[Any], Any], is_likely: Callable[[list[Any]], bool]
) -> str | None:
    """Return the path with the likeliest name of those that can be read; failing that, the first likely one."""
    ranks = {}
    for path, cells in columns.items():
        try:
            for cell in cells:
                read(cell)
        except Rejection:
            continue
        name = _field_name(path)
        if name in names:
            ranks[path] = names.index(name)
        elif is_likely(cells):
            ranks[path] = len(names)
    return min(ranks, key=lambda path: ranks[path], default=None)


def _field_name(path: str) -> str:
    """Return the path's last step, spelled as in the lists of likely names."""
    _, _, last_step = path.rpartition(".")
    name = last_step.strip('"')
    return name if len(name) == 1 else vocabulary.fold(name.replace("_", " "))


def _common_columns(rows: list[dict[str, Any]]) -> _Columns:
    """Return the cells of the paths that most rows have."""
    counts = Counter(path for row in rows for path in row)
    common = [path for path, count in counts.items() if 2 * count > len(rows)]
    return {path: [row[path] for row in rows if path in row] for path in common}


def _leaves(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the path and the cell of each field, going down into nested objects."""
    if type(value) is not dict:
        return
    inner = value.get("after") if "op" in value else value.get("payload")
    if type(inner) is dict and inner.keys() <= value.keys():  # an envelope, whose row is also at the top
        value = inner
    for name, cell in value.items():
        if type(cell) is dict and cell.keys() != {"scale", "value"}:
            yield from _leaves(cell, f"{prefix}{_quoted(name)}.")
        elif cell is not None:
            yield prefix + _quoted(name), cell


def _commonest_list(messages: Sequence[Any]) -> str | None:
    """Return the path at which most messages have their first list of objects."""
    counts = Counter[str]()
    for message in messages:
        for path, cell in _leaves(message):
            if type(cell) is list and cell and type(cell[0]) is dict:
                counts[path] += 1
                break
    return max(counts, key=lambda path: counts[path], default=None)


def _rows(message: Any, each: str | None) -> list[Any]:
    rows = dict(_leaves(message)).get(each, []) if each else message
    return rows[:20] if type(rows) is list else [rows]


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else json.dumps(name)
