"""The service's configuration: a TOML file, under any `BUBBLEWATCH_SECTION__KEY` variables."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    SecretStr,
    ValidationError,
    model_validator,
)

from bubblewatch.core.errors import SettingsError
from bubblewatch.core.options import Section, explain
from bubblewatch.core.settings import Settings
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.saved_fits import with_saved_files
from bubblewatch.service.web.config import HttpConfig
from bubblewatch.sinks.delivery.interface import ReceiverConfig
from bubblewatch.sinks.delivery.webhook import WebhookConfig
from bubblewatch.sinks.store.routing import Subscriptions
from bubblewatch.sources.config import FilesConfig, KafkaConfig, KafkaOptions, Servers, SourceSections, Topic, UrlConfig

RESTART_SECTIONS = ("database", "http", "limits", "log")  # and most of [kafka]
_PREFIX = "BUBBLEWATCH_"
_DEFAULT_LISTEN = "BUBBLEWATCH_DEFAULT_LISTEN"  # the image sets it, and a configuration that names an address wins
_SECRET_OPTION = re.compile("password|secret|token")
_DATABASE_PASSWORD = re.compile(r"://[^:/]*:(?P<in_login>.*)@|password=(?P<in_query>[^&]*)")
_LIST_OF_TEXTS = re.compile(r'\[\s*".*"\s*\]')


class KafkaAlertsConfig(ReceiverConfig):
    """What is left out is taken from [kafka]."""

    topic: Topic = Field(description="The topic that gets alerts as JSON, keyed by series. It must exist.")
    bootstrap_servers: Servers | None = Field(default=None, description="By default, those of [kafka].")
    options: KafkaOptions | None = Field(default=None, description="By default, those of [kafka].")


class DatabaseConfig(Section):
    url: SecretStr = Field(
        default=SecretStr("sqlite:///bubblewatch.db"),
        description="A SQLite file (3.35 or later), or a PostgreSQL database.",
    )


class DeliveryConfig(Section):
    backfill: bool = Field(
        default=False, description="Send the alerts of old history too, and not only those of open episodes."
    )


class LimitsConfig(Section):
    series: int = Field(default=100_000, ge=1, description="The most series that the database may hold.")


class LogConfig(Section):
    level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="The least severe messages to log."
    )
    format: Literal["json", "text"] = Field(default="json", description="One JSON object on each line, or plain text.")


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
            raise ValueError("give a source: a [kafka], [[files]] or [[urls]] section")
        if len({url.source for url in self.urls}) < len(self.urls):
            raise ValueError("urls names the same file twice")
        if alerts := self.kafka_alerts:
            if not (self.kafka or alerts.bootstrap_servers):
                raise ValueError("kafka_alerts.bootstrap_servers is needed, since there is no [kafka] section")
            if self.kafka and alerts.topic in self.kafka.topic_names:
                raise ValueError("kafka_alerts.topic is the topic of observations: give alerts their own topic")
        names = [*self.webhook_names, "kafka"]
        if len(set(names)) < len(names):
            raise ValueError("two webhooks have the same name, or one is named 'kafka': give each its own name")
        return self

    @property
    def webhook_names(self) -> list[str]:
        return [webhook.name or f"webhook-{number}" for number, webhook in enumerate(self.webhooks, 1)]

    @property
    def subscriptions(self) -> Subscriptions:
        receivers: dict[str, ReceiverConfig] = dict(zip(self.webhook_names, self.webhooks, strict=True))
        if self.kafka_alerts:
            receivers["kafka"] = self.kafka_alerts
        return {name: receiver.subscription for name, receiver in receivers.items()}

    def warnings(self) -> list[str]:
        """Return what is valid, but probably not what the operator wants."""
        receivers = self.subscriptions
        if receivers and not any("escalation" in taken.kinds for taken in receivers.values()):
            return [
                "no receiver takes 'escalation', so nobody is told when a watch becomes a warning: "
                'add it to a receiver\'s events, as in events = ["onset", "escalation", "end"]'
            ]
        return []

    def resolver(self) -> SettingsResolver:
        """Return what gives each series its settings, from [defaults], its source and the [series] sections."""
        defaults = with_saved_files(self.defaults)
        sections = {pattern: with_saved_files(section) for pattern, section in self.series.items()}
        return SettingsResolver(defaults, sections, self.source_rules())

    def as_reloaded_from(self, running: "Config") -> tuple["Config", list[str]]:
        """Return this configuration as far as a reload can apply it, and the sections whose changes need a restart."""
        kept = [name for name in RESTART_SECTIONS if getattr(self, name) != getattr(running, name)]
        if _without_series_keys(self.kafka) != _without_series_keys(running.kafka):
            kept.append("kafka")
        return self.model_copy(update={name: getattr(running, name) for name in kept}), kept

    def secrets(self) -> Iterator[str]:
        """Yield every text that must never reach a log."""
        yield from self.source_secrets()
        yield from (token.get_secret_value() for token in (self.http.token, self.http.write_token) if token)
        for webhook in self.webhooks:
            for secret in (webhook.url, webhook.secret, webhook.routing_key, *webhook.headers.values()):
                if secret:
                    yield secret.get_secret_value()
        for section in (self.kafka, self.kafka_alerts):
            if section and section.options:
                yield from (str(value) for name, value in section.options.items() if _SECRET_OPTION.search(name))
        if password := _DATABASE_PASSWORD.search(self.database.url.get_secret_value()):
            yield password["in_login"] or password["in_query"] or ""


def _without_series_keys(kafka: KafkaConfig | None) -> object:
    """Return what a running consumer cannot change: all of [kafka] but `settings` and `overwrite`."""
    if kafka is None:
        return None
    connection = (kafka.bootstrap_servers, kafka.group, kafka.options, kafka.schema_registry)
    return connection, [topic.model_dump(exclude={"settings", "overwrite"}) for topic in kafka.all_topics]


def load(path: str | os.PathLike[str], environment: Mapping[str, str] = os.environ) -> Config:
    """Read the file, apply the environment's overrides, and check the result. Raises `SettingsError`."""
    try:
        content = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        _apply_environment(content, environment)
        return Config.model_validate(content)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    except ValidationError as error:
        raise SettingsError(f"{path}: {_explain(error)}") from None


