"""One step of the service: batches through the engine, and all their results into one transaction."""

import logging
import time
from collections.abc import Callable, Sequence

from bubblewatch.core.detection.detector import has_exact_trigger
from bubblewatch.core.errors import Rejection, SettingsError
from bubblewatch.core.write_batch import Checkpoint, Rejected, WriteBatch
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.series import is_outdated
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.store import Store
from bubblewatch.sinks.store.writes import VersionConflict
from bubblewatch.sources.interface import Batch

log = logging.getLogger(__name__)
# A burst of revisions has ended once none has come for the first of these, and is cut off after the second.
_BURST_PAUSE = 1.0
_LONGEST_BURST = 30.0
_APPRAISED_AT_ONCE = 100
_KEPT_ABOVE = "(the message is kept with the first reject of this position)"
_LOGGED = 20  # events of one kind in a step


def process_and_commit(
    engine: Engine,
    store: Store,
    batches: list[Batch],
    more: Callable[[], list[Batch] | None] | None = None,
    rejected: Sequence[Rejected] = (),
) -> WriteBatch | None:
    """Returns what was committed, or None if another member wrote to one of the series first.

    While the batches mostly rewrite the past, it takes `more` before it commits. A rebased history then counts as one
    edit, and none of its mixed states raises an alert. `more` gives None when there can be no more.
    """
    changes = WriteBatch()
    try:
        taken = [_take(engine, batch) for batch in batches]
        latest = taken
        began = time.monotonic()
        heard = began
        while more and engine.has_pending_revisions and (not latest or _rewrite_the_past(latest)):
            now = time.monotonic()
            heard = now if latest else heard
            if now - heard > _BURST_PAUSE or now - began > _LONGEST_BURST or (following := more()) is None:
                break
            latest = [_take(engine, batch) for batch in following]
            taken += latest
        changes = engine.flush()
        changes.checkpoints = [checkpoint for checkpoint, _, _ in taken]
        changes.rejected += [*rejected, *(row for _, rows, _ in taken for row in rows)]
        store.commit(changes)
    except BaseException as error:
        engine.evict([*(s.name for s in changes.states), *(s.name for s in changes.buffers)])
        if isinstance(error, VersionConflict):
            return None
        raise
    _log(changes)
    return changes


def _rewrite_the_past(taken: list[tuple[Checkpoint, list[Rejected], int]]) -> bool:
    return 2 * sum(new for _, _, new in taken) <= sum(checkpoint.outcomes.total() for checkpoint, _, _ in taken)


def _take(engine: Engine, batch: Batch) -> tuple[Checkpoint, list[Rejected], int]:
    source = batch.before.source
    rejected = []
    kept = None
    outcomes, rejections, new, previous_sources = engine.process(source, batch.items, batch.frequencies)
    for index, why in rejections:
        position, payload = batch.origin(index)
        # A list of a thousand bad rows is kept once.
        payload = _KEPT_ABOVE if position is not None and position == kept else payload
        kept = position
        row = Rejected.of(why, payload, source, position, time.time())
        if row.payload not in batch.known_rejects:
            rejected.append(row)
    outcomes["rejected"] = len(rejected)
    outcomes.update(batch.skipped, duplicate=batch.skipped.total())
    return Checkpoint(batch.before, batch.after, outcomes, previous_sources), rejected, new


def _log(changes: WriteBatch) -> None:
    for alert in changes.alerts[-_LOGGED:]:
        log.info(alert.sentence(), extra={"alert": alert.id, "series": alert.series, "kind": alert.kind})
    for notice in changes.notices[-_LOGGED:]:
        level = logging.WARNING if notice.kind in ("jump", "gap") else logging.INFO
        log.log(level, notice.message, extra={"notice": notice.id, "series": notice.series, "kind": notice.kind})
    for rejected in changes.rejected[:_LOGGED]:
        log.warning("rejected: %s", rejected.detail, extra={"reason": rejected.reason, "source": rejected.source})
    for name, events in (("alerts", changes.alerts), ("notices", changes.notices), ("rejects", changes.rejected)):
        if len(events) > _LOGGED:
            log.info("%d more %s are in the database", len(events) - _LOGGED, name)
    if changes.superseded:
        log.warning(
            "%d messages were older than the values stored for their periods, and were ignored", changes.superseded
        )


def apply_changed_settings(engine: Engine, store: Store, plan: SettingsResolver) -> None:
    """Recompute each stored series whose settings have changed. If one cannot be, none is touched."""
    with store.database.reading() as connection:
        summaries = queries.series_states(connection)
    names = [s.name for s in summaries if is_outdated(s, plan.config_for(s.name, s.settings.frequency))]
    try:
        for name in names:
            engine.mark_dirty(name)
            engine.evict()
    except Rejection as rejection:
        raise SettingsError(rejection.detail) from None
    for name in names:
        log.warning("the settings have changed: recomputing the readings; past alerts stand", extra={"series": name})
        engine.mark_dirty(name)
        process_and_commit(engine, store, [])  # if another member got there first, so much the better
        engine.evict()


def update_trigger_prices(engine: Engine, store: Store, owned: queries.SourceFilter) -> bool:
    """Find some of the trigger prices that steps had no time for. Returns whether any was found."""
    with store.database.reading() as connection:
        names = queries.series_without_trigger_price(connection, owned, _APPRAISED_AT_ONCE)
        if names and not all(has_exact_trigger(s.settings) for s in queries.series_states(connection, names)):
            names = names[:1]  # a search takes a whole step's allowance
    idle = [name for name in names if not engine.is_loaded(name)]
    engine.load(names, {})
    for name in filter(engine.is_loaded, names):
        engine.mark_dirty(name)
    changes = process_and_commit(engine, store, []) if names else None
    engine.evict(idle)
    return bool(names) and (changes is None or any(summary.appraised for summary in changes.states))
