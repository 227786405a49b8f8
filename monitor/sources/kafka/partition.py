"""One Kafka partition: where the database says that it stands, and whether the log still agrees."""

import hashlib
import logging
from typing import Any

from bubblewatch.core.write_batch import Position
from bubblewatch.sources.interface import Batch, Context
from bubblewatch.sources.kafka.compaction import CompactionCheck
from bubblewatch.sources.kafka.decode.decoder import Decoder

log = logging.getLogger(__name__)


def _digest(record: Any) -> str:
    return hashlib.sha256(repr((record.timestamp, record.key, record.value)).encode()).hexdigest()[:16]


def _last_message(position: Position) -> tuple[int, str]:
    """Its offset and digest. The first release kept no offset, and its positions followed that message directly."""
    offset, _, digest = position.fingerprint.rpartition(":")
    return int(offset) if offset else position.position - 1, digest


def _gaps(expected: int, records: list[Any]) -> list[range]:
    """The offsets that the log skips, from the expected one on."""
    gaps = []
    for record in records:
        if record.offset > expected:
            gaps.append(range(expected, record.offset))
        expected = record.offset + 1
    return gaps


class Partition:
    """Claims the partition, which fences off its last owner, and seeks to the stored position."""

    def __init__(self, consumer: Any, key: Any, context: Context, compaction: CompactionCheck) -> None:
        self.key = key
        self._consumer = consumer
        self._context = context
        self._compaction = compaction
        self.position = context.store.claim(f"kafka:{key.topic}:{key.partition}")  # as committed
        self.is_new = not self.position.position
        self.lag: int | None = None
        self.drained = False
        self.stable_offset: int | None = None  # where an open transaction begins, as the broker last said
        self._first_end: int | None = None
        self._trusted = self.position  # a place in the log that was read; see `recheck`
        self._head = self.position  # after what has been read
        self._resume_at: int | None = None  # during a recheck
        self._seek()
        self.recheck()

    def recheck(self) -> None:
        """Fetch again the last message that was taken before the last check. If it has changed, so has the log.

        A later message would not do: it may already have come from the new log.
        """
        if self._trusted.fingerprint and self._resume_at is None:
            self._resume_at = self._reached()
            self._consumer.seek(self.key, _last_message(self._trusted)[0])

    def batch(self, records: list[Any], decoder: Decoder) -> Batch | None:
        before = self._head
        if self._resume_at is not None:
            offset, digest = _last_message(self._trusted)
            if any(record.offset == offset and _digest(record) != digest for record in records):
                self._restart(f"the message at offset {offset} has changed")
                return None
            if records[-1].offset < offset:
                return None
            self._end_check()
        if records[0].offset < before.position:
            records = [record for record in records if record.offset >= before.position]
        if not records:
            return None
        self._compaction.check_policy(before.source, records)
        if records[-1].offset + 1 - before.position > len(records):
            self._compaction.check_gaps(before.source, _gaps(before.position, records), records)
        last = records[-1]
        self._head = before._replace(position=last.offset + 1, fingerprint=f"{last.offset}:{_digest(last)}")
        items, origins, skipped = decoder.read(records)
        return Batch(
            before=before,
            after=self._head,
            items=items,
            origin=lambda index: (origins[index].offset, origins[index].value),
            skipped=skipped,
        )

    def past_markers(self) -> Batch | None:
        """An empty batch that steps over transaction markers, which would otherwise seem lost once they expire."""
        if self._resume_at is not None or (reached := self._reached()) <= self._head.position:
            return None
        offset, digest = _last_message(self._head)
        before = self._head
        self._head = self._head._replace(position=reached, fingerprint=digest and f"{offset}:{digest}")
        return Batch(before=before, after=self._head, items=[], origin=lambda _: (None, b""))

    def settle(self, position: Position) -> None:
        """Stand at what was committed, which may be short of what was read."""
        self.position = position
        if not self._trusted.fingerprint:
            self._trusted = position
        if position != self._head:
            self._seek()

    @property
    def is_behind_log_end(self) -> bool:
        """Whether the log goes on past the stored position, counting the records of open transactions too."""
        return bool((self._consumer.highwater(self.key) or 0) > self.position.position)

    def note_stable_offset(self, offset: int | None) -> None:
        """Kafka hands out no record from the last stable offset on, until the transaction that begins there ends."""
        is_open = offset is not None and offset < (self._consumer.highwater(self.key) or 0)
        self.stable_offset = offset if is_open else None

    def measure(self) -> None:
        """Update `lag` and `drained` from the last fetch."""
        end = self._consumer.highwater(self.key)
        if end is None or end < 0:
            return
        if end < self.position.position and self._is_shorter():
            self._restart(f"the log ends at offset {end}, before the stored position {self.position.position}")
            return
        if self._resume_at is not None and self._reached() > _last_message(self._trusted)[0]:
            self._end_check()  # that message has been compacted away
        self._first_end = end if self._first_end is None else self._first_end
        if self.stable_offset is not None and self.stable_offset < self.position.position:
            self.stable_offset = None  # that transaction has ended
        if self.stable_offset is not None:
            end = self.stable_offset
        self.lag = max(0, end - self.position.position)
        self.drained |= self.position.position >= min(end, self._first_end) and self._resume_at is None

    def out_of_range(self) -> None:
        first = self._beginning()
        position = self.position.position
        if self._resume_at is not None and _last_message(self._trusted)[0] < first <= position:
            self._trusted = self.position._replace(fingerprint="")  # only the message to compare has expired
            self._seek()
        elif first < position:
            self._restart(f"the log ends before the stored position {position}")
        elif first > position > 0:
            self._reset(first, f"offsets {position} to {first - 1} expired before they were read: publish them again")
        else:  # a first read of a log that has been trimmed
            self.position = self._trusted = self._context.store.reset(self.position, first, None)
            self._seek()

    def _end_check(self) -> None:
        """Back to where the consumer stood, which may be deep inside an aborted transaction."""
        if self._resume_at is not None and self._resume_at > self._reached():
            self._consumer.seek(self.key, self._resume_at)
        self._trusted = self._head
        self._resume_at = None

    def _reached(self) -> int:
        """The consumer's own position, which also steps over aborted transactions and markers."""
        return int(self._consumer.position(self.key, timeout_ms=1000) or 0)

    def _seek(self) -> None:
        self._consumer.seek(self.key, self.position.position)
        self._head = self.position
        self._resume_at = None

    def _is_shorter(self) -> bool:
        # A new leader's high-water mark can trail for a moment, so ask again.
        return bool(self._consumer.end_offsets([self.key], timeout_ms=5000)[self.key] < self.position.position)

    def _beginning(self) -> int:
        return int(self._consumer.beginning_offsets([self.key], timeout_ms=5000)[self.key])

    def _restart(self, sign: str) -> None:
        self._reset(self._beginning(), f"the topic was recreated or truncated ({sign}): reading it from its start")

    def _reset(self, position: int, notice: str) -> None:
        log.error(notice, extra={"source": self.position.source})
        self.position = self._trusted = self._context.store.reset(self.position, position, notice)
        self._first_end = None
        self.drained = False
        self.stable_offset = None
        self._context.count("source_resets", 1)
        self._seek()
