"""Reads a topic's records as observations: parse the JSON or Avro, take off any envelope, and read the rows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bubblewatch.core.errors import Rejection
from bubblewatch.core.records import Observation, check_name, new_tuple
from bubblewatch.core.records.write_batch import MAX_PAYLOAD, Skip
from bubblewatch.sources.config import Fields, KafkaConfig
from bubblewatch.sources.kafka.decode import native
from bubblewatch.sources.kafka.decode.coerce import as_name, as_number, as_time
from bubblewatch.sources.kafka.decode.envelopes import unwrapped
from bubblewatch.sources.kafka.decode.expressions import PLAIN_KEY
from bubblewatch.sources.kafka.decode.rows import Item, RowReader
from bubblewatch.sources.kafka.decode.schemas import (
    PREFIX_LENGTH,
    Part,
    SchemaCache,
    frame_of,
    is_framed,
    schema_header,
)

_LARGEST_LIST = 2**23  # bytes
_OPENING_BRACE = ord("{")
_ENVELOPE_FIELD = re.compile(rb'"(payload|op)"')


class Decoded(NamedTuple):
    items: list[Item]
    records: Sequence[Any]  # the one that each item came from
    skipped: Counter[Skip]


class _FlatKeys(NamedTuple):
    """The names of the three fields, in a message that is one flat JSON object."""

    series: str
    time: str
    value: str


class Decoder:
    """Without `fields`, a message must be in bubblewatch's own format, though it may be wrapped or framed."""

    def __init__(self, fields: Fields | None, schemas: SchemaCache | None = None, prefix: str = "") -> None:
        self._prefix = prefix
        self._schemas = schemas
        self._expects_native = fields is None
        self._rows = RowReader(fields or Fields(), self.key)
        self._flat_keys = _flat_keys(fields) if fields else None
        uses_key = fields is not None and "$key" in fields.model_dump_json()
        self._parts: tuple[Part, ...] = ("value", "key") if uses_key else ("value",)

    def prefetch_schemas(self, records: Iterable[Any], *, ask: bool = True) -> None:
        """Fetch the records' schemas before any is read. Raises `Outage` if one is unknown and cannot be asked for."""
        if not self._schemas:
            return
        for record in records:
            for part in self._parts:
                if not (getattr(record, "headers", None) or is_framed(getattr(record, part))):
                    continue
                try:
                    frame = frame_of(record, part)
                except Rejection:  # `read` reports it
                    continue
                if frame:
                    self._schemas.fetch(frame.schema, ask=ask)

    def read(self, records: Iterable[Any]) -> Decoded:
        """Return the records' observations, with a `Rejection` in the place of each that cannot be read."""
        items: list[Item] = []
        origins: list[Any] = []
        skipped = Counter[Skip]()
        flat_keys = self._flat_keys
        for record in records:
            result = self._read_flat(record, flat_keys) if flat_keys else self._read_record(record)
            if isinstance(result, Observation):
                items.append(result)
                origins.append(record)
            elif isinstance(result, list):
                items += result
                origins += [record] * len(result)
            else:
                skipped[result] += 1
        if self._prefix:
            items = [_with_prefix(item, self._prefix) for item in items]
        return Decoded(items, origins, skipped)

    def content(self, record: Any, part: Part = "value") -> Any:
        """Return the parsed JSON or Avro of a record's value or key, still in its envelope."""
        payload = getattr(record, part) or b""
        if len(payload) > _LARGEST_LIST:
            raise Rejection("too_large", f"the message has {len(payload):,} bytes; the limit is {_LARGEST_LIST:,}")
        if self._schemas and (frame := frame_of(record, part)):
            return self._schemas.decode(frame)
        if is_framed(payload):
            body = payload[PREFIX_LENGTH:]
            if body[:1] in b"{[" and payload[-1:] in b"}]":  # JSON can be read without its schema
                return native.parse_json(body)
            raise Rejection("malformed", "the message looks like Avro from a schema registry: set schema_registry")
        try:
            return native.parse_json(payload)
        except Rejection as rejection:
            raise _with_registry_hint(rejection, record, part) from None

    def key(self, record: Any) -> Any:
        """Return the record's key: parsed if it is JSON or Avro, and otherwise as text."""
        key = record.key
        if key is not None and (is_framed(key) or key[:1] in (b"{", b'"') or self._has_header(record, "key")):
            return unwrapped(self.content(record, "key"))
        try:
            return key and key.decode()
        except UnicodeDecodeError:
            raise Rejection("bad_name", "the message's key is not text") from None

    def _has_header(self, record: Any, part: Part) -> bool:
        """Return whether a header names a schema, and there is a registry to ask for it."""
        return self._schemas is not None and schema_header(record, part) is not None

    def _read_flat(self, record: Any, keys: _FlatKeys) -> Observation | list[Item] | Skip:
        """Do as `_read_record` does, but quickly for a stream of trades. Anything unusual goes the long way."""
        payload = record.value
        if not payload or payload[0] != _OPENING_BRACE or len(payload) > MAX_PAYLOAD:
            return self._read_record(record)
        if self._schemas and getattr(record, "headers", None) and self._has_header(record, "value"):
            return self._read_record(record)
        try:
            row = native.parse_json(payload)
            message = unwrapped(row)
        except Rejection as rejection:
            return [rejection]
        select_inputs = self._rows.all_inputs
        try:
            if message is row and (select_inputs is None or select_inputs(row, row, record) is None):
                name = as_name(row[keys.series])
                day, moment = as_time(row[keys.time], self._rows.time_unit)
                value = as_number(row[keys.value], "the value")
                return new_tuple(Observation, (name, day, value, None, native.sent_at(record.timestamp), moment))
        except (KeyError, Rejection):
            pass  # the long way finds the same fault, and explains it
        return Skip.TOMBSTONE if message is None else self._read_message(message, record)

    def _read_record(self, record: Any) -> Observation | list[Item] | Skip:
        """Return the record's one observation, or its items, or why it is skipped."""
        payload = record.value
        if payload is None:
            return Skip.TOMBSTONE
        may_be_native = self._expects_native and not is_framed(payload)
        if may_be_native and self._schemas and getattr(record, "headers", None):
            may_be_native = not self._has_header(record, "value")
        if may_be_native:
            native_item = native.read(payload, record.timestamp)
            if isinstance(native_item, Observation):
                return native_item
            may_be_wrapped = native_item.reason == "malformed" and _ENVELOPE_FIELD.search(payload)
            if not may_be_wrapped:
                return [_with_registry_hint(native_item, record, "value")]
        try:
            content = self.content(record)
            message = unwrapped(content)
        except Rejection as rejection:
            return [rejection]
        if message is None and content is not None:  # an envelope that reports a delete
            return Skip.TOMBSTONE
        if may_be_native and message is content:  # it had no envelope after all, so its rejection stands
            return [native_item]
        return self._read_message(message, record)

    def _read_message(self, message: Any, record: Any) -> list[Item] | Skip:
        try:
            items = self._rows.read(message, record)
        except Rejection as rejection:
            return [rejection]
        size = len(record.value)
        if size > MAX_PAYLOAD * max(1, len(items)) and not self._rows.has_many_rows(message):
            return [Rejection("too_large", f"the message has {size:,} bytes; the limit is {MAX_PAYLOAD:,}")]
        return items or Skip.FILTERED


