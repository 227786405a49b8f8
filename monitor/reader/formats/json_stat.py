"""Statistical offices' JSON, which lists each dimension once and addresses values by place: JSON-stat and SDMX-JSON."""

import math
from typing import Any

from bubblewatch.core.errors import InputError

Record = dict[str, Any]


def cube_records(whole: Any) -> list[Record] | None:
    """A row for each value, named as in SDMX's CSV; None if this is other JSON."""
    for body in (whole, *whole.values()) if isinstance(whole, dict) else ():
        for name, marks, read in (("JSON-stat", {"dimension", "value"}, _stat), ("SDMX-JSON", {"dataSets"}, _sdmx)):
            if isinstance(body, dict) and marks <= body.keys():
                try:
                    return read(body)
                except (LookupError, TypeError, ValueError, AttributeError):
                    raise InputError(f"the file looks like {name}, but is not whole: download it as CSV") from None
    return None


def _stat(body: Record) -> list[Record]:
    dimensions = body["dimension"]
    frame = body if "id" in body else dimensions  # where version 1 has them
    codes = {name: _categories(dimensions[name]["category"]) for name in frame["id"]}
    values = body["value"]
    size = math.prod(map(len, codes.values()))
    if isinstance(values, list) and len(values) != size:
        raise ValueError
    time = next(iter(frame.get("role", {}).get("time") or [name for name in codes if name.casefold() == "time"]), None)
    records = []
    for key, value in enumerate(values) if isinstance(values, list) else values.items():
        if not 0 <= (place := int(key)) < size:
            raise ValueError
        row = {}
        for name, own in reversed(codes.items()):  # the last dimension runs fastest
            place, index = divmod(place, len(own))
            row[name] = own[index]
        records.append(_record(dict(reversed(row.items())), time, value))
    return records


def _categories(category: Record) -> list[str]:
    index = category.get("index") or list(category["label"])
    return sorted(index, key=index.get) if isinstance(index, dict) else list(index)  # type: ignore[arg-type]


def _sdmx(body: Record) -> list[Record]:
    dimensions, (data,) = (body.get("structure") or body["structures"][0])["dimensions"], body["dataSets"]

    def named(level: str, key: str) -> Record:
        places = zip(dimensions.get(level, ()), key.split(":") if key else (), strict=True)
        return {dimension["id"]: dimension["values"][int(place)]["id"] for dimension, place in places}

    records = []
    for key, series in (data.get("series") or {"": data}).items():
        own = named("series", key)
        for at, cells in series.get("observations", {}).items():
            records.append(_record(own | named("observation", at), "TIME_PERIOD", cells[0]))
    return records


def _record(codes: Record, time: str | None, value: Any) -> Record:
    others = {name: code for name, code in codes.items() if name != time}
    return others | {"TIME_PERIOD": codes[time or ""], "OBS_VALUE": value}
