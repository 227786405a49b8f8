"""Converts records to and from the rows of the database, which hold their nested parts as JSON text."""

import json
import math
from collections.abc import Iterator, MutableMapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from bubblewatch.core.periods import iso
from bubblewatch.core.records import ALERT_KINDS, Alert, Notice, PastEpisode
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.records.write_batch import HistoryChunk, HistoryRow, Revision, SeriesState
from bubblewatch.core.settings import Settings
from bubblewatch.core.track_records import TrackRecord
from bubblewatch.sinks.export.rows import nullable
from bubblewatch.sinks.store.sql import Row

# The columns of the table `history`, with their types in PostgreSQL.
_HISTORY_COLUMNS = {
    "series": "text",
    "time": "date",
    "value": "float8",
    "inputs": "text",
    "bsadf": "float8",
    "threshold": "float8",
    "p_value": "float8",
    "adf": "float8",
    "window_length": "int4",
    "direction": "text",
    "estimate": "float8",
    "sent": "int8",
}
HISTORY = tuple(_HISTORY_COLUMNS)
HISTORY_TYPES = tuple(_HISTORY_COLUMNS.values())
# The fields of alerts, notices and episodes that are day numbers in Python and dates in the database.
DAY_COLUMNS = ("time", "started", "peak", "ended", "since", "escalated", "rise_since", "robust_p_time")

_Event = TypeVar("_Event", Alert, Notice)
# No default of these depends on the frequency or the asset.
_RARER_SETTINGS = (
    *("asset", "splits", "calendar", "label", "unit", "credit", "track_record"),
    *("against", "alert_on", "fitted_until", "ivx_ar", "var_rate", "var_lags"),
)
_SETTINGS_INDEX = SeriesState._fields.index("settings")
_STATE_INDEX = SeriesState._fields.index("state")
_inputs_json = json.JSONEncoder(sort_keys=True).encode
_parse_settings = lru_cache(maxsize=1024)(Settings.model_validate_json)
_date_of_day = lru_cache(maxsize=65_536)(date.fromordinal)


def state_rows(states: Sequence[SeriesState]) -> list[Row]:
    """Return the rows of the table `series`, with a cell for each field of `SeriesState`."""
    # Many series share a few settings objects. They are told apart by `id`, since hashing one is slow.
    settings_by_id = {id(state.settings): state.settings for state in states}
    json_by_id = {key: _settings_json(settings) for key, settings in settings_by_id.items()}
    rows = []
    for state in states:
        cells: list[Any] = list(state)
        cells[_SETTINGS_INDEX] = json_by_id[id(state.settings)]
        cells[_STATE_INDEX] = json.dumps(state.state) if state.state else "{}"
        rows.append(tuple(cells))
    return rows


def _settings_json(settings: Settings) -> str:
    """Leave out the rarer settings that are at their defaults. In SQLite a longer row would take a page of its own."""
    unused = {name for name in _RARER_SETTINGS if getattr(settings, name) == Settings.model_fields[name].default}
    return settings.model_dump_json(exclude=unused)


def state_from_row(row: Sequence[Any]) -> SeriesState:
    """Return the state in a row that has a cell for each field of `SeriesState`."""
    cells: list[Any] = [cell.isoformat() if type(cell) is date else cell for cell in row]
    cells[_SETTINGS_INDEX] = _parse_settings(cells[_SETTINGS_INDEX])
    state_json = cells[_STATE_INDEX]
    cells[_STATE_INDEX] = {} if state_json == "{}" else json.loads(state_json)
    return SeriesState._make(cells)


def history_rows(chunks: Sequence[HistoryChunk], *, dates_as_text: bool) -> list[Row]:
    """Return a row of the table `history` for each observation, with the columns of `HISTORY`."""
    if not chunks:
        return []
    encode_day = iso if dates_as_text else _date_of_day
    readings = ReadingArrays.concatenate([chunk.readings for chunk in chunks])
    all_inputs = [inputs for chunk in chunks for inputs in chunk.inputs or [None] * len(chunk.days)]
    columns: dict[str, Sequence[Any]] = {
        "series": [chunk.series for chunk in chunks for _ in chunk.days],
        "time": [encode_day(day) for chunk in chunks for day in chunk.days],
        "value": [value for chunk in chunks for value in chunk.values],
        "inputs": [_inputs_json(inputs) if inputs else None for inputs in all_inputs],
        "bsadf": nullable(readings.bsadf),
        "threshold": nullable(readings.threshold),
        "p_value": nullable(readings.p_value),
        "adf": nullable(readings.adf),
        "window_length": readings.window.tolist(),
        "direction": readings.directions(),
        "estimate": nullable(readings.estimate),
        "sent": [sent or None for chunk in chunks for sent in chunk.sent],
    }
    return list(zip(*(columns[name] for name in HISTORY), strict=True))


