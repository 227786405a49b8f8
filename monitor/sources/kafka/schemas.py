"""Messages in Confluent's framing: a zero byte, a schema's id, and Avro or JSON."""

import io
import json
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import fastavro
import httpx

from bubblewatch.core.errors import Outage, Rejection
from bubblewatch.reader.download import checked_url, expanded
from bubblewatch.sinks.http import new_client
from bubblewatch.sources.config import RegistryConfig
from bubblewatch.sources.kafka.message import parsed

Decode = Callable[[bytes], Any]
_UNKNOWN_SCHEMA = 40403
_ASK_AGAIN_SECONDS = 30
_MOST_SCHEMAS = 10_000
# Debezium marks its times with names of its own, rather than with Avro's logical types.
_LOGICAL = {
    "io.debezium.time.Date": "date",
    "io.debezium.time.Timestamp": "local-timestamp-millis",
    "io.debezium.time.MicroTimestamp": "local-timestamp-micros",
}


def is_framed(payload: bytes | None) -> bool:
    return payload is not None and len(payload) >= 5 and payload[0] == 0


class Schemas:
    def __init__(self, config: RegistryConfig) -> None:
        self._url = str(checked_url(config.url.get_secret_value())).rstrip("/")
        password = expanded(config.password.get_secret_value()) if config.password else ""
        self._client = new_client(auth=(expanded(config.username), password) if config.username else None, timeout=5)
        self._known: dict[bytes, Decode] = {}
        self._refused: dict[bytes, tuple[str, float]] = {}

    def learn(self, payload: bytes, ask: bool = True) -> None:
        """Fetch its schema, unless that is known. Raises `Outage` if the registry does not answer for it."""
        key = payload[1:5]
        if key in self._known or self._refused.get(key, ("", 0))[1] > time.monotonic():
            return
        if not ask:
            raise Outage("registry", "the schema registry has just failed")
        if len(self._refused) > _MOST_SCHEMAS:
            self._refused.clear()
        try:
            self._known[key] = self._decoder(self._get(f"/schemas/ids/{int.from_bytes(key)}"))
        except Rejection as why:
            self._refused[key] = f"schema {int.from_bytes(key)} {why}", time.monotonic() + _ASK_AGAIN_SECONDS

    def decode(self, payload: bytes) -> Any:
        if (key := payload[1:5]) not in self._known and key not in self._refused:
            self.learn(payload)
        if key not in self._known:
            raise Rejection("malformed", self._refused[key][0])
        return self._known[key](payload[5:])

    def _get(self, path: str) -> dict[str, Any]:
        try:
            response = self._client.get(self._url + path)
        except httpx.HTTPError as error:
            raise Outage("registry", f"cannot reach the schema registry ({type(error).__name__})") from None
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if isinstance(answer, dict) and response.status_code == 200 and isinstance(answer.get("schema"), str):
            return answer
        # A proxy's own 404 says nothing about the schema.
        if isinstance(answer, dict) and answer.get("error_code") == _UNKNOWN_SCHEMA:
            raise Rejection("malformed", "is unknown to the registry")
        hint = ": check its username and password" if response.status_code in (401, 403) else ""
        raise Outage("registry", f"the schema registry answered {response.status_code} and gave no schema{hint}")

    def _decoder(self, answer: dict[str, Any]) -> Decode:
        kind = answer.get("schemaType") or "AVRO"
        if kind == "JSON":
            return parsed
        if kind != "AVRO":
            raise Rejection("malformed", f"is {str(kind)[:20]}, and only Avro and JSON can be read")
        try:
            schema = self._parse(answer, {}, set())
        except Outage:
            raise
        except Exception as error:  # fastavro's errors share no base
            raise Rejection("malformed", f"cannot be used: {str(error)[:200]}") from None

        def decode(body: bytes) -> Any:
            stream = io.BytesIO(body)
            try:
                record = fastavro.schemaless_reader(stream, schema)
            except Exception as error:
                raise Rejection(
                    "malformed", f"the message does not fit its Avro schema ({type(error).__name__})"
                ) from None
            if stream.read(1):
                raise Rejection("malformed", "the message is longer than its Avro schema allows")
            return record

        return decode

    def _parse(self, answer: dict[str, Any], named: dict[str, Any], seen: set[str]) -> Any:
        for reference in answer.get("references") or ():
            path = f"/subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if path not in seen:
                seen.add(path)
                self._parse(self._get(path), named, seen)
        return fastavro.parse_schema(json.loads(answer["schema"], object_hook=_with_logical_type), named)


def _with_logical_type(node: dict[str, Any]) -> dict[str, Any]:
    kind = _LOGICAL.get(str(node.get("connect.name")))
    return {"logicalType": kind} | node if kind else node