def _with_prefix(item: Item, prefix: str) -> Item:
    if isinstance(item, Rejection):
        return item
    try:
        return item._replace(series=check_name(prefix + item.series))
    except Rejection as rejection:
        return rejection


def _flat_keys(fields: Fields) -> _FlatKeys | None:
    """Return the fields' keys if they ask for nothing more than three plain look-ups."""
    has_named_inputs = isinstance(fields.inputs, dict) and bool(fields.inputs)
    if fields.each or fields.where or has_named_inputs or fields.decimal_scale is not None:
        return None
    keys = _FlatKeys(fields.series, fields.time, fields.value)
    return keys if all(PLAIN_KEY.fullmatch(key) for key in keys) else None


def _with_registry_hint(rejection: Rejection, record: Any, part: Part) -> Rejection:
    if rejection.reason != "malformed" or schema_header(record, part) is None:
        return rejection
    return Rejection("malformed", f"{rejection.detail}. A header names its schema: set schema_registry")


def decoders_of(config: KafkaConfig) -> dict[str, Decoder]:
    """Return a decoder for each topic. They share one cache of schemas."""
    contexts = {section.topic: section.schema_context for section in config.topics if section.schema_context}
    schemas = SchemaCache(config.schema_registry, contexts) if config.schema_registry else None
    return {section.topic: Decoder(section.fields, schemas, section.prefix) for section in config.all_topics}
