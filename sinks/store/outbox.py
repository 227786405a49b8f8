"""Alerts and notices waiting for their receivers. A row leaves the outbox only once its receiver has taken it."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.records import EPISODE_NOTICES, Alert, Notice
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.events import Numbered
from bubblewatch.sinks.store.sql import insert, run, run_many

# The kinds of alert and notice that each receiver takes.
Subscriptions = Mapping[str, Sequence[str]]
# After a restore a number can stand for another event, which `queued_at` tells apart.
_THE_ROW = "receiver = :receiver AND number = :number AND queued_at = :queued_at"


class Delivery(NamedTuple):
    receiver: str
    number: int
    queued_at: float
    event: Alert | Notice
    attempts: int


class _Due(NamedTuple):
    number: int
    series: str
    kind: str


def enqueue(connection: Connection, events: Numbered, backfilled: Collection[str], receivers: Subscriptions) -> None:
    """An onset in backfilled history is held back. If its end comes while it is held, nobody hears of either.

    The episode's notices wait with it.
    """
    held = dict(_unhold(connection, sorted({e.series for _, e in events if e.kind in ("end", *EPISODE_NOTICES)})))
    due = []
    for number, event in events:
        if isinstance(event, Alert) and event.kind == "onset" and event.series in backfilled:
            held[event.series] = event.seq, time.time()
        elif event.kind in EPISODE_NOTICES and event.series in held:
            continue
        elif event.kind != "end" or held.pop(event.series, None) is None:
            due.append(_Due(number, event.series, event.kind))
    insert(connection, "held", ("series", "seq", "since"), [(name, *own) for name, own in held.items()])
    _queue(connection, due, receivers)


def release(
    database: Database, sources: queries.SourceFilter, quiet_since: float, held_since: float, receivers: Subscriptions
) -> int:
    """Queue the onsets whose series have had nothing new since `quiet_since`, or that were held before `held_since`."""
    condition, values = sources.sql()
    with database.reading() as connection:
        sql = f"""SELECT name, seq, number, alerts.started
                  FROM held JOIN alerts USING (series, seq) JOIN series ON name = series
                  WHERE (received_at <= :quiet OR held.since <= :held) AND {condition} ORDER BY name"""
        ready = run(connection, sql, quiet=quiet_since, held=held_since, **values).all()
    if not ready:
        return 0
    with database.writing() as connection:
        due = []
        for name, seq, number, started in ready:
            if run(connection, "DELETE FROM held WHERE series = :series AND seq = :seq", series=name, seq=seq).rowcount:
                sql = """SELECT number, series, kind FROM notices
                         WHERE series = :series AND time >= :start AND kind IN :kinds"""
                notices = run(connection, sql, series=name, start=started, kinds=list(EPISODE_NOTICES))
                due += [_Due(number, name, "onset"), *map(_Due._make, notices)]
        _queue(connection, due, receivers)
    return len(due)


def register(database: Database, receivers: Subscriptions) -> None:
    """Record the service's receivers, so that a replay into its database can end an episode that they have heard of."""
    with database.writing() as connection:
        run(connection, "DELETE FROM receivers")
        rows = [(name, ",".join(events)) for name, events in receivers.items()]
        run_many(connection, "INSERT INTO receivers (name, events) VALUES (?, ?) ON CONFLICT DO NOTHING", rows)


def registered(connection: Connection) -> Subscriptions:
    return {name: events.split(",") for name, events in run(connection, "SELECT name, events FROM receivers")}


