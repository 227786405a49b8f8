"""Writes where series stand, unless another writer got there first."""

from sqlalchemy import Connection

from bubblewatch.core.changes import Summary
from bubblewatch.sinks.store import encoding
from bubblewatch.sinks.store.sql import run_many


class Stale(Exception):
    """Another writer has changed a series since this one loaded it."""


def write_summaries(connection: Connection, summaries: list[Summary]) -> None:
    columns = Summary._fields
    sql = f"""INSERT INTO series ({", ".join(columns)}) VALUES ({", ".join("?" * len(columns))})
              ON CONFLICT (name) DO UPDATE SET {", ".join(f"{c} = excluded.{c}" for c in columns[1:])}
              WHERE series.version = excluded.version - 1"""
    if run_many(connection, sql, encoding.summary_rows(summaries)) != len(summaries):
        raise Stale
