"""Shows how a source's latest messages would be read. It joins no group, and opens no database."""

import glob
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import InputError, Outage, Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.ticks import day_in_zone, wall_time
from bubblewatch.core.write_batch import Position, storable_text
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader.fetch.local import load_file
from bubblewatch.sources.config import KafkaConfig, SourceSections, UrlConfig
from bubblewatch.sources.files.decoder import FileDecoder, stem_of
from bubblewatch.sources.files.feed import Feed
from bubblewatch.sources.interface import Batch

if TYPE_CHECKING:  # the Kafka modules are slow to import
    from bubblewatch.sources.kafka.decode.decoder import Decoder

_START = Position(source="peek", owner="", position=0, fingerprint="")
_FETCH_SECONDS = 10  # for a topic's messages
_ITEMS_SHOWN = 5  # of one message
_TEXT_SHOWN = 600  # characters of one message
_CONSUMER_DEFAULTS = {
    "enable_auto_commit": False,
    "allow_auto_create_topics": False,
    "isolation_level": "read_committed",
}


def peek(config: SourceSections, resolver: SettingsResolver, count: int) -> Iterator[dict[str, Any]]:
    """Yield for each topic, file and URL its `source`, its `messages`, and perhaps `suggested` fields or an `error`."""
    if config.kafka:
        yield from _peek_at_topics(config.kafka, resolver, count)
    if files := config.files:
        for pattern in files.paths:
            paths = sorted(glob.glob(os.path.expanduser(pattern), recursive=True)) or [pattern]
            for path in paths[:count]:
                yield _peek_at_file(path, partial(_read_path, FileDecoder(files, resolver), path), resolver, count)
    for url in config.urls:
        yield _peek_at_file(url.source, partial(_read_url, url, resolver), resolver, count)


def _read_path(decoder: FileDecoder, path: str) -> Batch:
    return decoder.batch(_START, load_file(path), lambda _column: stem_of(Path(path).name), set())


def _read_url(config: UrlConfig, resolver: SettingsResolver) -> Batch:
    feed = Feed(config, FileDecoder(config, resolver))
    body = feed.download()
    if body is None:
        raise InputError("the server sent nothing")
    return feed.batch(body, _START, set())


def _peek_at_file(source: str, read: Callable[[], Batch], resolver: SettingsResolver, count: int) -> dict[str, Any]:
    try:
        items = read().items
    except (InputError, Outage) as error:
        return {"source": source, "messages": [], "error": str(error)}
    return {"source": source, "messages": [{"read": [_describe_item(item, resolver)]} for item in items[-count:]]}


def _peek_at_topics(config: KafkaConfig, resolver: SettingsResolver, count: int) -> Iterator[dict[str, Any]]:
    from bubblewatch.sources.kafka.decode.decoder import decoders_of

    for topic, decoder in decoders_of(config).items():
        latest = _latest_records(config, topic, count)
        records = latest or []
        decoder.prefetch_schemas(records)
        report = {
            "source": f"kafka:{topic}",
            "messages": [_describe_record(record, decoder, resolver) for record in records],
            "suggested": _suggest_fields(records, decoder),
        }
        if latest is None:
            report["error"] = "there is no such topic"
        elif not latest:
            report["error"] = "the topic is empty"
        yield report


def _latest_records(config: KafkaConfig, topic: str, count: int) -> list[Any] | None:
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


def _suggest_fields(records: list[Any], decoder: "Decoder") -> dict[str, str]:
    from bubblewatch.sources.kafka.decode.envelopes import unwrapped
    from bubblewatch.sources.kafka.decode.suggest import suggest

    messages = []
    keys = []
    for record in records:
        with suppress(Rejection):
            if message := unwrapped(decoder.content(record)):
                messages.append(message)
            keys.append(decoder.key(record))
    return suggest(messages, keys)


def _describe_record(record: Any, decoder: "Decoder", resolver: SettingsResolver) -> dict[str, Any]:
    try:
        text = json.dumps(decoder.content(record), default=str, ensure_ascii=False)
    except Rejection:
        text = storable_text(record.value or b"")
    decoded = decoder.read([record])
    read = [_describe_item(item, resolver) for item in decoded.items[:_ITEMS_SHOWN]]
    read += [{"skipped": skip.value} for skip in decoded.skipped]
    return {
        "partition": record.partition,
        "offset": record.offset,
        "key": storable_text(record.key) if record.key else record.key,
        "text": text[:_TEXT_SHOWN],
        "read": read,
    }


def _describe_item(item: Observation | Rejection, resolver: SettingsResolver) -> dict[str, Any]:
    if isinstance(item, Rejection):
        return {"rejected": item.reason, "detail": item.detail}
    settings = resolver.config_for(item.series).settings
    joined_inputs = {name: 1.0 for name, _ in settings.join}  # stand-ins, since the real ones are in the database
    try:
        validate_value(settings, item.value, (item.inputs or {}) | joined_inputs)
    except Rejection as rejection:
        return _describe_item(rejection, resolver)
    when = iso(day_in_zone(item, settings))
    if item.moment and settings.ticks:
        with suppress(OverflowError):
            clock = datetime(1970, 1, 1) + timedelta(microseconds=wall_time(item.moment, settings.zone) // 1000)
            when = f"{clock.isoformat(' ')} {settings.zone}"
    description = {"series": item.series, "time": when, "value": item.value}
    if item.inputs:
        description["inputs"] = item.inputs
    return description
