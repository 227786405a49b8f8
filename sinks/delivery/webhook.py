"""A receiver that posts each event to a URL."""

import asyncio
import hashlib
import hmac
import json
from typing import Self

import httpx
from pydantic import Field, SecretStr, model_validator

from bubblewatch.clients.http import Headers, Url, new_client, retry_after
from bubblewatch.sinks.delivery.formats import MIN_INTERVALS, WebhookFormat, concerns_format, request_body
from bubblewatch.sinks.delivery.interface import DeliveryError, Envelope, Event, ReceiverConfig

_PERMANENT_STATUSES = (400, 404, 410, 413, 422)  # sending the same event again would get the same answer


class WebhookConfig(ReceiverConfig):
    url: Url = Field(description="The address to post to.")
    name: str | None = Field(
        None,
        pattern=r"^[\w.-]{1,64}$",
        description=(
            "By default webhook-1, and so on. Waiting alerts are kept under it, so name webhooks before you "
            "reorder them."
        ),
    )
    format: WebhookFormat = Field(default="json", description="The layout of the body.")
    routing_key: SecretStr | None = Field(None, min_length=1, description="PagerDuty's integration key.")
    secret: SecretStr | None = Field(
        None, min_length=1, description="Signs each body, in the header X-Bubblewatch-Signature."
    )
    headers: Headers = Field(default={}, description="More headers to send.")
    timeout_seconds: float = Field(10, gt=0, le=300, description="The most time for one request.")

    @model_validator(mode="after")
    def _check_routing_key(self) -> Self:
        if (self.format == "pagerduty") != bool(self.routing_key):
            raise ValueError("the format 'pagerduty' and a routing_key go together: set both, or neither")
        return self


class Webhook:
    def __init__(self, name: str, config: WebhookConfig) -> None:
        self.name = name
        self.timeout = config.timeout_seconds
        self.min_interval = MIN_INTERVALS[config.format]
        self._config = config
        # httpx's own timeouts restart with every byte. Cancelling a task bounds the whole request.
        self._runner = asyncio.Runner()
        self._client = new_client(httpx.AsyncClient, config.url.get_secret_value(), timeout=None)

    def send(self, envelope: Envelope) -> None:
        """Return once the webhook has answered with a status of success, or raise `DeliveryError`."""
        if not concerns_format(envelope, self._config.format):
            return
        body = self._body(envelope)
        headers = self._headers(envelope.event, body)
        try:
            response = self._runner.run(self._post(body, headers))
        except TimeoutError:
            raise DeliveryError(f"no answer within {self.timeout:g} s") from None
        except (httpx.HTTPError, OSError) as error:
            raise DeliveryError(type(error).__name__) from None
        status = response.status_code
        if status == httpx.codes.SEE_OTHER:  # the POST was taken, and its result is elsewhere
            return
        if httpx.codes.is_redirect(status):  # following it could send the alert and its headers to a stranger
            raise DeliveryError(f"HTTP {status}, a redirect: set the webhook's url to its new address", permanent=True)
        if not response.is_success:
            raise DeliveryError(
                f"HTTP {status}",
                retry_after=retry_after(response.headers.get("Retry-After", "")),
                this_event_only=status == httpx.codes.CONFLICT,
                permanent=status in _PERMANENT_STATUSES,
            )

    def close(self) -> None:
        self._runner.run(self._client.aclose())
        self._runner.close()

    def _body(self, envelope: Envelope) -> bytes:
        config = self._config
        routing_key = config.routing_key.get_secret_value() if config.routing_key else ""
        return json.dumps(request_body(envelope, config.format, routing_key)).encode()

    def _headers(self, event: Event, body: bytes) -> dict[str, str]:
        config = self._config
        headers = {"Content-Type": "application/json", "Idempotency-Key": event.id}
        headers |= {name: value.get_secret_value() for name, value in config.headers.items()}
        if config.secret:
            key = config.secret.get_secret_value().encode()
            signature = hmac.new(key, body, hashlib.sha256).hexdigest()
            headers["X-Bubblewatch-Signature"] = f"sha256={signature}"
        return headers

    async def _post(self, body: bytes, headers: dict[str, str]) -> httpx.Response:
        """Return the response as soon as its headers have come. Its body is never read."""
        url = self._config.url.get_secret_value()
        async with (
            asyncio.timeout(self.timeout),
            self._client.stream("POST", url, content=body, headers=headers) as response,
        ):
            return response
