"""Reads Avro by the schema that it was written with."""

import io
import json
from collections.abc import Iterable
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from bubblewatch.core.errors import Rejection
from bubblewatch.sources.kafka.decode import logical

# fastavro's table of readers is global. A logical type of our own leaves its other users unaffected.
_OWN_TYPE = "bubblewatch"
_PRIMITIVES = ("int", "long", "string", "bytes")


class AvroReader:
    """Each of the `references` must come after those that it needs."""

    def __init__(self, text: str, references: Iterable[str]) -> None:
        named: dict[str, Any] = {}
        for reference in references:
            fastavro.parse_schema(json.loads(reference, object_hook=_marked), named)
        # fastavro keeps the referenced types only with a record. A record of one field adds no bytes.
        field = {"name": "content", "type": json.loads(text, object_hook=_marked)}
        self._schema = fastavro.parse_schema({"type": "record", "name": "_bubblewatch", "fields": [field]}, named)

    def __call__(self, body: bytes) -> Any:
        stream = io.BytesIO(body)
        try:
            record: Any = fastavro.schemaless_reader(stream, self._schema)
        except Exception as error:  # fastavro's errors share no base
            raise Rejection("malformed", f"the message does not fit its Avro schema ({type(error).__name__})") from None
        if stream.read(1):
            raise Rejection("malformed", "the message is longer than its Avro schema allows")
        return record["content"]


def _marked(node: dict[str, Any]) -> dict[str, Any]:
    """Send a declared type to `_read_marked`, as fastavro knows neither Debezium's names nor nanoseconds."""
    name = str(node.get("logicalType") or node.get("connect.name"))
    if name in logical.NAMES and node.get("type") in _PRIMITIVES:
        return node | {"logicalType": _OWN_TYPE, _OWN_TYPE: name}
    return node


def _read_marked(value: Any, schema: Any, _reader_schema: Any) -> Any:
    return logical.with_calendar(logical.declared(value, schema[_OWN_TYPE], schema.get("connect.parameters")))


LOGICAL_READERS.update({f"{primitive}-{_OWN_TYPE}": _read_marked for primitive in _PRIMITIVES})
