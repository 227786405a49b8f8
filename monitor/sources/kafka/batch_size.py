"""How many records one poll may return."""

import logging
from collections.abc import Mapping
from typing import Any

log = logging.getLogger(__name__)


class BatchSize:
    """Kafka drops a member that polls too seldom. Two slow members would take one batch from each other for ever."""

    def __init__(self, max_records: int) -> None:
        self.max_records = max_records

    def adapt(self, step_seconds: float, consumer_config: Mapping[str, Any]) -> None:
        """Shrink the batches after a slow step, and let them grow back after a quick one."""
        allowed_seconds = consumer_config["max_poll_interval_ms"] / 1000
        if step_seconds > allowed_seconds / 2:
            self.max_records = max(1, self.max_records // 4)
            log.warning(
                "a step took %.0f s of the %.0f s that max_poll_interval_ms allows: batches now hold %d messages",
                step_seconds,
                allowed_seconds,
                self.max_records,
            )
        elif step_seconds < allowed_seconds / 20:
            self.max_records = min(2 * self.max_records, consumer_config["max_poll_records"])
