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


def suggest(messages: Sequence[Any], keys: Sequence[Any]) -> dict[str, str]:
    """`messages` are unwrapped. What cannot be guessed is left out."""
    lists = Counter(path for message in messages for path in _lists(message))
    fields = {"each": lists.most_common(1)[0][0]} if lists else {}
    rows = [dict(_leaves(row)) for message in messages for row in _rows(message, fields.get("each"))]
    outer = [dict(_leaves(message, "$message.")) for message in messages] if fields else []
    common = _common(rows) | _common(outer)
    time = _best(common, _TIME, _is_time, lambda cells: type(cells[0]) is not int or cells[0] > 1e8)
    others = {path: cells for path, cells in common.items() if path != time}
    value = _best(others, _VALUE, lambda cell: as_number(cell, ""), lambda cells: "." in str(cells))
    series = _best({p: c for p, c in others.items() if p != value}, _SERIES, as_name, _is_text)
    by_key = "$key" if keys and all(type(key) is str for key in keys) else None
    fields |= {"series": series or by_key or "$topic", "time": time or "$timestamp"} | (
        {"value": value} if value else {}
    )
    if time and re.fullmatch(r"[\d.]+", str(common[time][0])):
        number = float(common[time][0])
        if unit := likely_unit(number) or (number < 1e5 and "d"):
            fields["time_unit"] = unit
    return fields if value else {}


def _is_text(cells: list[Any]) -> bool:
    return type(cells[0]) is str and not re.fullmatch(r"[-\d.]+", cells[0])


def _is_time(cell: Any) -> None:
    day, _ = as_time(cell, "d" if type(cell) is int and 0 < cell < 40_000 else None)
    if day > EPOCH_DAY + 40_000:
        raise Rejection("bad_time", "")


def _best(
    found: dict[str, list[Any]], names: Sequence[str], read: Callable[[Any], Any], likely: Callable[[list[Any]], bool]
) -> str | None:
    """The field with the likeliest name of those that can be read; failing that, the first `likely` one."""
    readable: list[tuple[int, int, str]] = []
    for path, cells in found.items():
        try:
            for cell in cells:
                read(cell)
        except Rejection:
            continue
        last = path.rpartition(".")[2].strip('"')
        spelled = last if len(last) == 1 else vocabulary.fold(last.replace("_", " "))
        if spelled in names or likely(cells):
            readable.append((names.index(spelled) if spelled in names else len(names), len(readable), path))
    return min(readable)[2] if readable else None


def _common(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """The fields that most rows have, with their cells."""
    counts = Counter(path for row in rows for path in row)
    return {path: [row[path] for row in rows if path in row] for path, n in counts.items() if 2 * n > len(rows)}


def _leaves(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if type(value) is not dict:
        return
    # An envelope's row is also at the top.
    inner = value.get("after") if "op" in value else value.get("payload")
    for name, cell in (inner if type(inner) is dict and inner.keys() <= value.keys() else value).items():
        if type(cell) is dict and cell.keys() != {"scale", "value"}:
            yield from _leaves(cell, f"{prefix}{_quoted(name)}.")
        elif cell is not None:
            yield prefix + _quoted(name), cell


def _lists(message: Any) -> list[str]:
    return [path for path, cell in _leaves(message) if type(cell) is list and cell and type(cell[0]) is dict][:1]


def _rows(message: Any, each: str | None) -> list[Any]:
    rows = dict(_leaves(message)).get(each, []) if each else message
    return rows[:20] if type(rows) is list else [rows]


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else json.dumps(name)
