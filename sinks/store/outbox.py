"""Alerts and notices waiting for their receivers. A row leaves the outbox only once its receiver has taken it.

An onset in backfilled history is first *held*, in the table `held`, since its end may be about to follow.
An event that its receiver refuses for good is *parked*: it stays in the outbox, but is not sent until `retry`.
"""

import time
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.records import ALERT_KINDS, EPISODE_NOTICES, Alert, Notice
from bubblewatch.core.settings import Settings
from bubblewatch.sinks.store import encoding, routing
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.events import NumberedEvent
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.routing import DueEvent, Subscriptions
from bubblewatch.sinks.store.sql import chunked, day_sql, insert, run, run_many

# This picks one row. After a restore a number can stand for another event, which `queued_at` tells apart.
_SAME_ROW = "receiver = :receiver AND number = :number AND queued_at = :queued_at"
_KINDS_AFTER_ONSET = ("end", *EPISODE_NOTICES)
_NAMES_AT_ONCE = 1000
_HEAD_START_SECONDS = 3600


class Delivery(NamedTuple):
    """One event on its way to one receiver."""

    receiver: str
    number: int
    queued_at: float
    event: Alert | Notice
    attempts: int  # that have failed so far
    incident: str | None  # the key that all events of one episode share
    settings: Settings | None  # of the event's series, unless that has been dropped


class _HeldOnset(NamedTuple):
    seq: int  # of the alert
    since: float  # epoch seconds


def enqueue(
    connection: Connection, events: list[NumberedEvent], backfilled: Collection[str], receivers: Subscriptions
) -> None:
    """Queue new events for the receivers that take them, but hold the onsets of the `backfilled` series.

    An episode's notices wait with its held onset. If the end comes while the onset is held, nobody hears of either.
    """
    continuing = {event.series for _, event in events if event.kind in _KINDS_AFTER_ONSET}
    held = _take_held_onsets(connection, sorted(continuing))  # those that stay held are put back below
    due = []
    for number, event in events:
        if isinstance(event, Alert) and event.kind == "onset" and event.series in backfilled:
            held[event.series] = _HeldOnset(seq=event.seq, since=time.time())
        elif event.kind in EPISODE_NOTICES and event.series in held:
            continue
        elif event.kind == "end" and event.series in held:
            del held[event.series]
        else:
            due.append(DueEvent(number=number, series=event.series, kind=event.kind))
    held_rows = [(name, onset.seq, onset.since) for name, onset in held.items()]
    insert(connection, "held", ("series", "seq", "since"), held_rows)
    routing.queue(connection, due, receivers)


def put_first(connection: Connection, numbers: list[int], receivers: Collection[str]) -> None:
    """Let these events, which are news, overtake the history of other series. A backfill can queue thousands."""
    sql = f"UPDATE outbox SET due_at = due_at - {_HEAD_START_SECONDS} WHERE receiver = ? AND number = ?"
    run_many(connection, sql, [(receiver, number) for receiver in receivers for number in numbers])


def release(
    database: Database, sources: queries.SourceFilter, quiet_since: float, held_since: float, receivers: Subscriptions
) -> int:
    """Queue held onsets with their episodes' notices, and return the number of those events.

    An onset is released if its series has had nothing new since `quiet_since`, or if it was held before `held_since`.
    """
    condition, values = sources.sql()
    sql = f"""SELECT name, seq, number, alerts.started AS started
              FROM held JOIN alerts USING (series, seq) JOIN series ON name = series
              WHERE (received_at <= :quiet_since OR held.since <= :held_since) AND {condition} ORDER BY name"""
    with database.reading() as connection:
        onsets = run(connection, sql, quiet_since=quiet_since, held_since=held_since, **values).all()
    if not onsets:
        return 0
    due = []
    with database.writing() as connection:
        for onset in onsets:
            sql = "DELETE FROM held WHERE series = :series AND seq = :seq"
            was_still_held = run(connection, sql, series=onset.name, seq=onset.seq).rowcount
            if was_still_held:
                due.append(DueEvent(number=onset.number, series=onset.name, kind="onset"))
                due += _episode_notices(connection, onset.name, onset.started)
        routing.queue(connection, due, receivers)
    return len(due)