def single_history_rows(rows: Sequence[HistoryRow], *, dates_as_text: bool) -> list[Row]:
    """Return a row of the table `history` for each, with the columns of `HISTORY`."""
    encode_day = iso if dates_as_text else _date_of_day
    return [
        (
            series,
            encode_day(day),
            value,
            _inputs_json(inputs) if inputs else None,
            _null_for_nan(reading.bsadf),
            _null_for_nan(reading.threshold),
            _null_for_nan(reading.p_value),
            _null_for_nan(reading.adf),
            reading.window,
            reading.direction,
            None,  # a series with a model's estimate comes in chunks
            sent or None,
        )
        for series, day, value, inputs, sent, reading in rows
    ]


def _null_for_nan(number: float) -> float | None:
    return None if math.isnan(number) else number


def chunk_from_rows(rows: Sequence[Sequence[Any]]) -> HistoryChunk:
    """Return the chunk in one series' rows, which have the columns of `HISTORY`. It leaves out `sent`."""
    columns = dict(zip(HISTORY, zip(*rows, strict=True), strict=True))
    readings = ReadingArrays(
        bsadf=np.array(columns["bsadf"], dtype=float),
        threshold=np.array(columns["threshold"], dtype=float),
        p_value=np.array(columns["p_value"], dtype=float),
        adf=np.array(columns["adf"], dtype=float),
        window=np.array([length or 0 for length in columns["window_length"]], dtype=np.int64),
        rising=np.array([direction == "up" for direction in columns["direction"]]),
        estimate=np.array(columns["estimate"], dtype=float),
        flags=np.zeros(len(rows), dtype=np.uint8),  # they are not stored
    )
    return HistoryChunk(
        series=columns["series"][0],
        days=[date.fromisoformat(str(time)).toordinal() for time in columns["time"]],
        values=columns["value"],
        inputs=[json.loads(text) if text else None for text in columns["inputs"]],
        sent=(),
        readings=readings,
    )


def revision_row(revision: Revision) -> Row:
    """Return a row of the table `revisions`, with a cell for each field of `Revision`."""
    cells = revision._asdict()
    cells["old_inputs"] = _inputs_json(revision.old_inputs) if revision.old_inputs else None
    return tuple(cells.values())


def event_cells(event: Alert | Notice) -> dict[str, Any]:
    """Return the cells of an alert's or a notice's row, by column."""
    record = json.dumps(event.track_record._asdict()) if event.track_record else None
    return event.as_json() | {"track_record": record}


def event_from_row(event_type: type[_Event], cells: Sequence[Any]) -> _Event:
    """Return the event in a row that has a cell for each of its fields, with its dates as day numbers."""
    event = event_type._make(cells)
    stored_record: Any = event.track_record
    if stored_record is None:
        return event
    return event._replace(track_record=TrackRecord(**json.loads(stored_record)))


def event_as_text(event: Alert | Notice) -> str:
    """Return an event as the outbox holds it once its own row is gone."""
    return json.dumps(event._asdict() | {"track_record": event_cells(event)["track_record"]})


def event_from_text(text: str) -> Alert | Notice:
    fields = json.loads(text)
    if fields["kind"] in ALERT_KINDS:
        return event_from_row(Alert, Alert(**fields))
    return event_from_row(Notice, Notice(**fields))


def episode_row(episode: PastEpisode) -> Row:
    """Return a row of the table `past_episodes`, with a cell for each field of `PastEpisode`."""
    cells = episode._asdict()
    for name in DAY_COLUMNS:
        if cells.get(name):
            cells[name] = iso(cells[name])
    return tuple(cells.values())


class StoredInputs(MutableMapping[int, dict[str, float]]):
    """A series' inputs by day, whose JSON is parsed only when asked for.

    Most series never use their inputs, and parsing them all would slow a restart severalfold.
    """

    def __init__(self, json_by_day: dict[int, Any]) -> None:
        self._by_day = json_by_day  # JSON text as loaded, or a dict that was set later

    def __getitem__(self, day: int) -> dict[str, float]:
        entry = self._by_day[day]
        inputs: dict[str, float] = json.loads(entry) if isinstance(entry, str) else entry
        return inputs

    def __setitem__(self, day: int, inputs: dict[str, float]) -> None:
        self._by_day[day] = inputs

    def __delitem__(self, day: int) -> None:
        del self._by_day[day]

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_day)

    def __len__(self) -> int:
        return len(self._by_day)
