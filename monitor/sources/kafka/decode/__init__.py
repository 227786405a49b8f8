"""From the bytes of a Kafka record to observations."""
