"""The write side: claim a source, load series, and commit a batch."""

import uuid
from collections import Counter
from collections.abc import Iterable, Iterator

from sqlalchemy import Connection

from bubblewatch.core.write_batch import (
    BufferState,
    History,
    Outcome,
    PendingObservation,
    Position,
    Rejected,
    Revision,
    SeriesState,
    Skip,
    WriteBatch,
)
from bubblewatch.sinks.store import buffers, encoding, events, outbox, queries, writes
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.sql import insert, run, run_many

_SERIES_AT_ONCE = 200


class Fenced(Exception):
    """Another member has claimed the source since this one did, or the database was restored."""


class Store:
    def __init__(
        self, database: Database, receivers: outbox.Subscriptions | None = None, page_history: bool = False
    ) -> None:
        self.database = database
        self._receivers = receivers or {}
        self._page_history = page_history
        self._known: dict[str, Position] = {}  # as this process last saw them stored

    def claim(self, source: str) -> Position:
        """Become the source's only writer. The last owner's next commit fails."""
        with self.database.writing() as connection:
            row = run(
                connection,
                f"""INSERT INTO positions (source, owner, position, fingerprint, {", ".join(Outcome)})
                    VALUES (:source, :owner, 0, '', 0, 0, 0, 0)
                    ON CONFLICT (source) DO UPDATE SET owner = :owner RETURNING position, fingerprint""",
                source=source,
                owner=(owner := uuid.uuid4().hex),
            ).one()
        self._known[source] = Position(source, owner, *row)
        return self._known[source]

    def reset(self, before: Position, position: int, notice: str | None) -> Position:
        """Jump to another position, and keep the reason on record."""
        after = before._replace(position=position, fingerprint="")
        with self.database.writing() as connection:
            _advance(connection, before, after, Counter())
            if notice:
                run(connection, "UPDATE positions SET notice = :n WHERE source = :s", n=notice, s=before.source)
        self._known[after.source] = after
        return after

    def note(self, source: str, notice: str | None) -> None:
        with self.database.writing() as connection:
            run(connection, "UPDATE positions SET notice = :n WHERE source = :s", n=notice, s=source)

    def verify(self, sources: queries.SourceFilter) -> None:
        """Raises `Fenced` if a position has gone back, as after a restore. An idle source would not find that out."""
        known = [position for source, position in list(self._known.items()) if sources.covers(source)]
        condition, values = sources.sql()
        with self.database.reading() as connection:
            rows = run(connection, f"SELECT source, position, fingerprint FROM positions WHERE {condition}", **values)
            stored = {row[0]: tuple(row[1:]) for row in rows}
        for position in known:
            found = stored.get(position.source)
            if found is None or (found != position[2:] and found[0] <= position.position):
                del self._known[position.source]
                raise Fenced(f"the stored position of {position.source} has gone back")

    def check_writable(self) -> None:
        with self.database.writing() as connection:
            run(connection, "UPDATE counters SET value = value WHERE FALSE")

    def load(self, names: Iterable[str]) -> Iterator[tuple[SeriesState, History]]:
        """Those of the series that exist."""
        ordered = sorted(names)
        for begin in range(0, len(ordered), _SERIES_AT_ONCE):
            with self.database.reading() as connection:
                found = queries.series_states(connection, names=ordered[begin : begin + _SERIES_AT_ONCE])
                loaded = [(summary, queries.history(connection, summary.name)) for summary in found]
            yield from loaded

    def load_buffers(self, names: Iterable[str]) -> Iterator[tuple[BufferState, list[PendingObservation]]]:
        ordered = sorted(names)
        for begin in range(0, len(ordered), _SERIES_AT_ONCE):
            with self.database.reading() as connection:
                loaded = buffers.load(connection, ordered[begin : begin + _SERIES_AT_ONCE])
            yield from loaded

    def count(self) -> int:
        sql = "SELECT count(*) FROM (SELECT name FROM series UNION SELECT name FROM stages) AS names"
        with self.database.reading() as connection:
            return int(run(connection, sql).scalar_one())

    def commit(self, changes: WriteBatch) -> None:
        """All of it or none. The first three steps refuse a writer that is out of date, and lock out the others."""
        with self.database.writing() as connection:
            for checkpoint in sorted(changes.checkpoints, key=lambda checkpoint: checkpoint.before.source):
                _advance(connection, checkpoint.before, checkpoint.after, checkpoint.outcomes)
            buffers.write(connection, changes)
            writes.write_summaries(connection, changes)
            run_many(connection, "UPDATE history SET sent = ? WHERE series = ? AND time = ?", changes.timestamp_updates)
            run_many(connection, "DELETE FROM history WHERE series = ? AND time >= ?", changes.truncations)
            rows = encoding.history_rows(changes.chunks, connection.dialect.name == "sqlite")
            insert(connection, "history", encoding.HISTORY, rows, encoding.HISTORY_TYPES)
            insert(connection, "revisions", Revision._fields, [*map(encoding.revision_row, changes.revisions)])
            insert(connection, "rejected", Rejected._fields, changes.rejected)
            writes.write_episodes(connection, changes)
            raised = events.record(connection, changes)
            if self._page_history:
                outbox.enqueue(connection, raised, (), self._receivers)
            else:
                news = [(number, event) for number, event in raised if event.id not in changes.old_notices]
                outbox.enqueue(connection, news, changes.backfilled, self._receivers)
        self._known.update((checkpoint.after.source, checkpoint.after) for checkpoint in changes.checkpoints)


def _advance(connection: Connection, before: Position, after: Position, outcomes: Counter[str]) -> None:
    counts = ", ".join(f"{outcome} = {outcome} + ?" for outcome in (*Outcome, *Skip))
    sql = (
        f"UPDATE positions SET position = ?, fingerprint = ?, {counts} WHERE source = ? AND owner = ? AND position = ?"
    )
    if not run_many(
        connection, sql, [(*after[2:], *(outcomes[outcome] for outcome in (*Outcome, *Skip)), *before[:3])]
    ):
        raise Fenced(f"{before.source} was taken over, or its stored position has changed")
