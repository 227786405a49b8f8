"""The partitions that the consumer group has given to this member, and their claim in the database."""

import time
from typing import Any

from kafka import ConsumerRebalanceListener

from bubblewatch.sources.interface import Context
from bubblewatch.sources.kafka.compaction import CompactionCheck
from bubblewatch.sources.kafka.partition import Partition

_VERIFY_SECONDS = 5  # how often a member makes sure that its topic is still the same one


class RebalanceListener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, where it must not block or raise. It only stops the flow and takes note."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.assigned: list[Any] | None = None  # a new list after each rebalance, and None during one

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assigned = None
        # If a change of metadata began this rebalance, and the join ends between two polls, kafka-python sees no more
        # need to join. It would never hand over the partitions, nor send another heartbeat.
        self._consumer._coordinator.request_rejoin()  # noqa: SLF001  # kafka-python has no public way to ask

    def on_partitions_assigned(self, assigned: Any) -> None:
        keys = sorted(self._consumer.assignment())
        for key in keys:
            self._consumer.pause(key)
            self._consumer.seek(key, 0)  # without a position, a poll would raise
        self.assigned = keys


class Assignment:
    """A partition stays paused from its assignment until `claim` has sought its stored position.

    A key is kafka-python's `TopicPartition`.
    """

    def __init__(self, consumer: Any, context: Context, compaction: CompactionCheck, opened_at: float) -> None:
        self.listener = RebalanceListener(consumer)
        self.claimed: list[Any] | None = None  # the listener's list that was last claimed
        self.partitions: dict[Any, Partition] = {}  # by key
        self.added_sources: set[str] = set()  # of the partitions that are new to a topic that was read before
        self.joined_at = opened_at  # when this member was last seen to be in the group
        self._consumer = consumer
        self._context = context
        self._compaction = compaction
        self._paused_additions: list[Partition] = []
        self._verified_at = opened_at

    @property
    def is_current(self) -> bool:
        """Whether the group has not rebalanced since the last claim."""
        return self.listener.assigned is self.claimed

    def claim(self, assigned: list[Any]) -> None:
        """Claim the partitions in the database, and start to fetch them from their stored positions."""
        self.partitions = {key: Partition(self._consumer, key, self._context, self._compaction) for key in assigned}
        partitions = self.partitions.values()
        # An added partition takes over some series. Their older messages may still wait in the others.
        known_topics = {partition.key.topic for partition in partitions if not partition.is_new}
        added = [partition for partition in partitions if partition.is_new and partition.key.topic in known_topics]
        self._paused_additions = added
        self.added_sources = {partition.source for partition in added}
        self._consumer.resume(*(partition.key for partition in partitions if partition not in added))
        self.claimed = assigned

    def resume_additions_if_ready(self) -> None:
        """Start to fetch the added partitions, once the older ones are drained."""
        if not self._paused_additions:
            return
        if all(partition.drained for partition in self.partitions.values() if not partition.is_new):
            self._consumer.resume(*(partition.key for partition in self._paused_additions))
            self._paused_additions = []

    def verify_logs_if_due(self) -> None:
        if time.monotonic() - self._verified_at > _VERIFY_SECONDS:
            self._verified_at = time.monotonic()
            for partition in self.partitions.values():
                partition.verify_log()
