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
from typing import Any

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import InputError, Outage, Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.ticks import day_in_zone, wall_time
from bubblewatch.core.write_batch import Position, storable_text
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader.formats import grid
from bubblewatch.sources.config import KafkaConfig, SourceSections, UrlConfig
from bubblewatch.sources.files.decoder import FileDecoder, stem_of
from bubblewatch.sources.files.polled import Feed
from bubblewatch.sources.interface import Batch

_NOWHERE = Position("peek", "", 0, "")
_PATIENCE = 10  # seconds for a topic's messages
_ITEMS = 5  # of one message


def peek(config: SourceSections, plan: SettingsResolver, count: int) -> Iterator[dict[str, Any]]:
    """For each topic, file and URL: its `source`, its `messages`, and perhaps `suggested` fields or an `error`."""
    if config.kafka:
        yield from _topics(config.kafka, plan, count)
    if files := config.files:
        for pattern in files.paths:
            paths = sorted(glob.glob(os.path.expanduser(pattern), recursive=True)) or [pattern]
            for path in paths[:count]:
                yield _document(path, partial(_file, FileDecoder(files, plan), path), plan, count)
    for url in config.urls:
        yield _document(url.source, partial(_url, url, plan), plan, count)


def _file(documents: FileDecoder, path: str) -> Batch:
    return documents.batch(_NOWHERE, grid.load(path), lambda _: stem_of(Path(path).name), set())


def _url(config: UrlConfig, plan: SettingsResolver) -> Batch:
    feed = Feed(config, FileDecoder(config, plan))
    if (body := feed.get()) is None:
        raise InputError("the server sent nothing")
    return feed.batch(body, _NOWHERE, set())


def _document(source: str, read: Callable[[], Batch], plan: SettingsResolver, count: int) -> dict[str, Any]:
    try:
        items = read().items
    except (InputError, Outage) as error:
        return {"source": source, "messages": [], "error": str(error)}
    return {"source": source, "messages": [{"read": [_described(item, plan)]} for item in items[-count:]]}


def _topics(config: KafkaConfig, plan: SettingsResolver, count: int) -> Iterator[dict[str, Any]]:
    from bubblewatch.sources.kafka.decode.decoder import decoders_of
    from bubblewatch.sources.kafka.decode.envelopes import unwrapped
    from bubblewatch.sources.kafka.decode.suggest import suggest

    for topic, decoder in decoders_of(config).items():
        records = _latest(config, topic, count)
        shown = []
        contents = []
        keys = []
        decoder.prepare(records or [])
        for record in records or []:
            text = storable_text(record.value or b"")
            with suppress(Rejection):
                content = decoder.content(record)
                text = json.dumps(content, default=str, ensure_ascii=False)
                contents.append(unwrapped(content))
                keys.append(decoder.key(record))
            items, _, skipped = decoder.read([record])
            read = [_described(item, plan) for item in items[:_ITEMS]] + [{"skipped": why} for why in skipped]
            key = record.key and storable_text(record.key)
            shown.append(
                {"partition": record.partition, "offset": record.offset, "key": key, "text": text[:600], "read": read}
            )
        problem = "there is no such topic" if records is None else None if records else "the topic is empty"
        found = {"source": f"kafka:{topic}", "messages": shown, "suggested": suggest([c for c in contents if c], keys)}
        yield found | ({"error": problem} if problem else {})


def _latest(config: KafkaConfig, topic: str, count: int) -> list[Any] | None:
    from kafka import KafkaConsumer, TopicPartition

    from bubblewatch.clients.kafka import broker_failures, client

    options = {name: value for name, value in config.options.items() if not name.startswith("group_")}
    quiet = {"enable_auto_commit": False, "allow_auto_create_topics": False, "isolation_level": "read_committed"}
    with broker_failures(), closing(client(KafkaConsumer, config.bootstrap_servers, options, **quiet)) as consumer:
        if not (keys := [TopicPartition(topic, n) for n in sorted(consumer.partitions_for_topic(topic) or ())]):
            return None
        consumer.assign(keys)
        begins = consumer.beginning_offsets(keys)
        ends = consumer.end_offsets(keys)
        for key in keys:
            consumer.seek(key, max(begins[key], ends[key] - 2 * count))  # markers of transactions take offsets too
        records = []
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline and any(consumer.position(key) < ends[key] for key in keys):
            records += [record for some in consumer.poll(timeout_ms=200).values() for record in some]
    return sorted(records, key=lambda record: (record.timestamp or 0, record.offset))[-count:]


def _described(item: Observation | Rejection, plan: SettingsResolver) -> dict[str, Any]:
    if isinstance(item, Rejection):
        return {"rejected": item.reason, "detail": item.detail}
    settings = plan.config_for(item.series).settings
    try:
        validate_value(settings, item.value, (item.inputs or {}) | dict.fromkeys(dict(settings.join), 1.0))
    except Rejection as rejection:
        return _described(rejection, plan)
    when = iso(day_in_zone(item, settings))
    if item.moment and settings.ticks:
        with suppress(OverflowError):
            clock = datetime(1970, 1, 1) + timedelta(microseconds=wall_time(item.moment, settings.zone) // 1000)
            when = f"{clock.isoformat(' ')} {settings.zone}"
    return {"series": item.series, "time": when, "value": item.value} | ({"inputs": item.inputs} if item.inputs else {})
