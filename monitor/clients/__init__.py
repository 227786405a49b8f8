"""Connections to other systems: HTTP and Kafka."""
