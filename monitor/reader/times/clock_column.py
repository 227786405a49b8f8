"""A column of times of day, beside the dates."""

import re
from datetime import time, timedelta

from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import LAST_SECOND
from bubblewatch.reader.table.header import Column, label

_WRITTEN = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?(?: ?[a-z]{1,4})?")
_PACKED = re.compile(r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)?()")


def clocks(column: Column) -> list[float] | None:
    """Each row's share of the day gone, if the column holds times. Only under such a name is 93000 a time."""
    named = vocabulary.fold(column.name) in vocabulary.CLOCK
    if column.kind != "text" and not (named and column.kind == "number"):
        return None
    width = max(len(label(cell)) for cell in column.cells) if column.kind == "number" else 0
    sample = [cell for cell in column.cells[:: len(column.cells) // 50 + 1] if label(cell)]
    if sum(_seconds(cell, width) is not None for cell in sample) <= 0.9 * len(sample):
        return None
    known = {cell: (_seconds(cell, width) or 0) / 86_400 for cell in set(column.cells)}
    return [known[cell] for cell in column.cells]


def _seconds(cell: object, width: int) -> float | None:
    if isinstance(cell, (time, timedelta)):
        cell = str(cell)
    text = label(cell).casefold()
    packed = text.zfill(6 if width > 4 else 4) if width > 2 else text.zfill(2) + "00"
    if not (found := _PACKED.fullmatch(packed) if width else _WRITTEN.fullmatch(text)):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else int(found[1])
    seconds = hour * 3600 + int(found[2]) * 60 + float((found[3] or "0").replace(",", "."))
    return seconds if hour < 24 else LAST_SECOND