def lease(database: Database, receiver: str, seconds: float) -> Delivery | None:
    """The receiver's longest-due event that is first in its series' line. Other members leave it for `seconds`."""
    with database.reading() as connection:
        row = run(
            connection,
            """SELECT number, queued_at, due_at, attempts FROM outbox o
               WHERE receiver = :receiver AND due_at <= :now AND parked_at IS NULL AND NOT EXISTS (
                   SELECT 1 FROM outbox
                   WHERE receiver = o.receiver AND series = o.series AND number < o.number AND parked_at IS NULL)
               ORDER BY due_at LIMIT 1""",
            receiver=receiver,
            now=time.time(),
        ).first()
    if row is None:
        return None
    with database.writing() as connection:
        sql = f"UPDATE outbox SET due_at = :until WHERE {_THE_ROW} AND due_at = :due"
        key = {"receiver": receiver, "number": row.number, "queued_at": row.queued_at}
        if not run(connection, sql, until=time.time() + seconds, due=row.due_at, **key).rowcount:
            return None
        found = queries.alerts(connection, number=row.number) or queries.notices(connection, number=row.number)
        if not found:  # someone has deleted it
            run(connection, f"DELETE FROM outbox WHERE {_THE_ROW}", **key)
            return None
        return Delivery(
            receiver=receiver, number=row.number, queued_at=row.queued_at, event=found[0], attempts=row.attempts
        )


def delivered(database: Database, delivery: Delivery) -> None:
    with database.writing() as connection:
        run(connection, f"DELETE FROM outbox WHERE {_THE_ROW}", **_key(delivery))


def postpone(database: Database, delivery: Delivery, seconds: float, error: str) -> None:
    with database.writing() as connection:
        sql = f"UPDATE outbox SET due_at = :due, attempts = attempts + 1, error = :error WHERE {_THE_ROW}"
        run(connection, sql, due=time.time() + seconds, error=error, **_key(delivery))


def park(database: Database, delivery: Delivery, error: str) -> None:
    """Set aside what its receiver will never take, so that the later ones can go."""
    with database.writing() as connection:
        sql = f"UPDATE outbox SET parked_at = :now, attempts = attempts + 1, error = :error WHERE {_THE_ROW}"
        run(connection, sql, now=time.time(), error=error, **_key(delivery))


def unpark(database: Database, receiver: str | None, drop: bool) -> int:
    """Queue the parked ones again, with the series' later alerts, lest an old onset be the receiver's last word."""
    which = "parked_at IS NOT NULL" + " AND receiver = :receiver" * (receiver is not None)
    with database.writing() as connection:
        if drop:
            return run(connection, f"DELETE FROM outbox WHERE {which}", receiver=receiver).rowcount
        later = run(
            connection,
            f"""SELECT DISTINCT receiver, a.number, a.series, a.kind FROM outbox o JOIN alerts a
                ON a.series = o.series AND a.number > o.number WHERE {which}
                AND NOT EXISTS (SELECT 1 FROM outbox WHERE receiver = o.receiver AND number = a.number)
                AND a.time >= (SELECT time FROM alerts WHERE number = o.number)
                AND NOT EXISTS (SELECT 1 FROM held WHERE series = a.series AND seq = a.seq)""",
            receiver=receiver,
        ).all()
        receivers = registered(connection)
        for name, *due in later:
            _queue(connection, [_Due(*due)], {name: receivers.get(name, ())})
        sql = f"UPDATE outbox SET parked_at = NULL, due_at = :now, queued_at = :now, attempts = 0 WHERE {which}"
        return run(connection, sql, now=time.time(), receiver=receiver).rowcount


def _key(delivery: Delivery) -> dict[str, object]:
    return {"receiver": delivery.receiver, "number": delivery.number, "queued_at": delivery.queued_at}


def _unhold(connection: Connection, names: list[str]) -> list[tuple[str, tuple[int, float]]]:
    sql = "DELETE FROM held WHERE series IN :names RETURNING series, seq, since"
    chunks = (names[begin : begin + 1000] for begin in range(0, len(names), 1000))
    return [(row.series, (row.seq, row.since)) for chunk in chunks for row in run(connection, sql, names=chunk)]


def _queue(connection: Connection, due: list[_Due], receivers: Subscriptions) -> None:
    now = time.time()
    rows = [
        (name, e.number, e.series, now, now, 0) for e in due for name, kinds in receivers.items() if e.kind in kinds
    ]
    insert(connection, "outbox", ("receiver", "number", "series", "queued_at", "due_at", "attempts"), rows)
