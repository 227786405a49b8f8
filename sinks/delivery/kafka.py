"""A receiver that writes each event to a Kafka topic, as JSON keyed by its series."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.sinks.delivery.interface import DeliveryError, Envelope


class KafkaTopic:
    name = "kafka"
    timeout = 15.0
    min_interval = 0.0

    def __init__(self, servers: str, topic: str, options: Mapping[str, Any]) -> None:
        self._servers = servers
        self._topic = topic
        self._options = options
        self._producer: Any = None  # made by the first `send`, and again after a failure

    def send(self, envelope: Envelope) -> None:
        """Return once the broker has acknowledged the event, or raise `DeliveryError`."""
        from kafka import KafkaProducer

        from bubblewatch.clients.kafka import broker_failures, client

        try:
            with broker_failures():
                if self._producer is None:
                    self._producer = client(KafkaProducer, self._servers, self._options, max_block_ms=5000)
                body = json.dumps(envelope.as_json()).encode()
                acknowledgement = self._producer.send(self._topic, value=body, key=envelope.event.series.encode())
                acknowledgement.get(timeout=5)
        except (Outage, InputError) as error:
            self.close()  # or the producer would send this event later, out of order
            raise DeliveryError(f"cannot write to the topic {self._topic!r} ({type(error).__name__})") from None

    def close(self) -> None:
        producer = self._producer
        self._producer = None
        if producer:
            with suppress(Exception):
                producer.close(timeout=0)
