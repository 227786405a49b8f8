"""One step of the service: batches through the engine, and all their results into one transaction."""

import logging
import time

from bubblewatch.core.changes import Changes, Checkpoint, Rejected
from bubblewatch.core.errors import Rejection, SettingsError
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.plan import Plan
from bubblewatch.engine.series import is_outdated
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.store import Store
from bubblewatch.sinks.store.writes import Stale
from bubblewatch.sources.interface import Batch

log = logging.getLogger(__name__)
_STEP_SECONDS = 1.0  # a run of revisions is cut off here, to keep the group's heartbeat and SIGTERM prompt
_LOGGED = 20  # events of one kind in a step


def step(engine: Engine, store: Store, batches: list[Batch]) -> Changes | None:
    """Returns what was committed, or None if another member wrote to one of the series first."""
    changes = Changes()
    try:
        deadline = time.monotonic() + _STEP_SECONDS
        taken = [_take(engine, batch, deadline) for batch in batches]
        changes = engine.flush()
        changes.checkpoints = [checkpoint for checkpoint, _ in taken]
        changes.rejected = [row for _, rejected in taken for row in rejected]
        store.commit(changes)
    except BaseException as error:
        engine.forget(summary.name for summary in changes.summaries)
        if isinstance(error, Stale):
            return None
        raise
    _log(changes)
    return changes


def _take(engine: Engine, batch: Batch, deadline: float) -> tuple[Checkpoint, list[Rejected]]:
    source, rejected = batch.before.source, []
    outcomes, rejections = engine.take(source, batch.items, deadline=deadline, frequencies=batch.frequencies)
    after = batch.after(outcomes.total())
    for index, why in rejections:
        position, payload = batch.origin(index)
        row = Rejected.of(why, payload, source, position, time.time())
        if row.payload not in batch.known_rejects:
            rejected.append(row)
    outcomes["rejected"] = len(rejected)
    return Checkpoint(batch.before, after, outcomes), rejected


def _log(changes: Changes) -> None:
    for alert in changes.alerts[-_LOGGED:]:
        log.info(alert.sentence(), extra={"alert": alert.id, "series": alert.series, "kind": alert.kind})
    for notice in changes.notices[-_LOGGED:]:
        log.warning(notice.message, extra={"notice": notice.id, "series": notice.series, "kind": notice.kind})
    for rejected in changes.rejected[:_LOGGED]:
        log.warning("rejected: %s", rejected.detail, extra={"reason": rejected.reason, "source": rejected.source})
    for name, events in (("alerts", changes.alerts), ("notices", changes.notices), ("rejects", changes.rejected)):
        if len(events) > _LOGGED:
            log.info("%d more %s are in the database", len(events) - _LOGGED, name)


def apply_changed_settings(engine: Engine, store: Store, plan: Plan) -> None:
    """Recompute each stored series whose settings have changed. If one cannot be, none is touched."""
    with store.database.reading() as connection:
        summaries = queries.summaries(connection)
    names = [s.name for s in summaries if is_outdated(s, plan.config_for(s.name, s.settings.frequency))]
    try:
        for name in names:
            engine.refresh(name)
            engine.forget()
    except Rejection as rejection:
        raise SettingsError(rejection.detail) from None
    for name in names:
        log.warning("the settings have changed: recomputing the readings; past alerts stand", extra={"series": name})
        engine.refresh(name)
        step(engine, store, [])  # if another member got there first, so much the better
        engine.forget()
