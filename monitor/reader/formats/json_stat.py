"""Statistical offices' JSON, which lists each dimension once and addresses values by place: JSON-stat and SDMX-JSON."""

import math
from collections.abc import Callable
from typing import Any

from bubblewatch.core.errors import InputError

Record = dict[str, Any]


def find_records(document: Any) -> list[Record] | None:
    """Return a record for each value, with the column names of SDMX's CSV. Return None for any other JSON."""
    if not isinstance(document, dict):
        return None
    for body in (document, *document.values()):
        if not isinstance(body, dict):
            continue
        if "dimension" in body and "value" in body:
            return _read_or_refuse(_read_json_stat, body, "JSON-stat")
        if "dataSets" in body:
            return _read_or_refuse(_read_sdmx, body, "SDMX-JSON")
    return None


def _read_or_refuse(read: Callable[[Record], list[Record]], body: Record, format_name: str) -> list[Record]:
    try:
        return read(body)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"the file looks like {format_name}, but is not whole: download it as CSV") from None


def _read_json_stat(body: Record) -> list[Record]:
    dimensions = body["dimension"]
    structure = body if "id" in body else dimensions  # version 1 keeps "id" and "role" among the dimensions
    codes = {name: _category_codes(dimensions[name]["category"]) for name in structure["id"]}
    size = math.prod(map(len, codes.values()))
    values = body["value"]
    if isinstance(values, list) and len(values) != size:
        raise ValueError
    time_names = structure.get("role", {}).get("time") or [name for name in codes if name.casefold() == "time"]
    time_name = next(iter(time_names), None)

    records = []
    positioned_values = enumerate(values) if isinstance(values, list) else values.items()
    for key, value in positioned_values:
        position = int(key)
        if not 0 <= position < size:
            raise ValueError
        backwards = {}
        for name, dimension_codes in reversed(codes.items()):  # the last dimension runs fastest
            position, index = divmod(position, len(dimension_codes))
            backwards[name] = dimension_codes[index]
        records.append(_record(dict(reversed(backwards.items())), time_name, value))
    return records


def _category_codes(category: Record) -> list[str]:
    """Return a dimension's codes in order. They are given as a list, or as a mapping to their positions."""
    index = category.get("index") or list(category["label"])
    if isinstance(index, dict):
        return sorted(index, key=index.__getitem__)
    return list(index)


def _read_sdmx(body: Record) -> list[Record]:
    structure = body.get("structure") or body["structures"][0]
    dimensions = structure["dimensions"]
    (data_set,) = body["dataSets"]

    def codes_of(level: str, key: str) -> Record:
        """Return the code of each dimension, from a key of positions such as "0:3:1"."""
        positions = key.split(":") if key else []
        codes = {}
        for dimension, position in zip(dimensions.get(level, ()), positions, strict=True):
            codes[dimension["id"]] = dimension["values"][int(position)]["id"]
        return codes

    records = []
    series_by_key = data_set.get("series") or {"": data_set}
    for series_key, series in series_by_key.items():
        series_codes = codes_of("series", series_key)
        for observation_key, cells in series.get("observations", {}).items():
            codes = series_codes | codes_of("observation", observation_key)
            records.append(_record(codes, "TIME_PERIOD", cells[0]))
    return records


def _record(codes: Record, time_name: str | None, value: Any) -> Record:
    """Return one row. Raises `KeyError` if no dimension is the time."""
    others = {name: code for name, code in codes.items() if name != time_name}
    return others | {"TIME_PERIOD": codes[time_name or ""], "OBS_VALUE": value}
