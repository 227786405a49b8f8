"""The sources' sections of the service's configuration."""

import hashlib
import operator
import re
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from bubblewatch.clients.http import Headers
from bubblewatch.clients.urls import checked_url, expand_env, redacted_url, secrets_in
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.options import Section
from bubblewatch.core.records import MAX_NAME
from bubblewatch.core.records.source_names import FILE_PREFIX, URL_PREFIX, topic_source, without_partition
from bubblewatch.engine.series_config import SourceRules
from bubblewatch.reader.options import ReadOptions
from bubblewatch.saved_fits import with_saved_files
from bubblewatch.sources.files.patterns import matches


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
    series: Expression = Field(default="series", description="A JMESPath expression for the series' name.")
    time: Expression = Field(default="time", description="An expression for the time.")
    value: Expression = Field(default="value", description="An expression for the value.")
    inputs: dict[str, Expression] | Expression = Field(
        default="inputs",
        description="An expression for an object of inputs, or a table with an expression for each input.",
    )
    time_unit: Literal["s", "ms", "us", "ns", "d"] | None = Field(
        default=None, description="The unit of a time that is a number since 1970."
    )
    decimal_scale: int | None = Field(
        default=None, ge=-38, le=38, description="The scale of Connect decimals that come as bytes without a schema."
    )
    each: Expression | None = Field(
        default=None, description="An expression for a list in the message, each item of which is one observation."
    )
    where: Expression | None = Field(
        default=None, description="An expression that must be true, or the row is skipped."
    )


def _check_context(context: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]+", context):
        raise ValueError("must be a context's name without colons, such as '.prices', or '.' for the default one")
    return "." + context.removeprefix(".")


SchemaContext = Annotated[str, AfterValidator(_check_context)]


class SeriesKeys(BaseModel):
    """The keys with which any source says how its series are named and monitored."""

    prefix: str = Field(
        default="",
        max_length=MAX_NAME - 1,
        pattern=r"^[^\x00-\x1f\x7f]*$",
        description="Text that goes before the name of each of this source's series.",
    )
    settings: dict[str, Any] = Field(
        default={}, description="Settings for this source's series. They win over [defaults]."
    )
    overwrite: bool = Field(default=False, description="Let this source replace a different series of the same name.")

    def rules(self, label: str, covers: Callable[[str], bool]) -> SourceRules:
        return SourceRules(label, covers, with_saved_files(self.settings), self.overwrite)


class TopicConfig(Section, SeriesKeys):
    topic: Topic = Field(validation_alias=AliasChoices("topic", "name"), description="The topic's name.")
    fields: Fields | None = Field(
        default=None, description="Where this topic's messages keep each part. By default, as under [kafka]."
    )
    schema_context: SchemaContext | None = Field(
        default=None, description="The schema registry's context for this topic."
    )


class RegistryConfig(Section):
    url: SecretStr = Field(description="The registry's address.")
    username: str | None = Field(default=None, description="For basic authentication.")
    password: SecretStr | None = Field(default=None, description="For basic authentication.")
    context: SchemaContext | None = Field(default=None, description="The context in which schema ids are looked up.")


class KafkaConfig(Section, SeriesKeys):
    bootstrap_servers: Servers = Field(description="The brokers, as HOST:PORT with commas or in a list.")
    topic: Topic = Field(default="observations", description="The topic to read.")
    group: str = Field(
        "bubblewatch", min_length=1, description="The consumer group. All members of one service share it."
    )
    options: KafkaOptions = Field(default={}, description="Passed to kafka-python: TLS, SASL and timeouts.")
    fields: Fields | None = Field(default=None, description="Where messages keep the series, the time and the value.")
    topics: list[Annotated[TopicConfig, _text_stands_for("topic")]] = Field(
        default=[], description="Several topics: a list of names, or of tables."
    )
    schema_registry: Annotated[RegistryConfig | None, _text_stands_for("url")] = Field(
        default=None, description="For Avro and JSON Schema: an address, or a table."
    )

    @property
    def all_topics(self) -> list[TopicConfig]:
        """Each topic to read. What a topic does not state itself, it takes from [kafka]."""
        topics = {}
        if not self.topics or "topic" in self.model_fields_set:  # beside `topics`, its default does not count
            topics[self.topic] = TopicConfig(topic=self.topic)
        topics |= {section.topic: section for section in self.topics}
        return [section.model_copy(update=self._inherited_by(section)) for section in topics.values()]

    @property
    def topic_names(self) -> list[str]:
        return [section.topic for section in self.all_topics]

    def _inherited_by(self, section: TopicConfig) -> dict[str, Any]:
        unstated = {"prefix", "overwrite"} - section.model_fields_set
        return {name: getattr(self, name) for name in unstated} | {
            "fields": section.fields or self.fields,
            "settings": self.settings | section.settings,
        }

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if len({section.topic for section in self.topics}) < len(self.topics):
            raise ValueError("topics names a topic twice")
        if not self.schema_registry and any(section.schema_context for section in self.topics):
            raise ValueError("a topic's schema_context needs schema_registry")
        return self


