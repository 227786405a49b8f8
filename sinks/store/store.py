"""The write side of the database: claim a source, load series, and commit a batch."""

import dataclasses
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator

from sqlalchemy import Connection

from bubblewatch.core.records.write_batch import (
    BufferState,
    History,
    Outcome,
    PendingObservation,
    Position,
    SeriesState,
    Skip,
    WriteBatch,
)
from bubblewatch.sinks.store import buffers, corrections, events, identities, outbox, writes
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.routing import Subscriptions
from bubblewatch.sinks.store.sql import chunked, run, run_many

_SERIES_AT_ONCE = 200
_COUNTERS = (*Outcome, *Skip)  # columns of the table `positions`
_CLAIM = f"""
    INSERT INTO positions (source, owner, position, fingerprint, {", ".join(Outcome)})
    VALUES (:source, :owner, 0, '', 0, 0, 0, 0)
    ON CONFLICT (source) DO UPDATE SET owner = :owner RETURNING position, fingerprint"""
_ADVANCE = f"""
    UPDATE positions SET position = ?, fingerprint = ?, {", ".join(f"{name} = {name} + ?" for name in _COUNTERS)}
    WHERE source = ? AND owner = ? AND position = ?"""


class Fenced(Exception):
    """Another member has claimed the source since this one did, or the database was restored."""


