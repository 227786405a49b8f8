"""Kafka as a source: the message format, the consumer and its partitions; and `publish`."""
