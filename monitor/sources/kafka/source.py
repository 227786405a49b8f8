"""A member of the consumer group. Kafka says which partitions are ours; the database says where they stand."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, OffsetOutOfRangeError

from bubblewatch.core.changes import Checkpoint
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.sinks.kafka import broker_failures, client
from bubblewatch.sinks.store.queries import Sources
from bubblewatch.sources.config import KafkaConfig
from bubblewatch.sources.interface import Batch, Context, Status
from bubblewatch.sources.kafka.partition import Partition

log = logging.getLogger(__name__)
_DEFAULTS: dict[str, Any] = {
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "isolation_level": "read_committed",
    "allow_auto_create_topics": False,
    "metadata_max_age_ms": 5000,
    "fetch_max_wait_ms": 100,
    "max_poll_records": 10_000,
    "session_timeout_ms": 10_000,
}
_RECHECK_SECONDS = 5  # how often a member makes sure that its topic is still the same one
_COMMIT_SECONDS = 1


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, where it must not block or raise. It only stops the flow and takes note."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.assigned: list[Any] | None = None  # None while a rebalance is under way

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assigned = None

    def on_partitions_assigned(self, assigned: Any) -> None:
        everything = sorted(self._consumer.assignment())
        for key in everything:
            self._consumer.pause(key)
            self._consumer.seek(key, 0)  # without a position, a poll would raise
        self.assigned = everything


class KafkaSource:
    def __init__(self, config: KafkaConfig, context: Context) -> None:
        self._config, self._topic = config, config.topic
        self._store, self._health, self._on_reset = context.store, context.status, context.on_reset
        watched = (config, context.status, context.stopping)
        threading.Thread(target=_watch_broker, args=watched, name="broker-watch", daemon=True).start()

    def open(self) -> None:
        config = self._config
        self._health.fail("group", "joining the consumer group", quiet=True)
        self._store.count()  # joining while the database is down would only churn the group
        self._health.recover("database")
        self.owned: Sources | None = None
        self.lag: dict[str, int] = {}
        self.drained = False
        self._partitions: dict[Any, Partition] = {}
        self._claimed: list[Any] | None = None
        self._checked_at = self._committed_at = time.monotonic()
        self._uncommitted = False
        heartbeat = min(3000, (_DEFAULTS | config.options)["session_timeout_ms"] // 3)
        defaults = _DEFAULTS | {"group_id": config.group, "heartbeat_interval_ms": heartbeat}
        self._consumer = client(KafkaConsumer, config.bootstrap_servers, config.options, **defaults)
        self._listener = _Listener(self._consumer)
        self._consumer.subscribe([config.topic], listener=self._listener)

    def poll(self) -> list[Batch]:
        with broker_failures():
            try:
                fetched = self._consumer.poll(timeout_ms=200)
                # The client discards a join that finishes between two polls.
                deadline = time.monotonic() + 1
                while self._listener.assigned is None and time.monotonic() < deadline:
                    self._consumer.poll(timeout_ms=200)
            except OffsetOutOfRangeError as error:
                if self._listener.assigned is self._claimed:
                    for key in error.args[0]:
                        self._partitions[key].out_of_range()
                return []
            if (assigned := self._listener.assigned) is None:
                self._health.fail("group", "joining the consumer group", quiet=True)
                self._claimed, self.drained = None, False
                return []
            if assigned is not self._claimed:
                self._claim(assigned)
                return []
            batches = [batch for key, records in fetched.items() if (batch := self._partitions[key].batch(records))]
            if not batches:
                self._measure()
            return batches

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        reached = {checkpoint.after.source: checkpoint.after for checkpoint in checkpoints}
        self._uncommitted = True
        with broker_failures():
            for partition in self._partitions.values():
                partition.settle(reached.get(partition.position.source, partition.position))
            self._measure()

    def failure(self) -> Exception | None:
        problem = self._health.problem("broker")
        return Outage("broker", problem) if problem else None

    def close(self) -> None:
        with suppress(KafkaError, OSError):
            if self._claimed and self._listener.assigned is self._claimed and not self._health.problem("broker"):
                self._consumer.commit(self._offsets(), timeout_ms=2000)
        with suppress(KafkaError, OSError):
            self._consumer.close(autocommit=False, timeout_ms=2000)

    def _claim(self, assigned: list[Any]) -> None:
        self._partitions = {key: Partition(self._consumer, key, self._store, self._on_reset) for key in assigned}
        self._consumer.resume(*assigned)
        self._claimed, self._uncommitted, self.lag = assigned, True, {}
        self.owned = Sources(tuple(partition.position.source for partition in self._partitions.values()))
        self._health.recover("group", quiet=True)
        log.info("assigned partitions %s", [key.partition for key in assigned])

    def _measure(self) -> None:
        partitions = self._partitions.values()
        for partition in partitions:
            partition.measure()
        self.lag = {p.position.source: p.lag for p in partitions if p.lag is not None}
        # No partitions may mean that others have them all, or that there is no topic.
        self.drained = all(p.drained for p in partitions) and bool(
            partitions or self._consumer.partitions_for_topic(self._topic)
        )
        if time.monotonic() - self._checked_at > _RECHECK_SECONDS:
            self._checked_at = time.monotonic()
            for partition in partitions:
                partition.recheck()
        if partitions and self._uncommitted and time.monotonic() - self._committed_at > _COMMIT_SECONDS:
            # Only for lag tools: nothing here reads these offsets.
            self._committed_at, self._uncommitted = time.monotonic(), False
            self._consumer.commit_async(self._offsets(), callback=self._committed)

    def _committed(self, _: Any, outcome: Any) -> None:
        self._uncommitted |= isinstance(outcome, Exception)

    def _offsets(self) -> dict[Any, Any]:
        return {key: OffsetAndMetadata(p.position.position, "", -1) for key, p in self._partitions.items()}


def _watch_broker(config: KafkaConfig, health: Status, stopping: threading.Event) -> None:
    """With the broker down a poll just returns nothing, so a client of its own has to ask."""
    consumer = None
    while not stopping.is_set():
        try:
            consumer = consumer or client(KafkaConsumer, config.bootstrap_servers, config.options, **_DEFAULTS)
            if not consumer.partitions_for_topic(config.topic):
                raise Outage("broker", f"there is no topic {config.topic!r}: create it, or publish to it")
            consumer.beginning_offsets([TopicPartition(config.topic, 0)], timeout_ms=3000)
            health.recover("broker")
        except (Outage, InputError, KafkaError, OSError) as error:
            health.fail("broker", error.detail if isinstance(error, Outage) else f"no answer ({type(error).__name__})")
            if consumer:
                with suppress(KafkaError, OSError):
                    consumer.close(timeout_ms=500)
            consumer = None
        stopping.wait(1)