def _explain(error: ValidationError) -> str:
    """Say where a key belongs if it is known, but stands in the wrong section."""
    fault = error.errors(include_input=False)[0]
    key = str(fault["loc"][-1]) if fault["loc"] else ""
    known = set(_known_keys())
    if fault["type"] != "extra_forbidden" or key not in {*known, *Settings.model_fields}:
        return explain(error, sorted(known | set(Settings.model_fields)))
    where = ".".join(map(str, fault["loc"]))
    if key in Settings.model_fields:
        return (
            f"{where!r} is a setting of a series: write it as settings = {{ {key} = ... }} in a source's section, "
            'or under [defaults] or [series."NAME"]'
        )
    return f"unknown setting {where!r}: the key {key!r} belongs in another section"


def _known_keys() -> Iterator[str]:
    """Yield the keys of every section, so that a misspelled key can be matched to one."""
    sections: list[type[BaseModel]] = [Config, FilesConfig, UrlConfig, WebhookConfig, KafkaAlertsConfig]
    sections += Section.__subclasses__()
    for section in sections:
        yield from section.model_fields


def _apply_environment(content: dict[str, Any], environment: Mapping[str, str]) -> None:
    # Shorter names go first, so that a list's item 2 is made before its item 10.
    for variable in sorted(environment, key=lambda name: (len(name), name)):
        if variable.startswith(_PREFIX) and "__" in variable:
            _override(content, variable, environment[variable])
    if listen := environment.get(_DEFAULT_LISTEN):
        http = content.setdefault("http", {})
        if isinstance(http, dict):
            http.setdefault("listen", listen)


def _override(content: dict[str, Any], variable: str, value: str) -> None:
    """Set the key that a variable names. For example, BUBBLEWATCH_WEBHOOKS__0__URL sets webhooks[0].url."""
    parts = variable.removeprefix(_PREFIX).lower().split("__")
    container: Any = content
    try:
        for part, next_part in pairwise(parts):
            holds_list = next_part.isdecimal() and part != "series"  # a series may be named by a number
            key = _find_or_add_key(container, part, default=[] if holds_list else {})
            container = container[key]
        key = _find_or_add_key(container, parts[-1], default={})
        container[key] = json.loads(value) if _LIST_OF_TEXTS.fullmatch(value) else value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise SettingsError(f"{variable} does not fit the configuration: write {_PREFIX}SECTION__KEY") from None


def _find_or_add_key(container: Any, part: str, default: object) -> int | str:
    """Return the index or key that one part of a variable's name stands for, and add it if it is new."""
    if isinstance(container, list):
        index = int(part)
        if index == len(container):
            container.append({})
        return index
    # A variable's name cannot keep a key's case or its punctuation.
    key: str = next((known for known in container if _letters(known) == _letters(part)), part)
    container.setdefault(key, default)
    return key


def _letters(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())
