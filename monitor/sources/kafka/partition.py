"""One Kafka partition: where the database says that it stands, and whether the log still agrees."""

import hashlib
import logging
from typing import Any, NamedTuple

from bubblewatch.core.records.source_names import partition_source
from bubblewatch.core.records.write_batch import Position
from bubblewatch.sources.interface import Batch, Context
from bubblewatch.sources.kafka.compaction import CompactionCheck
from bubblewatch.sources.kafka.decode.decoder import Decoder

log = logging.getLogger(__name__)


class Partition:
    """Creating one claims the partition, which fences off its last owner, and seeks to the stored position.

    A position's fingerprint names the message before it. `verify_log` fetches such a message again from time to time:
    if it has changed, the topic was recreated, and is read from its start.
    """

    def __init__(self, consumer: Any, key: Any, context: Context, compaction: CompactionCheck) -> None:
        self.key = key
        self.source = partition_source(key.topic, key.partition)
        self._consumer = consumer
        self._context = context
        self._compaction = compaction
        self.committed = context.store.claim(self.source)
        self.is_new = not self.committed.position
        self.lag: int | None = None
        self.drained = False
        self.stable_offset: int | None = None  # where an open transaction begins, as the broker last said
        self._first_log_end: int | None = None  # the partition is drained once it has been read up to here
        self._read_position = self.committed  # after what has been read, committed or not
        self._verified_position = self.committed  # whose last message the next verification fetches
        self._resume_offset: int | None = None  # where reading goes on after the verification under way
        self._rewind()
        self.verify_log()

    def batch(self, records: list[Any], decoder: Decoder) -> Batch | None:
        """Decode the polled records into a batch of observations. Return None if no record is new."""
        before = self._read_position
        if self._is_verifying and not self._passes_verification(records):
            return None
        if records[0].offset < before.position:
            records = [record for record in records if record.offset >= before.position]
        if not records:
            return None

        last = records[-1]
        self._compaction.check_policy(self.source, records)
        if last.offset + 1 - before.position > len(records):
            self._compaction.check_gaps(self.source, _gaps(before.position, records), records)

        fingerprint = _MessageId(last.offset, _digest(last)).as_fingerprint()
        self._read_position = before._replace(position=last.offset + 1, fingerprint=fingerprint)
        decoded = decoder.read(records)

        def origin(index: int) -> tuple[int, bytes]:
            record = decoded.records[index]
            return record.offset, record.value

        return Batch(
            before=before, after=self._read_position, items=decoded.items, origin=origin, skipped=decoded.skipped
        )

    def skip_transaction_markers(self) -> Batch | None:
        """Return an empty batch that steps over transaction markers, which would seem lost once they expire."""
        if self._is_verifying:
            return None
        before = self._read_position
        offset = self._consumer_offset()
        if offset <= before.position:
            return None
        fingerprint = _last_message(before).as_fingerprint()
        self._read_position = before._replace(position=offset, fingerprint=fingerprint)
        return Batch(before=before, after=self._read_position, items=[], origin=lambda _: (None, b""))

    def seek_to_committed(self, committed: Position) -> None:
        """Go on from what was committed, which may be short of what was read."""
        self.committed = committed
        if not self._verified_position.fingerprint:
            self._verified_position = committed
        if committed != self._read_position:
            self._rewind()

    def verify_log(self) -> None:
        """Fetch again the last message that was read before the last verification. `batch` compares it.

        A later message would not do: it may already have come from the new log.
        """
        if self._verified_position.fingerprint and not self._is_verifying:
            self._resume_offset = self._consumer_offset()
            self._consumer.seek(self.key, self._message_to_verify.offset)

    @property
    def is_behind_log_end(self) -> bool:
        """Whether the log goes on past the stored position, counting the records of open transactions too."""
        return self._high_water_mark() > self.committed.position

    def note_stable_offset(self, offset: int | None) -> None:
        """Record the last stable offset. Kafka hands out no record from there on, until an open transaction ends."""
        has_open_transaction = offset is not None and offset < self._high_water_mark()
        self.stable_offset = offset if has_open_transaction else None

    def update_lag(self) -> None:
        """Update `lag` and `drained` from the last fetch."""
        end = self._consumer.highwater(self.key)
        if end is None or end < 0:
            return
        position = self.committed.position
        if end < position and self._ask_for_log_end() < position:  # a new leader's mark can trail for a moment
            self._read_from_start(f"the log ends at offset {end}, before the stored position {position}")
            return
        if self._is_verifying and self._consumer_offset() > self._message_to_verify.offset:
            self._end_verification()  # that message has been compacted away

        if self._first_log_end is None:
            self._first_log_end = end
        if self.stable_offset is not None and self.stable_offset < position:
            self.stable_offset = None  # that transaction has ended
        if self.stable_offset is not None:
            end = self.stable_offset
        self.lag = max(0, end - position)
        if position >= min(end, self._first_log_end) and not self._is_verifying:
            self.drained = True

    def handle_out_of_range(self) -> None:
        """Find a place to go on from, since the log no longer holds the offset that was asked for."""
        start = self._ask_for_log_start()
        position = self.committed.position
        if self._is_verifying and self._message_to_verify.offset < start <= position:
            # Only the message to compare has expired.
            self._verified_position = self.committed._replace(fingerprint="")
            self._rewind()
        elif start < position:
            self._read_from_start(f"the log ends before the stored position {position}")
        elif start > position > 0:
            self._reset(start, f"offsets {position} to {start - 1} expired before they were read: publish them again")
        else:  # a first read of a log that has been trimmed
            self._store_position(start, notice=None)
            self._rewind()

    @property
    def _is_verifying(self) -> bool:
        return self._resume_offset is not None

    @property
    def _message_to_verify(self) -> "_MessageId":
        return _last_message(self._verified_position)

    def _passes_verification(self, records: list[Any]) -> bool:
        """Return whether the records reach the message to verify, and do not show that the log has changed."""
        expected = self._message_to_verify
        if any(record.offset == expected.offset and _digest(record) != expected.digest for record in records):
            self._read_from_start(f"the message at offset {expected.offset} has changed")
            return False
        if records[-1].offset < expected.offset:
            return False
        self._end_verification()
        return True

    def _end_verification(self) -> None:
        """Seek to where the consumer stood before, which may be deep inside an aborted transaction."""
        if self._resume_offset is not None and self._resume_offset > self._consumer_offset():
            self._consumer.seek(self.key, self._resume_offset)
        self._verified_position = self._read_position
        self._resume_offset = None

    def _rewind(self) -> None:
        """Seek to the committed position, and drop any verification under way."""
        self._consumer.seek(self.key, self.committed.position)
        self._read_position = self.committed
        self._resume_offset = None

    def _read_from_start(self, evidence: str) -> None:
        notice = f"the topic was recreated or truncated ({evidence}): reading it from its start"
        self._reset(self._ask_for_log_start(), notice)

    def _reset(self, offset: int, notice: str) -> None:
        log.error(notice, extra={"source": self.source})
        self._store_position(offset, notice)
        self._first_log_end = None
        self.drained = False
        self.stable_offset = None
        self._context.count("source_resets", 1)
        self._rewind()

    def _store_position(self, offset: int, notice: str | None) -> None:
        self.committed = self._context.store.reset(self.committed, offset, notice)
        self._verified_position = self.committed

    def _consumer_offset(self) -> int:
        """Return the consumer's own position, which also steps over aborted transactions and markers."""
        return int(self._consumer.position(self.key, timeout_ms=1000) or 0)

    def _high_water_mark(self) -> int:
        return int(self._consumer.highwater(self.key) or 0)

    def _ask_for_log_start(self) -> int:
        return int(self._consumer.beginning_offsets([self.key], timeout_ms=5000)[self.key])

    def _ask_for_log_end(self) -> int:
        return int(self._consumer.end_offsets([self.key], timeout_ms=5000)[self.key])


class _MessageId(NamedTuple):
    offset: int
    digest: str  # empty if no message has been read

    def as_fingerprint(self) -> str:
        return f"{self.offset}:{self.digest}" if self.digest else ""


def _last_message(position: Position) -> _MessageId:
    """Return the message that a position's fingerprint names."""
    offset, _, digest = position.fingerprint.rpartition(":")
    if not offset:  # the first release kept no offset, and its positions followed that message directly
        return _MessageId(position.position - 1, digest)
    return _MessageId(int(offset), digest)


def _digest(record: Any) -> str:
    return hashlib.sha256(repr((record.timestamp, record.key, record.value)).encode()).hexdigest()[:16]


def _gaps(expected: int, records: list[Any]) -> list[range]:
    """Return the offsets that the log skips, from the expected one on."""
    gaps = []
    for record in records:
        if record.offset > expected:
            gaps.append(range(expected, record.offset))
        expected = record.offset + 1
    return gaps
