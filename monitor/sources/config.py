"""The sources' sections of the service's configuration. They import no client, so that reading them is quick."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from bubblewatch.core.errors import SettingsError
from bubblewatch.core.settings import Section
from bubblewatch.reader.options import ReadOptions


def _kafka_options(options: dict[str, Any]) -> dict[str, Any]:
    from bubblewatch.sinks.kafka.clients import checked_options

    return checked_options(options)


def check_topic(topic: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise SettingsError("a topic's name may hold only letters, digits, '.', '_' and '-'")
    return topic


Servers = Annotated[
    str, BeforeValidator(lambda v: ",".join(map(str, v)) if isinstance(v, list) else v), Field(min_length=1)
]
KafkaOptions = Annotated[dict[str, Any], AfterValidator(_kafka_options)]
Topic = Annotated[str, AfterValidator(check_topic)]


class KafkaConfig(Section):
    bootstrap_servers: Servers
    topic: Topic = "observations"
    group: str = Field("bubblewatch", min_length=1)
    options: KafkaOptions = {}

    @property
    def topic_names(self) -> list[str]:
        return [self.topic]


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
