"""A member of the consumer group. Kafka says which partitions are ours; the database says where they stand."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import KafkaError, OffsetOutOfRangeError

from bubblewatch.clients.kafka import broker_failures, client
from bubblewatch.core.errors import Outage
from bubblewatch.core.records.write_batch import Checkpoint
from bubblewatch.sinks.store.reads.queries import SourceFilter
from bubblewatch.sources.config import KafkaConfig
from bubblewatch.sources.interface import Batch, Context
from bubblewatch.sources.kafka.assignment import Assignment
from bubblewatch.sources.kafka.batch_size import BatchSize
from bubblewatch.sources.kafka.broker_health import BrokerHealthCheck
from bubblewatch.sources.kafka.compaction import CompactionCheck
from bubblewatch.sources.kafka.decode.decoder import decoders_of
from bubblewatch.sources.kafka.lag import LagMeter
from bubblewatch.sources.kafka.offset_reporter import OffsetReporter
from bubblewatch.sources.kafka.registry_wait import RegistryWait
from bubblewatch.sources.kafka.spread import SpreadCheck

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


class KafkaSource:
    """Implements `Source`, where its public methods are described."""

    name = "kafka"
    history_arrives_gradually = True

    def __init__(self, config: KafkaConfig, context: Context) -> None:
        self._config = config
        self._context = context
        self._decoders = decoders_of(config)
        self._compaction = CompactionCheck(config, context, self._decoders)
        self._spread = SpreadCheck(context)
        self._lag_meter = LagMeter(context.status)
        self._batch_size = BatchSize(self._option("max_poll_records"))
        BrokerHealthCheck(config, context).start()

    def open(self) -> None:
        self._report_joining()
        self._context.store.check_writable()  # joining while the database is down would only churn the group
        self.owned: SourceFilter | None = None
        self.lag: dict[str, int] = {}
        self.drained = False
        self._lag_meter.restart()
        opened_at = time.monotonic()
        self._polled_at = opened_at
        self._consumer = self._new_consumer()
        self._assignment = Assignment(self._consumer, self._context, self._compaction, opened_at)
        self._offset_reporter = OffsetReporter(self._consumer, opened_at)
        self._registry_wait = RegistryWait(self._consumer, self._decoders, self._context.status)
        self._consumer.subscribe(self._config.topic_names, listener=self._assignment.listener)

    def poll(self) -> list[Batch]:
        assignment = self._assignment
        with broker_failures():
            try:
                fetched = self._fetch(timeout_ms=200)
                self._wait_for_join()
            except OffsetOutOfRangeError as error:
                self._handle_out_of_range(error)
                return []

            assigned = assignment.listener.assigned  # read once, since the client's thread may change it
            if assigned is None:
                self._handle_rebalance()
                return []
            assignment.joined_at = time.monotonic()
            if assigned is not assignment.claimed:
                self._claim(assigned)
                return []

            batches = self._decode(fetched) or self._skip_transaction_markers()
            if not batches:
                self._run_upkeep()
            return batches

    def poll_more(self) -> list[Batch] | None:
        with broker_failures():
            try:
                fetched = self._fetch(timeout_ms=100)
            except OffsetOutOfRangeError:
                return None  # the next poll finds it again
            return self._decode(fetched) if self._assignment.is_current else None

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        self._batch_size.adapt(time.monotonic() - self._polled_at, self._consumer.config)
        self._spread.check(checkpoints, self._assignment.added_sources)
        if not self._assignment.is_current:
            return  # the group has moved on, and the next claim starts from the database
        committed = {checkpoint.after.source: checkpoint.after for checkpoint in checkpoints}
        self._offset_reporter.mark_stale()
        with broker_failures():
            for partition in self._assignment.partitions.values():
                partition.seek_to_committed(committed.get(partition.source, partition.committed))
            self._run_upkeep()

    def watermark(self, source: str) -> float:
        return self._lag_meter.watermarks.get(source, 0)

    def failure(self) -> Exception | None:
        for part in ("broker", "registry"):
            if problem := self._context.status.problem(part):
                return Outage(part, problem)
        return None

    def close(self) -> None:
        assignment = self._assignment
        with suppress(KafkaError, OSError):
            if assignment.claimed and assignment.is_current and not self._context.status.problem("broker"):
                self._offset_reporter.report_and_wait(assignment.partitions.values())
        with suppress(KafkaError, OSError):
            self._consumer.close(autocommit=False, timeout_ms=2000)

    def _option(self, name: str) -> Any:
        return self._config.options.get(name, _DEFAULTS[name])

    def _new_consumer(self) -> Any:
        config = self._config
        heartbeat_ms = min(3000, self._option("session_timeout_ms") // 3)
        defaults = _DEFAULTS | {"group_id": config.group, "heartbeat_interval_ms": heartbeat_ms}
        return client(KafkaConsumer, config.bootstrap_servers, config.options, **defaults)

    def _fetch(self, timeout_ms: int) -> dict[Any, list[Any]]:
        """Return the next records, by partition key."""
        fetched: dict[Any, list[Any]] = self._consumer.poll(
            timeout_ms=timeout_ms, max_records=self._batch_size.max_records
        )
        self._polled_at = time.monotonic()
        return fetched

    def _decode(self, fetched: dict[Any, list[Any]]) -> list[Batch]:
        """Return a batch for each partition, the oldest first, since a series can move from one to another."""
        decodable = self._registry_wait.keep_decodable(fetched)
        batches = []
        for key in sorted(decodable, key=lambda key: decodable[key][0].timestamp or 0):
            partition = self._assignment.partitions[key]
            if batch := partition.batch(decodable[key], self._decoders[key.topic]):
                batches.append(batch)
        return batches

    def _skip_transaction_markers(self) -> list[Batch]:
        batches = [partition.skip_transaction_markers() for partition in self._assignment.partitions.values()]
        return [batch for batch in batches if batch]

    def _handle_out_of_range(self, error: OffsetOutOfRangeError) -> None:
        if self._assignment.is_current:
            offsets_by_key = error.args[0]
            for key in offsets_by_key:
                self._assignment.partitions[key].handle_out_of_range()

    def _wait_for_join(self) -> None:
        """Keep polling for a moment during a rebalance. The client discards a join that finishes between two polls."""
        deadline = time.monotonic() + 1
        while self._assignment.listener.assigned is None and time.monotonic() < deadline:
            self._consumer.poll(timeout_ms=200)

    def _handle_rebalance(self) -> None:
        """Give up the claim. Raises `Outage`, so that a new client tries, if the join outlasts any real rebalance."""
        self._report_joining()
        self._assignment.claimed = None
        self.drained = False
        allowed_seconds = 30 + 2 * self._consumer.config["session_timeout_ms"] / 1000
        if time.monotonic() - self._assignment.joined_at > allowed_seconds and not self._context.once:
            raise Outage("broker", f"could not join the consumer group in {allowed_seconds:.0f} s")

    def _report_joining(self) -> None:
        self._context.status.fail(self.name, "joining the consumer group", quiet=True)

    def _claim(self, assigned: list[Any]) -> None:
        self._assignment.claim(assigned)
        self._registry_wait.clear()
        self._offset_reporter.mark_stale()
        self.lag = {}
        self.drained = False
        self.owned = SourceFilter(tuple(partition.source for partition in self._assignment.partitions.values()))
        log.info("assigned partitions %s", [f"{key.topic}:{key.partition}" for key in assigned])

    def _run_upkeep(self) -> None:
        """Measure the lag, verify the logs and report the offsets. No batch may be waiting for its commit."""
        partitions = self._assignment.partitions.values()
        self.lag = self._lag_meter.measure(self._consumer, partitions)
        self._lag_meter.advance_watermarks(partitions, self._polled_at)
        self._assignment.resume_additions_if_ready()
        if self.lag or not partitions:  # only a fetch shows that this login may read
            self._context.status.recover(self.name, quiet=True)
            self._context.status.recover("access")
        self.drained = self._is_drained()
        self._assignment.verify_logs_if_due()
        self._offset_reporter.report_if_due(partitions)

    def _is_drained(self) -> bool:
        if partitions := self._assignment.partitions.values():
            return all(partition.drained for partition in partitions)
        # Having no partitions may mean that other members have them all, or that there is no topic.
        return all(self._consumer.partitions_for_topic(topic) for topic in self._config.topic_names)
