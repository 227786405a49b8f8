"""One step of the service: batches go through the engine, and all their results into one transaction."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bubblewatch.core.detection.detector import has_exact_trigger
from bubblewatch.core.errors import Rejection, SettingsError
from bubblewatch.core.records import DATA_NOTICES
from bubblewatch.core.write_batch import Checkpoint, Outcome, Rejected, WriteBatch
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.series import is_outdated, needs_recomputing
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.store import Store
from bubblewatch.sinks.store.writes import VersionConflict
from bubblewatch.sources.interface import Batch

log = logging.getLogger(__name__)
_BURST_PAUSE_SECONDS = 1.0  # a burst of revisions has ended once none has come for this long
_LONGEST_BURST_SECONDS = 30.0
_TRIGGER_PRICES_AT_ONCE = 100
_KEPT_ABOVE = "(the message is kept with the first reject of this position)"
_MAX_LOGGED = 20  # events of one kind in a step

PollMore = Callable[[], list[Batch] | None]  # returns None when no more can come before the commit


class _ProcessedBatch(NamedTuple):
    checkpoint: Checkpoint
    rejected: list[Rejected]
    new: int  # items that left their series' past alone


def process_and_commit(
    engine: Engine,
    store: Store,
    batches: list[Batch],
    poll_more: PollMore | None = None,
    rejected: Sequence[Rejected] = (),
) -> WriteBatch | None:
    """Return what was committed, or None if another member wrote to one of the series first.

    The results and the sources' positions are stored together or not at all, so each message counts exactly once.
    """
    writes = WriteBatch()
    try:
        processed = [_process(engine, batch) for batch in batches]
        if poll_more:
            processed += _process_rest_of_burst(engine, processed, poll_more)
        writes = engine.flush()
        writes.checkpoints = [batch.checkpoint for batch in processed]
        writes.rejected += rejected
        for batch in processed:
            writes.rejected += batch.rejected
        committed = store.commit(writes)
    except BaseException as error:
        # These series are now further on in memory than in the database.
        names = [state.name for state in writes.states] + [buffer.name for buffer in writes.buffers]
        engine.evict(names)
        if isinstance(error, VersionConflict):
            return None
        raise
    _log_events(committed)
    return committed


def _process(engine: Engine, batch: Batch) -> _ProcessedBatch:
    result = engine.process(batch.before.source, batch.items, batch.frequencies)
    rejected = _rejected_rows(batch, result.rejections)
    outcomes = result.outcomes
    outcomes[Outcome.REJECTED] = len(rejected)  # without those that were already on record
    outcomes.update(batch.skipped)
    outcomes[Outcome.DUPLICATE] += batch.skipped.total()
    checkpoint = Checkpoint(batch.before, batch.after, outcomes, result.previous_sources)
    return _ProcessedBatch(checkpoint, rejected, result.new)


def _rejected_rows(batch: Batch, rejections: list[tuple[int, Rejection]]) -> list[Rejected]:
    """Return a row for each rejection that is not yet on record."""
    rows = []
    previous_position = None
    for index, rejection in rejections:
        position, payload = batch.origin(index)
        if position is not None and position == previous_position:  # a list of a thousand bad rows is kept once
            payload = _KEPT_ABOVE
        previous_position = position
        row = Rejected.of(rejection, payload, batch.before.source, position, time.time())
        if row.payload not in batch.known_rejects:
            rows.append(row)
    return rows


def _process_rest_of_burst(engine: Engine, first: list[_ProcessedBatch], poll_more: PollMore) -> list[_ProcessedBatch]:
    """Poll and process for as long as the batches mostly rewrite the past, and return those further batches.

    A rebased history then counts as one edit, and none of its mixed states raises an alert.
    """
    further: list[_ProcessedBatch] = []
    latest = first
    began = time.monotonic()
    last_message_at = began
    while engine.has_pending_revisions:
        if latest and not _mostly_revisions(latest):
            break
        now = time.monotonic()
        if latest:
            last_message_at = now
        if now - last_message_at > _BURST_PAUSE_SECONDS or now - began > _LONGEST_BURST_SECONDS:
            break
        batches = poll_more()
        if batches is None:
            break
        latest = [_process(engine, batch) for batch in batches]
        further += latest
    return further


def _mostly_revisions(processed: list[_ProcessedBatch]) -> bool:
    new = sum(batch.new for batch in processed)
    total = sum(batch.checkpoint.outcomes.total() for batch in processed)
    return 2 * new <= total


def _log_events(writes: WriteBatch) -> None:
    for alert in writes.alerts[-_MAX_LOGGED:]:
        log.info(alert.sentence(), extra={"alert": alert.id, "series": alert.series, "kind": alert.kind})
    for notice in writes.notices[-_MAX_LOGGED:]:
        level = logging.WARNING if notice.kind in DATA_NOTICES else logging.INFO
        log.log(level, notice.message, extra={"notice": notice.id, "series": notice.series, "kind": notice.kind})
    for rejected in writes.rejected[:_MAX_LOGGED]:
        log.warning("rejected: %s", rejected.detail, extra={"reason": rejected.reason, "source": rejected.source})
    for name, events in (("alerts", writes.alerts), ("notices", writes.notices), ("rejects", writes.rejected)):
        if len(events) > _MAX_LOGGED:
            log.info("%d more %s are in the database", len(events) - _MAX_LOGGED, name)
    if writes.superseded:
        log.warning(
            "%d messages were older than the values stored for their periods, and were ignored", writes.superseded
        )


def apply_changed_settings(engine: Engine, store: Store, resolver: SettingsResolver) -> None:
    """Recompute each stored series whose settings have changed, or that an upgrade has marked.

    If one cannot be recomputed, none is touched.
    """
    with store.database.reading() as connection:
        states = queries.series_states(connection)
    outdated = {}  # each with the reason
    for state in states:
        config = resolver.config_for(state.name, state.settings.frequency)
        if is_outdated(state, config):
            outdated[state.name] = "the settings have changed"
        elif needs_recomputing(state, config):
            outdated[state.name] = "this version corrects its results"
    try:
        for name in outdated:  # a trial, which stores nothing
            engine.mark_dirty(name)
            engine.evict()
    except Rejection as rejection:
        raise SettingsError(rejection.detail) from None
    for name, reason in outdated.items():
        log.warning("%s: recomputing the readings; past alerts stand", reason, extra={"series": name})
        engine.mark_dirty(name)
        process_and_commit(engine, store, [])  # if another member got there first, so much the better
        engine.evict()


def update_trigger_prices(engine: Engine, store: Store, owned: queries.SourceFilter) -> bool:
    """Find some of the trigger prices that steps had no time for. Return whether another call may find more."""
    with store.database.reading() as connection:
        names = queries.series_without_trigger_price(connection, owned, _TRIGGER_PRICES_AT_ONCE)
        states = queries.series_states(connection, names) if names else []
    if not all(has_exact_trigger(state.settings) for state in states):
        names = names[:1]  # a search takes a whole step's allowance
    not_in_memory = [name for name in names if not engine.is_loaded(name)]
    engine.load(names, {})
    for name in names:
        if engine.is_loaded(name):
            engine.mark_dirty(name)
    committed = process_and_commit(engine, store, []) if names else None
    engine.evict(not_in_memory)
    if not names:
        return False
    return committed is None or any(state.appraised for state in committed.states)
