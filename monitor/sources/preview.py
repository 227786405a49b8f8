"""Reads sources once, for `peek`, `run --check` and `init`. It joins no group, and opens no database."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bubblewatch.core.errors import InputError, Outage, Rejection
from bubblewatch.core.records import Observation
from bubblewatch.core.records.source_names import topic_source
from bubblewatch.core.records.write_batch import Position
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader.fetch.local import load_file
from bubblewatch.sources.config import KafkaConfig, SourceSections, UrlConfig
from bubblewatch.sources.files.decoder import FileDecoder, stem_of
from bubblewatch.sources.files.feed import Feed
from bubblewatch.sources.files.patterns import matching_files
from bubblewatch.sources.files.watched import files_of_block
from bubblewatch.sources.interface import Batch

_START = Position(source="peek", owner="", position=0, fingerprint="")
_FETCH_SECONDS = 10  # for a topic's messages
_CONSUMER_DEFAULTS = {
    "enable_auto_commit": False,
    "allow_auto_create_topics": False,
    "isolation_level": "read_committed",
}


class Preview(NamedTuple):
    """What one file, URL or topic holds."""

    label: str  # for the user
    source: str  # its name in the database
    items: Sequence[Observation | Rejection] = ()
    frequencies: Mapping[str, str] | None = None  # a file's, by series
    error: str | None = None


def read_files_and_urls(
    config: SourceSections, resolver: SettingsResolver, most_files: int | None = None
) -> Iterator[Preview]:
    """Yield each file and URL, and an error for each pattern that matches nothing. `most_files` is for one block."""
    for index, block in enumerate(config.files):
        for pattern in block.paths:
            if not matching_files(pattern):
                yield Preview(pattern, "", error="no file matches")
        for file in list(files_of_block(config.files, index))[:most_files]:
            decoder = FileDecoder(block, resolver.for_source(file.source), prefix=block.prefix)
            yield _preview(_shown_path(file.path), file.source, partial(_read_path, decoder, file.path))
    for url in config.urls:
        yield _preview(url.source, url.source, partial(_read_url, url, resolver))


def _shown_path(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _preview(label: str, source: str, read: Callable[[], Batch]) -> Preview:
    try:
        batch = read()
    except (InputError, Outage) as error:
        return Preview(label, source, error=str(error))
    return Preview(label, source, batch.items, batch.frequencies)


def _read_path(decoder: FileDecoder, path: Path) -> Batch:
    return decoder.batch(_START, load_file(path), lambda _column: stem_of(path.name), set())


def _read_url(config: UrlConfig, resolver: SettingsResolver) -> Batch:
    feed = Feed(config, FileDecoder(config, resolver.for_source(config.source), prefix=config.prefix))
    body = feed.download()
    if body is None:
        raise InputError("the server sent nothing")
    return feed.batch(body, _START, set())


def read_topics(config: KafkaConfig, count: int) -> Iterator[Preview]:
    """Yield the observations in each topic's last `count` records."""
    from bubblewatch.sources.kafka.decode.decoder import decoders_of

    failure = None  # once the broker has failed, the other topics need not wait for it too
    for topic, decoder in decoders_of(config).items():
        source = topic_source(topic)
        try:
            records = None if failure else latest_records(config, topic, count)
            decoder.prefetch_schemas(records or [])
        except (InputError, Outage) as error:
            failure = str(error)
        if failure or records is None:
            yield Preview(source, source, error=failure or "there is no such topic")
        else:
            yield Preview(source, source, decoder.read(records).items)


def latest_records(config: KafkaConfig, topic: str, count: int) -> list[Any] | None:
    """Return the topic's last `count` records, oldest first, or None if there is no such topic."""
    from kafka import KafkaConsumer, TopicPartition

    from bubblewatch.clients.kafka import broker_failures, client

    servers = config.bootstrap_servers
    options = {name: value for name, value in config.options.items() if not name.startswith("group_")}
    with broker_failures(), closing(client(KafkaConsumer, servers, options, **_CONSUMER_DEFAULTS)) as consumer:
        partitions = consumer.partitions_for_topic(topic)
        if not partitions:
            return None
        keys = [TopicPartition(topic, partition) for partition in sorted(partitions)]
        consumer.assign(keys)
        starts = consumer.beginning_offsets(keys)
        ends = consumer.end_offsets(keys)
        for key in keys:
            consumer.seek(key, max(starts[key], ends[key] - 2 * count))  # markers of transactions take offsets too
        records = []
        deadline = time.monotonic() + _FETCH_SECONDS
        while time.monotonic() < deadline and any(consumer.position(key) < ends[key] for key in keys):
            for fetched in consumer.poll(timeout_ms=200).values():
                records += fetched
    records.sort(key=lambda record: (record.timestamp or 0, record.offset))
    return records[-count:]
