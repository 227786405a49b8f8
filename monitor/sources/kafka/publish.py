"""Sends observations to Kafka."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import cache
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaError
from kafka.partitioner import murmur2

from bubblewatch.clients.kafka import broker_failures, client, is_compacted
from bubblewatch.core.errors import Outage
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.progress import progress_bar

log = logging.getLogger(__name__)
_AT_ONCE = 10_000
_SILENCE_SECONDS = 3.0


def publish(
    releases: Sequence[Sequence[Observation]],
    servers: str,
    topic: str,
    options: Mapping[str, Any],
    key: str | None = None,
    pause_seconds: float = 0,
) -> None:
    """Send each release's observations, and return once the broker has acknowledged them all.

    `key` is `series` or `period`.
    """
    total = sum(map(len, releases))
    with broker_failures():
        _create_topic(servers, topic, options)
        # Without idempotence, a retried request could land behind a later one.
        in_flight = 5 if options.get("enable_idempotence", True) else 1
        producer = client(
            KafkaProducer,
            servers,
            options,
            max_in_flight_requests_per_connection=in_flight,
            linger_ms=20,
            max_block_ms=10_000,
        )
    if key is None and is_compacted(servers, topic, options):
        log.info("note: the topic is compacted, so each period gets its own key")
        key = "period"
    acknowledged = 0
    try:
        with broker_failures(), progress_bar("Publishing", "message") as progress:
            send = _sender(producer, topic, key_by_period=key == "period")
            for pause, observations in zip(_pauses(releases, pause_seconds), releases, strict=True):
                time.sleep(pause)
                for begin in range(0, len(observations), _AT_ONCE):
                    futures = [send(observation) for observation in observations[begin : begin + _AT_ONCE]]
                    for future in futures:
                        future.get(timeout=30)
                        acknowledged += 1
                    progress(acknowledged, total)
    except Outage as error:
        advice = f"{acknowledged:,} of {total:,} observations were sent; publishing the file again is safe"
        raise Outage("broker", f"{error.detail}. {advice}") from None
    finally:
        with suppress(KafkaError):
            producer.close(timeout=1)


def _pauses(releases: Sequence[Sequence[Observation]], pause_seconds: float) -> Iterator[float]:
    """Yield the seconds to wait before each release.

    The service ends a run of revisions at the series' next new observation, or after a silence. So a release that only
    revises a series needs a silence after it, or it would become one edit with the next.
    """
    last_days: dict[str, int] = {}
    pause = 0.0
    for observations in releases:
        yield pause
        latest = {observation.series: observation.day for observation in observations}
        only_revises = any(day <= last_days.get(name, 0) for name, day in latest.items())
        last_days |= {name: max(day, last_days.get(name, 0)) for name, day in latest.items()}
        pause = max(pause_seconds, _SILENCE_SECONDS) if only_revises else pause_seconds


def _sender(producer: Any, topic: str, *, key_by_period: bool) -> Callable[[Observation], Any]:
    """Return a function that sends one observation. Whatever the key, a series stays on one partition, in order."""
    partitions = sorted(producer.partitions_for(topic))

    @cache
    def partition_of(series: str) -> Any:
        """Return the partition that Kafka's default partitioner gives to the series' name."""
        positive_hash = murmur2(series.encode()) & 0x7FFFFFFF
        return partitions[positive_hash % len(partitions)]

    def send(observation: Observation) -> Any:
        series = observation.series
        key = f"{series}|{iso(observation.day)}" if key_by_period else series
        return producer.send(topic, observation.as_text().encode(), key.encode(), partition=partition_of(series))

    return send


def _create_topic(servers: str, topic: str, options: Mapping[str, Any]) -> None:
    """Create the topic if it is missing, as not every broker does so. If that is not allowed, sending will fail."""
    with closing(client(KafkaAdminClient, servers, options)) as admin, suppress(KafkaError):
        if topic not in admin.list_topics():
            admin.create_topics({topic: {"num_partitions": 1, "replication_factor": -1}})
            log.info("created the topic %r with one partition", topic)
