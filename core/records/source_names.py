"""How the database names sources: "file:PATH", "url:ADDRESS#DIGEST" and "kafka:TOPIC:PARTITION"."""

FILE_PREFIX = "file:"
URL_PREFIX = "url:"
KAFKA_PREFIX = "kafka:"


def topic_source(topic: str) -> str:
    return KAFKA_PREFIX + topic


def partition_source(topic: str, partition: int) -> str:
    return f"{topic_source(topic)}:{partition}"


def without_partition(source: str) -> str:
    """Return the file, URL or topic that a source belongs to."""
    if source.startswith(KAFKA_PREFIX) and source.count(":") == 2:
        topic, _, _ = source.rpartition(":")
        return topic
    return source
