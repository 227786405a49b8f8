"""A member of the consumer group. Kafka says which partitions are ours; the database says where they stand."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata
from kafka.errors import KafkaError, KafkaTimeoutError, OffsetOutOfRangeError

from bubblewatch.clients.kafka import broker_failures, client
from bubblewatch.core.errors import Outage
from bubblewatch.core.write_batch import Checkpoint
from bubblewatch.sinks.store.queries import SourceFilter
from bubblewatch.sources.config import KafkaConfig
from bubblewatch.sources.interface import Batch, Context
from bubblewatch.sources.kafka.broker_health import BrokerHealthCheck
from bubblewatch.sources.kafka.compaction import CompactionCheck
from bubblewatch.sources.kafka.decode.decoder import decoders_of
from bubblewatch.sources.kafka.partition import Partition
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
_RECHECK_SECONDS = 5  # how often a member makes sure that its topic is still the same one
_COMMIT_SECONDS = 1
_STABLE_OFFSET_SECONDS = 1
_REGISTRY_SECONDS = 1


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, where it must not block or raise. It only stops the flow and takes note."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.assigned: list[Any] | None = None  # None while a rebalance is under way

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assigned = None
        # If a change of metadata began this rebalance, and the join ends between two polls, kafka-python sees no more
        # need to join. It would never hand over the partitions, nor send another heartbeat.
        self._consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        everything = sorted(self._consumer.assignment())
        for key in everything:
            self._consumer.pause(key)
            self._consumer.seek(key, 0)  # without a position, a poll would raise
        self.assigned = everything


class KafkaSource:
    name = "kafka"
    streams = True

    def __init__(self, config: KafkaConfig, context: Context) -> None:
        self._config = config
        self._context = context
        self._status = context.status
        self._decoders = decoders_of(config)
        self._compaction = CompactionCheck(config, context, self._decoders)
        self._spread = SpreadCheck(context)
        self._read_at: dict[str, float] = {}
        self._most = (_DEFAULTS | config.options)["max_poll_records"]
        BrokerHealthCheck(config, context).start()

    def open(self) -> None:
        config = self._config
        self._status.fail(self.name, "joining the consumer group", quiet=True)
        self._context.store.check_writable()  # joining while the database is down would only churn the group
        self.owned: SourceFilter | None = None
        self.lag: dict[str, int] = {}
        self.drained = False
        self._partitions: dict[Any, Partition] = {}
        self._claimed: list[Any] | None = None
        self._waiting: list[Partition] = []
        self._added: set[str] = set()
        self._stable_offsets_at = 0.0  # epoch seconds
        self._put_off: dict[Any, float] = {}  # partitions that wait for the registry, and until when
        self._checked_at = self._committed_at = self._polled_at = self._joined_at = time.monotonic()
        self._uncommitted = False
        heartbeat = min(3000, (_DEFAULTS | config.options)["session_timeout_ms"] // 3)
        defaults = _DEFAULTS | {"group_id": config.group, "heartbeat_interval_ms": heartbeat}
        self._consumer = client(KafkaConsumer, config.bootstrap_servers, config.options, **defaults)
        self._listener = _Listener(self._consumer)
        self._consumer.subscribe(config.topic_names, listener=self._listener)

    def poll(self) -> list[Batch]:
        with broker_failures():
            try:
                fetched = self._consumer.poll(timeout_ms=200, max_records=self._most)
                self._polled_at = time.monotonic()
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
                self._status.fail(self.name, "joining the consumer group", quiet=True)
                self._claimed = None
                self.drained = False
                self._check_join()
                return []
            self._joined_at = time.monotonic()
            if assigned is not self._claimed:
                self._claim(assigned)
                return []
            batches = self._batches(self._readable(fetched)) or [
                b for p in self._partitions.values() if (b := p.past_markers())
            ]
            if not batches:
                self._measure()
            return batches

    def poll_more(self) -> list[Batch] | None:
        with broker_failures():
            try:
                fetched = self._consumer.poll(timeout_ms=100, max_records=self._most)
            except OffsetOutOfRangeError:
                return None  # the next poll finds it again
            self._polled_at = time.monotonic()
            return self._batches(self._readable(fetched)) if self._listener.assigned is self._claimed else None

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        took = time.monotonic() - self._polled_at
        allowed = self._consumer.config["max_poll_interval_ms"] / 1000
        if took > allowed / 2:  # two members would otherwise take the same batch from each other for ever
            self._most = max(1, self._most // 4)
            log.warning(
                "a step took %.0f s of max_poll_interval_ms' %.0f: batches now hold %d", took, allowed, self._most
            )
        elif took < allowed / 20:
            self._most = min(2 * self._most, self._consumer.config["max_poll_records"])
        self._spread.check(checkpoints, self._added)
        if self._listener.assigned is not self._claimed:
            return  # the group has moved on, and the next claim starts from the database
        reached = {checkpoint.after.source: checkpoint.after for checkpoint in checkpoints}
        self._uncommitted = True
        with broker_failures():
            for partition in self._partitions.values():
                partition.settle(reached.get(partition.position.source, partition.position))
            self._measure()

    def read_up_to(self, source: str) -> float:
        return self._read_at.get(source, 0)

    def failure(self) -> Exception | None:
        return next((Outage(part, why) for part in ("broker", "registry") if (why := self._status.problem(part))), None)

    def close(self) -> None:
        with suppress(KafkaError, OSError):
            if self._claimed and self._listener.assigned is self._claimed and not self._status.problem("broker"):
                self._consumer.commit(self._offsets(), timeout_ms=2000)
        with suppress(KafkaError, OSError):
            self._consumer.close(autocommit=False, timeout_ms=2000)

    def _check_join(self) -> None:
        """A join that outlasts any rebalance among live members is given up, and a new client tries."""
        allowed = 30 + 2 * self._consumer.config["session_timeout_ms"] / 1000
        if time.monotonic() - self._joined_at > allowed and not self._context.once:
            raise Outage("broker", f"could not join the consumer group in {allowed:.0f} s")

    def _readable(self, fetched: dict[Any, list[Any]]) -> dict[Any, list[Any]]:
        """Records whose schema cannot be had are put back. The member goes on with its other partitions."""
        readable = {}
        outage = None
        for key, records in fetched.items():
            try:
                self._decoders[key.topic].prepare(records, ask=outage is None)
                readable[key] = records
                if self._put_off.pop(key, None) and not self._put_off:
                    self._status.recover("registry")
            except Outage as error:
                outage = outage or error
                self._status.fail(outage.part, outage.detail)
                self._consumer.seek(key, records[0].offset)
                self._consumer.pause(key)
                self._put_off[key] = time.monotonic() + _REGISTRY_SECONDS
        if due := [key for key, until in self._put_off.items() if until < time.monotonic()]:
            self._consumer.resume(*due)
        return readable

    def _batches(self, fetched: dict[Any, list[Any]]) -> list[Batch]:
        """The oldest first, since a series can move from one partition to another."""
        batches: list[Batch] = []
        for key, records in sorted(fetched.items(), key=lambda item: item[1][0].timestamp or 0):
            partition = self._partitions[key]
            batches += filter(None, [partition.batch(records, self._decoders[key.topic])])
        return batches

    def _claim(self, assigned: list[Any]) -> None:
        self._partitions = {key: Partition(self._consumer, key, self._context, self._compaction) for key in assigned}
        # An added partition takes over some series. Their older messages may still wait in the others.
        read_before = {key.topic for key, partition in self._partitions.items() if not partition.is_new}
        self._waiting = [p for key, p in self._partitions.items() if p.is_new and key.topic in read_before]
        self._added = {partition.position.source for partition in self._waiting}
        self._consumer.resume(*(key for key, partition in self._partitions.items() if partition not in self._waiting))
        self._put_off = {}
        self._status.recover("registry", quiet=True)  # the records that needed it may have gone to another member
        self._claimed = assigned
        self._uncommitted = True
        self.lag = {}
        self.drained = False
        self.owned = SourceFilter(tuple(partition.position.source for partition in self._partitions.values()))
        log.info("assigned partitions %s", [f"{key.topic}:{key.partition}" for key in assigned])

    def _measure(self) -> None:
        partitions = self._partitions.values()
        self._ask_for_stable_offsets()
        for partition in partitions:
            partition.measure()
        self.lag = {p.position.source: p.lag for p in partitions if p.lag is not None}
        if not self._status.problem("broker"):
            # A broker that has just gone leaves the lag at 0 until that is noticed; its ticks then come as late ones.
            polled_at = time.time() - (time.monotonic() - self._polled_at)
            for partition in partitions:
                if partition.lag == 0:
                    # The open transaction may have been committed since the broker was asked.
                    known_at = polled_at if partition.stable_offset is None else self._stable_offsets_at
                    self._read_at[partition.position.source] = known_at
        if self._waiting and all(p.drained for p in partitions if not p.is_new):
            self._consumer.resume(*(partition.key for partition in self._waiting))
            self._waiting = []
        if self.lag or not partitions:  # only a fetch shows that this login may read
            self._status.recover(self.name, quiet=True)
            self._status.recover("access")
        # No partitions may mean that others have them all, or that there is no topic.
        self.drained = all(p.drained for p in partitions) and bool(
            partitions or all(map(self._consumer.partitions_for_topic, self._config.topic_names))
        )
        if time.monotonic() - self._checked_at > _RECHECK_SECONDS:
            self._checked_at = time.monotonic()
            for partition in partitions:
                partition.recheck()
        if partitions and self._uncommitted and time.monotonic() - self._committed_at > _COMMIT_SECONDS:
            # Only for lag tools: nothing here reads these offsets.
            self._committed_at = time.monotonic()
            self._uncommitted = False
            self._consumer.commit_async(self._offsets(), callback=self._committed)

    def _ask_for_stable_offsets(self) -> None:
        """A fetch tells the client only where the log ends, and that counts the records of open transactions."""
        now = time.time()
        if abs(now - self._stable_offsets_at) < _STABLE_OFFSET_SECONDS or self._status.problem("broker"):
            return
        behind = [key for key, partition in self._partitions.items() if partition.is_behind_log_end]
        if not behind:
            return
        self._stable_offsets_at = now
        try:
            offsets = self._consumer.end_offsets(behind, timeout_ms=1000)
        except KafkaTimeoutError:  # a leader is being elected
            offsets = {}
        for key in behind:
            self._partitions[key].note_stable_offset(offsets.get(key))

    def _committed(self, _: Any, outcome: Any) -> None:
        self._uncommitted |= isinstance(outcome, Exception)

    def _offsets(self) -> dict[Any, Any]:
        return {key: OffsetAndMetadata(p.position.position, "", -1) for key, p in self._partitions.items()}
