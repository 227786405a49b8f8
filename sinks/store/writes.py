"""Writes where series stand, unless another writer got there first."""

from sqlalchemy import Connection

from bubblewatch.core.changes import Changes, Summary
from bubblewatch.sinks.store import encoding
from bubblewatch.sinks.store.sql import run_many


class Stale(Exception):
    """Another writer has changed a series since this one loaded it."""


def write_summaries(connection: Connection, changes: Changes) -> None:
    """A series that was loaded must still be stored as it was, and a new one must not be stored at all."""
    summaries, columns = sorted(changes.summaries, key=lambda summary: summary.name), Summary._fields
    rows = encoding.summary_rows(summaries)
    old = [(*row[1:], row[0], changes.replaced[row[0]]) for row in rows if row[0] in changes.replaced]
    new = [row for row in rows if row[0] not in changes.replaced]
    update = f"UPDATE series SET {', '.join(f'{name} = ?' for name in columns[1:])} WHERE name = ? AND version = ?"
    add = f"INSERT INTO series ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))}) ON CONFLICT DO NOTHING"
    if run_many(connection, update, old) + run_many(connection, add, new) != len(rows):
        raise Stale
