"""Stores what waits to become an observation: open periods of ticks, and prices that lack a joined input."""

import json
from collections import defaultdict
from typing import Any

from sqlalchemy import Connection

from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.write_batch import BufferState, PendingObservation, Provisional, WriteBatch
from bubblewatch.sinks.store import writes
from bubblewatch.sinks.store.queries import SourceFilter, where_clause
from bubblewatch.sinks.store.sql import day_sql, insert, run, run_many

_COLUMNS = (*BufferState._fields[:-1], *Provisional._fields)
_NO_READING = (None,) * len(Provisional._fields)


def buffer_states(
    connection: Connection, names: list[str] | None = None, sources: SourceFilter | None = None
) -> list[BufferState]:
    return _select(connection, *where_clause(names, sources))


def waiting(connection: Connection, limit: int) -> list[BufferState]:
    """Some of those that hold anything."""
    return _select(connection, "waiting > 0 OR time IS NOT NULL", {}, limit)


def _select(connection: Connection, condition: str, values: dict[str, Any], limit: int = 10**9) -> list[BufferState]:
    found = []
    for name, version, source, frequency, providers, waiting, time, *reading in run(
        connection,
        f"SELECT {', '.join(_COLUMNS)} FROM stages WHERE {condition} ORDER BY name LIMIT :limit",
        **values,
        limit=limit,
    ):
        found.append(
            BufferState(name, version, source, frequency, providers, waiting, time and Provisional(str(time), *reading))
        )
    return found


def load(connection: Connection, names: list[str]) -> list[tuple[BufferState, list[PendingObservation]]]:
    found = buffer_states(connection, names)
    rows = defaultdict(list)
    sql = f"SELECT series, {day_sql(connection, 'time')}, value, inputs, sent, open, received_at FROM pending"
    for name, day, value, inputs, sent, is_open, received_at in (
        run(connection, f"{sql} WHERE series IN :names", names=names) if found else ()
    ):
        observation = Observation(name, day, value, inputs and json.loads(inputs), sent)
        rows[name].append(PendingObservation(observation, bool(is_open), received_at))
    return [(summary, rows[summary.name]) for summary in found]


def write(connection: Connection, changes: WriteBatch) -> None:
    rows = [(*stage[:-1], *(stage.provisional or _NO_READING)) for stage in sorted(changes.buffers)]
    writes.write_versioned(connection, "stages", _COLUMNS, rows, changes.expected_buffer_versions)
    run_many(connection, "DELETE FROM pending WHERE series = ? AND time = ?", changes.pending_deletes)
    pending = [
        (o.series, iso(o.day), o.value, json.dumps(o.inputs) if o.inputs else None, o.sent, int(is_open), received_at)
        for o, is_open, received_at in changes.pending
    ]
    insert(connection, "pending", ("series", "time", "value", "inputs", "sent", "open", "received_at"), pending)
