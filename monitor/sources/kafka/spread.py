"""Warns when one series lies on several partitions of a topic, where Kafka cannot keep its messages in order."""

import logging
from collections.abc import Collection, Sequence

from bubblewatch.core.records.write_batch import Checkpoint
from bubblewatch.sources.interface import Context

log = logging.getLogger(__name__)
_ADVICE = (
    "Kafka keeps order only within a partition, so its values may come late, as revisions, and an episode may pass "
    "without an alert. Key the topic by series alone; in Debezium, set message.key.columns"
)


class SpreadCheck:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._reported: set[str] = set()  # topics

    def check(self, checkpoints: Sequence[Checkpoint], added: Collection[str]) -> None:
        """Warn once for each topic. A series may move to a partition that was just `added`, which waits its turn."""
        for checkpoint in checkpoints:
            source = checkpoint.after.source
            topic = _topic_of(source)
            if topic in self._reported or source in added:
                continue
            for series, previous in checkpoint.previous_sources.items():
                if _topic_of(previous) == topic:
                    problem = f"the series {series!r} lies on several partitions, {previous} and {source}. {_ADVICE}"
                    log.warning(problem, extra={"source": source, "series": series})
                    self._context.store.note(source, problem)
                    self._reported.add(topic)
                    break


def _topic_of(source: str) -> str:
    """Return a source's name without its partition: `kafka:prices` for `kafka:prices:3`."""
    topic, _, _ = source.rpartition(":")
    return topic
