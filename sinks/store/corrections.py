"""Makes a `correction` notice for each alert or notice that a revision has withdrawn after it was sent."""

import math
from datetime import date

from sqlalchemy import Connection

from bubblewatch.core.periods import iso
from bubblewatch.core.records import Alert, Notice, stable_id
from bubblewatch.core.records.write_batch import SeriesState, WriteBatch
from bubblewatch.core.wording import DIRECTION_WORDS
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import run

# An event counts as sent unless it still waits, never tried, in the outbox. `q` is the table `queued`.
_WAS_SENT = """NOT EXISTS (SELECT 1 FROM outbox o WHERE o.receiver = q.receiver AND o.number = q.number
                           AND o.attempts = 0 AND o.due_at <= o.queued_at)"""


def of_notices(connection: Connection, batch: WriteBatch, withdrawn_numbers: list[int]) -> list[Notice]:
    """Return the corrections of these notices, which are about to be deleted."""
    states = _revised_states(batch)
    corrections = []
    for number in withdrawn_numbers if states else ():
        if not run(connection, f"SELECT 1 FROM queued q WHERE number = :number AND {_WAS_SENT}", number=number).first():
            continue
        (notice,) = queries.notices(connection, number=number)
        if notice.series in states:
            finding = f"the {notice.kind} notice of {iso(notice.time)} no longer holds"
            corrections.append(_correction(connection, states[notice.series], notice, finding))
    return corrections


def of_alerts(connection: Connection, batch: WriteBatch) -> list[Notice]:
    """Return the corrections of the alerts that the revised episodes contradict. The alerts stay on record.

    Call this once the batch's episodes are written, and before its alerts are.
    """
    states = _revised_states(batch)
    corrections = []
    for key in batch.revised_from:
        # An alert that is queued will be sent, since alerts are never taken out of the outbox.
        sql = """SELECT DISTINCT id FROM queued q JOIN alerts a USING (series, number)
                 WHERE series = :series AND a.time >= :time AND NOT EXISTS (
                     SELECT 1 FROM notices n WHERE n.series = a.series AND n.withdraws = a.id)"""
        suspects = set(run(connection, sql, series=key.series, time=key.time).scalars())
        if not suspects:
            continue
        state = states[key.series]
        alerts = sorted(queries.alerts(connection, key.series), key=lambda alert: alert.seq)
        for alert, following in zip(alerts, [*alerts[1:], None], strict=True):
            if alert.id in suspects and (finding := _contradiction(connection, state, alert, following)):
                corrections.append(_correction(connection, state, alert, finding))
    return list({notice.id: notice for notice in corrections}.values())  # a batch can revise a series twice


def _contradiction(connection: Connection, state: SeriesState, alert: Alert, following: Alert | None) -> str | None:
    """Return a phrase that says why the alert no longer holds. An episode whose dates only moved still holds."""
    move = f"the explosive {DIRECTION_WORDS[alert.direction]} since {iso(alert.started)}"
    open_since = _day(state.started) if state.started and state.direction == alert.direction else math.inf
    if alert.kind == "end":
        goes_on = open_since < (alert.ended or alert.time)
        return f"{move} has not ended, although its end was announced for {iso(alert.time)}" if goes_on else None
    announced_end = following.time if following else _day(state.time)
    still_exists = open_since <= announced_end or any(
        past.direction == alert.direction and past.started <= announced_end and past.ended > alert.started
        for past in queries.past_episodes(connection, [state.name])
    )
    return None if still_exists else f"{move} did not happen"


def _correction(connection: Connection, state: SeriesState, withdrawn: Alert | Notice, finding: str) -> Notice:
    # A notice can be withdrawn, raised again by another revision, and withdrawn once more.
    sql = "SELECT count(*) FROM notices WHERE series = :series AND withdraws = :id"
    earlier_count = run(connection, sql, series=state.name, id=withdrawn.id).scalar_one()
    return Notice(
        id=stable_id("correction", withdrawn.id, earlier_count),
        series=state.name,
        time=_day(state.time),
        kind="correction",
        value=state.value,
        since=withdrawn.time,
        change=None,
        message=f"The data of {state.display_name} was corrected, and {finding}.",
        withdraws=withdrawn.id,
    )


def _revised_states(batch: WriteBatch) -> dict[str, SeriesState]:
    revised = {key.series for key in batch.revised_from}
    return {state.name: state for state in batch.states if state.name in revised} if revised else {}


def _day(iso_date: str) -> int:
    return date.fromisoformat(iso_date).toordinal()
