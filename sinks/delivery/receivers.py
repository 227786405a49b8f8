"""The kinds of receiver. `send` returns once the alert has been taken, and raises `Undelivered` otherwise."""

import asyncio
import hashlib
import hmac
import html
import json
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Annotated, Any, Literal, Protocol

import httpx
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, field_validator

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.records import ALERT_KINDS, NOTICE_KINDS, Alert, Notice

_LONGEST_RETRY_AFTER = 3600


class Undelivered(Exception):
    """Its text is stored and logged, so it never holds a URL, a header or the receiver's reply."""

    def __init__(self, why: str, retry_after: float = 0, this_alert_only: bool = False) -> None:
        super().__init__(why)
        self.retry_after, self.this_alert_only = retry_after, this_alert_only


class Receiver(Protocol):
    name: str
    timeout: float

    def send(self, event: Alert | Notice) -> None: ...

    def close(self) -> None: ...


def _check_events(events: list[str]) -> list[str]:
    if not events or not set(events) <= {*ALERT_KINDS, *NOTICE_KINDS}:
        raise ValueError(f"choose one or more of {', '.join((*ALERT_KINDS, *NOTICE_KINDS))}")
    return events


Events = Annotated[list[str], AfterValidator(_check_events)]


class WebhookConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    url: SecretStr
    name: str | None = Field(None, pattern=r"^[\w.-]{1,64}$")
    format: Literal["json", "slack"] = "json"
    events: Events = list(ALERT_KINDS)
    secret: SecretStr | None = Field(None, min_length=1)
    headers: dict[str, SecretStr] = {}
    timeout_seconds: float = Field(10, gt=0, le=300)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        with suppress(httpx.InvalidURL):
            parsed = httpx.URL(url.get_secret_value())
            if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 65_536:
                return url
        raise ValueError("must be an http:// or https:// address")

    @field_validator("headers")
    @classmethod
    def _check_headers(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for name, value in headers.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name) or not re.fullmatch(
                r"[!-~]([ -~]*[!-~])?", value.get_secret_value()
            ):
                raise ValueError("need plain names, and values of printable ASCII with no space at either end")
        return headers


class Webhook:
    def __init__(self, name: str, config: WebhookConfig) -> None:
        self.name, self.timeout, self._config = name, config.timeout_seconds, config
        # httpx's own timeouts restart with every byte. Cancelling a task bounds the whole request.
        self._runner = asyncio.Runner()
        self._client = httpx.AsyncClient(timeout=None)

    def send(self, event: Alert | Notice) -> None:
        config = self._config
        # Slack reads <...> as links and mentions.
        slack = {"text": html.escape(event.sentence(), quote=False), "mrkdwn": False}
        body = json.dumps(slack if config.format == "slack" else event.as_json()).encode()
        headers = {"Content-Type": "application/json", "User-Agent": "bubblewatch", "Idempotency-Key": event.id}
        headers |= {name: value.get_secret_value() for name, value in config.headers.items()}
        if config.secret:
            digest = hmac.new(config.secret.get_secret_value().encode(), body, hashlib.sha256).hexdigest()
            headers["X-Bubblewatch-Signature"] = f"sha256={digest}"
        try:
            response = self._runner.run(self._post(body, headers))
        except TimeoutError:
            raise Undelivered(f"no answer within {self.timeout:g} s") from None
        except (httpx.HTTPError, OSError) as error:
            raise Undelivered(type(error).__name__) from None
        if not response.is_success:
            status, pause = response.status_code, _retry_after(response.headers.get("Retry-After", ""))
            raise Undelivered(f"HTTP {status}", pause, this_alert_only=status in (400, 409, 413, 422))

    async def _post(self, body: bytes, headers: dict[str, str]) -> httpx.Response:
        url = self._config.url.get_secret_value()
        async with (
            asyncio.timeout(self.timeout),
            self._client.stream("POST", url, content=body, headers=headers) as response,
        ):
            return response

    def close(self) -> None:
        self._runner.run(self._client.aclose())
        self._runner.close()


def _retry_after(header: str) -> float:
    with suppress(ValueError, OverflowError):
        seconds = int(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - time.time()
        return max(0, min(seconds, _LONGEST_RETRY_AFTER))
    return 0


class KafkaTopic:
    name, timeout = "kafka", 15.0

    def __init__(self, servers: str, topic: str, options: Mapping[str, Any]) -> None:
        self._servers, self._topic, self._options = servers, topic, options
        self._producer: Any = None

    def send(self, event: Alert | Notice) -> None:
        from kafka import KafkaProducer

        from bubblewatch.sinks.kafka import broker_failures, client

        try:
            with broker_failures():
                self._producer = self._producer or client(
                    KafkaProducer, self._servers, self._options, max_block_ms=5000
                )
                body = json.dumps(event.as_json()).encode()
                self._producer.send(self._topic, body, event.series.encode()).get(timeout=5)
        except (Outage, InputError) as error:
            self.close()  # or it would send this alert later, out of order
            raise Undelivered(f"cannot write to the topic {self._topic!r} ({type(error).__name__})") from None

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            with suppress(Exception):
                producer.close(timeout=0)
