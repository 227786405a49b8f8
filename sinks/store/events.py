"""Writes events, which are alerts and notices. They share one run of numbers, in the order of their commits."""

import time
from collections.abc import Sequence
from datetime import date
from operator import itemgetter
from typing import NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.records import DATA_NOTICES, EPISODE_NOTICES, Alert, Notice, too_frequent_id
from bubblewatch.core.records.write_batch import RowKey, WriteBatch
from bubblewatch.sinks.store import corrections
from bubblewatch.sinks.store.encoding import event_cells
from bubblewatch.sinks.store.sql import FIRST_DATE, insert, reserve_numbers, run, run_many

# The order among the events of one series and time.
_RANKS = dict.fromkeys(DATA_NOTICES, 1) | {"gap": 0, "collapse": 2, "onset": 3, "end": 3, "escalation": 4, "run-up": 5}
_RANKS["correction"] = 6
_UPDATED_COLUMNS = ("time", "value", "since", "change", "message", "track_record")  # of a notice that is found again


class NumberedEvent(NamedTuple):
    number: int
    event: Alert | Notice


def reconcile_notices(connection: Connection, batch: WriteBatch) -> list[Notice]:
    """Bring the stored notices of a recomputed past up to date. Return the batch's new notices, and any corrections.

    A stored notice that the batch holds again is updated. The other stored notices of that past are withdrawn.
    """
    stored_numbers = _recomputed_notice_numbers(connection, batch)
    if not stored_numbers:
        return list(batch.notices)

    cells_of = itemgetter(*_UPDATED_COLUMNS, "id")
    updates = [cells_of(event_cells(notice)) for notice in batch.notices if notice.id in stored_numbers]
    assignments = ", ".join(f"{column} = ?" for column in _UPDATED_COLUMNS)
    run_many(connection, f"UPDATE notices SET {assignments} WHERE id = ?", updates)

    current_ids = {notice.id for notice in batch.notices}
    withdrawn = [(number,) for notice_id, number in stored_numbers.items() if notice_id not in current_ids]
    corrected = corrections.of_notices(connection, batch, [number for (number,) in withdrawn])
    for table in ("outbox", "queued", "withheld", "notices"):
        run_many(connection, f"DELETE FROM {table} WHERE number = ?", withdrawn)
    return [notice for notice in batch.notices if notice.id not in stored_numbers] + corrected


def write_events(connection: Connection, alerts: Sequence[Alert], notices: Sequence[Notice]) -> list[NumberedEvent]:
    """Number and store new events, and return them in the order of their numbers."""
    if not alerts and not notices:
        return []
    events = _in_order(alerts, notices)
    first_number = reserve_numbers(connection, "events", len(events))
    numbered = [NumberedEvent(number, event) for number, event in enumerate(events, first_number)]
    now = time.time()
    for table, event_type in (("alerts", Alert), ("notices", Notice)):
        columns = event_type._fields
        cells_of = itemgetter(*columns)
        rows = [
            (*cells_of(event_cells(event)), now, number) for number, event in numbered if isinstance(event, event_type)
        ]
        insert(connection, table, (*columns, "raised_at", "number"), rows)
    return numbered


def _recomputed_notice_numbers(connection: Connection, batch: WriteBatch) -> dict[str, int]:
    """Return the number of each stored notice in the past that the batch replaces, by the notice's id."""
    # A new series may have a namesake that someone deleted, whose notices are left.
    new_series = {notice.series for notice in batch.notices} - batch.expected_versions.keys()
    recomputed = batch.truncations + [RowKey(series=name, time=FIRST_DATE) for name in new_series]
    sql = "SELECT id, number, time FROM notices WHERE series = :series AND time >= :time AND kind <> 'correction'"
    numbers: dict[str, int] = {}
    identities = {state.name: state.identity for state in batch.states} if recomputed else {}
    for key in recomputed:
        for row in run(connection, sql, series=key.series, time=key.time):
            day = date.fromisoformat(str(row.time)).toordinal()
            # That notice tells how the values arrived, which recomputing cannot find again.
            if row.id != too_frequent_id(identities[key.series], day):
                numbers[row.id] = row.number
    return numbers


def _in_order(alerts: Sequence[Alert], notices: Sequence[Notice]) -> list[Alert | Notice]:
    """Return the events sorted by time, series and rank."""
    # A revision can find an episode with notices in its past. They follow its onset, which is raised only now.
    late_onsets = {alert.series: alert for alert in alerts if alert.kind == "onset" and alert.cause != "reading"}

    def sort_key(event: Alert | Notice) -> tuple[int, str, int]:
        onset = late_onsets.get(event.series) if event.kind in EPISODE_NOTICES else None
        if onset and onset.started <= event.time <= onset.time:
            return onset.time, event.series, _RANKS["escalation"]
        return event.time, event.series, _RANKS[event.kind]

    events: list[Alert | Notice] = [*alerts, *notices]
    return sorted(events, key=sort_key)
