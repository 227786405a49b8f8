"""Finds the tables in JSON: lists of records or of rows, objects keyed by date, and arrays side by side."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells.dates import spell
from bubblewatch.reader.formats.json_stat import cube_records

MAX_DEPTH = 32
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_ERRORS = ("error", "error_message", "Error Message", "errors")
_HEADERS = ("columns", "column_names", "fields", "header")
Record = dict[str, Any]


@dataclass
class Table:
    path: str
    records: list[Record]
    lines: list[int] | None = None
    zone: str | None = None  # that the file states


def is_too_deep(data: bytes) -> bool:
    if len(data) <= MAX_DEPTH or data.count(b"{") + data.count(b"[") <= MAX_DEPTH:
        return False
    depth = 0
    for bracket in _STRINGS.sub(b"", data).translate(None, _NOT_BRACKETS):
        if (depth := depth + (1 if bracket in b"[{" else -1)) > MAX_DEPTH:
            return True
    return False


def tables(content: str) -> list[Table]:
    if is_too_deep(content.encode(errors="replace")):
        raise InputError(f"the JSON is nested more than {MAX_DEPTH} levels deep")
    try:
        whole = json.loads(content)
    except ValueError as error:
        if not re.match(r"\s*\{.*\}[ \r]*\n", content):
            raise InputError(f"the file is not valid JSON ({error}): it may be cut short") from None
        return [_lines(content)]
    if (cube := cube_records(whole)) is not None:
        return [Table("", cube)]
    if found := list(_find(whole, "")):
        return found
    if complaint := _complaint(whole):
        raise InputError(f"the file is an error message, not data: {str(complaint)[:200]!r}")
    records = [_flat(record) for record in (whole if isinstance(whole, list) else [whole]) if isinstance(record, dict)]
    if len(records) == 1 and _has_list(whole[0] if isinstance(whole, list) else whole):
        raise InputError("the JSON is nested, but holds no table of two rows or more: save it as CSV")
    return [Table("", records)]


def _lines(content: str) -> Table:
    records = []
    lines = []
    for number, line in enumerate(content.split("\n"), 1):
        if line.strip():
            try:
                record = json.loads(line)
            except ValueError:
                raise InputError(f"line {number} is not valid JSON: write one object to a line") from None
            if not isinstance(record, dict):
                raise InputError(f"line {number} is not a JSON object: write one object to a line")
            records.append(_flat(record))
            lines.append(number)
    return Table("", records, lines)


def _complaint(value: Any) -> Any:
    if not isinstance(value, dict):
        return None
    only_text = len(value) == 1 and isinstance(text := next(iter(value.values())), str) and " " in text and text
    return only_text or next(filter(None, [*map(value.get, _ERRORS), *map(_complaint, value.values())]), None)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, (list, dict))


def _has_list(value: Any) -> bool:
    return isinstance(value, list) or (isinstance(value, dict) and any(map(_has_list, value.values())))


def _leaves(value: Record, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """A list of one object is only a wrapping."""
    for name, cell in value.items():
        inner = cell[0] if isinstance(cell, list) and len(cell) == 1 and isinstance(cell[0], dict) else cell
        yield from _leaves(inner, (*path, name)) if isinstance(inner, dict) else [((*path, name), cell)]


def _flat(record: Record) -> Record:
    """A message's `inputs` become columns of their own names."""
    if all(map(_is_scalar, record.values())):
        return record
    cells = {".".join(path[path[0] == "inputs" :]): cell for path, cell in _leaves(record) if _is_scalar(cell)}
    return cells | {name: cell for name, cell in record.items() if _is_scalar(cell)}


def _is_keyed_by_time(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and len(value) > 1
        and all(spell(key) or re.fullmatch(r"-?\d+", key) for key in list(value)[:50])
    )


def _find(value: Any, path: str, header: list[str] | None = None) -> Iterator[Table]:
    if isinstance(value, list):
        yield from _in_list(value, path, header)
    elif isinstance(value, dict) and _is_keyed_by_time(value):
        rows = [{"date": key} | (_flat(c) if isinstance(c, dict) else {"value": c}) for key, c in value.items()]
        yield Table(path, rows)
    elif isinstance(value, dict):
        yield from _in_object(value, path)


