"""Pauses the partitions whose next records need a schema, while the schema registry does not answer."""

import time
from collections.abc import Mapping
from typing import Any

from bubblewatch.core.errors import Outage
from bubblewatch.sources.interface import Status
from bubblewatch.sources.kafka.decode.decoder import Decoder

_PAUSE_SECONDS = 1


class RegistryWait:
    """The member goes on with its other partitions meanwhile."""

    def __init__(self, consumer: Any, decoders: Mapping[str, Decoder], status: Status) -> None:
        self._consumer = consumer
        self._decoders = decoders
        self._status = status
        self._paused_until: dict[Any, float] = {}  # by partition key

    def keep_decodable(self, fetched: dict[Any, list[Any]]) -> dict[Any, list[Any]]:
        """Return the records of the partitions whose schemas are known. The others will be fetched again."""
        decodable = {}
        first_outage = None
        for key, records in fetched.items():
            try:
                self._decoders[key.topic].prefetch_schemas(records, ask=first_outage is None)
            except Outage as outage:
                first_outage = first_outage or outage
                self._status.fail(first_outage.part, first_outage.detail)
                self._pause(key, records[0].offset)
                continue
            decodable[key] = records
            was_paused = self._paused_until.pop(key, None)
            if was_paused and not self._paused_until:
                self._status.recover("registry")
        self._resume_due()
        return decodable

    def clear(self) -> None:
        """Start afresh after a rebalance: the records that needed the registry may have gone to another member."""
        self._paused_until = {}
        self._status.recover("registry", quiet=True)

    def _pause(self, key: Any, offset: int) -> None:
        self._consumer.seek(key, offset)
        self._consumer.pause(key)
        self._paused_until[key] = time.monotonic() + _PAUSE_SECONDS

    def _resume_due(self) -> None:
        due = [key for key, until in self._paused_until.items() if until < time.monotonic()]
        if due:
            self._consumer.resume(*due)
