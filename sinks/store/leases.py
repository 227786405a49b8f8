"""Gives each source that Kafka does not share out to one member at a time. Each member uses its own clock."""

import time
from collections.abc import Collection

from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.sql import run, run_many


def renew(database: Database, sources: Collection[str], owner: str, seconds: float) -> set[str]:
    """Lease the sources that are free or already the owner's for `seconds`, and return all that the owner holds."""
    now = time.time()
    sql = """INSERT INTO leases (source, owner, until) VALUES (?, ?, ?)
             ON CONFLICT (source) DO UPDATE SET owner = excluded.owner, until = excluded.until
             WHERE leases.owner = excluded.owner OR leases.until < ?"""
    with database.writing() as connection:
        run_many(connection, sql, [(source, owner, now + seconds, now) for source in sorted(sources)])
        return set(run(connection, "SELECT source FROM leases WHERE owner = :owner", owner=owner).scalars())


def release(database: Database, owner: str) -> None:
    """Give up all of the owner's leases."""
    with database.writing() as connection:
        run(connection, "DELETE FROM leases WHERE owner = :owner", owner=owner)
