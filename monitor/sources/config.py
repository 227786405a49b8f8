"""The sources' sections of the service's configuration."""

import hashlib
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field, SecretStr, field_validator, model_validator

from bubblewatch.clients.http import Headers
from bubblewatch.clients.urls import checked_url, expand_env, redacted_url, secrets_in
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.settings import Section
from bubblewatch.reader.options import ReadOptions


def _kafka_options(options: dict[str, Any]) -> dict[str, Any]:
    from bubblewatch.clients.kafka import checked_options

    return checked_options(options)


def check_topic(topic: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise SettingsError("a topic's name may hold only letters, digits, '.', '_' and '-'")
    return topic


def _join_servers(servers: object) -> object:
    return ",".join(map(str, servers)) if isinstance(servers, list) else servers


def _text_stands_for(key: str) -> BeforeValidator:
    """Return a validator that lets a section be written as just the text of its main key."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


Servers = Annotated[str, BeforeValidator(_join_servers), Field(min_length=1)]
KafkaOptions = Annotated[dict[str, Any], AfterValidator(_kafka_options)]
Topic = Annotated[str, AfterValidator(check_topic)]


class SplitExpression(NamedTuple):
    root: str  # where it starts, such as "key" for `$key.id`, or "" for the row
    path: str  # the JMESPath from there


def split_expression(text: str) -> SplitExpression:
    variable = re.match(r"\$(?P<root>key|message|timestamp|topic)\b", text)
    if not variable:
        return SplitExpression(root="", path=text)
    return SplitExpression(root=variable["root"], path="@" + text[variable.end() :])


def _check_expression(text: str) -> str:
    import jmespath

    try:
        nodes = [jmespath.compile(split_expression(text).path).parsed]
    except ValueError:
        hint = "put a name with odd characters in double quotes, and a constant in single ones"
        raise ValueError(f"is not JMESPath, $key, $message, $timestamp or $topic: {hint}") from None
    for node in nodes:  # the list grows meanwhile, until it holds the whole tree
        if node["type"] == "function_expression" and node["value"] not in jmespath.functions.Functions.FUNCTION_TABLE:
            raise ValueError(f"JMESPath has no function {node['value']}()")
        nodes += [child for child in node["children"] if isinstance(child, dict)]
    return text


Expression = Annotated[str, AfterValidator(_check_expression)]


class Fields(Section):
    series: Expression = "series"
    time: Expression = "time"
    value: Expression = "value"
    inputs: dict[str, Expression] | Expression = "inputs"
    time_unit: Literal["s", "ms", "us", "ns", "d"] | None = None
    decimal_scale: int | None = Field(default=None, ge=-38, le=38)
    each: Expression | None = None
    where: Expression | None = None


def _check_context(context: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]+", context):
        raise ValueError("must be a context's name without colons, such as '.prices', or '.' for the default one")
    return "." + context.removeprefix(".")


SchemaContext = Annotated[str, AfterValidator(_check_context)]


class TopicConfig(Section):
    topic: Topic = Field(validation_alias=AliasChoices("topic", "name"))
    fields: Fields | None = None
    schema_context: SchemaContext | None = None


class RegistryConfig(Section):
    url: SecretStr
    username: str | None = None
    password: SecretStr | None = None
    context: SchemaContext | None = None


class KafkaConfig(Section):
    bootstrap_servers: Servers
    topic: Topic = "observations"
    group: str = Field("bubblewatch", min_length=1)
    options: KafkaOptions = {}
    fields: Fields | None = None
    topics: list[Annotated[TopicConfig, _text_stands_for("topic")]] = []
    schema_registry: Annotated[RegistryConfig | None, _text_stands_for("url")] = None

    @property
    def fields_by_topic(self) -> dict[str, Fields | None]:
        """The fields of each topic to read. A topic without fields of its own takes those of [kafka]."""
        by_topic = {}
        if not self.topics or "topic" in self.model_fields_set:  # beside `topics`, its default does not count
            by_topic[self.topic] = self.fields
        for section in self.topics:
            by_topic[section.topic] = section.fields or self.fields
        return by_topic

    @property
    def topic_names(self) -> list[str]:
        return list(self.fields_by_topic)

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if len({section.topic for section in self.topics}) < len(self.topics):
            raise ValueError("topics names a topic twice")
        if not self.schema_registry and any(section.schema_context for section in self.topics):
            raise ValueError("a topic's schema_context needs schema_registry")
        return self


class UrlConfig(ReadOptions):
    url: SecretStr
    every_seconds: float = Field(3600.0, gt=0, le=366 * 86_400)
    timeout_seconds: float = Field(60.0, gt=0, le=3600)
    headers: Headers = {}

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        checked_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _check_variables(self) -> Self:
        for value in self.headers.values():
            if not re.fullmatch(r"[ -~]+", expand_env(value.get_secret_value())):
                raise ValueError("a variable in headers holds a line break, or more than ASCII")
        return self

    @cached_property
    def source(self) -> str:
        """The URL's name in the database. The digest tells apart URLs that differ only in the query or the options."""
        url = self.url.get_secret_value()
        identity = repr((url, self.series, self.column, self.sheet)).encode()
        return f"url:{redacted_url(url)}#{hashlib.sha256(identity).hexdigest()[:8]}"


class FilesConfig(ReadOptions):
    paths: list[str] = Field(min_length=1)
    poll_seconds: float = Field(1.0, gt=0, le=86_400)

    @field_validator("paths", mode="before")
    @classmethod
    def _one_path(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value


class SourceSections(Section):
    kafka: KafkaConfig | None = None
    files: FilesConfig | None = None
    urls: list[UrlConfig] = []

    def source_secrets(self) -> Iterator[str]:
        """Yield every text of these sections that must never reach a log."""
        for section in self.urls:
            headers = {name: value.get_secret_value() for name, value in section.headers.items()}
            yield from secrets_in(section.url.get_secret_value(), headers)
        if self.kafka and self.kafka.schema_registry:
            registry = self.kafka.schema_registry
            password = registry.password.get_secret_value() if registry.password else ""
            yield from secrets_in(registry.url.get_secret_value(), {"password": password})
