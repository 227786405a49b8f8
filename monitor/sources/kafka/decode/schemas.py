"""Messages that name a schema in a registry, by a header or by a prefix, and the readers of those schemas."""

import time
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple
from uuid import UUID

from bubblewatch.core.errors import Outage, Rejection
from bubblewatch.sources.config import RegistryConfig
from bubblewatch.sources.kafka.decode.avro import AvroReader
from bubblewatch.sources.kafka.decode.json_schema import JsonReader
from bubblewatch.sources.kafka.decode.schema_registry import SchemaRegistry

Part = Literal["key", "value"]
_Reader = Callable[[bytes], Any]
_HEADERS = {"key": "__key_schema_id", "value": "__value_schema_id"}
PREFIX_LENGTH = 5  # a zero byte, and four for the schema's id
_GUID_HEADER_LENGTH = 17  # a byte that is 1, and sixteen for the GUID
_ASK_AGAIN_SECONDS = 30
_MAX_REFUSALS = 10_000


class SchemaKey(NamedTuple):
    """The topic and the part make the subject."""

    topic: str
    part: Part
    schema_id: int | UUID


class Frame(NamedTuple):
    schema: SchemaKey
    body: bytes


class _Refusal(NamedTuple):
    """Why a schema cannot be used."""

    detail: str
    ask_again_at: float


def is_framed(payload: bytes | None) -> bool:
    """Return whether it starts with Confluent's prefix: a zero byte and a schema's id."""
    return payload is not None and len(payload) >= PREFIX_LENGTH and payload[0] == 0


def schema_header(record: Any, part: Part) -> bytes | None:
    """Return the header that names a schema. The last one counts, since a serializer appends its own."""
    header = None
    for name, value in getattr(record, "headers", None) or ():
        if name == _HEADERS[part]:
            header = value
    return header


def frame_of(record: Any, part: Part) -> Frame | None:
    """Return None if that part names no schema. The header comes first, as bare Avro can look like a prefix."""
    payload = getattr(record, part)
    if payload is None:
        return None
    if (header := schema_header(record, part)) is not None:
        return Frame(SchemaKey(record.topic, part, _schema_id(header, part)), payload)
    if is_framed(payload):
        return Frame(SchemaKey(record.topic, part, _schema_id(payload, part)), payload[PREFIX_LENGTH:])
    return None


def _schema_id(data: bytes, part: Part) -> int | UUID:
    if is_framed(data):
        return int.from_bytes(data[1:PREFIX_LENGTH])
    if len(data) >= _GUID_HEADER_LENGTH and data[0] == 1:
        return UUID(bytes=bytes(data[1:_GUID_HEADER_LENGTH]))
    raise Rejection("malformed", f"the header {_HEADERS[part]} holds neither a schema's id nor its GUID")


class SchemaCache:
    """`contexts` holds the registry's context for each topic that states its own."""

    def __init__(self, config: RegistryConfig, contexts: Mapping[str, str] | None = None) -> None:
        self._registry = SchemaRegistry(config)
        self._context = config.context
        self._contexts = contexts or {}
        self._known: dict[SchemaKey, _Reader] = {}
        self._refused: dict[SchemaKey, _Refusal] = {}

    def fetch(self, key: SchemaKey, *, ask: bool = True) -> None:
        """Fetch the schema, unless it is known. Raises `Outage` if the registry does not answer for it."""
        if key in self._known:
            return
        refusal = self._refused.get(key)
        if refusal and refusal.ask_again_at > time.monotonic():
            return
        if not ask:
            raise Outage("registry", "the schema registry has just failed")
        if len(self._refused) > _MAX_REFUSALS:
            self._refused.clear()
        try:
            self._known[key] = self._reader(key)
        except Rejection as rejection:
            self._refused[key] = _Refusal(f"schema {key.schema_id} {rejection}", time.monotonic() + _ASK_AGAIN_SECONDS)

    def decode(self, frame: Frame) -> Any:
        key = frame.schema
        if key not in self._known and key not in self._refused:
            self.fetch(key)
        if key not in self._known:
            raise Rejection("malformed", self._refused[key].detail)
        return self._known[key](frame.body)

    def _reader(self, key: SchemaKey) -> _Reader:
        context = self._contexts.get(key.topic, self._context)
        try:
            schema = self._registry.fetch(key.schema_id, f"{key.topic}-{key.part}", context)
            if schema.kind == "JSON":
                return JsonReader(schema.text, {reference.name: reference.text for reference in schema.references})
            return AvroReader(schema.text, [reference.text for reference in schema.references])
        except (Outage, Rejection):
            raise
        except Exception as error:  # fastavro's errors share no base
            raise Rejection("malformed", f"cannot be used: {str(error)[:200]}") from None
