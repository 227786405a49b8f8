"""Shows how a source's latest messages would be read. It joins no group, and opens no database."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.records.source_names import topic_source
from bubblewatch.core.records.write_batch import storable_text
from bubblewatch.core.ticks import day_in_zone, wall_time
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.sources.config import KafkaConfig, SourceSections
from bubblewatch.sources.preview import latest_records, read_files_and_urls

if TYPE_CHECKING:  # the Kafka modules are slow to import
    from bubblewatch.sources.kafka.decode.decoder import Decoder

_ITEMS_SHOWN = 5  # of one message
_TEXT_SHOWN = 600  # characters of one message


def peek(config: SourceSections, resolver: SettingsResolver, count: int) -> Iterator[dict[str, Any]]:
    """Yield for each topic, file and URL its `source`, its `messages`, and perhaps `suggested` fields or an `error`."""
    if config.kafka:
        yield from _peek_at_topics(config.kafka, resolver, count)
    for file in read_files_and_urls(config, resolver, most_files=count):
        if file.error:
            yield {"source": file.label, "messages": [], "error": file.error}
        else:
            own_resolver = resolver.for_source(file.source)
            messages = [{"read": [_describe_item(item, own_resolver)]} for item in file.items[-count:]]
            yield {"source": file.label, "messages": messages}


def _peek_at_topics(config: KafkaConfig, resolver: SettingsResolver, count: int) -> Iterator[dict[str, Any]]:
    from bubblewatch.sources.kafka.decode.decoder import decoders_of

    for topic, decoder in decoders_of(config).items():
        latest = latest_records(config, topic, count)
        records = latest or []
        decoder.prefetch_schemas(records)
        own_resolver = resolver.for_source(topic_source(topic))
        report = {
            "source": topic_source(topic),
            "messages": [_describe_record(record, decoder, own_resolver) for record in records],
            "suggested": _suggest_fields(records, decoder),
        }
        if latest is None:
            report["error"] = "there is no such topic"
        elif not latest:
            report["error"] = "the topic is empty"
        yield report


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
