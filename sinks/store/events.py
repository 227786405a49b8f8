"""Writes alerts and notices. They share one run of numbers, in the order of their commits."""

import time

from sqlalchemy import Connection

from bubblewatch.core.records import EPISODE_NOTICES, Alert, Notice
from bubblewatch.core.write_batch import WriteBatch
from bubblewatch.sinks.store.sql import insert, run, run_many

Numbered = list[tuple[int, Alert | Notice]]
_RANK = {"gap": 0, "jump": 1, "collapse": 2, "escalation": 4}  # among the events of one series and time
_ALERT_RANK = 3


def record(connection: Connection, changes: WriteBatch) -> Numbered:
    """Leaves in `changes` only the notices that are new, and returns them with the alerts."""
    # A new series may have a namesake that someone deleted, whose notices are left.
    new = {notice.series for notice in changes.notices} - changes.expected_versions.keys()
    if recomputed := changes.truncations + [(name, "0001-01-01") for name in new]:
        _reconcile(connection, changes, recomputed)
    events: list[Alert | Notice] = [*changes.alerts, *changes.notices]
    if not events:
        return []
    # A revision can find an episode with notices in its past. They follow its onset, which is raised now.
    onsets = {alert.series: alert for alert in changes.alerts if alert.kind == "onset" and alert.cause != "reading"}

    def order(event: Alert | Notice) -> tuple[int, str, int]:
        onset = onsets.get(event.series) if event.kind in EPISODE_NOTICES else None
        if onset and onset.started <= event.time <= onset.time:
            return onset.time, event.series, _RANK["escalation"]
        return event.time, event.series, _RANK.get(event.kind, _ALERT_RANK)

    events.sort(key=order)
    # The row stays locked until the commit. A sequence would let a higher number be seen first, and a reader skip one.
    sql = "UPDATE counters SET value = value + :count WHERE name = 'events' RETURNING value"
    numbered = list(enumerate(events, run(connection, sql, count=len(events)).scalar_one() - len(events) + 1))
    now = time.time()
    for table, kind, columns in (("alerts", Alert, (*Alert._fields, "message")), ("notices", Notice, Notice._fields)):
        rows = [(*event.as_json().values(), now, number) for number, event in numbered if isinstance(event, kind)]
        insert(connection, table, (*columns, "raised_at", "number"), rows)
    return numbered


def _reconcile(connection: Connection, changes: WriteBatch, recomputed: list[tuple[str, str]]) -> None:
    """Of the notices in a recomputed past, keep those that were found again, and withdraw the rest."""
    sql = "SELECT id, number FROM notices WHERE series = :series AND time >= :time"
    stored = {row.id: row.number for series, day in recomputed for row in run(connection, sql, series=series, time=day)}
    again = [notice.as_json() for notice in changes.notices if notice.id in stored]
    changes.notices = [notice for notice in changes.notices if stored.pop(notice.id, None) is None]
    updates = [(row["value"], row["since"], row["change"], row["message"], row["id"]) for row in again]
    run_many(connection, "UPDATE notices SET value = ?, since = ?, change = ?, message = ? WHERE id = ?", updates)
    for table in ("outbox", "notices"):
        run_many(connection, f"DELETE FROM {table} WHERE number = ?", [(number,) for number in stored.values()])
