"""Sends observations to Kafka."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaError

from bubblewatch.core.errors import Outage
from bubblewatch.core.records import Observation
from bubblewatch.sinks.kafka import broker_failures, client
from bubblewatch.sinks.progress import progress_bar

log = logging.getLogger(__name__)
_AT_ONCE = 10_000


def publish(observations: Sequence[Observation], servers: str, topic: str, options: Mapping[str, Any]) -> None:
    """Returns once the broker has acknowledged them all."""
    with broker_failures():
        _create(servers, topic, options)
        producer = client(KafkaProducer, servers, options, linger_ms=20, max_block_ms=10_000)
    taken = 0
    try:
        with broker_failures(), progress_bar("Publishing", "message") as progress:
            for begin in range(0, len(observations), _AT_ONCE):
                sent = [
                    producer.send(topic, o.as_text().encode(), o.series.encode())
                    for o in observations[begin : begin + _AT_ONCE]
                ]
                for future in sent:
                    future.get(timeout=30)
                    taken += 1
                progress(taken, len(observations))
    except Outage as error:
        advice = f"{taken:,} of {len(observations):,} observations were sent; publishing the file again is safe"
        raise Outage("broker", f"{error.detail}. {advice}") from None
    finally:
        with suppress(KafkaError):
            producer.close(timeout=1)


def _create(servers: str, topic: str, options: Mapping[str, Any]) -> None:
    """Not every broker creates a topic on first use. If this is not allowed, sending will say so."""
    with closing(client(KafkaAdminClient, servers, options)) as admin, suppress(KafkaError):
        if topic not in admin.list_topics():
            admin.create_topics({topic: {"num_partitions": 1, "replication_factor": -1}})
            log.info("created the topic %r with one partition", topic)
