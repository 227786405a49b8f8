"""Records as the database holds them, with their nested parts as JSON text."""

import json
from collections.abc import Iterator, MutableMapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from bubblewatch.core.periods import iso
from bubblewatch.core.readings import ReadingArrays
from bubblewatch.core.settings import Settings
from bubblewatch.core.write_batch import HistoryChunk, Revision, SeriesState
from bubblewatch.sinks.export.cells import nullable

_inputs_json = json.JSONEncoder(sort_keys=True).encode
_settings_of = lru_cache(maxsize=1024)(Settings.model_validate_json)
_SETTINGS, _STATE = (SeriesState._fields.index(name) for name in ("settings", "state"))
HISTORY = (
    "series",
    "time",
    "value",
    "inputs",
    "bsadf",
    "threshold",
    "p_value",
    "adf",
    "window_length",
    "direction",
    "estimate",
    "sent",
)
HISTORY_TYPES = ("text", "date", "float8", "text", *["float8"] * 4, "int4", "text", "float8", "int8")
_date = lru_cache(maxsize=65_536)(date.fromordinal)
Row = tuple[Any, ...]


def summary_rows(summaries: Sequence[SeriesState]) -> list[Row]:
    # Series share a few settings objects, and hashing one costs more than this.
    shared = {id(summary.settings): summary.settings for summary in summaries}
    texts = {key: settings.model_dump_json() for key, settings in shared.items()}
    rows = []
    for summary in summaries:
        cells: list[Any] = list(summary)
        cells[_SETTINGS] = texts[id(summary.settings)]
        cells[_STATE] = json.dumps(summary.state) if summary.state else "{}"
        rows.append(tuple(cells))
    return rows


def summary_of(row: Sequence[Any]) -> SeriesState:
    cells: list[Any] = [cell.isoformat() if type(cell) is date else cell for cell in row]
    cells[_SETTINGS] = _settings_of(cells[_SETTINGS])
    cells[_STATE] = {} if cells[_STATE] == "{}" else json.loads(cells[_STATE])
    return SeriesState._make(cells)


def history_rows(blocks: Sequence[HistoryChunk], dates_as_text: bool) -> list[Row]:
    """In the order of HISTORY."""
    spell = iso if dates_as_text else _date
    if not blocks:
        return []
    readings = ReadingArrays.concatenate([block.readings for block in blocks])
    return list(
        zip(
            [block.series for block in blocks for _ in block.days],
            [spell(day) for block in blocks for day in block.days],
            [value for block in blocks for value in block.values],
            [
                _inputs_json(inputs) if inputs else None
                for block in blocks
                for inputs in block.inputs or [None] * len(block.days)
            ],
            nullable(readings.bsadf),
            nullable(readings.threshold),
            nullable(readings.p_value),
            nullable(readings.adf),
            readings.window.tolist(),
            readings.directions(),
            nullable(readings.estimate),
            [sent or None for block in blocks for sent in block.sent],
            strict=True,
        )
    )


def block_of(rows: Sequence[Sequence[Any]]) -> HistoryChunk:
    """From one series' rows, in the order of HISTORY."""
    cells = dict(zip(HISTORY, zip(*rows, strict=True), strict=True))
    readings = ReadingArrays(
        bsadf=np.array(cells["bsadf"], dtype=float),
        threshold=np.array(cells["threshold"], dtype=float),
        p_value=np.array(cells["p_value"], dtype=float),
        adf=np.array(cells["adf"], dtype=float),
        window=np.array([length or 0 for length in cells["window_length"]], dtype=np.int64),
        rising=np.array([direction == "up" for direction in cells["direction"]]),
        estimate=np.array(cells["estimate"], dtype=float),
        jumped=np.zeros(len(rows), dtype=bool),  # it is not stored
    )
    return HistoryChunk(
        series=cells["series"][0],
        days=[date.fromisoformat(str(time)).toordinal() for time in cells["time"]],
        values=cells["value"],
        inputs=[text and json.loads(text) for text in cells["inputs"]],
        sent=(),
        readings=readings,
    )


def revision_row(revision: Revision) -> Row:
    old_inputs = _inputs_json(revision.old_inputs) if revision.old_inputs else None
    return tuple((revision._asdict() | {"old_inputs": old_inputs}).values())


class StoredInputs(MutableMapping[int, dict[str, float]]):
    """Parsed only when asked for: most series never use theirs, and parsing would slow a restart severalfold."""

    def __init__(self, texts: dict[int, Any]) -> None:
        self._by_day = texts

    def __getitem__(self, day: int) -> dict[str, float]:
        found = self._by_day[day]
        inputs: dict[str, float] = json.loads(found) if isinstance(found, str) else found
        return inputs

    def __setitem__(self, day: int, inputs: dict[str, float]) -> None:
        self._by_day[day] = inputs

    def __delitem__(self, day: int) -> None:
        del self._by_day[day]

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_day)

    def __len__(self) -> int:
        return len(self._by_day)
