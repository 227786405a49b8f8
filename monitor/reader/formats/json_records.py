"""Finds the tables in JSON: lists of records or of rows, objects keyed by date, and arrays side by side."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells.dates import parse_date
from bubblewatch.reader.cells.text import placeholder_name
from bubblewatch.reader.formats import json_stat
from bubblewatch.reader.formats.base import MAX_CELLS, Grid, check_size, to_cell
from bubblewatch.reader.formats.json_stat import Record

MAX_DEPTH = 32
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_ERROR_KEYS = ("error", "error_message", "Error Message", "errors")
_HEADER_KEYS = ("columns", "column_names", "fields", "header")
NOT_ROWS = (*_ERROR_KEYS, *_HEADER_KEYS)  # lists under these keys hold no data

_KeyPath = tuple[str, ...]


@dataclass
class _JsonTable:
    path: str  # the keys that lead to it, joined by dots
    records: list[Record]
    lines: list[int] | None = None  # only in JSON Lines
    zone: str | None = None  # the time zone, if the file states one


def matches(text: str) -> bool:
    """Return whether the text starts like JSON. A CSV file may start with a heading such as [Date]."""
    return bool(re.match(r"\s*(\{|\[\s*[{\[\]])", text))


def read(text: str) -> list[Grid]:
    """Return a grid for each table in JSON or JSON Lines."""
    return [_to_grid(table) for table in _parse(text)]


def is_one_value(data: bytes) -> bool:
    """Return whether the data look like one JSON value, as opposed to JSON Lines or other text."""
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    if not data.startswith(b"{"):
        return data.startswith(b"[")
    if b"\n" not in data:
        return data.endswith(b"}")
    first_line_is_object = re.match(rb".*\}[ \r]*\n", data)
    return not first_line_is_object


def is_too_deep(data: bytes) -> bool:
    """Return whether JSON is nested more than `MAX_DEPTH` levels deep, without parsing it."""
    if len(data) <= MAX_DEPTH or data.count(b"{") + data.count(b"[") <= MAX_DEPTH:
        return False
    depth = 0
    for bracket in _STRINGS.sub(b"", data).translate(None, _NOT_BRACKETS):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_DEPTH:
            return True
    return False


def _to_grid(table: _JsonTable) -> Grid:
    header = list(dict.fromkeys(chain.from_iterable(table.records)))
    check_size(len(header) * len(table.records), MAX_CELLS, "cells")
    rows = [[to_cell(record.get(name)) for name in header] for record in table.records]
    lines = table.lines or range(1, len(rows) + 1)
    return Grid(rows, lines, header, title=table.path, zone=table.zone)


def _parse(text: str) -> list[_JsonTable]:
    if is_too_deep(text.encode(errors="replace")):
        raise InputError(f"the JSON is nested more than {MAX_DEPTH} levels deep")
    try:
        document = json.loads(text)
    except ValueError as error:
        first_line_is_object = re.match(r"\s*\{.*\}[ \r]*\n", text)
        if not first_line_is_object:
            raise InputError(f"the file is not valid JSON ({error}): it may be cut short") from None
        return [_parse_lines(text)]

    records = json_stat.find_records(document)
    if records is not None:
        return [_JsonTable("", records)]
    if tables := list(_find_tables(document, "")):
        return tables
    if message := _find_error_message(document):
        raise InputError(f"the file is an error message, not data: {str(message)[:200]!r}")
    items = document if isinstance(document, list) else [document]
    records = [_flatten(item) for item in items if isinstance(item, dict)]
    if len(records) == 1 and _has_list(items[0]):
        raise InputError("the JSON is nested, but holds no table of two rows or more: save it as CSV")
    return [_JsonTable("", records)]


def _parse_lines(text: str) -> _JsonTable:
    records = []
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except ValueError:
            raise InputError(f"line {number} is not valid JSON: write one object to a line") from None
        if not isinstance(record, dict):
            raise InputError(f"line {number} is not a JSON object: write one object to a line")
        records.append(_flatten(record))
        lines.append(number)
    return _JsonTable("", records, lines)


def _find_error_message(value: Any) -> Any:
    """Return what an API sent in place of data: an object's only sentence, or the content of a key such as "error"."""
    if not isinstance(value, dict):
        return None
    if len(value) == 1:
        (only,) = value.values()
        if isinstance(only, str) and " " in only:
            return only
    for key in _ERROR_KEYS:
        if message := value.get(key):
            return message
    for inner in value.values():
        if message := _find_error_message(inner):
            return message
    return None


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, (list, dict))