def _in_list(items: list[Any], path: str, header: list[str] | None) -> Iterator[Table]:
    if len(items) > 1 and all(isinstance(row, list) and all(map(_is_scalar, row)) for row in items):
        if not header and all(isinstance(cell, str) and not re.match(r"[-\d]", cell) for cell in items[0]):
            header = items[0]
            items = items[1:]
        names = header or [f"column {n}" for n in range(1, max(map(len, items)) + 1)]
        yield Table(path, [dict(zip(names, row, strict=False)) for row in items])
        return
    inner = [list(_find(item, path)) for item in items] if items and _holds_series(items) else []
    if len(items) > 1 and not any(inner) and all(isinstance(item, dict) for item in items):
        yield Table(path, list(map(_flat, items)))
    elif (
        len(items) > 1 and inner and all(len(f) == 1 and isinstance(i, dict) for f, i in zip(inner, items, strict=True))
    ):
        # One entry for each series: its name goes with each of its rows.
        labels = [{k: c for k, c in _flat(item).items() if isinstance(c, str) and not spell(c)} for item in items]
        key = next((k for k in labels[0] if len({label.get(k) for label in labels}) == len(items)), None)
        names = [label.get(key or "", str(n)) for n, label in enumerate(labels, 1)]
        rows = [{"series": name} | row for name, (one,) in zip(names, inner, strict=True) for row in one.records]
        yield Table(inner[0][0].path, rows, zone=inner[0][0].zone if len({f[0].zone for f in inner}) == 1 else None)
    else:
        yield from (table for found in inner for table in found)


def _holds_series(items: list[Any]) -> bool:
    """As opposed to being one: a record has its own time, though it may have lists of footnotes."""
    first = items[0]
    if len(items) == 1 or not isinstance(first, dict) or not isinstance(items[-1], dict):
        return True
    return max((len(table.records) for table in _find(first, "")), default=0) > 5


def _in_object(value: Record, path: str) -> Iterator[Table]:
    if value and all(_is_keyed_by_time(c) and all(map(_is_scalar, c.values())) for c in value.values()):
        keys = dict.fromkeys(key for column in value.values() for key in column)  # as pandas writes a frame
        numbered = next(iter(keys)) == "0"
        cells = [({} if numbered else {"date": key}) | {name: c.get(key) for name, c in value.items()} for key in keys]
        yield Table(path, cells)
        return
    header = next((h for name in _HEADERS if isinstance(h := value.get(name), list)), [])
    names = [str(name.get("name") if isinstance(name, dict) else name) for name in header]
    if (arrays := _arrays(value)) and not names:
        short = Counter(place[-1] for place in arrays)
        columns = [place[-1] if short[place[-1]] == 1 else ".".join(place) for place in arrays]
        if sorted(columns) == ["data", "index"]:  # as pandas writes a series. Elsewhere, "data" is a date.
            columns[columns.index("data")] = "value"
        zone = next((c for place, c in _leaves(value) if place[-1] == "exchangeTimezoneName"), None)
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
        yield Table(path, rows, zone=zone if isinstance(zone, str) else None)
        return
    for name, cell in value.items():
        for table in () if names and cell is header else _find(cell, f"{path}.{name}" if path else name, names):
            if isinstance(index := value.get("index"), list) and len(index) == len(table.records):
                table.records = [{"index": key} | row for key, row in zip(index, table.records, strict=True)]
            yield table


def _arrays(value: Record) -> dict[tuple[str, ...], list[Any]]:
    """Those of one length that stand side by side, if one of them is this object's own."""
    found = {place: c for place, c in _leaves(value) if isinstance(c, list) and all(map(_is_scalar, c))}
    length = max((len(cell) for place, cell in found.items() if len(place) == 1), default=0)
    return (
        {place: cell for place, cell in found.items() if len(cell) == length}
        if length > 1 and length == max(map(len, found.values()))
        else {}
    )
