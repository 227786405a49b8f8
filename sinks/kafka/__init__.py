"""Kafka clients and their logins, for the source and the alert topic alike."""
