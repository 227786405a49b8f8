"""Tells the user when compaction has dropped observations, or will.

A compacted topic keeps only each key's last message. That is harmless if every period of a series has its own key.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from bubblewatch.clients.kafka import is_compacted
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.sources.config import KafkaConfig
from bubblewatch.sources.interface import Context
from bubblewatch.sources.kafka.decode.coerce import as_time
from bubblewatch.sources.kafka.decode.decoder import Decoder
from bubblewatch.sources.kafka.decode.logical import UNITS

log = logging.getLogger(__name__)
_ADVICE = "Set cleanup.policy=delete, or give each period its own key, as `publish --key period` does"
_SAMPLE_SIZE = 200  # records of a batch whose keys are examined


class CompactionCheck:
    def __init__(self, config: KafkaConfig, context: Context, decoders: dict[str, Decoder]) -> None:
        self._config = config
        self._context = context
        self._decoders = decoders
        self._compacted: dict[str, bool | None] = {}  # by topic; None where the broker will not say
        self._keys_are_safe: dict[str, bool] = {}  # by topic, as its latest messages have shown
        self._policy_checked: set[str] = set()
        self._gap_reported: set[str] = set()

    def check_policy(self, source: str, records: Sequence[Any]) -> None:
        """Warn before anything is lost, if a partition's first messages have keys that compaction would merge."""
        if source in self._policy_checked:
            return
        if self._is_compacted(records[0].topic):
            safe = self._has_safe_keys(records)
            if safe is None:
                return
            if not safe:
                self._report(source, f"the topic is compacted, so it keeps only each key's last message. {_ADVICE}")
        self._policy_checked.add(source)

    def check_gaps(self, source: str, gaps: Sequence[range], records: Sequence[Any]) -> None:
        """Report the `gaps`, the offsets that the log skips before and between `records`, if they held anything."""
        compacted = self._is_compacted(records[0].topic)
        if compacted is False:
            return
        # Messages without timestamps are of a format that is older than transactions.
        may_have_transactions = records[0].timestamp is not None and records[0].timestamp >= 0
        # A transaction's marker takes up one offset.
        lost = [gap for gap in gaps if len(gap) > 1 or not may_have_transactions]
        if not lost:
            return
        first_gap = lost[0]
        if self._has_safe_keys([record for record in records if record.offset >= first_gap.stop]):
            return
        self._context.count("skipped_offsets", sum(map(len, lost)))
        if source not in self._gap_reported:
            cause = "compaction" if compacted or not may_have_transactions else "compaction, or an aborted transaction,"
            missing = f"offsets {first_gap.start} to {first_gap.stop - 1} are missing: {cause} has dropped them unread"
            self._report(source, f"{missing}. {_ADVICE}; then publish the missing messages again")
            self._gap_reported.add(source)

    def _is_compacted(self, topic: str) -> bool | None:
        if topic not in self._compacted:
            self._compacted[topic] = is_compacted(self._config.bootstrap_servers, topic, self._config.options)
        return self._compacted[topic]

    def _has_safe_keys(self, records: Sequence[Any]) -> bool | None:
        """Return whether each period has its own key, or None while the topic has shown nothing to judge by."""
        topic = records[0].topic
        decoder = self._decoders[topic]
        sample = decoder.read(records[:_SAMPLE_SIZE])
        days_by_key = defaultdict(set)
        keys_by_series = defaultdict(set)
        keys_hold_days = True
        for item, record in zip(sample.items, sample.records, strict=True):
            if isinstance(item, Observation):
                days_by_key[record.key, item.series].add(item.day)
                keys_by_series[item.series].add(record.key)
                keys_hold_days = keys_hold_days and _key_holds_day(decoder, record, item.day)
        if not days_by_key:
            return self._keys_are_safe.get(topic)
        if keys_hold_days:
            self._keys_are_safe[topic] = True
        elif any(len(days) > 1 for days in days_by_key.values()):
            self._keys_are_safe[topic] = False
        elif any(len(keys) > 1 for keys in keys_by_series.values()):
            self._keys_are_safe[topic] = True  # such as a table's serial number
        return self._keys_are_safe.get(topic, False)

    def _report(self, source: str, problem: str) -> None:
        log.error(problem, extra={"source": source})
        self._context.store.note(source, problem)


def _key_holds_day(decoder: Decoder, record: Any, day: int) -> bool:
    """Return whether the key holds that day, as `gold|2024-03-01` and a primary key of ticker and day do."""
    if iso(day).encode() in (record.key or b""):
        return True
    try:
        key = decoder.key(record)
    except Rejection:
        return False
    parts = key.values() if isinstance(key, dict) else [key]
    return any(day in _possible_days(part) for part in parts)


def _possible_days(part: Any) -> Iterator[int]:
    """Yield the day that a part of a key means in each unit, since a key without a schema states no unit."""
    for unit in (None, *UNITS):
        with suppress(Rejection):
            day, _ = as_time(part, unit)
            yield day
