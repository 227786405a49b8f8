"""The service's configuration: a TOML file, under any `BUBBLEWATCH_SECTION__KEY` variables."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from bubblewatch.core.errors import SettingsError
from bubblewatch.core.records import ALERT_KINDS
from bubblewatch.core.settings import Section, explain
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.saved_fits import with_fit
from bubblewatch.sinks.delivery.receivers import Events, WebhookConfig
from bubblewatch.sources.config import FilesConfig, KafkaOptions, Servers, SourceSections, Topic, UrlConfig

_PREFIX = "BUBBLEWATCH_"
_DEFAULT_LISTEN = "BUBBLEWATCH_DEFAULT_LISTEN"  # the image sets it, and a configuration that names an address wins


class KafkaAlertsConfig(Section):
    """What is left out is taken from [kafka]."""

    topic: Topic
    events: Events = list(ALERT_KINDS)
    bootstrap_servers: Servers | None = None
    options: KafkaOptions | None = None


class DatabaseConfig(Section):
    url: SecretStr = SecretStr("sqlite:///bubblewatch.db")


class HttpConfig(Section):
    listen: str = "127.0.0.1:9464"
    token: SecretStr | None = Field(default=None, min_length=1)

    @field_validator("listen")
    @classmethod
    def _check(cls, listen: str) -> str:
        port = listen.rpartition(":")[2]
        if listen != "off" and not (port.isdecimal() and int(port) < 65_536):
            raise ValueError("write HOST:PORT, such as 127.0.0.1:9464, or 'off'")
        return listen


class DeliveryConfig(Section):
    backfill: bool = False


class LimitsConfig(Section):
    series: int = Field(default=100_000, ge=1)


class LogConfig(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["json", "text"] = "json"


class Config(SourceSections):
    database: DatabaseConfig = DatabaseConfig()
    http: HttpConfig = HttpConfig()
    defaults: dict[str, Any] = {}
    series: dict[str, dict[str, Any]] = {}
    webhooks: list[WebhookConfig] = []
    kafka_alerts: KafkaAlertsConfig | None = None
    delivery: DeliveryConfig = DeliveryConfig()
    limits: LimitsConfig = LimitsConfig()
    log: LogConfig = LogConfig()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not (self.kafka or self.files or self.urls):
            raise ValueError("give a source: a [kafka], [files] or [[urls]] section")
        if len({one.source for one in self.urls}) < len(self.urls):
            raise ValueError("urls names the same file twice")
        if alerts := self.kafka_alerts:
            if not (self.kafka or alerts.bootstrap_servers):
                raise ValueError("kafka_alerts.bootstrap_servers is needed, since there is no [kafka] section")
            if self.kafka and alerts.topic in self.kafka.topic_names:
                raise ValueError("kafka_alerts.topic is the topic of observations: give alerts their own")
        names = [*self.webhook_names, "kafka"]
        if len(set(names)) < len(names):
            raise ValueError("two webhooks have the same name, or one is named 'kafka': give each its own")
        return self

    @property
    def webhook_names(self) -> list[str]:
        return [webhook.name or f"webhook-{number}" for number, webhook in enumerate(self.webhooks, 1)]

    @property
    def subscriptions(self) -> dict[str, list[str]]:
        """The kinds of alert and notice that each receiver takes."""
        hooks = {name: webhook.events for name, webhook in zip(self.webhook_names, self.webhooks, strict=True)}
        return hooks | ({"kafka": self.kafka_alerts.events} if self.kafka_alerts else {})

    def plan(self) -> SettingsResolver:
        return SettingsResolver(with_fit(self.defaults), {name: with_fit(own) for name, own in self.series.items()})

    def secrets(self) -> Iterator[str]:
        """What must never reach a log."""
        yield from self.source_secrets()
        if self.http.token:
            yield self.http.token.get_secret_value()
        for webhook in self.webhooks:
            yield from (
                s.get_secret_value()
                for s in (webhook.url, webhook.secret, webhook.routing_key, *webhook.headers.values())
                if s
            )
        for section in (self.kafka, self.kafka_alerts):
            options = (section.options if section else None) or {}
            yield from (str(value) for name, value in options.items() if re.search("password|secret|token", name))
        if found := re.search(r"://[^:/]*:(.*)@|password=([^&]*)", self.database.url.get_secret_value()):
            yield found[1] or found[2] or ""


def load(path: str | os.PathLike[str], environment: Mapping[str, str] = os.environ) -> Config:
    try:
        content = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        for name, value in sorted(environment.items(), key=lambda item: (len(item[0]), item[0])):
            if name.startswith(_PREFIX) and "__" in name:
                _override(content, name, value)
        if (listen := environment.get(_DEFAULT_LISTEN)) and isinstance(content.setdefault("http", {}), dict):
            content["http"].setdefault("listen", listen)
        return Config.model_validate(content)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    except ValidationError as error:
        sections: tuple[type[BaseModel], ...] = (
            Config,
            FilesConfig,
            UrlConfig,
            WebhookConfig,
            *Section.__subclasses__(),
        )
        raise SettingsError(f"{path}: {explain(error, (key for s in sections for key in s.model_fields))}") from None


def _letters(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _override(content: dict[str, Any], variable: str, value: str) -> None:
    """BUBBLEWATCH_WEBHOOKS__0__URL sets webhooks[0].url."""
    parts = variable.removeprefix(_PREFIX).lower().split("__")
    place: Any = content
    try:
        for part, following in zip(parts, [*parts[1:], None], strict=True):
            key: Any
            if isinstance(place, list):
                key = int(part)
                place += [{}] * (key == len(place))
            else:
                # A variable's name cannot keep a key's case or its punctuation.
                key = next((known for known in place if _letters(known) == _letters(part)), part)
                place.setdefault(key, [] if following and following.isdecimal() and part != "series" else {})
            if following is None:
                place[key] = json.loads(value) if re.fullmatch(r'\[\s*".*"\s*\]', value) else value
            place = place[key]
    except (AttributeError, IndexError, TypeError, ValueError):
        raise SettingsError(f"{variable} does not fit the configuration: write {_PREFIX}SECTION__KEY") from None
