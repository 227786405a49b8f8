"""Tells the user when compaction has dropped observations, or will."""

import logging
import re
from typing import Any

from bubblewatch.sinks.kafka.clients import is_compacted
from bubblewatch.sources.config import KafkaConfig
from bubblewatch.sources.interface import Context

log = logging.getLogger(__name__)
_ADVICE = "Set cleanup.policy=delete, or give each period its own key, as `publish --key period` does"
_PERIOD_KEY = re.compile(rb".*\|\d{4}-\d\d-\d\d", re.DOTALL)


class Compaction:
    def __init__(self, config: KafkaConfig, context: Context) -> None:
        self._config, self._context = config, context
        self._compacted: dict[str, bool | None] = {}  # None where the broker will not say
        self._told: set[tuple[str, str]] = set()

    def check(self, topic: str, source: str, record: Any) -> None:
        """With a partition's first message, whose key shows whether compaction can harm it."""
        if (source, "policy") not in self._told and self._policy(topic) and not _survives(record):
            self._tell(source, "policy", f"the topic is compacted, so it keeps only each key's last message. {_ADVICE}")
        self._told.add((source, "policy"))

    def gap(self, topic: str, source: str, offsets: range, record: Any) -> None:
        """Transactions leave gaps too. So under an unknown policy, one of a single offset is taken for a marker."""
        compacted, no_transactions = self._policy(topic), record.timestamp is None or record.timestamp < 0
        if compacted is False or _survives(record) or (len(offsets) == 1 and not no_transactions):
            return
        self._context.count("skipped_offsets", len(offsets))
        cause = "compaction" if compacted or no_transactions else "compaction, or an aborted transaction,"
        what = f"offsets {offsets[0]} to {offsets[-1]} are missing: {cause} has dropped them unread"
        self._tell(source, "gap", f"{what}. {_ADVICE}; then publish them again")

    def _policy(self, topic: str) -> bool | None:
        if topic not in self._compacted:
            self._compacted[topic] = is_compacted(self._config.bootstrap_servers, topic, self._config.options)
        return self._compacted[topic]

    def _tell(self, source: str, kind: str, notice: str) -> None:
        if (source, kind) not in self._told:
            log.error(notice, extra={"source": source})
            self._context.store.note(source, notice)
            self._told.add((source, kind))


def _survives(record: Any) -> bool:
    return bool(record.key and _PERIOD_KEY.fullmatch(record.key))