class UrlConfig(ReadOptions, SeriesKeys):
    url: SecretStr = Field(description="The address to poll. ${NAME} takes an environment variable.")
    every_seconds: float = Field(3600.0, gt=0, le=366 * 86_400, description="The time between two polls.")
    timeout_seconds: float = Field(60.0, gt=0, le=3600, description="The most time for one download.")
    headers: Headers = Field(default={}, description="Headers to send. ${NAME} takes an environment variable.")

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        checked_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _check_variables(self) -> Self:
        for value in self.headers.values():
            if not re.fullmatch(r"[ -~]+", expand_env(value.get_secret_value())):
                raise ValueError("a variable in headers holds a line break, or a character that is not printable ASCII")
        return self

    @cached_property
    def source(self) -> str:
        """The URL's name in the database. The digest tells apart URLs that differ only in the query or the options."""
        url = self.url.get_secret_value()
        identity = repr((url, self.series, self.column, self.sheet)).encode()
        return f"{URL_PREFIX}{redacted_url(url)}#{hashlib.sha256(identity).hexdigest()[:8]}"


class FilesConfig(ReadOptions, SeriesKeys):
    paths: list[str] = Field(
        min_length=1, description="Files or glob patterns. A relative one starts from the working directory."
    )
    poll_seconds: float = Field(1.0, gt=0, le=86_400, description="The time between two looks at the files.")

    @field_validator("paths", mode="before")
    @classmethod
    def _one_path(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @cached_property
    def suffix(self) -> str:
        """What tells this block's reading of a file from that of an earlier block."""
        identity = repr((self.prefix, self.series, self.column, self.sheet, self.table)).encode()
        return f"#{hashlib.sha256(identity).hexdigest()[:8]}"

    def covers(self, source: str) -> bool:
        """Return whether the source is a file that one of the paths matches, even if that file has since gone."""
        if not source.startswith(FILE_PREFIX):
            return False
        path = source.removeprefix(FILE_PREFIX)
        return any(matches(path, pattern) for pattern in self.paths)

    def covers_by_suffix(self, source: str) -> bool:
        return source.endswith(self.suffix) and self.covers(source.removesuffix(self.suffix))


class SourceSections(Section):
    kafka: KafkaConfig | None = None
    files: list[FilesConfig] = []
    urls: list[UrlConfig] = []

    @field_validator("files", mode="before")
    @classmethod
    def _one_block(cls, value: object) -> object:
        return [value] if isinstance(value, dict) else value

    def source_rules(self) -> list[SourceRules]:
        """Return what each source says about its series. Of the rules that cover a source, the first holds."""
        rules = []
        labels = [f"[[files]] number {number}" for number in range(1, len(self.files) + 1)]
        for label, block in zip(labels, self.files, strict=True):
            rules.append(block.rules(label, block.covers_by_suffix))
        for label, block in zip(labels, self.files, strict=True):
            rules.append(block.rules(label, block.covers))
        for number, url in enumerate(self.urls, 1):
            rules.append(url.rules(f"[[urls]] number {number}", partial(operator.eq, url.source)))
        for section in self.kafka.all_topics if self.kafka else ():
            rules.append(section.rules(f"the topic {section.topic!r}", partial(_is_of_topic, section.topic)))
        return rules

    def source_secrets(self) -> Iterator[str]:
        """Yield every text of these sections that must never reach a log."""
        for section in self.urls:
            headers = {name: value.get_secret_value() for name, value in section.headers.items()}
            yield from secrets_in(section.url.get_secret_value(), headers)
        if self.kafka and self.kafka.schema_registry:
            registry = self.kafka.schema_registry
            password = registry.password.get_secret_value() if registry.password else ""
            yield from secrets_in(registry.url.get_secret_value(), {"password": password})


def _is_of_topic(topic: str, source: str) -> bool:
    return without_partition(source) == topic_source(topic)
