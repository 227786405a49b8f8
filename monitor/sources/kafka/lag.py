"""How far each partition is behind the end of its log, and when it last had nothing left to read."""

import time
from collections.abc import Collection
from typing import Any

from kafka.errors import KafkaTimeoutError

from bubblewatch.sources.interface import Status
from bubblewatch.sources.kafka.partition import Partition

_STABLE_OFFSET_SECONDS = 1  # between two requests for the stable offsets


class LagMeter:
    """It outlives a consumer, since a watermark stays true after an outage."""

    def __init__(self, status: Status) -> None:
        self.watermarks: dict[str, float] = {}  # by source name; see `Source.watermark`
        self._status = status
        self._stable_offsets_at = 0.0  # epoch seconds

    def restart(self) -> None:
        """Let a new consumer ask for the stable offsets at once."""
        self._stable_offsets_at = 0.0

    def measure(self, consumer: Any, partitions: Collection[Partition]) -> dict[str, int]:
        """Return the lag of each partition whose end is known, by source name."""
        self._ask_for_stable_offsets(consumer, partitions)
        for partition in partitions:
            partition.update_lag()
        return {partition.source: partition.lag for partition in partitions if partition.lag is not None}

    def advance_watermarks(self, partitions: Collection[Partition], polled_at: float) -> None:
        """Move on the watermarks of the partitions without lag. `polled_at` is a reading of `time.monotonic`."""
        # A broker that has just gone leaves the lag at 0 until that is noticed; its ticks then come as late ones.
        if self._status.problem("broker"):
            return
        polled_at_epoch = time.time() - (time.monotonic() - polled_at)
        for partition in partitions:
            if partition.lag != 0:
                continue
            if partition.stable_offset is None:
                self.watermarks[partition.source] = polled_at_epoch
            else:  # the open transaction may have been committed since the broker was asked
                self.watermarks[partition.source] = self._stable_offsets_at

    def _ask_for_stable_offsets(self, consumer: Any, partitions: Collection[Partition]) -> None:
        """Find where open transactions begin. A fetch tells only where the log ends, which counts their records."""
        now = time.time()
        if abs(now - self._stable_offsets_at) < _STABLE_OFFSET_SECONDS or self._status.problem("broker"):
            return
        behind = [partition for partition in partitions if partition.is_behind_log_end]
        if not behind:
            return
        self._stable_offsets_at = now
        try:
            offsets = consumer.end_offsets([partition.key for partition in behind], timeout_ms=1000)
        except KafkaTimeoutError:  # a leader is being elected
            offsets = {}
        for partition in behind:
            partition.note_stable_offset(offsets.get(partition.key))
