"""Kafka Connect's and Debezium's wrappings around a row."""

from typing import Any

from bubblewatch.core.errors import Rejection
from bubblewatch.sources.kafka.decode import logical


def unwrapped(message: Any) -> Any:
    """Return the row, or None for a delete. An envelope's own fields stay in reach, as in `source.table`."""
    if type(message) is not dict:
        return message
    if "payload" in message and "schema" in message and len(message) == 2:  # Kafka Connect's
        try:
            payload = _typed(message["payload"], message["schema"])
        except (AttributeError, ArithmeticError, KeyError, TypeError, ValueError):
            raise Rejection("malformed", "the payload does not fit its Kafka Connect schema") from None
        row = unwrapped(payload)
        return {"payload": payload} | row if type(row) is dict else row
    if "op" in message and ("after" in message or "before" in message or message["op"] == "t"):  # Debezium's
        after = message.get("after")
        if type(after) is dict:
            return message | after
        return message if after else None
    return None if message.get("__deleted") in ("true", True) else message


def _typed(value: Any, schema: Any) -> Any:
    """Return the value with the times and decimals that its Kafka Connect schema declares."""
    if value is None or not schema:
        return value
    name = schema.get("name")
    if name in logical.NAMES and "." in name:  # the names without a package are Avro's
        return logical.with_calendar(logical.declared(value, name, schema.get("parameters")))
    kind = schema.get("type")
    if kind == "struct":
        typed = {}
        for field_schema in schema["fields"]:
            field = field_schema["field"]
            if field in value:
                typed[field] = _typed(value[field], field_schema)
        return value | typed
    if kind == "array":
        return [_typed(item, schema["items"]) for item in value]
    if kind == "map" and type(value) is dict:
        return {key: _typed(item, schema.get("values")) for key, item in value.items()}
    if kind == "map":  # one whose keys are not text comes as pairs
        return [[_typed(key, schema.get("keys")), _typed(item, schema.get("values"))] for key, item in value]
    return value
