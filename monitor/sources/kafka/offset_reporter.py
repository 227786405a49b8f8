"""Copies the stored positions to the consumer group's offsets. Only lag tools read those: bubblewatch never does."""

import time
from collections.abc import Collection
from typing import Any

from kafka import OffsetAndMetadata

from bubblewatch.sources.kafka.partition import Partition

_REPORT_SECONDS = 1  # between two reports


class OffsetReporter:
    def __init__(self, consumer: Any, opened_at: float) -> None:
        self._consumer = consumer
        self._reported_at = opened_at
        self._is_stale = False

    def mark_stale(self) -> None:
        """Note that the positions may have moved since the last report."""
        self._is_stale = True

    def report_if_due(self, partitions: Collection[Partition]) -> None:
        """Send the positions without waiting for the broker's answer."""
        if partitions and self._is_stale and time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._reported_at = time.monotonic()
            self._is_stale = False
            self._consumer.commit_async(_offsets_of(partitions), callback=self._on_answer)

    def report_and_wait(self, partitions: Collection[Partition]) -> None:
        self._consumer.commit(_offsets_of(partitions), timeout_ms=2000)

    def _on_answer(self, _offsets: Any, answer: Any) -> None:
        if isinstance(answer, Exception):
            self._is_stale = True


def _offsets_of(partitions: Collection[Partition]) -> dict[Any, Any]:
    return {
        partition.key: OffsetAndMetadata(offset=partition.committed.position, metadata="", leader_epoch=-1)
        for partition in partitions
    }
