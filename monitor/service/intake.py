"""One step of the service: batches through the engine, and all their results into one transaction."""

import logging
import time
from collections import Counter

from bubblewatch.core.errors import Rejection, SettingsError
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.plan import Plan
from bubblewatch.engine.series import is_outdated
from bubblewatch.service.source import Batch
from bubblewatch.sinks.records import Changes, Move, stored_settings
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.store import Stale, Store

log = logging.getLogger(__name__)
_STEP_SECONDS = 1.0  # a run of revisions is cut off here, to keep the group's heartbeat and SIGTERM prompt
_LOGGED = 20  # events of one kind in a step


def step(engine: Engine, store: Store, batches: list[Batch]) -> Changes | None:
    """Returns what was committed, or None if another member wrote to one of the series first."""
    changes = Changes()
    try:
        deadline = time.monotonic() + _STEP_SECONDS
        moves = [_take(engine, batch, deadline) for batch in batches]
        changes = engine.flush()
        changes.moves = moves
        for batch, move in zip(batches, moves, strict=True):
            _drop_known_rejects(changes, batch, move.outcomes)
        store.commit(changes)
    except BaseException as error:
        engine.forget(summary.name for summary in changes.summaries)
        if isinstance(error, Stale):
            return None
        raise
    _log(changes)
    return changes


def _take(engine: Engine, batch: Batch, deadline: float) -> Move:
    source = batch.before.source
    outcomes = engine.take(source, batch.messages, deadline=deadline, frequencies=batch.frequencies)
    after = batch.after(outcomes.total())
    for fault in batch.faults:
        engine.reject(source, None, fault, fault.detail.encode(errors="backslashreplace"))
        outcomes["rejected"] += 1
    return Move(batch.before, after, outcomes)


def _drop_known_rejects(changes: Changes, batch: Batch, outcomes: Counter[str]) -> None:
    if batch.known_rejects:
        kept = [r for r in changes.rejected if r.source != batch.before.source or r.payload not in batch.known_rejects]
        outcomes["rejected"] -= len(changes.rejected) - len(kept)
        changes.rejected = kept


def _log(changes: Changes) -> None:
    for alert in changes.alerts[-_LOGGED:]:
        log.info(alert.sentence(), extra={"alert": alert.id, "series": alert.series, "kind": alert.kind})
    for rejected in changes.rejected[:_LOGGED]:
        log.warning("rejected: %s", rejected.detail, extra={"reason": rejected.reason, "source": rejected.source})
    for name, events in (("alerts", changes.alerts), ("rejects", changes.rejected)):
        if len(events) > _LOGGED:
            log.info("%d more %s are in the database", len(events) - _LOGGED, name)


def apply_changed_settings(engine: Engine, store: Store, plan: Plan) -> None:
    """Recompute each stored series whose settings have changed. If one cannot be, none is touched."""
    with store.database.reading() as connection:
        summaries = queries.summaries(connection)
    names = [s.name for s in summaries if is_outdated(s, plan.treatment(s.name, stored_settings(s.settings).frequency))]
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