def lease(database: Database, receiver: str, seconds: float) -> Delivery | None:
    """Return the receiver's next event, which other members then leave alone for `seconds`, or None.

    The next event is the one that has been due longest, of those that have no earlier event of their series waiting.
    """
    sql = """SELECT number, queued_at, due_at, attempts FROM outbox o
             WHERE receiver = :receiver AND due_at <= :now AND parked_at IS NULL AND NOT EXISTS (
                 SELECT 1 FROM outbox
                 WHERE receiver = o.receiver AND series = o.series AND number < o.number AND parked_at IS NULL)
             ORDER BY due_at LIMIT 1"""
    with database.reading() as connection:
        row = run(connection, sql, receiver=receiver, now=time.time()).first()
    if row is None:
        return None
    key = {"receiver": receiver, "number": row.number, "queued_at": row.queued_at}
    with database.writing() as connection:
        sql = f"UPDATE outbox SET due_at = :until WHERE {_SAME_ROW} AND due_at = :due_at"
        leased = run(connection, sql, until=time.time() + seconds, due_at=row.due_at, **key).rowcount
        if not leased:  # another member was quicker
            return None
        event, incident = _queued_event(connection, key)
        if event is None:  # someone has deleted it
            run(connection, f"DELETE FROM outbox WHERE {_SAME_ROW}", **key)
            return None
        settings = next((state.settings for state in queries.series_states(connection, [event.series])), None)
    return Delivery(receiver, row.number, row.queued_at, event, row.attempts, incident, settings)


def detach(connection: Connection, series: str) -> None:
    """Copy a series' waiting events into the outbox, so that they can still be sent once the series is deleted."""
    run(connection, "DELETE FROM outbox WHERE series = :series AND parked_at IS NOT NULL", series=series)
    sql = "SELECT DISTINCT number FROM outbox WHERE series = :series AND event IS NULL"
    for number in run(connection, sql, series=series).scalars().all():
        if event := _event_by_number(connection, number):
            sql = "UPDATE outbox SET event = :event, incident = :incident WHERE number = :number"
            incident = _incident_of(connection, event, number)
            run(connection, sql, event=encoding.event_as_text(event), incident=incident, number=number)


def mark_delivered(database: Database, delivery: Delivery) -> None:
    with database.writing() as connection:
        run(connection, f"DELETE FROM outbox WHERE {_SAME_ROW}", **_row_key(delivery))


def postpone(database: Database, delivery: Delivery, seconds: float, error: str) -> None:
    """Record a failed attempt, and make the event due again after `seconds`."""
    sql = f"UPDATE outbox SET due_at = :due_at, attempts = attempts + 1, error = :error WHERE {_SAME_ROW}"
    with database.writing() as connection:
        run(connection, sql, due_at=time.time() + seconds, error=error, **_row_key(delivery))


def park(database: Database, delivery: Delivery, error: str) -> None:
    """Set aside an event that its receiver will never take, so that the later events can go."""
    sql = f"UPDATE outbox SET parked_at = :now, attempts = attempts + 1, error = :error WHERE {_SAME_ROW}"
    with database.writing() as connection:
        run(connection, sql, now=time.time(), error=error, **_row_key(delivery))


def unpark(
    database: Database,
    receiver: str | None,
    *,
    drop: bool,
) -> int:
    """Queue again, or else `drop`, the parked events of one receiver or of all. Return how many they were."""
    is_parked = "parked_at IS NOT NULL"
    if receiver is not None:
        is_parked += " AND receiver = :receiver"
    with database.writing() as connection:
        if drop:
            return run(connection, f"DELETE FROM outbox WHERE {is_parked}", receiver=receiver).rowcount
        _requeue_later_alerts(connection, is_parked, receiver)
        sql = f"UPDATE outbox SET parked_at = NULL, due_at = :now, queued_at = :now, attempts = 0 WHERE {is_parked}"
        return run(connection, sql, now=time.time(), receiver=receiver).rowcount


