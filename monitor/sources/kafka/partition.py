"""One Kafka partition: where the database says that it stands, and whether the log still agrees."""

import hashlib
import logging
from collections.abc import Callable
from typing import Any

from bubblewatch.core.changes import Position
from bubblewatch.sinks.store.store import Store
from bubblewatch.sources.interface import Batch
from bubblewatch.sources.kafka import message

log = logging.getLogger(__name__)


def _fingerprint(record: Any) -> str:
    return hashlib.sha256(repr((record.timestamp, record.key, record.value)).encode()).hexdigest()[:16]


class Partition:
    """Claims the partition, which fences off its last owner, and seeks to the stored position."""

    def __init__(self, consumer: Any, key: Any, store: Store, on_reset: Callable[[], None]) -> None:
        self._consumer, self.key, self._store, self._on_reset = consumer, key, store, on_reset
        self.position = store.claim(f"kafka:{key.topic}:{key.partition}")
        self.lag: int | None = None
        self.drained = self._checking = False
        self._first_end: int | None = None
        self._trusted = self.position  # a place in the log that was read; see `recheck`
        self._seek()
        self.recheck()

    def recheck(self) -> None:
        """Fetch again the last message that was taken before the last check. If it has changed, so has the log.

        A later message would not do: it may already have come from the new log.
        """
        if self._trusted.fingerprint and not self._checking:
            self._consumer.seek(self.key, self._trusted.position - 1)
            self._checking = True

    def batch(self, records: list[Any]) -> Batch | None:
        before = self.position
        if self._checking:
            if (
                records[0].offset == self._trusted.position - 1
                and _fingerprint(records[0]) != self._trusted.fingerprint
            ):
                self._restart(f"the message at offset {records[0].offset} has changed")
                return None
            self._trusted, self._checking = before, False
        if records[0].offset < before.position:
            records = [record for record in records if record.offset >= before.position]
        if not records:
            self._seek()
            return None
        self._read_to = records[-1].offset + 1

        def after(count: int) -> Position:
            return before._replace(position=records[count - 1].offset + 1, fingerprint=_fingerprint(records[count - 1]))

        return Batch(
            before=before,
            after=after,
            items=[message.read(record.value or b"") for record in records],
            origin=lambda index: (records[index].offset, records[index].value or b""),
        )

    def settle(self, position: Position) -> None:
        """Stand at what was committed, which may be short of what was read."""
        self.position = position
        if not self._trusted.fingerprint:
            self._trusted = position
        if position.position != self._read_to:
            self._seek()

    def measure(self) -> None:
        """Update `lag` and `drained` from the last fetch."""
        end = self._consumer.highwater(self.key)
        if end is None or end < 0:
            return
        if end < self.position.position and self._is_shorter():
            self._restart(f"the log ends at offset {end}, before the stored position {self.position.position}")
            return
        # The consumer's own position, since it also steps over transaction markers.
        reached = self._consumer.position(self.key, timeout_ms=1000) or 0
        self._first_end = end if self._first_end is None else self._first_end
        self.lag = max(0, end - max(reached, self.position.position))
        self.drained |= reached >= min(end, self._first_end) and not self._checking

    def out_of_range(self) -> None:
        first, position = self._beginning(), self.position.position
        if self._checking and self._trusted.position <= first <= position:
            self._trusted = self.position._replace(fingerprint="")  # only the message to compare has expired
            self._seek()
        elif first < position:
            self._restart(f"the log ends before the stored position {position}")
        elif first > position > 0:
            self._reset(first, f"offsets {position} to {first - 1} expired before they were read: publish them again")
        else:  # a first read of a log that has been trimmed
            self.position = self._trusted = self._store.reset(self.position, first, None)
            self._seek()

    def _seek(self) -> None:
        self._consumer.seek(self.key, self.position.position)
        self._read_to, self._checking = self.position.position, False

    def _is_shorter(self) -> bool:
        # A new leader's high-water mark can trail for a moment, so ask again.
        return bool(self._consumer.end_offsets([self.key], timeout_ms=5000)[self.key] < self.position.position)

    def _beginning(self) -> int:
        return int(self._consumer.beginning_offsets([self.key], timeout_ms=5000)[self.key])

    def _restart(self, sign: str) -> None:
        self._reset(self._beginning(), f"the topic was recreated or truncated ({sign}): reading it from its start")

    def _reset(self, position: int, notice: str) -> None:
        log.error(notice, extra={"source": self.position.source})
        self.position = self._trusted = self._store.reset(self.position, position, notice)
        self._first_end, self.drained = None, False
        self._on_reset()
        self._seek()