class Store:
    """Stores each message exactly once, by committing its results together with the position of its source.

    With `page_history`, receivers are also sent the events of backfilled history.
    """

    def __init__(
        self,
        database: Database,
        receivers: Subscriptions | None = None,
        *,
        page_history: bool = False,
    ) -> None:
        self.database = database
        self.subscribe(receivers or {}, page_history=page_history)
        self._last_positions: dict[str, Position] = {}  # by source, as this process last saw them stored

    def subscribe(self, receivers: Subscriptions, *, page_history: bool) -> None:
        """Say who is sent the events of the commits from now on."""
        self._receivers = receivers
        self._page_history = page_history

    def claim(self, source: str) -> Position:
        """Become the source's only writer, and return its stored position. The last owner's next commit fails."""
        owner = uuid.uuid4().hex
        with self.database.writing() as connection:
            row = run(connection, _CLAIM, source=source, owner=owner).one()
        claimed = Position(source=source, owner=owner, position=row.position, fingerprint=row.fingerprint)
        self._last_positions[source] = claimed
        return claimed

    def reset(self, before: Position, position: int, notice: str | None) -> Position:
        """Jump to another position and return it. A `notice` keeps the reason on record."""
        after = before._replace(position=position, fingerprint="")
        with self.database.writing() as connection:
            _advance_position(connection, before, after, Counter())
            if notice:
                _set_notice(connection, before.source, notice)
        self._last_positions[after.source] = after
        return after

    def note(self, source: str, notice: str | None) -> None:
        """Set the notice that `status` shows for a source, or clear it with None."""
        with self.database.writing() as connection:
            _set_notice(connection, source, notice)

    def verify(self, sources: queries.SourceFilter) -> None:
        """Raise `Fenced` if a position has gone back, as after a restore. An idle source would not find that out."""
        # The copy is needed since other threads commit meanwhile.
        last_seen = [position for position in list(self._last_positions.values()) if sources.covers(position.source)]
        condition, values = sources.sql()
        sql = f"SELECT {', '.join(Position._fields)} FROM positions WHERE {condition}"
        with self.database.reading() as connection:
            stored = {row.source: Position._make(row) for row in run(connection, sql, **values)}
        for position in last_seen:
            if _has_gone_back(stored.get(position.source), position):
                del self._last_positions[position.source]
                raise Fenced(f"the stored position of {position.source} has gone back")

    def check_writable(self) -> None:
        """Raise `Outage` unless the database takes writes. Nothing changes."""
        with self.database.writing() as connection:
            run(connection, "UPDATE counters SET value = value WHERE FALSE")

    def load(self, names: Iterable[str]) -> Iterator[tuple[SeriesState, History]]:
        """Yield the state and history of each named series that exists."""
        for some_names in chunked(sorted(names), _SERIES_AT_ONCE):
            with self.database.reading() as connection:
                states = queries.series_states(connection, some_names)
                loaded = [(state, queries.history(connection, state.name)) for state in states]
            yield from loaded

    def load_buffers(self, names: Iterable[str]) -> Iterator[tuple[BufferState, list[PendingObservation]]]:
        """Yield the state and pending observations of each named series that has a buffer."""
        for some_names in chunked(sorted(names), _SERIES_AT_ONCE):
            with self.database.reading() as connection:
                loaded = buffers.load(connection, some_names)
            yield from loaded

    def count(self) -> int:
        """Return the number of series, including those that have only pending observations so far."""
        sql = "SELECT count(*) FROM (SELECT name FROM series UNION SELECT name FROM stages) AS names"
        with self.database.reading() as connection:
            return int(run(connection, sql).scalar_one())

    def fresh_identities(self, names: Iterable[str]) -> dict[str, str]:
        """Return an unused identity for each of these names that a dropped or renamed series has had."""
        with self.database.reading() as connection:
            return identities.fresh_identities(connection, names)

    def commit(self, batch: WriteBatch) -> WriteBatch:
        """Write the whole batch or none of it, and return the batch as it was committed.

        The result is a shallow copy whose `notices` are only the new ones, since recomputing the past finds stored
        notices again. Raises `Fenced` or `VersionConflict` if this writer is out of date.
        """
        with self.database.writing() as connection:
            # These three steps refuse a writer that is out of date, and lock out the others.
            # Each takes its rows in sorted order, so that two writers cannot deadlock.
            for checkpoint in sorted(batch.checkpoints, key=lambda checkpoint: checkpoint.before.source):
                _advance_position(connection, checkpoint.before, checkpoint.after, checkpoint.outcomes)
            buffers.write(connection, batch)
            writes.write_states(connection, batch)

            for source, conflict in batch.conflicts.items():
                _set_notice(connection, source, conflict)
            writes.write_history(connection, batch)
            writes.write_revisions_and_rejects(connection, batch)
            writes.write_episodes(connection, batch)
            new_notices = events.reconcile_notices(connection, batch)
            new_notices += corrections.of_alerts(connection, batch)
            raised = events.write_events(connection, batch.alerts, new_notices)
            self._enqueue(connection, raised, batch)
        for checkpoint in batch.checkpoints:
            self._last_positions[checkpoint.after.source] = checkpoint.after
        return dataclasses.replace(batch, notices=new_notices)

    def _enqueue(self, connection: Connection, raised: list[events.NumberedEvent], batch: WriteBatch) -> None:
        if self._page_history:
            outbox.enqueue(connection, raised, backfilled=(), receivers=self._receivers)
        else:
            news = [numbered for numbered in raised if numbered.event.id not in batch.old_notices]
            outbox.enqueue(connection, news, backfilled=batch.backfilled, receivers=self._receivers)
        old_ids = batch.old_alerts | batch.old_notices
        outbox.put_first(connection, [number for number, event in raised if event.id not in old_ids], self._receivers)


def _advance_position(connection: Connection, before: Position, after: Position, outcomes: Counter[str]) -> None:
    """Move a source on, or raise `Fenced` unless its stored owner and position are still those of `before`."""
    counts = [outcomes[name] for name in _COUNTERS]
    parameters = (after.position, after.fingerprint, *counts, before.source, before.owner, before.position)
    rows_changed = run_many(connection, _ADVANCE, [parameters])
    if not rows_changed:
        raise Fenced(f"{before.source} was taken over, or its stored position has changed")


def _has_gone_back(stored: Position | None, last_seen: Position) -> bool:
    """Return whether the stored position is missing, earlier, or the same number with other messages before it."""
    if stored is None:
        return True
    if stored.position == last_seen.position:
        return stored.fingerprint != last_seen.fingerprint
    return stored.position < last_seen.position


def _set_notice(connection: Connection, source: str, notice: str | None) -> None:
    run(connection, "UPDATE positions SET notice = :notice WHERE source = :source", notice=notice, source=source)
