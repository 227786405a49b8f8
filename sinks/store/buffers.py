"""Stores what waits to become an observation: open periods of ticks, and prices that lack a joined input.

The state of each series' buffer is in the table `stages`, and its observations are in `pending`.
"""

import json
from collections import defaultdict
from operator import attrgetter
from typing import Any

from sqlalchemy import Connection

from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.records.write_batch import BufferState, PendingObservation, Provisional, WriteBatch
from bubblewatch.sinks.store.reads.queries import SourceFilter, where_clause
from bubblewatch.sinks.store.sql import NO_LIMIT, Row, day_sql, insert, run, run_many
from bubblewatch.sinks.store.writes import VersionedTable

_STATE_COLUMNS = ("name", "version", "source", "frequency", "providers", "waiting")
_PROVISIONAL_COLUMNS = ("time", "value", "bsadf", "threshold")
_BUFFER_COLUMNS = (*_STATE_COLUMNS, *_PROVISIONAL_COLUMNS)
_PENDING_COLUMNS = ("series", "time", "value", "inputs", "sent", "open", "received_at")
_BUFFER_TABLE = VersionedTable("stages", _BUFFER_COLUMNS)
_state_cells = attrgetter(*_STATE_COLUMNS)
_provisional_cells = attrgetter(*_PROVISIONAL_COLUMNS)
_NO_PROVISIONAL = (None,) * len(_PROVISIONAL_COLUMNS)


def buffer_states(
    connection: Connection, names: list[str] | None = None, sources: SourceFilter | None = None
) -> list[BufferState]:
    """Return the buffers of the named series, or else of these sources, or else all, sorted by name."""
    condition, values = where_clause(names, sources)
    return _select(connection, condition, values)


def waiting(connection: Connection, limit: int) -> list[BufferState]:
    """Return up to `limit` of the buffers that hold anything."""
    return _select(connection, "waiting > 0 OR time IS NOT NULL", {}, limit)


def load(connection: Connection, names: list[str]) -> list[tuple[BufferState, list[PendingObservation]]]:
    """Return the state and pending observations of each named series that has a buffer."""
    states = buffer_states(connection, names)
    if not states:
        return []
    sql = f"""SELECT series, {day_sql(connection, "time")}, value, inputs, sent, open, received_at
              FROM pending WHERE series IN :names"""
    pending_by_series = defaultdict(list)
    for name, day, value, inputs_json, sent, is_open, received_at in run(connection, sql, names=names):
        inputs = json.loads(inputs_json) if inputs_json else None
        observation = Observation(series=name, day=day, value=value, inputs=inputs, sent=sent)
        pending = PendingObservation(observation=observation, open=bool(is_open), received_at=received_at)
        pending_by_series[name].append(pending)
    return [(state, pending_by_series[state.name]) for state in states]


def write(connection: Connection, batch: WriteBatch) -> None:
    """Write the batch's buffers. Raises `VersionConflict` if another writer got there first."""
    rows = [_buffer_row(state) for state in sorted(batch.buffers, key=attrgetter("name"))]
    _BUFFER_TABLE.write(connection, rows, batch.expected_buffer_versions)
    deletes = [(key.series, key.time) for key in batch.pending_deletes]
    run_many(connection, "DELETE FROM pending WHERE series = ? AND time = ?", deletes)
    insert(connection, "pending", _PENDING_COLUMNS, [_pending_row(pending) for pending in batch.pending])


def _select(connection: Connection, condition: str, values: dict[str, Any], limit: int = NO_LIMIT) -> list[BufferState]:
    sql = f"SELECT {', '.join(_BUFFER_COLUMNS)} FROM stages WHERE {condition} ORDER BY name LIMIT :limit"
    rows = run(connection, sql, **values, limit=limit)
    states = []
    for name, version, source, frequency, providers, waiting_count, time, value, bsadf, threshold in rows:
        provisional = Provisional(time=str(time), value=value, bsadf=bsadf, threshold=threshold) if time else None
        state = BufferState(
            name=name,
            version=version,
            source=source,
            frequency=frequency,
            providers=providers,
            waiting=waiting_count,
            provisional=provisional,
        )
        states.append(state)
    return states


def _buffer_row(state: BufferState) -> Row:
    """Return the cells of `_BUFFER_COLUMNS`."""
    provisional = _provisional_cells(state.provisional) if state.provisional else _NO_PROVISIONAL
    return (*_state_cells(state), *provisional)


def _pending_row(pending: PendingObservation) -> Row:
    """Return the cells of `_PENDING_COLUMNS`."""
    observation = pending.observation
    return (
        observation.series,
        iso(observation.day),
        observation.value,
        json.dumps(observation.inputs) if observation.inputs else None,
        observation.sent,
        int(pending.open),
        pending.received_at,
    )
