"""Watches the broker from a thread of its own. With the broker down, the consumer's polls just return nothing."""

import logging
import threading
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import AuthorizationError, KafkaError

from bubblewatch.clients.kafka import client
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.sources.config import KafkaConfig
from bubblewatch.sources.interface import Context

log = logging.getLogger(__name__)
_DEFAULTS = {"enable_auto_commit": False, "allow_auto_create_topics": False, "metadata_max_age_ms": 5000}


class BrokerHealthCheck(threading.Thread):
    def __init__(self, config: KafkaConfig, context: Context) -> None:
        super().__init__(name="broker-watch", daemon=True)
        self._config = config
        self._status = context.status
        self._stopping = context.stopping
        # It joins no group, and a static member's id would be refused without one.
        self._options = {name: value for name, value in config.options.items() if name != "group_instance_id"}

    def run(self) -> None:
        consumer = None
        while not self._stopping.is_set():
            try:
                if consumer is None:
                    consumer = client(KafkaConsumer, self._config.bootstrap_servers, self._options, **_DEFAULTS)
                self._check_topics(consumer)
                self._status.recover("broker")
            except (Outage, InputError, KafkaError, OSError) as error:
                self._status.fail("broker", _cause(error))
                if consumer:
                    with suppress(KafkaError, OSError):
                        consumer.close(timeout_ms=500)
                consumer = None
            self._stopping.wait(1)

    def _check_topics(self, consumer: Any) -> None:
        for topic in self._config.topic_names:
            if not consumer.partitions_for_topic(topic):
                fix = "create it or publish to it, and let this login describe and read it"
                raise Outage("broker", f"there is no topic {topic!r}: {fix}")
            consumer.beginning_offsets([TopicPartition(topic, 0)], timeout_ms=3000)


def _cause(error: Exception) -> str:
    if isinstance(error, Outage):
        return error.detail
    if isinstance(error, (InputError, AuthorizationError)):
        return str(error)
    return f"no answer ({type(error).__name__})"
