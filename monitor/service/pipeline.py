"""One step of the service: batches go through the engine, and all their results into one transaction."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

from bubblewatch.core.detection.detector import has_exact_trigger
from bubblewatch.core.errors import Rejection
from bubblewatch.core.records import Observation
from bubblewatch.core.records.source_names import without_partition
from bubblewatch.core.records.write_batch import Checkpoint, Outcome, Rejected, WriteBatch
from bubblewatch.engine.engine import Engine
from bubblewatch.service.event_log import log_events
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.store import Store
from bubblewatch.sinks.store.writes import VersionConflict
from bubblewatch.sources.interface import Batch

_BURST_PAUSE_SECONDS = 1.0  # a burst of revisions has ended once none has come for this long
_LONGEST_BURST_SECONDS = 30.0
_TRIGGER_PRICES_AT_ONCE = 100
_KEPT_ABOVE = "(the message is kept with the first reject of this position)"

PollMore = Callable[[], list[Batch] | None]  # returns None when no more can come before the commit


class _ProcessedBatch(NamedTuple):
    checkpoint: Checkpoint
    rejected: list[Rejected]
    new: int  # items that left their series' past alone
    conflicts: dict[str, str | None]  # see `WriteBatch.conflicts`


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
        processed = _process_all(engine, batches, poll_more)
        if poll_more:
            processed += _process_rest_of_burst(engine, processed, poll_more)
        writes = engine.flush()
        writes.checkpoints = [batch.checkpoint for batch in processed]
        writes.rejected += rejected
        for batch in processed:
            writes.rejected += batch.rejected
            writes.conflicts |= batch.conflicts
        committed = store.commit(writes)
    except BaseException as error:
        # These series are now further on in memory than in the database.
        names = [state.name for state in writes.states] + [buffer.name for buffer in writes.buffers]
        engine.evict(names)
        if isinstance(error, VersionConflict):
            return None
        raise
    log_events(committed)
    return committed


def _process_all(engine: Engine, batches: list[Batch], poll_more: PollMore | None) -> list[_ProcessedBatch]:
    """Process the batches in order. One that would rewrite another source's series first waits for more evidence."""
    waiting = deque(batches)
    processed = []
    began = time.monotonic()
    while waiting:
        batch = waiting[0]
        source = batch.before.source
        evidence: Sequence[Observation | Rejection] | None = batch.whole_file
        if evidence is None:
            evidence = _items_of_topic(source, waiting)
            may_wait = time.monotonic() - began < _LONGEST_BURST_SECONDS
            if poll_more and may_wait and engine.needs_more_evidence(source, evidence) and (more := _await(poll_more)):
                waiting += more
                continue
        processed.append(_process(engine, waiting.popleft(), evidence))
    return processed


def _items_of_topic(source: str, batches: Sequence[Batch]) -> Sequence[Observation | Rejection]:
    if len(batches) == 1:
        return batches[0].items
    topic = without_partition(source)
    return list(
        chain.from_iterable(batch.items for batch in batches if without_partition(batch.before.source) == topic)
    )


def _await(poll_more: PollMore) -> list[Batch]:
    """Return the next batches, or none if the source pauses."""
    deadline = time.monotonic() + _BURST_PAUSE_SECONDS
    batches = poll_more()
    while batches == [] and time.monotonic() < deadline:
        batches = poll_more()
    return batches or []


def _process(engine: Engine, batch: Batch, evidence: Sequence[Observation | Rejection]) -> _ProcessedBatch:
    result = engine.process(batch.before.source, batch.items, batch.frequencies, evidence)
    rejected = _rejected_rows(batch, result.rejections)
    outcomes = result.outcomes
    outcomes[Outcome.REJECTED] = len(rejected)  # without those that were already on record
    outcomes.update(batch.skipped)
    outcomes[Outcome.DUPLICATE] += batch.skipped.total()
    checkpoint = Checkpoint(batch.before, batch.after, outcomes, result.previous_sources)
    conflict = next((rejection.detail for _, rejection in result.rejections if rejection.reason == "conflict"), None)
    is_settled = conflict is not None or batch.whole_file is not None
    return _ProcessedBatch(checkpoint, rejected, result.new, {batch.before.source: conflict} if is_settled else {})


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
        latest = _process_all(engine, batches, poll_more)
        further += latest
    return further


def _mostly_revisions(processed: list[_ProcessedBatch]) -> bool:
    new = sum(batch.new for batch in processed)
    total = sum(batch.checkpoint.outcomes.total() for batch in processed)
    return 2 * new <= total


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
