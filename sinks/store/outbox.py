"""Alerts waiting for their receivers. A row leaves the outbox only once its receiver has taken it."""

import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.records import Alert
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.database import Database, insert, run, run_many

_THE_ROW = "receiver = :receiver AND series = :series AND seq = :seq"


class Delivery(NamedTuple):
    receiver: str
    alert: Alert
    attempts: int


def enqueue(
    connection: Connection, alerts: Sequence[Alert], backfilled: Collection[str], receivers: Sequence[str]
) -> None:
    """An onset in backfilled history is held back. If its end comes while it is held, nobody hears of either."""
    ending = sorted({alert.series for alert in alerts if alert.kind == "end"})
    held = dict(_unhold(connection, ending))
    due = []
    for alert in alerts:
        if alert.kind == "onset" and alert.series in backfilled:
            held[alert.series] = alert.seq
        elif alert.kind == "onset" or held.pop(alert.series, None) is None:
            due.append((alert.series, alert.seq))
    insert(connection, "held", ("series", "seq"), list(held.items()))
    _queue(connection, due, receivers)


def release(database: Database, sources: queries.Sources, quiet_since: float, receivers: Sequence[str]) -> int:
    """Queue the held onsets of series that have had nothing new since `quiet_since`: their episodes are still open."""
    condition, values = sources.sql()
    with database.reading() as connection:
        sql = f"SELECT name, seq FROM held JOIN series ON name = series WHERE received_at <= :since AND {condition}"
        ready = run(connection, sql, since=quiet_since, **values).all()
    if not ready:
        return 0
    with database.writing() as connection:
        sql = "DELETE FROM held WHERE series = :series AND seq = :seq"
        due = [(name, seq) for name, seq in sorted(ready) if run(connection, sql, series=name, seq=seq).rowcount]
        _queue(connection, due, receivers)
    return len(due)


def register(database: Database, receivers: Sequence[str]) -> None:
    """Record the service's receivers, so that a replay into its database can end an episode that they have heard of."""
    with database.writing() as connection:
        run(connection, "DELETE FROM receivers")
        run_many(connection, "INSERT INTO receivers VALUES (?) ON CONFLICT DO NOTHING", [(name,) for name in receivers])


def registered(connection: Connection) -> list[str]:
    return list(run(connection, "SELECT name FROM receivers").scalars())


def lease(database: Database, receiver: str, seconds: float) -> Delivery | None:
    """The receiver's longest-due alert that is first in its series' line. Other members leave it for `seconds`."""
    with database.reading() as connection:
        row = run(
            connection,
            """SELECT series, seq, due_at, attempts FROM outbox o WHERE receiver = :receiver AND due_at <= :now
               AND NOT EXISTS (SELECT 1 FROM outbox WHERE receiver = o.receiver AND series = o.series AND seq < o.seq)
               ORDER BY due_at LIMIT 1""",
            receiver=receiver,
            now=time.time(),
        ).first()
    if row is None:
        return None
    with database.writing() as connection:
        sql = f"UPDATE outbox SET due_at = :until WHERE {_THE_ROW} AND due_at = :due"
        key = {"receiver": receiver, "series": row.series, "seq": row.seq}
        if not run(connection, sql, until=time.time() + seconds, due=row.due_at, **key).rowcount:
            return None
        return Delivery(receiver, queries.alerts(connection, series=row.series, seq=row.seq)[0], row.attempts)


def delivered(database: Database, delivery: Delivery) -> None:
    with database.writing() as connection:
        run(connection, f"DELETE FROM outbox WHERE {_THE_ROW}", **_key(delivery))


def postpone(database: Database, delivery: Delivery, seconds: float, error: str) -> None:
    with database.writing() as connection:
        sql = f"UPDATE outbox SET due_at = :due, attempts = attempts + 1, error = :error WHERE {_THE_ROW}"
        run(connection, sql, due=time.time() + seconds, error=error, **_key(delivery))


def _key(delivery: Delivery) -> dict[str, object]:
    return {"receiver": delivery.receiver, "series": delivery.alert.series, "seq": delivery.alert.seq}


def _unhold(connection: Connection, names: list[str]) -> list[tuple[str, int]]:
    sql = "DELETE FROM held WHERE series IN :names RETURNING series, seq"
    chunks = (names[begin : begin + 1000] for begin in range(0, len(names), 1000))
    return [(row.series, row.seq) for chunk in chunks for row in run(connection, sql, names=chunk)]


def _queue(connection: Connection, alerts: list[tuple[str, int]], receivers: Sequence[str]) -> None:
    now = time.time()
    rows = [(receiver, series, seq, now, now, 0) for series, seq in alerts for receiver in receivers]
    insert(connection, "outbox", ("receiver", "series", "seq", "queued_at", "due_at", "attempts"), rows)