def _is_list_of_scalars(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_scalar, value))


def _has_list(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_has_list, value.values()))
    return isinstance(value, list)


def is_keyed_by_time(value: Any) -> bool:
    if not isinstance(value, dict) or len(value) < 2:
        return False
    return all(parse_date(key) or re.fullmatch(r"-?\d+", key) for key in list(value)[:50])


def _leaves(record: Record, path: _KeyPath = ()) -> Iterator[tuple[_KeyPath, Any]]:
    """Yield each value that is no object, with the keys that lead to it. A list of one object counts as that object."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*path, name))
        elif isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
            yield from _leaves(value[0], (*path, name))
        else:
            yield (*path, name), value


def _flatten(record: Record) -> Record:
    """Return a record's scalars, with dotted names for nested ones. A message's `inputs` keep their own names."""
    if all(map(_is_scalar, record.values())):
        return record
    cells = {}
    for path, value in _leaves(record):
        if _is_scalar(value):
            keys = path[1:] if path[0] == "inputs" else path
            cells[".".join(keys)] = value
    top_level = {name: value for name, value in record.items() if _is_scalar(value)}
    return cells | top_level


def _find_tables(value: Any, path: str, header: list[str] | None = None) -> Iterator[_JsonTable]:
    """Yield the tables within a value. `header` holds any column names that stand beside the value."""
    if isinstance(value, list):
        yield from _tables_in_list(value, path, header)
    elif is_keyed_by_time(value):
        yield _JsonTable(path, _records_by_time(value))
    elif isinstance(value, dict):
        yield from _tables_in_object(value, path)


def _records_by_time(values: Record) -> list[Record]:
    """Read {time: record} or {time: value}."""
    records = []
    for time, value in values.items():
        cells = _flatten(value) if isinstance(value, dict) else {"value": value}
        records.append({"date": time} | cells)
    return records


def _tables_in_list(items: list[Any], path: str, header: list[str] | None) -> Iterator[_JsonTable]:
    several = len(items) > 1
    if several and all(map(_is_list_of_scalars, items)):
        yield _JsonTable(path, _records_from_rows(items, header))
        return
    tables_by_item = []
    if items and _may_hold_tables(items):
        tables_by_item = [list(_find_tables(item, path)) for item in items]
    several_objects = several and all(isinstance(item, dict) for item in items)
    if several_objects and not any(tables_by_item):
        yield _JsonTable(path, list(map(_flatten, items)))
    elif several_objects and all(len(tables) == 1 for tables in tables_by_item):
        yield _merge_series(items, [table for (table,) in tables_by_item])
    else:
        yield from chain.from_iterable(tables_by_item)


def _records_from_rows(rows: list[list[Any]], header: list[str] | None) -> list[Record]:
    """Read [[cell, ...], ...], whose first row may be the header."""
    if not header and all(isinstance(cell, str) and not re.match(r"[-\d]", cell) for cell in rows[0]):
        header = rows[0]
        rows = rows[1:]
    if not header:
        width = max(map(len, rows))
        header = [placeholder_name(position) for position in range(1, width + 1)]
    return [dict(zip(header, row, strict=False)) for row in rows]


def _may_hold_tables(items: list[Any]) -> bool:
    """Return False if the items are the records of one table. A record may have short lists, such as footnotes."""
    first = items[0]
    if len(items) == 1 or not isinstance(first, dict) or not isinstance(items[-1], dict):
        return True
    return any(len(table.records) > 5 for table in _find_tables(first, ""))


def _merge_series(items: list[Record], tables: list[_JsonTable]) -> _JsonTable:
    """Make one long table from a list with an entry for each series. The first text that differs in all names them."""
    labels = [_text_fields(item) for item in items]
    name_key = next((key for key in labels[0] if len({fields.get(key) for fields in labels}) == len(items)), "")
    records = []
    for number, (fields, table) in enumerate(zip(labels, tables, strict=True), 1):
        name = fields.get(name_key, str(number))
        records += [{"series": name} | record for record in table.records]
    zones = {table.zone for table in tables}
    return _JsonTable(tables[0].path, records, zone=zones.pop() if len(zones) == 1 else None)


def _text_fields(item: Record) -> dict[str, str]:
    return {key: value for key, value in _flatten(item).items() if isinstance(value, str) and not parse_date(value)}


def _tables_in_object(parent: Record, path: str) -> Iterator[_JsonTable]:
    if parent and all(map(_is_column_keyed_by_time, parent.values())):
        yield _JsonTable(path, _records_from_columns(parent))
        return
    header_list: list[Any] = next((parent[key] for key in _HEADER_KEYS if isinstance(parent.get(key), list)), [])
    header = [str(entry.get("name") if isinstance(entry, dict) else entry) for entry in header_list]
    if not header and (arrays := _parallel_arrays(parent)):
        yield _JsonTable(path, _records_from_arrays(arrays), zone=_exchange_zone(parent))
        return
    index = parent.get("index")  # as pandas writes it beside "columns" and "data"
    for name, value in parent.items():
        if header and value is header_list:
            continue
        inner_path = f"{path}.{name}" if path else name
        for table in _find_tables(value, inner_path, header):
            if isinstance(index, list) and len(index) == len(table.records):
                table.records = [{"index": key} | record for key, record in zip(index, table.records, strict=True)]
            yield table


def _is_column_keyed_by_time(value: Any) -> bool:
    return is_keyed_by_time(value) and all(map(_is_scalar, value.values()))


def _records_from_columns(columns: dict[str, Record]) -> list[Record]:
    """Read {column: {time: value}}, as pandas writes a frame. Keys that start from 0 only number the rows."""
    keys = list(dict.fromkeys(chain.from_iterable(columns.values())))
    numbered = keys[0] == "0"
    records = []
    for key in keys:
        cells = {name: column.get(key) for name, column in columns.items()}
        records.append(cells if numbered else {"date": key} | cells)
    return records


def _parallel_arrays(parent: Record) -> dict[_KeyPath, list[Any]]:
    """Return the longest arrays of scalars within an object, if one of them is directly in that object."""
    arrays = {path: value for path, value in _leaves(parent) if _is_list_of_scalars(value)}
    length = max((len(array) for path, array in arrays.items() if len(path) == 1), default=0)
    if length < 2 or length != max(map(len, arrays.values())):
        return {}
    return {path: array for path, array in arrays.items() if len(array) == length}


def _records_from_arrays(arrays: dict[_KeyPath, list[Any]]) -> list[Record]:
    """Read arrays side by side. Each is named by its last key, or by all its keys if the last is not unique."""
    last_key_counts = Counter(path[-1] for path in arrays)
    names = [path[-1] if last_key_counts[path[-1]] == 1 else ".".join(path) for path in arrays]
    if sorted(names) == ["data", "index"]:  # as pandas writes a series. Elsewhere, "data" is a date.
        names[names.index("data")] = "value"
    return [dict(zip(names, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


def _exchange_zone(parent: Record) -> str | None:
    """Return the time zone that Yahoo's charts state."""
    zone = next((value for path, value in _leaves(parent) if path[-1] == "exchangeTimezoneName"), None)
    return zone if isinstance(zone, str) else None
