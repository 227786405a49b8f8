"""What is written around a chart's picture, so that it can stand alone in a report."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import urlsplit

from bubblewatch.core.records.source_names import FILE_PREFIX, KAFKA_PREFIX, URL_PREFIX, without_partition
from bubblewatch.core.records.write_batch import SeriesState

_MAX_SOURCES = 3


class Caption(NamedTuple):
    """An empty title or unit takes the chart's own."""

    title: str = ""
    unit: str = ""
    source: str = ""
    is_narrow: bool = False  # whether the picture is for a phone


def source_line(states: Iterable[SeriesState]) -> str:
    """Return where the series' data comes from: each one's `credit`, or else the name of its file, server or topic."""
    names = list(dict.fromkeys(filter(None, (state.settings.credit or _short_name(state.source) for state in states))))
    more = " and others" if len(names) > _MAX_SOURCES else ""
    return "; ".join(names[:_MAX_SOURCES]) + more


def _short_name(source: str) -> str:
    """A report may be published, so it gets no folder and no query."""
    if source.startswith(FILE_PREFIX):
        return PurePath(source.removeprefix(FILE_PREFIX)).name
    if source.startswith(URL_PREFIX):
        return urlsplit(source.removeprefix(URL_PREFIX)).hostname or ""
    if source.startswith(KAFKA_PREFIX):
        return f"the Kafka topic {without_partition(source).removeprefix(KAFKA_PREFIX)}"
    return ""
