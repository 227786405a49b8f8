"""The sources that a configuration asks for."""

from bubblewatch.sources.config import SourceSections
from bubblewatch.sources.files.polled import UrlSource
from bubblewatch.sources.files.watched import FileSource
from bubblewatch.sources.interface import Context, Source


def sources_of(config: SourceSections, context: Context) -> list[Source]:
    found: list[Source] = []
    if config.kafka:
        from bubblewatch.sources.kafka.source import KafkaSource  # kafka-python is slow to import

        found.append(KafkaSource(config.kafka, context))
    if config.files:
        found.append(FileSource(config.files, context, {url.source for url in config.urls}))
    if config.urls:
        found.append(UrlSource(config.urls, context, beside_files=bool(config.files)))
    return found
