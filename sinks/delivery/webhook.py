"""The kinds of receiver. `send` returns once the alert has been taken, and raises `DeliveryError` otherwise."""

import asyncio
import hashlib
import hmac
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Protocol, Self

import httpx
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, model_validator

from bubblewatch.clients.http import Headers, Url, proxy_faults, retry_after
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.records import ALERT_KINDS, NOTICE_KINDS
from bubblewatch.sinks.delivery.formats import PACE, Event, body_of

_REFUSED_FOR_GOOD = (400, 404, 410, 413, 422)


class DeliveryError(Exception):
    """Its text is stored and logged, so it never holds a URL, a header or the receiver's reply."""

    def __init__(self, why: str, retry_after: float = 0, this_alert_only: bool = False, for_good: bool = False) -> None:
        super().__init__(why)
        self.retry_after = retry_after
        self.this_alert_only = this_alert_only
        self.for_good = for_good


class Receiver(Protocol):
    name: str
    timeout: float
    pace: float  # the least time between two requests

    def send(self, event: Event) -> None: ...

    def close(self) -> None: ...


def _check_events(events: list[str]) -> list[str]:
    if not events or not set(events) <= {*ALERT_KINDS, *NOTICE_KINDS}:
        raise ValueError(f"choose one or more of {', '.join((*ALERT_KINDS, *NOTICE_KINDS))}")
    return events


Events = Annotated[list[str], AfterValidator(_check_events)]


class WebhookConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    url: Url
    name: str | None = Field(None, pattern=r"^[\w.-]{1,64}$")
    format: Literal["json", "slack", "teams", "pagerduty"] = "json"
    routing_key: SecretStr | None = Field(None, min_length=1)
    events: Events = list(ALERT_KINDS)
    secret: SecretStr | None = Field(None, min_length=1)
    headers: Headers = {}
    timeout_seconds: float = Field(10, gt=0, le=300)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.format == "pagerduty") != bool(self.routing_key):
            raise ValueError("the format 'pagerduty' and a routing_key go together")
        return self


class Webhook:
    def __init__(self, name: str, config: WebhookConfig) -> None:
        self.name = name
        self.timeout = config.timeout_seconds
        self._config = config
        # httpx's own timeouts restart with every byte. Cancelling a task bounds the whole request.
        self._runner = asyncio.Runner()
        self.pace = PACE[config.format]
        with proxy_faults():
            self._client = httpx.AsyncClient(timeout=None)

    def send(self, event: Event) -> None:
        config = self._config
        routing_key = config.routing_key.get_secret_value() if config.routing_key else ""
        body = json.dumps(body_of(event, config.format, routing_key)).encode()
        headers = {"Content-Type": "application/json", "User-Agent": "bubblewatch", "Idempotency-Key": event.id}
        headers |= {name: value.get_secret_value() for name, value in config.headers.items()}
        if config.secret:
            digest = hmac.new(config.secret.get_secret_value().encode(), body, hashlib.sha256).hexdigest()
            headers["X-Bubblewatch-Signature"] = f"sha256={digest}"
        try:
            response = self._runner.run(self._post(body, headers))
        except TimeoutError:
            raise DeliveryError(f"no answer within {self.timeout:g} s") from None
        except (httpx.HTTPError, OSError) as error:
            raise DeliveryError(type(error).__name__) from None
        if not response.is_success:
            status = response.status_code
            pause = retry_after(response.headers.get("Retry-After", ""))
            raise DeliveryError(
                f"HTTP {status}", pause, this_alert_only=status == 409, for_good=status in _REFUSED_FOR_GOOD
            )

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


class KafkaTopic:
    name = "kafka"
    timeout = 15.0
    pace = 0.0

    def __init__(self, servers: str, topic: str, options: Mapping[str, Any]) -> None:
        self._servers = servers
        self._topic = topic
        self._options = options
        self._producer: Any = None

    def send(self, event: Event) -> None:
        from kafka import KafkaProducer

        from bubblewatch.clients.kafka import broker_failures, client

        try:
            with broker_failures():
                self._producer = self._producer or client(
                    KafkaProducer, self._servers, self._options, max_block_ms=5000
                )
                body = json.dumps(event.as_json()).encode()
                self._producer.send(self._topic, body, event.series.encode()).get(timeout=5)
        except (Outage, InputError) as error:
            self.close()  # or it would send this alert later, out of order
            raise DeliveryError(f"cannot write to the topic {self._topic!r} ({type(error).__name__})") from None

    def close(self) -> None:
        producer = self._producer
        self._producer = None
        if producer:
            with suppress(Exception):
                producer.close(timeout=0)