def _requeue_later_alerts(connection: Connection, is_parked: str, receiver: str | None) -> None:
    """Queue again the alerts that followed a parked alert, so that an old onset is not the last that is heard."""
    sql = f"""SELECT DISTINCT receiver, a.number AS number, a.series AS series, a.kind AS kind
              FROM outbox o JOIN alerts a ON a.series = o.series AND a.number > o.number
              WHERE {is_parked}
                AND NOT EXISTS (SELECT 1 FROM outbox WHERE receiver = o.receiver AND number = a.number)
                AND a.time >= (SELECT time FROM alerts WHERE number = o.number)
                AND NOT EXISTS (SELECT 1 FROM held WHERE series = a.series AND seq = a.seq)
                AND NOT EXISTS (SELECT 1 FROM withheld WHERE series = a.series AND number = a.number)"""
    later_alerts = run(connection, sql, receiver=receiver).all()
    subscriptions = routing.registered(connection)
    pairs = [
        (row.receiver, DueEvent(number=row.number, series=row.series, kind=row.kind))
        for row in later_alerts
        if row.receiver in subscriptions and row.kind in subscriptions[row.receiver].kinds
    ]
    routing.add_to_outbox(connection, pairs)


def _episode_notices(connection: Connection, series: str, started: object) -> list[DueEvent]:
    """Return the notices of the series' episode that began on the date `started`."""
    sql = "SELECT number, kind FROM notices WHERE series = :series AND time >= :started AND kind IN :kinds"
    rows = run(connection, sql, series=series, started=started, kinds=list(EPISODE_NOTICES))
    return [DueEvent(number=row.number, series=series, kind=row.kind) for row in rows]


def _queued_event(connection: Connection, key: dict[str, Any]) -> tuple[Alert | Notice | None, str | None]:
    """Return the event of a row of the outbox, and its incident."""
    detached, incident = run(connection, f"SELECT event, incident FROM outbox WHERE {_SAME_ROW}", **key).one()
    if detached:
        return encoding.event_from_text(detached), incident
    event = _event_by_number(connection, key["number"])
    return event, _incident_of(connection, event, key["number"]) if event else None


def _incident_of(connection: Connection, event: Alert | Notice, number: int) -> str | None:
    """Return the key of the event's episode: the id of its onset, unless an earlier release gave it another.

    A revision can find a notice in an episode that has ended. It has no key, or it would reopen that incident.
    """
    if event.kind not in (*ALERT_KINDS, *EPISODE_NOTICES):
        return None
    sql = f"""SELECT kind, coalesce(incident, id) AS incident, {day_sql(connection, "started")} AS started FROM alerts
              WHERE series = :series AND kind IN :kinds AND number <= :number ORDER BY number DESC LIMIT 1"""
    kinds = ["onset"] if isinstance(event, Alert) else list(ALERT_KINDS)
    latest = run(connection, sql, series=event.series, kinds=kinds, number=number).first()
    if latest is None or latest.kind == "end" or event.time < latest.started:
        return None
    return str(latest.incident)


def _event_by_number(connection: Connection, number: int) -> Alert | Notice | None:
    events = queries.alerts(connection, number=number) or queries.notices(connection, number=number)
    return events[0] if events else None


def _row_key(delivery: Delivery) -> dict[str, object]:
    """Return the parameters of `_SAME_ROW`."""
    return {"receiver": delivery.receiver, "number": delivery.number, "queued_at": delivery.queued_at}


def _take_held_onsets(connection: Connection, names: list[str]) -> dict[str, _HeldOnset]:
    """Delete the held onsets of the named series, and return them by series."""
    sql = "DELETE FROM held WHERE series IN :names RETURNING series, seq, since"
    held = {}
    for some_names in chunked(names, _NAMES_AT_ONCE):
        for row in run(connection, sql, names=some_names):
            held[row.series] = _HeldOnset(seq=row.seq, since=row.since)
    return held
