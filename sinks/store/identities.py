"""Keeps the ids of events unique when a series' name is used again. See `SeriesState.identity`."""

from collections.abc import Iterable

from sqlalchemy import Connection

from bubblewatch.core.records import stable_id
from bubblewatch.sinks.store.sql import chunked, run

_NAMES_AT_ONCE = 500


def retire(connection: Connection, name: str) -> None:
    """Record that a series has given up this name."""
    sql = """INSERT INTO counters (name, value) VALUES (:counter, 1)
             ON CONFLICT (name) DO UPDATE SET value = counters.value + 1"""
    run(connection, sql, counter=_counter_of(name))


def fresh_identities(connection: Connection, names: Iterable[str]) -> dict[str, str]:
    """Return an unused identity for each of these names that has been retired."""
    name_by_counter = {_counter_of(name): name for name in names}
    identities = {}
    for counters in chunked(sorted(name_by_counter), _NAMES_AT_ONCE):
        for counter, times in run(connection, "SELECT name, value FROM counters WHERE name IN :names", names=counters):
            name = name_by_counter[counter]
            identities[name] = f"{name}\n{times}"  # no name holds a line break
    return identities


def _counter_of(name: str) -> str:
    return stable_id("retired", name)
