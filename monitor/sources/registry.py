"""The sources that a configuration asks for."""

from bubblewatch.sources.config import SourceSections
from bubblewatch.sources.files.polled import UrlSource
from bubblewatch.sources.files.watched import FileSource
from bubblewatch.sources.interface import Context, Source


def lasting_sources(config: SourceSections, context: Context) -> list[Source]:
    """Return the sources that go on through a reload."""
    if not config.kafka:
        return []
    from bubblewatch.sources.kafka.source import KafkaSource  # kafka-python is slow to import

    return [KafkaSource(config.kafka, context)]


def reloadable_sources(config: SourceSections, context: Context) -> list[Source]:
    """Return the sources that a reload replaces."""
    sources: list[Source] = []
    if config.files:
        sources.append(FileSource(config.files, context, {url.source for url in config.urls}))
    if config.urls:
        sources.append(UrlSource(config.urls, context, beside_files=bool(config.files)))
    return sources
