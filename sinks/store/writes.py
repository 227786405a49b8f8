"""Writes where series stand, unless another writer got there first."""

from collections.abc import Mapping, Sequence

from pydantic_core import to_json
from sqlalchemy import Connection

from bubblewatch.core.periods import iso
from bubblewatch.core.records import PastEpisode
from bubblewatch.core.write_batch import SeriesState, WriteBatch
from bubblewatch.sinks.store import encoding
from bubblewatch.sinks.store.queries import DAY_COLUMNS
from bubblewatch.sinks.store.sql import insert, run_many


class VersionConflict(Exception):
    """Another writer has changed a series since this one loaded it."""


def write_summaries(connection: Connection, changes: WriteBatch) -> None:
    rows = encoding.summary_rows(sorted(changes.states, key=lambda summary: summary.name))
    write_versioned(connection, "series", SeriesState._fields, rows, changes.expected_versions)


def write_episodes(connection: Connection, changes: WriteBatch) -> None:
    # A new series may have a namesake that someone deleted.
    new = [(summary.name, iso(1)) for summary in changes.states if summary.name not in changes.expected_versions]
    run_many(connection, "DELETE FROM past_episodes WHERE series = ? AND time >= ?", changes.truncations + new)
    rows = [
        tuple(cell and iso(cell) if name in DAY_COLUMNS else cell for name, cell in episode._asdict().items())
        for episode in changes.episodes
    ]
    insert(connection, "past_episodes", PastEpisode._fields, rows)


def write_versioned(
    connection: Connection, table: str, columns: Sequence[str], rows: list[encoding.Row], replaced: Mapping[str, int]
) -> None:
    """A row that was loaded must still be stored as it was, and a new one must not be stored at all."""
    old = [(*row[1:], row[0], replaced[row[0]]) for row in rows if row[0] in replaced]
    new = [row for row in rows if row[0] not in replaced]
    update = f"UPDATE {table} SET {', '.join(f'{name} = ?' for name in columns[1:])} WHERE name = ? AND version = ?"
    add = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))}) ON CONFLICT DO NOTHING"
    if connection.dialect.name == "sqlite" or len(old) < 20:
        updated = run_many(connection, update, old)
    else:  # one statement, since PostgreSQL would plan each of many
        changed = ", ".join(f"{name} = new.{name}" for name in columns[1:])
        given = f"json_populate_recordset(CAST(NULL AS {table}), CAST(? AS JSON)), unnest(CAST(? AS BIGINT[]))"
        update = f"UPDATE {table} t SET {changed} FROM ROWS FROM ({given}) new"
        update += " WHERE t.name = new.name AND t.version = new.unnest"
        records = to_json([dict(zip(columns, row, strict=True)) for row in rows if row[0] in replaced]).decode()
        updated = run_many(connection, update, [(records, [row[-1] for row in old])])
    if updated + run_many(connection, add, new) != len(rows):
        raise VersionConflict
